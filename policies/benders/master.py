"""The master problem. Every method solves this one program.

    minimise    theta + sum of cost[a, j] u[a, j]
    subject to  sum over j of u[a, j] = 1           each EV gets a station            (3a)
                n[j] = sum over a of u[a, j]        the counts, within stock          (3b)
                y[j] = min(n[j], free_chargers[j])  the batteries that charge
                the side constraints on n, and the cuts on (theta, y)

With whole n the rest is a transportation problem, whose optimum is whole too.

Most u are 0, so they are found by column generation. Each EV starts at a home station, and the
program holds only moves away from there. A move is added when the duals show that it would pay, so
every answer is that of the full problem while HiGHS sees a small part of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeAlias

import numpy as np

from feeders.arrays import Bools, Floats, Ints
from feeders.conic.highs import GrowingProgram, Term
from policies.benders.problem import Problem, Proposal
from policies.benders.subproblem import Cut

TOLERANCE = 1e-8
WHOLE_WITHIN = 1e-6
FIRST_MOVES = 4  # for each station

Box: TypeAlias = tuple[Ints, Ints]
"""The least and the most EVs at each station."""


@dataclass(frozen=True, eq=False)
class MasterOptimum:
    """An optimum of the master's linear relaxation. `value` is a lower bound, in $."""

    value: float
    proposal: Proposal
    charging: Floats  # y
    prices: Floats  # $ for an EV at each station, at which every EV is at its cheapest


