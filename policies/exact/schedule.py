"""From a snapshot to a decision: admit EVs, search, check in AC, and fall back where needed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import isfinite

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from feeders.opf.distflow import Goal
from feeders.opf.restriction import least_shed
from policies.exact.admission import admit
from policies.exact.answers import Answers, Candidate
from policies.exact.charging_limits import most_charging
from policies.exact.deadline import Deadline
from policies.exact.outer_approximation import MOST_ARCS, OuterApproximation
from policies.exact.rounding import whole_cutback
from policies.exact.saturation import Saturation, can_saturate
from policies.exact.search import Search
from policies.exact.subproblem import Subproblem
from policies.interface import WAIT, Decision, Options, Snapshot

PENALISED_GAP = 1e-6  # relative; penalties make the objective too large for an absolute gap
Method = Callable[[Search], None]


def schedule(snapshot: Snapshot, options: Options, method: Method, quick: bool = True) -> Decision:
    """Serve the longest prefix of the admitted EVs that the grid can carry, at the least cost.

    `method` searches in the relaxation.
    """
    admitted = admit(snapshot.in_range, snapshot.stock, snapshot.priority)
    cost = np.where(snapshot.stock > 0, snapshot.travel_cost[admitted], np.inf)
    answer = Saturation(snapshot, cost, options).decide() if can_saturate(snapshot) else None
    if answer is None:
        standing = np.minimum(snapshot.charging, np.ceil(snapshot.charging_limit))
        linear = snapshot.without_limits()
        linear = linear if linear is snapshot else replace(linear, charging=standing)
        answer = _Schedule(cost, Subproblem(linear, Goal.COST, quick), options, method).decide()
    stations, decision = answer
    assignment = np.full(len(snapshot.ev_ids), WAIT)
    assignment[admitted[: len(stations)]] = stations
    return replace(decision, assignment=assignment)


class _Schedule:
    """`most` is a proved bound on the number of EVs that can be served."""

    def __init__(
        self, cost: Floats, subproblem: Subproblem, options: Options, method: Method
    ) -> None:
        self.cost, self.subproblem, self.options, self.method = cost, subproblem, options, method
        self.snapshot, self.deadline = subproblem.snapshot, Deadline(options.time_limit_s)
        self.answers, self.most = Answers(cost, subproblem), len(cost)
        self.searches: dict[int, Search] = {}
        self.improved: set[Search] = set()

    @cached_property
    def outer(self) -> OuterApproximation:
        return OuterApproximation(self.answers, self.deadline)

    def decide(self) -> tuple[Ints, Decision]:
        """The stations of the EVs that are served, and what there is to say of them."""
        if self.options.on_grid_limit == "serve":
            self._finish(self._search(len(self.cost)))
            if self.answers.best is None:
                return self._least_violation()
        else:
            self._serve_the_most()
        if (best := self.answers.best) is None:
            return np.zeros(0, dtype=np.int64), Decision({}, status="infeasible")

        search = self.searches.get(served := len(best.assignment))
        bound = search.lower if search and isfinite(search.lower) and not best.breach else None
        closed = search and best.objective - search.lower <= search.gap_at(best.objective) + 1e-9
        status = "optimal" if closed and served == self.most else "feasible"
        if self.deadline.reached:
            status = "time_limit"
        elif best.breach:
            status = "least_violation"
        elif search and not search.converged:
            status = "not_converged"
        trace, most = search.trace if search else (), max(self.most, served)
        return best.assignment, Decision(
            {}, status=status, lower_bound=bound, trace=trace, most_served=most
        )

    def _serve_the_most(self) -> None:
        """First with little effort, so that there is a good answer whenever time runs out."""
        search = self._largest_not_ruled_out()
        if search and search.best is None:
            self._greatest_load()
            if self.cost.size > MOST_ARCS:  # finding the cheapest would take long
                self._serve_more(thorough=False)
        if search and len(search.cost) <= self.most:
            self._improve(search)
            short = self.answers.served < len(search.cost) and self.cost.size <= MOST_ARCS
            if short and self.deadline.grant_grace():
                self._lower_cost(search)
        if self.answers.best is None or 0 <= self.answers.served < self.most:
            self._any_answer()
        for thorough in (False, True):
            self._serve_more(thorough)
            if self.answers.best is None:
                return
            search = self._search(len(self.answers.best.assignment))
            (self._finish if thorough else self._improve)(search)

    def _largest_not_ruled_out(self) -> Search | None:
        """Try everyone, and then the grid's bound, which is nearly always right. After that,
        step down ever further, and bisect."""
        if not (search := self._search(self.most)).impossible:
            return search
        self.most = max(min(self.most, self.subproblem.most_evs), 0)
        found, low, step = None, 0, 0
        while low <= self.most and not (0 in self.searches and self.searches[0].impossible):
            evs = (low + self.most + 1) // 2 if found else max(self.most - step, low)
            if (search := self._search(evs)).impossible:
                step = 2 * step + 1
            elif search.best is None:
                return search  # neither found nor ruled out
            else:
                found, low = search, evs + 1
        return found

    def _search(self, evs: int) -> Search:
        """The method's first try at so many EVs."""
        if evs not in self.searches:
            search = Search(self.cost[:evs], self.subproblem, self.options, self.deadline)
            search.thorough = self.subproblem.goal is not Goal.COST
            self.searches[evs] = search
            if not evs:
                search.offer(np.zeros(0, dtype=np.int64))
                search.raise_lower(search.upper)
            elif self.deadline.allows_more():
                self.method(search)
            self._take_stock(search)
        return self.searches[evs]

    def _improve(self, search: Search) -> None:
        if len(search.cost) and not search.impossible and search not in self.improved:
            self.improved.add(search)
            if search.paused or (
                search.best is not None and self.answers.check(search.best).dispatch
            ):
                self._lower_cost(search)

    def _finish(self, search: Search) -> None:
        self._improve(search)
        if search.paused and search.goes_on():
            search.thorough = True
            self._lower_cost(search)
            if search.goes_on():
                with suppress(SolverError):
                    self.method(search)
                self._take_stock(search)

    def _lower_cost(self, search: Search) -> None:
        with suppress(SolverError):  # what has been found stands
            self.outer.lower_cost(search)
        search.conclude()
        self._take_stock(search)

    def _serve_more(self, thorough: bool) -> None:
        if 0 <= self.answers.served < self.most:
            with suppress(SolverError):
                self.most = self.outer.serve_more(self.most, thorough)

    def _take_stock(self, search: Search) -> None:
        if search.impossible:
            self.most = min(self.most, max(len(search.cost) - 1, 0))
        elif search.best is not None and self.subproblem.goal is Goal.COST:
            self.answers.check(search.best)

    def _greatest_load(self) -> None:
        """A first answer: as many EVs as fit under the most load that the grid can carry."""
        self._carry(np.minimum(self.snapshot.stock, self.most))

    def _any_answer(self) -> None:
        """What the grid can carry of the latest near miss, or else of the shortest drives."""
        answers = self.answers
        if answers.near_miss:
            self._carry(self._cut_back(answers.near_miss))
        elif answers.served < 0 or self.cost.size <= MOST_ARCS:
            self._carry(self.snapshot.counts(answers.place(self.snapshot.stock, self.most)))
        if answers.best is None:
            answers.check(np.zeros(0, dtype=np.int64))

    def _cut_back(self, near_miss: Candidate) -> Ints:
        """Its counts, less what its power flow shows to be too much, if it has one."""
        snapshot, counts = self.snapshot, self.snapshot.counts(near_miss.assignment)
        state = near_miss.dispatch
        if state and counts.any() and not self.answers.breach_is_unavoidable:
            loads_mw = snapshot.load_mw(counts), snapshot.load_mw(0)
            if least := least_shed(snapshot.grid, *loads_mw, flow=state.flow):
                shed_mw = least.scale * least.optimum["shed"]
                return counts - whole_cutback(shed_mw / snapshot.charge_rate_mw, counts)
        return counts

    def _carry(self, counts: Ints) -> None:
        standing = self.snapshot.charging
        carried = most_charging(self.snapshot, standing + counts, first=standing) - standing
        self.answers.check(self.answers.place(carried.clip(0), self.most))

    def _least_violation(self) -> tuple[Ints, Decision]:
        """Serve everyone for whom there is a power flow at all, with penalties for the limits."""
        self.subproblem = Subproblem(self.snapshot, Goal.LEAST_VIOLATION, self.subproblem.quick)
        gap = max(self.options.relative_gap, PENALISED_GAP)
        self.options = replace(self.options, relative_gap=gap)
        self.most, self.searches = len(self.cost), {}
        if (search := self._largest_not_ruled_out()) is None:
            return np.zeros(0, dtype=np.int64), Decision({}, status="infeasible")
        if search.best is None:  # time ran out; the latest loads are the best guess
            search.best = self.answers.place(self.snapshot.stock, evs := len(search.cost))
            if latest := self.subproblem.latest:
                counts = latest.load_mw / self.snapshot.charge_rate_mw - self.snapshot.charging
                guess = self.answers.place(
                    np.minimum(np.ceil(counts).astype(int), search.stock), evs
                )
                search.best = guess if len(guess) == evs else search.best
        status = "time_limit" if self.deadline.reached else "least_violation"
        return search.best, Decision({}, status=status)
