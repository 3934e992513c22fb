"""Better answers from mixed-integer programs on tangents of the AC power flow.

It takes over where Benders' tree is slow or not enough: on a full grid with many stations, and
where the relaxation is not tight. Each program proposes counts, the AC dispatch prices them, and
that power flow adds its tangents to the next program.
"""

from math import floor, inf

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.conic.compiled import LinearPart
from feeders.errors import SolverError
from feeders.network.limits import excess_of
from feeders.opf.dispatch import dispatch
from feeders.opf.grid_cost import Tangent
from feeders.opf.tangents import controllable
from policies.exact.answers import Answers, Candidate
from policies.exact.deadline import Deadline
from policies.exact.linear import LinearProgram, Solution
from policies.exact.master import Master
from policies.exact.search import Search
from policies.exact.tangent_model import Point, TangentModel
from policies.exact.transport_lp import likely_arcs, transport_lp

FIRST_NODES = 200  # of a program's tree, until the search is thorough
MOST_PROGRAMS = 30
FIRST_ARCS, MOST_ARCS = 800, 12_000  # pairs of EV and station, besides each EV's cheapest
MOST_RESTARTS = 8
NEIGHBOURS = 4
LOCAL_GAP = 1e-5
MARGIN_EVS = 0.01


class OuterApproximation:
    """It works on the best of `answers`."""

    def __init__(self, answers: Answers, deadline: Deadline) -> None:
        self._answers, self._snapshot, self._deadline = answers, answers.snapshot, deadline
        self._model = TangentModel(answers.snapshot)
        self._points: dict[bytes, Point | None] = {}
        self._exhausted: tuple[int, ...] = ()  # the state in which a program could serve no more

    def lower_cost(self, search: Search) -> None:
        """Look for cheaper assignments of the search's EVs, and raise its bound where it can."""
        root = self._root(search)
        if root is None or self._is_settled(search):
            return
        prices, bound, here = root
        best = self._answers.best
        start = best if best and len(best.assignment) == len(search.cost) else None
        if start is None and search.best is not None:
            start = self._answers.check(search.best)
        here = self._descend(search, prices, bound, (start and self._at(start)) or here, start)
        if not here.tangents.convex[0]:
            # Losses earn money, so loading any one weak station may be a local optimum.
            for j in np.argsort(self._snapshot.grid.strength, kind="stable")[:MOST_RESTARTS]:
                if self._deadline.allows_more() and (piled := self._piled_up(search, j)):
                    self._descend(search, prices, bound, piled, None)
        while (moved := self._move_one_ev(search)) and (point := self._at(moved)):
            self._descend(search, prices, bound, point, moved)

    def serve_more(self, most: int, thorough: bool) -> int:
        """Look for answers that serve up to `most` EVs. Returns a proved bound on that number."""
        answers, stock = self._answers, self._snapshot.stock
        for _ in range(MOST_PROGRAMS):
            if answers.served >= most or not self._deadline.allows_more():
                break
            if answers.best is None or (here := self._at(answers.best)) is None:
                break
            state = (most, len(self._points), *self._snapshot.counts(answers.best.assignment))
            if state == self._exhausted:
                break
            cost, served = answers.cost[:most], answers.served
            arcs, left_out = np.isfinite(cost), inf
            if np.unique(arcs, axis=0).sum() > MOST_ARCS:
                known = answers.best.assignment
                arcs, left_out = likely_arcs(cost, np.zeros(len(stock)), MOST_ARCS, known)
            lp, counts = transport_lp(cost, arcs, stock, optional=most - served)
            self._model.add_to(lp, counts, here, priced=False)
            solution = self._solve(lp, None, 0.5, thorough)
            if self._model.is_relaxation and left_out == inf and solution.bound > -inf:
                most = min(most, served + floor(max(-solution.bound, 0.0) + 1e-6))
            if solution.values is None:
                break
            proposal = np.rint(solution.values[counts]).astype(np.int64)
            if proposal.sum() <= served or proposal.tobytes() in self._points:
                self._exhausted = state if solution.solved else ()
                break
            self._at(answers.check(answers.place(proposal, proposal.sum())))
        return most

    def _root(self, search: Search) -> tuple[Floats, float, Point] | None:
        """The stations' prices and the bound where EVs may be split, and the tangents there."""
        snapshot, subproblem = self._snapshot, search.subproblem
        if not self._deadline.allows_more():
            return None
        if search.best is not None and search.lower >= search.good_enough:  # the tree has the cuts
            tangent = subproblem.optimum(snapshot.counts(search.best))
        else:
            tangent = self._split_optimum(search)
        if tangent is None:
            return None
        prices = tangent.slope * snapshot.charge_rate_mw * snapshot.interval_h
        plan = Master(search.cost, prices, subproblem.cuts).solve(0 * search.stock, search.stock)
        search.raise_lower(plan.value if plan else inf)
        here = self._learn(tangent, tangent.load_mw)
        return (plan.prices, plan.value, here) if plan and here else None

    def _split_optimum(self, search: Search) -> Tangent | None:
        """Solve the relaxation with split EVs as one cone program. Its dual is the deepest cut."""
        snapshot, subproblem = self._snapshot, search.subproblem
        slopes = [cut.slope for cut in subproblem.cuts if not cut.feasibility]
        prices = slopes[-1] if slopes else np.zeros(len(search.stock))
        best = self._answers.best
        known = best.assignment[: len(search.cost)] if best else None
        arcs, left_out = likely_arcs(search.cost, prices, MOST_ARCS, known)
        c, form, b = transport_lp(search.cost, arcs, search.stock)[0].standard_form()
        rate, hours = snapshot.charge_rate_mw, snapshot.interval_h
        try:
            linear = LinearPart(c / hours, form, b, rate)
            tangent = snapshot.grid.cost_with(
                snapshot.load_mw(0), linear, self._deadline.seconds_left
            )
        except SolverError:  # out of time, or badly scaled; the cuts so far must do
            return subproblem.latest if self._deadline.allows_more() else None
        if tangent is None and left_out == inf:
            search.raise_lower(inf)
        return subproblem.add_cut(tangent) if tangent else None

    def _descend(
        self, search: Search, prices: Floats, bound: float, here: Point, best: Candidate | None
    ) -> Point:
        """Solve programs until one proposes nothing new. Returns the tangents at its best."""
        answers, extra, proposed = self._answers, FIRST_ARCS, set[bytes]()
        margin, backed_off = 0.0, False
        for _ in range(MOST_PROGRAMS):
            if self._is_settled(search) or not self._deadline.allows_more():
                break
            known = best.assignment if best else None
            arcs, regret = likely_arcs(search.cost, prices, extra, known)
            lp, counts = transport_lp(search.cost, arcs, search.stock)
            self._model.add_to(lp, counts, here, priced=True, margin=margin)
            start = None if known is None else (counts, self._snapshot.counts(known).astype(float))
            gap = search.gap_at(bound) / 2
            if best and best.dispatch:  # the relaxation's own gap dwarfs anything finer
                gap = max(gap, LOCAL_GAP * abs(best.objective))
            solution = self._solve(lp, start, gap, search.thorough)
            if (
                self._model.is_relaxation and not margin
            ):  # a pair that was left out costs its regret more
                search.raise_lower(min(solution.bound, bound + regret))

            proposal = None if solution.values is None else np.rint(solution.values[counts])
            if margin and proposal is None:
                margin, backed_off = 0.0, True
                continue
            if proposal is None or proposal.tobytes() in proposed:
                if extra >= MOST_ARCS or not solution.solved:
                    break
                if best and not self._needs_more_arcs(search, best, prices, bound, regret):
                    break
                extra *= 4
                continue
            proposed.add(proposal.tobytes())
            if not self._is_plainly_too_much(proposal):
                assignment = answers.place(proposal.astype(np.int64), len(search.cost))
                search.offer(assignment)
                point = self._at(found := answers.check(assignment))
                stalled = best and best.breach / 2 < found.breach < inf and best.breach > 0
                if stalled and not answers.breach_is_unavoidable:
                    break
                if point and found.breach < inf and (best is None or found.rank < best.rank):
                    here, best = point, found
            # Tangents let proposals slip past a curved limit. A margin gets a first answer soon.
            margin = 0.0 if best or backed_off else max(MARGIN_EVS, 3 * margin)
        return here

    def _needs_more_arcs(
        self, search: Search, best: Candidate, prices: Floats, bound: float, regret: float
    ) -> bool:
        """For a proof; or, where there can be none, because the answer lies near their edge."""
        if self._model.is_relaxation:
            return bound + regret < search.good_enough
        paid = search.cost + prices
        used = paid[np.arange(len(paid)), best.assignment] - paid.min(axis=1)
        return bool(used.max() > 0.8 * regret)

    def _move_one_ev(self, search: Search) -> Candidate | None:
        """Tangents of limits that are not convex err on the safe side, and so can hide a better
        neighbour. Try the likeliest, and return the first that is better."""
        best, snapshot = self._answers.best, self._snapshot
        if self._is_settled(search) or self._answers.served != len(search.cost):
            return None
        if best is None or best.dispatch is None or best.dispatch.price_per_mwh is None:
            return None
        price = best.dispatch.price_per_mwh * snapshot.charge_rate_mw * snapshot.interval_h
        paid, evs = search.cost + price, np.arange(len(search.cost))
        extra = paid - paid[evs, best.assignment, None]
        extra[evs, best.assignment] = inf
        extra[:, snapshot.counts(best.assignment) >= search.stock] = inf
        moves: dict[tuple[int, int], None] = {}
        for ev, station in zip(
            *np.unravel_index(extra.argsort(axis=None), extra.shape), strict=True
        ):
            if len(moves) == NEIGHBOURS or extra[ev, station] == inf:
                break
            moves[best.assignment[ev], station] = None
        for source, target in moves:
            if not self._deadline.allows_more():
                break
            counts = snapshot.counts(best.assignment)
            counts[[source, target]] += [-1, 1]
            found = self._answers.check(self._answers.place(counts, len(evs)))
            if found.rank < best.rank:
                return found
        return None

    def _is_plainly_too_much(self, counts: Floats) -> bool:
        """With no generator to dispatch, one power flow tells. If so, its tangents are added."""
        grid, load_mw = self._snapshot.grid, self._snapshot.load_mw(counts)
        if controllable(grid.feeder):
            return False
        fixed = np.array([complex(g.p_min_mw, g.q_min_mvar) for g in grid.feeder.generators])
        if (flow := grid.flow(load_mw, fixed)) and excess_of(grid.feeder, flow).from_load:
            self._model.learn(load_mw, flow)
            return True
        return False

    def _is_settled(self, search: Search) -> bool:
        best = self._answers.best
        if best is None or self._answers.served != len(search.cost):
            return search.impossible
        return best.objective - search.lower <= search.gap_at(best.objective)

    def _solve(
        self, lp: LinearProgram, start: tuple[Ints, Floats] | None, gap: float, thorough: bool
    ) -> Solution:
        solution = lp.solve(
            start,
            mip_rel_gap=0.0,
            mip_abs_gap=gap,
            mip_max_nodes=10**9 if thorough else FIRST_NODES,
            time_limit=self._deadline.seconds_left,
        )
        self._deadline.reached |= solution.timed_out
        return solution

    def _piled_up(self, search: Search, station: int) -> Point | None:
        """The tangents with as many EVs as can be at one station."""
        quota = search.stock * (np.arange(len(search.stock)) == station)
        load_mw, grid = self._snapshot.load_mw(quota), self._snapshot.grid
        if (shed_mw := grid.load_to_shed(load_mw, self._snapshot.load_mw(0))) is not None:
            load_mw = load_mw - shed_mw
        flow = dispatch(grid, load_mw).flow
        return self._model.learn(load_mw, flow) if flow else None

    def _at(self, found: Candidate) -> Point | None:
        """The tangents at a candidate or, if the grid cannot carry it, at the nearest loads."""
        counts, subproblem = self._snapshot.counts(found.assignment), self._answers.subproblem
        if (key := counts.tobytes()) not in self._points:
            load_mw, point = self._snapshot.load_mw(counts), None
            if found.breach < inf and found.dispatch and found.dispatch.flow:
                point = self._model.learn(load_mw, found.dispatch.flow)
            elif relaxed := subproblem.optimum(counts):
                point = self._learn(relaxed, load_mw)
            elif outside := subproblem.distance(counts):
                point = self._learn(outside, load_mw - outside.scale * outside.optimum["shed"])
            self._points[key] = point
        return self._points[key]

    def _learn(self, solved: Tangent, load_mw: Floats) -> Point | None:
        grid = self._snapshot.grid
        flow = grid.flow(load_mw, grid.output(solved.optimum))
        return self._model.learn(load_mw, flow) if flow else None