class Master:
    """The program for one problem. It follows `cuts` as that list grows.

    Only speed depends on `prices`, a guess at `MasterOptimum.prices`. An EV's home is its
    cheapest station at those, unless a known assignment is given as `home`.
    """

    def __init__(
        self, problem: Problem, prices: Floats, cuts: Sequence[Cut] = (), home: Ints | None = None
    ) -> None:
        self.problem, self._cuts, self._cuts_added = problem, cuts, 0
        self._guessed_cost = problem.cost + prices
        self._home = self._guessed_cost.argmin(axis=1) if home is None else home
        self._at_home, self._home_is_answer = problem.proposal(self._home), home is not None
        # HiGHS's tolerances are absolute, so money is counted in typical differences of cost,
        # and theta from the height of its first bound.
        self.unit = _typical_difference(problem.cost, cuts)
        self._theta_zero: float | None = None

        self.program = GrowingProgram()
        self._counts = self.program.variables(len(problem.stock), high=problem.most)
        self._theta = self.program.variables(1, cost=1.0, high=0.0)
        self._add_assignment()
        self._add_saturation()
        self._add_side_constraints()

    # The rows

    def _add_assignment(self) -> None:
        """n = the EVs at home + the moves that arrive - the moves that leave."""
        cost, at_home = self.problem.cost, self._at_home.counts
        each = np.eye(len(at_home))
        self._count_rows = self.program.constrain((each, self._counts), low=at_home, high=at_home)
        self._ev_rows = np.full(len(cost), -1)  # made with an EV's first move
        self._moves = self._move_ev = self._move_to = np.zeros(0, dtype=np.int64)
        self._held = np.arange(len(at_home)) == self._home[:, None]  # the u in the program
        self._add_moves(np.isfinite(cost) & ~self._held)

    def _add_saturation(self) -> None:
        """y = n - s, where s = max(n - free, 0) batteries find no charger. A binary z says whether
        the station is saturated. Stations that cannot saturate need neither."""
        stations = self.problem.saturable
        self._uncharged = self._saturated = stations[:0]
        if len(stations):
            free, most = self.problem.free_chargers[stations], self.problem.most[stations]
            n, each = self._counts[stations], np.eye(len(stations))
            s = self._uncharged = self.program.variables(len(stations))
            z = self._saturated = self.program.variables(len(stations), high=1.0)
            self.program.constrain((each, n), (-each, s), high=free)
            self.program.constrain((each, n), (-each, s), (-np.diag(free), z), low=0.0)
            self.program.constrain((each, s), (-np.diag(most - free), z), high=0.0)

    def _add_side_constraints(self) -> None:
        for rule in self.problem.side_constraints:
            self.program.constrain((np.array([rule.weights]), self._counts), high=rule.limit)

    def _add_new_cuts(self) -> None:
        for cut in self._cuts[self._cuts_added :]:
            if cut.feasibility:
                self.program.constrain(*self.times_charging(cut.slope[None]), high=-cut.constant)
            else:
                self.bound_theta(cut.constant, cut.slope)
        self._cuts_added = len(self._cuts)

    def times_charging(self, matrix: Floats) -> list[Term]:
        """The terms of matrix @ y."""
        return [(matrix, self._counts), (-matrix[:, self.problem.saturable], self._uncharged)]

    def bound_theta(self, constant: float, slope: Floats, *more: Term) -> None:
        """Add the row theta >= constant + slope @ y + more, in $."""
        # The counts' sum is fixed, so the slope's mean adds a constant. Without it, rows that
        # were nearly parallel are well apart.
        mean = slope.mean()
        constant += mean * self.problem.evs
        if self._theta_zero is None:
            self._theta_zero = constant
            self.program.set_bounds(self._theta, -inf, inf)
        (by_count, counts), uncharged = self.times_charging(slope[None])
        terms = [(by_count - mean, counts), uncharged, *more]
        self.program.constrain(
            (np.ones((1, 1)), self._theta),
            *((-matrix / self.unit, variables) for matrix, variables in terms),
            low=(constant - self._theta_zero) / self.unit,
        )

    # Solving

    def solve_lp(self, box: Box | None = None) -> MasterOptimum | None:
        """The linear relaxation with the counts in this box, or None if it is infeasible."""
        self._prepare(box)
        while True:
            if (solved := self.program.solve_lp()) is None:
                wanted = self._moves_toward_feasibility()
                if not wanted.any():
                    return None
            else:
                value, values, duals = solved
                prices = duals[self._count_rows]
                wanted = self._cheaper_moves(self.problem.cost / self.unit + prices)
                if not wanted.any():
                    charging = values[self._counts]
                    charging[self.problem.saturable] -= values[self._uncharged]
                    prices = prices * self.unit
                    proposal = self._read(values, prices)
                    return MasterOptimum(self._in_dollars(value), proposal, charging, prices)
            self._add_moves(wanted)

    def solve_mip(
        self, pairs: Bools, gap: float, binary: bool = False, **options: float
    ) -> tuple[float, Proposal | None, bool]:
        """Solve for whole counts by HiGHS with these options, to a `gap` in $.

        EVs may use the moves so far and these `pairs` of EV and station. `binary` makes every u
        whole too, which changes only the time taken. Returns a bound that holds for those pairs,
        the best answer, and whether HiGHS finished.
        """
        self._prepare(None)
        self._add_moves(pairs & ~self._held, at_once=True)
        whole = [self._counts, self._saturated, *([self._moves] if binary else [])]
        start = (self._counts, self._at_home.counts.astype(float)) if self._home_is_answer else None
        values, bound, finished = self.program.solve_mip(
            np.concatenate(whole), start, mip_abs_gap=gap / self.unit, **options
        )
        proposal = None
        if values is not None and binary:
            proposal = self._read(values)
        elif values is not None:  # the simplex method's optimum for whole counts splits no EV
            counts = np.rint(values[self._counts]).astype(np.int64)
            proposal = self.cheapest_with(counts)
        return self._in_dollars(bound), proposal, finished

    def cheapest_with(self, counts: Ints) -> Proposal | None:
        """The best assignment with exactly these counts, if the rows allow them."""
        optimum = self.solve_lp((counts, counts))
        return optimum.proposal if optimum else None

    def _prepare(self, box: Box | None) -> None:
        """Add the latest cuts, and bound the counts. Their bounds also settle some z."""
        self._add_new_cuts()
        low, high = box or (0 * self.problem.most, self.problem.most)
        self.program.set_bounds(self._counts, low, high)
        if len(stations := self.problem.saturable):
            free = self.problem.free_chargers[stations]
            self.program.set_bounds(self._saturated, low[stations] > free, high[stations] > free)

    def _in_dollars(self, value: float) -> float:
        """A value of the program as a bound. There is none until some row bounds theta."""
        if self._theta_zero is None:
            return inf if value == inf else -inf
        return self._at_home.travel_cost + self._theta_zero + value * self.unit

    def _read(self, values: Floats, prices: Floats | None = None) -> Proposal:
        shares, cost = values[self._moves], self.problem.cost
        if np.abs(shares - np.rint(shares)).max(initial=0.0) < WHOLE_WITHIN:
            assignment, made = self._home.copy(), shares > 0.5
            assignment[self._move_ev[made]] = self._move_to[made]
            return self.problem.proposal(assignment, prices)
        extra = cost[self._move_ev, self._move_to] - cost[self._move_ev, self._home[self._move_ev]]
        travel_cost = self._at_home.travel_cost + float(shares @ extra)
        return Proposal(values[self._counts], travel_cost, prices=prices)

    # Column generation

    def _cheaper_moves(self, paid: Floats) -> Bools:
        """The moves for which an EV would pay less than for any station that the program holds."""
        least_held = np.where(self._held, paid, inf).min(axis=1, keepdims=True)
        return paid < least_held - TOLERANCE

    def _moves_toward_feasibility(self) -> Bools:
        """Farkas pricing: the moves that would undo the proof of infeasibility."""
        in_range = np.isfinite(self.problem.cost)
        if (ray := self.program.farkas_ray()) is None:
            return in_range & ~self._held
        prices = ray[self._count_rows] / max(np.abs(ray).max(), TOLERANCE)
        return self._cheaper_moves(np.where(in_range, prices, inf))

    def _add_moves(self, wanted: Bools, at_once: bool = False) -> None:
        """Add the wanted moves: all `at_once`, or else the likeliest, at most doubling the LP."""
        evs, to = np.nonzero(wanted)
        most = max(FIRST_MOVES * wanted.shape[1], len(self._moves))
        if len(evs) > most and not at_once:
            extra = self._guessed_cost[evs, to] - self._guessed_cost[evs, self._home[evs]]
            likeliest = np.sort(np.argpartition(extra, most)[:most])
            evs, to = evs[likeliest], to[likeliest]

        new = np.unique(evs[self._ev_rows[evs] < 0])
        self._ev_rows[new] = self.program.empty_rows(len(new), high=1.0)  # at most one move each
        home, cost = self._home[evs], self.problem.cost
        rows = np.column_stack([self._count_rows[home], self._count_rows[to], self._ev_rows[evs]])
        extra = (cost[evs, to] - cost[evs, home]) / self.unit
        moves = self.program.variables_in(rows, [1.0, -1.0, 1.0], extra)
        self._moves = np.append(self._moves, moves)
        self._move_ev, self._move_to = np.append(self._move_ev, evs), np.append(self._move_to, to)
        self._held[evs, to] = True


def reduced_costs(cost: Floats, prices: Floats) -> Floats:
    """What each EV pays at each station above its cheapest. With an optimum's prices, any
    assignment costs at least the optimum's value plus the sum of its reduced costs."""
    paid = cost + prices
    return paid - paid.min(axis=1, keepdims=True)


def _typical_difference(cost: Floats, cuts: Sequence[Cut]) -> float:
    detours = (cost - cost.min(axis=1, keepdims=True))[np.isfinite(cost)]
    power = next((np.abs(cut.slope).mean() for cut in cuts if not cut.feasibility), 0.0)
    return float(max(detours.mean() if detours.size else 0.0, power / 100)) or 1.0
