"""The steps from the relaxation to an answer that holds in AC. `schedule` gives their order."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from feeders.arrays import Floats, Ints
from policies.ac_repair import outer_approximation
from policies.ac_repair.ac_cost import AcAnswers, AcCost
from policies.ac_repair.relaxation import Ending, Relaxation
from policies.ac_repair.tangent_model import TangentModel
from policies.assignment.transport import cheapest_within
from policies.benders.branch_and_bound import BranchAndBound
from policies.benders.loop import Search, benders_loop
from policies.benders.problem import Problem, Proposal
from policies.counts import largest
from policies.interface import Snapshot

NEARLY_TIGHT = 1e-4  # relative; an AC cost this near the relaxation's optimum is left as it is
MOST_RESTARTS = 8


class ScheduleSteps:
    """`answer` is the search that has served the most EVs so far. Each step does nothing if there
    is nothing for it to do."""

    def __init__(self, relaxation: Relaxation, known: AcAnswers) -> None:
        self.relaxation, self._subproblem = relaxation, relaxation.subproblem
        self.ac_cost, self._known = AcCost(relaxation.subproblem, known), known
        self.answer: Search | None = None
        self._snapshot, self._deadline = relaxation.subproblem.snapshot, relaxation.deadline
        self._all_or_none = relaxation.options.on_grid_limit == "serve"
        self._searches: dict[int, Search] = {}
        self._prepared: set[Search] = set()

    def solve_relaxation(self) -> None:
        """Solve it for as many EVs as it can carry, and price its optimum in AC."""
        relaxation = self.relaxation
        if self._all_or_none:
            self._in_ac(relaxation.problem.evs)
        elif relaxation.solve_for_most():
            self._in_ac(relaxation.most_served)

    def back_off(self) -> None:
        """If the relaxation's optimum does not hold in AC, try again a little inside the limits."""
        search = self._searches.get(self.relaxation.most_served)
        if search is None or search.best or self._gave_up(search):
            return
        if search.tried and search.goes_on():
            outer_approximation.back_off(search, self._tangents)
            self._keep(search)

    def find_first_answer(self) -> None:
        """Fit EVs under a load that the grid can carry, so that there is an answer whenever time
        runs out. This step alone ignores the time limit."""
        if self.answer or self._all_or_none:
            return
        problem = self.relaxation.problem.first(max(self.relaxation.most_served, 0))
        relaxed = self.relaxation.solve(problem.evs).best
        wanted = relaxed.counts if relaxed else problem.most
        room = self._known.room(self._snapshot, wanted.astype(np.int64))
        nobody = problem.serving_nobody()
        for proposal in [*quick_proposals(self._snapshot, problem, room), nobody]:
            if (evs := int(proposal.counts.sum())) > self._served:
                search = self.relaxation.new_search(evs).repriced(self.ac_cost)
                search.offer(proposal)
                self._keep(search)

    def serve_more(self) -> None:
        """Try larger numbers of EVs, each until outer approximation finds an answer or gives up."""

        def can_serve(evs: int) -> bool:
            if not self._deadline.allows_more():
                return False
            search = self._in_ac(evs)
            self._prepare_tangents(search)
            outer_approximation.find_feasible(search, self._tangents)
            if search.is_infeasible:
                self.relaxation.most_served = evs - 1
            return self._keep(search)

        most = self.relaxation.most_served
        too_few = most - 1 if self._all_or_none else -1
        largest(can_serve, max(self._served, too_few), most)

    def lower_cost(self) -> None:
        """Look for cheaper assignments of the EVs that are served, and for a higher bound."""
        if self.answer is None or self.answer.is_closed or not self._served:
            return
        search = self._in_ac(self._served)
        if self._is_near_enough(search):
            return
        self._prepare_tangents(search)
        outer_approximation.descend(search, self._tangents)
        if self._tangents.loss_price_is_negative:
            self._restart_at_weak_stations(search)

    def close_gap(self) -> None:
        """Solve the relaxation to the end. Its bounds hold even where those of tangents do not."""
        search = self.answer
        if not (search and search.best and self._gave_up(search) and search.goes_on()):
            return
        relaxed = search.afresh(self._subproblem.cost)
        relaxed.offer(search.best)
        tree = BranchAndBound(relaxed, self._subproblem, self._subproblem.prices)
        benders_loop(relaxed, tree.solve_master)
        search.offer(relaxed.best or search.best)
        search.raise_lower(relaxed.lower)
        search.record_final_bounds()

    @property
    def _served(self) -> int:
        return self.answer.problem.evs if self.answer else -1

    def _gave_up(self, search: Search) -> bool:
        """Whether the method left the relaxation unsolved for these EVs."""
        return self.relaxation.endings.get(search.problem.evs) is Ending.NODE_LIMIT

    def _is_near_enough(self, search: Search) -> bool:
        """Whether the method has finished, and the answer costs about as much as its optimum."""
        relaxed = self.relaxation.solve(search.problem.evs)
        if self._gave_up(search) or not relaxed.best:
            return False
        return search.upper - relaxed.upper <= NEARLY_TIGHT * abs(search.upper)

    def _restart_at_weak_stations(self, search: Search) -> None:
        """Where losses earn money, piling EVs on any one weak station may be a local optimum."""
        most = search.problem.most
        stations = np.argsort(self._snapshot.grid.strength, kind="stable")
        for station in stations[:MOST_RESTARTS]:
            if not search.goes_on():
                break
            restart = search.afresh()
            start = self._tangents.linearise(most * (np.arange(len(most)) == station))
            outer_approximation.descend(restart, self._tangents, start)
            if restart.best:
                search.offer(restart.best)

    def _in_ac(self, evs: int) -> Search:
        """The search for so many EVs with AC costs. It starts from the relaxation's result."""
        if evs not in self._searches:
            self._searches[evs] = self.relaxation.solve(evs).repriced(self.ac_cost)
        search, known = self._searches[evs], self.answer
        if known and known.best and known is not search and known.problem.evs == evs:
            search.offer(known.best)
        self._keep(search)
        return search

    def _keep(self, search: Search) -> bool:
        """Make a search the answer if it has found anything. None serves fewer than the last."""
        if search.best:
            self.answer = search
        return search.best is not None

    def _prepare_tangents(self, search: Search) -> None:
        """Where the method gave up, its cuts lie far from the optimum. Put some near it, once."""
        if self._gave_up(search) and search not in self._prepared:
            self._prepared.add(search)
            outer_approximation.bound_with_split_evs(search, self._tangents)

    @cached_property
    def _tangents(self) -> TangentModel:
        return TangentModel(self.ac_cost)


def quick_proposals(snapshot: Snapshot, problem: Problem, room: Ints) -> Iterator[Proposal]:
    """Assignments of the first so many EVs, beginning with those that fit into the `room` that the
    grid has at each station."""
    if proposal := _most_within(problem, room, lambda _: True):
        yield proposal
        if proposal.counts.sum() == min(room.sum(), problem.evs):
            return

    # The grid has room, but not where the EVs can go. So let them take their shortest drives.
    def is_carried(counts: Floats | Ints) -> bool:
        return snapshot.grid.load_to_shed(snapshot.load_mw(counts), snapshot.load_mw(0)) is None

    if proposal := _most_within(problem, problem.stock, is_carried):
        yield proposal


def _most_within(
    problem: Problem, capacity: Ints, accepts: Callable[[Floats | Ints], bool]
) -> Proposal | None:
    """The cheapest assignment of as many of the first EVs as fit, and have accepted counts."""
    found: dict[int, Proposal | None] = {}

    def fits(evs: int) -> bool:
        proposal = found[evs] = cheapest_within(problem.first(evs), capacity)
        return proposal is not None and accepts(proposal.counts)

    return found.get(largest(fits, -1, min(problem.evs, int(capacity.sum()))))
