"""The Benders master as one linear program that lives through the whole search.

    minimise  theta + sum of cost[a, j] u[a, j]
    where     n[j] = sum of u[a, j],  low <= n <= high,  and every cut holds for (theta, n).

With whole n this is a transportation problem, whose optimum is whole too. Each EV starts at the
station that the guessed prices give it, and the LP holds only moves away from there. A move is
added when the LP's duals show that it would pay, so every answer is that of the full problem
while the LP sees a small part of the EVs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from policies.exact.linear import Status, new_highs
from policies.exact.subproblem import Cut

TOLERANCE = 1e-8
METHODS: list[dict[str, int | str]] = [
    {},
    {"simplex_strategy": 4, "presolve": "off"},  # primal
    {"simplex_strategy": 1, "presolve": "on"},  # dual
]
FIRST_MOVES = 4  # for each station


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimum of the master. `value` bounds the objective from below within its limits."""

    value: float
    travel_cost: float
    counts: Floats
    moves: Floats
    prices: Floats  # $ for an EV at each station, at which every EV is at its cheapest


class Master:
    """The LP for the EVs of `cost`. It follows `cuts` as that list grows."""

    def __init__(self, cost: Floats, prices: Floats, cuts: Sequence[Cut]) -> None:
        evs, stations = cost.shape
        self.cost, self.cuts, self.stations = cost, cuts, stations
        self.home = (cost + prices).argmin(axis=1)
        home_cost = cost[np.arange(evs), self.home]
        self._home_cost = float(home_cost.sum())
        self._regret = cost + prices - (home_cost + prices[self.home])[:, None]
        self._open = np.where(np.arange(stations) == self.home[:, None], 0.0, np.inf)
        self._row_of = np.full(evs, -1)
        self._moves = np.zeros((2, 0), dtype=np.int64)  # EV and station of each column
        self._cuts_in = 0
        self._theta_zero: float | None = None  # in $; None until a cut bounds theta

        # HiGHS's tolerances are absolute, so money is counted in typical differences of cost.
        extra = (cost - cost.min(axis=1, keepdims=True))[np.isfinite(cost)].mean()
        power = next((np.abs(cut.slope).mean() for cut in cuts if not cut.feasibility), 0.0)
        self._unit = float(max(extra, power / 100)) or 1.0
        self.highs = new_highs(presolve="off")
        self._counts = np.arange(stations, dtype=np.int32)
        self.highs.addVars(stations, np.zeros(stations), np.zeros(stations))
        self.highs.addCol(1.0, 0.0, 0.0, 0, [], [])  # theta
        at_home = np.bincount(self.home, minlength=stations).astype(float)
        ones = np.ones(stations)
        self.highs.addRows(stations, at_home, at_home, stations, self._counts, self._counts, ones)
        self._add_moves(np.isfinite(cost) & np.isinf(self._open))

    def solve(self, low: Ints, high: Ints) -> Plan | None:
        """The optimum with counts between these limits, or None if there is none."""
        self._add_cuts()
        self.highs.changeColsBounds(self.stations, self._counts, low * 1.0, high * 1.0)
        while True:
            if self._run():
                solution = self.highs.getSolution()
                duals = solution.row_dual[: self.stations]
                if not self._add_better_moves(self.cost / self._unit + duals):
                    return self._plan(np.array(solution.col_value), np.array(duals) * self._unit)
            elif not self._add_better_moves(self._shortage()):
                return None

    def assignment(self, plan: Plan) -> Ints:
        """Each EV's station, in a plan with whole counts."""
        evs, stations = self._moves[:, np.flatnonzero(plan.moves > 0.5)]
        assignment = self.home.copy()
        assignment[evs] = stations
        if (np.bincount(assignment, minlength=self.stations) != np.rint(plan.counts)).any():
            raise SolverError("HiGHS returned a fractional assignment for whole counts")
        return assignment

    def _run(self) -> bool:
        """Whether the LP is feasible. If the warm start stalls, other methods start afresh."""
        for settings in METHODS:
            if settings:
                self.highs.clearSolver()
                for name, value in settings.items():
                    self.highs.setOptionValue(name, value)
            self.highs.run()
            if (status := self.highs.getModelStatus()) in (Status.kOptimal, Status.kInfeasible):
                return bool(status == Status.kOptimal)
        raise SolverError(f"HiGHS: {self.highs.modelStatusToString(status)}")

    def _shortage(self) -> Floats:
        """Farkas pricing: the proof of infeasibility holds unless some move lowers these."""
        _, found, ray = self.highs.getDualRay()
        if not found:
            return np.where(np.isfinite(self.cost), -np.isinf(self._open).astype(float), np.inf)
        prices = ray[: self.stations] / max(np.abs(ray).max(), TOLERANCE)
        return np.where(np.isfinite(self.cost), prices, np.inf)

    def _add_better_moves(self, paid: Floats) -> bool:
        better = paid < (paid + self._open).min(axis=1, keepdims=True) - TOLERANCE
        if found := bool(better.any()):
            self._add_moves(better)
        return found

    def _add_moves(self, wanted: np.ndarray) -> None:
        """Add the likeliest of the wanted moves, at most doubling the LP."""
        evs, to = np.nonzero(wanted)
        most = max(FIRST_MOVES * self.stations, self._moves.shape[1])
        if len(evs) > most:
            likeliest = np.sort(np.argpartition(self._regret[evs, to], most)[:most])
            evs, to = evs[likeliest], to[likeliest]
        self._open[evs, to] = 0.0
        self._moves = np.hstack([self._moves, [evs, to]])

        new = np.unique(evs[self._row_of[evs] < 0])  # an EV makes at most one move
        self._row_of[new] = self.highs.getNumRow() + np.arange(len(new))
        none = np.zeros(len(new), dtype=np.int32)
        self.highs.addRows(len(new), none - np.inf, none + 1.0, 0, none, none[:0], [])

        size, home = len(evs), self.home[evs]
        rows = np.column_stack([home, to, self._row_of[evs]]).astype(np.int32).ravel()
        extra = (self.cost[evs, to] - self.cost[evs, home]) / self._unit
        starts, entries = 3 * np.arange(size, dtype=np.int32), np.tile([1.0, -1.0, 1.0], size)
        bounds = np.zeros(size), np.full(size, np.inf)
        self.highs.addCols(size, extra, *bounds, 3 * size, starts, rows, entries)

    def _add_cuts(self) -> None:
        columns = np.arange(self.stations + 1, dtype=np.int32)
        for cut in self.cuts[self._cuts_in :]:
            slope, constant = cut.slope, cut.constant
            if not cut.feasibility:
                # The counts' sum is fixed, so a slope's mean is a constant; without it, rows
                # that were nearly parallel are well apart.
                slope, constant = slope - slope.mean(), constant + slope.mean() * len(self.home)
                if self._theta_zero is None:
                    self._theta_zero = constant
                    self.highs.changeColBounds(self.stations, -np.inf, np.inf)
                slope, constant = slope / self._unit, (constant - self._theta_zero) / self._unit
            row = np.append(-slope, 0.0 if cut.feasibility else 1.0)
            self.highs.addRow(constant, np.inf, len(row), columns, row)
        self._cuts_in = len(self.cuts)

    def _plan(self, values: Floats, prices: Floats) -> Plan:
        counts, theta, moves = (
            values[: self.stations],
            values[self.stations],
            values[self.stations + 1 :],
        )
        evs, to = self._moves
        travel = self._home_cost + moves @ (self.cost[evs, to] - self.cost[evs, self.home[evs]])
        generation = -np.inf if self._theta_zero is None else self._theta_zero + theta * self._unit
        return Plan(float(travel + generation), float(travel), counts, moves, prices)
