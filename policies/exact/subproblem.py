"""The Benders subproblem: the grid's answer to a number of EVs at each station, as a cut."""

from dataclasses import dataclass
from functools import lru_cache
from math import floor

import numpy as np

from feeders.distflow import Goal
from feeders.errors import SolverError
from feeders.grid import Grid, Tangent
from feeders.model import Floats, Ints
from policies.interface import Snapshot

LEAST_DEPTH = 1e-5  # EVs; a feasibility cut must remove its point by more than an LP's tolerance


@dataclass(frozen=True, eq=False)
class Cut:
    """constant + slope @ counts is at most the generation cost, or for `feasibility` at most 0."""

    constant: float
    slope: Floats
    feasibility: bool = False


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A model of the generation cost around `centre`, in $ by EVs at each station."""

    centre: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def flat(cls, stations: int) -> "Quadratic":
        """The model that knows nothing."""
        return cls(np.zeros(stations), np.zeros(stations), np.zeros((stations, stations)))


class Subproblem:
    """Generation cost W(counts) in $ for the interval, and every cut learnt so far.

    If `quick`, each solve starts from the last one's optimum.
    """

    def __init__(self, snapshot: Snapshot, goal: Goal, quick: bool) -> None:
        self.snapshot, self.grid, self.goal, self.quick = snapshot, snapshot.grid, goal, quick
        self.cuts: list[Cut] = []
        self._costs: dict[bytes, float | None] = {}
        self._latest: Tangent | None = None

    def cost(self, counts: Floats | Ints) -> float | None:
        """W(counts), or None if the grid cannot carry them."""
        key = counts.astype(float).tobytes()
        if key not in self._costs:
            self._costs[key] = self._solve(counts)
        return self._costs[key]

    def start(self, evs: int) -> None:
        """Take a first cut that depends on the number of EVs alone, so that runs can share it."""
        stock = self.snapshot.stock
        load_mw = self.snapshot.load_mw(evs * stock / max(stock.sum(), 1))
        if tangent := kept_tangent(self.grid, self.goal, load_mw.tobytes()):
            self._learn(tangent)

    def model(self) -> Quadratic:
        """A second-order model at the latest feasible point; flat if there was none."""
        if self._latest is None:
            return Quadratic.flat(len(self.snapshot.stock))
        rate, hours = self.snapshot.charge_rate_mw, self.snapshot.interval_h
        centre = self._latest.load_mw / rate - self.snapshot.charging
        slope, curvature = self._latest.slope * rate, self._latest.curvature * rate**2
        return Quadratic(centre, slope * hours, curvature * hours)

    def most_evs(self, evs: int) -> int:
        """An upper bound, at most `evs`, on how many EVs the grid can carry."""
        most = np.minimum(self.snapshot.stock, evs)
        load_mw = self.snapshot.load_mw
        excess = self.grid.distance(load_mw(most), load_mw(0), self.goal)
        if excess is None:
            return 0
        room = most.sum() - excess.bound / self.snapshot.charge_rate_mw
        return min(evs, floor(room + 1e-3))

    def _solve(self, counts: Floats | Ints) -> float | None:
        load_mw = self.snapshot.load_mw(counts)
        if tangent := self.grid.cost(load_mw, self.goal, self._latest if self.quick else None):
            self._learn(tangent)
            return tangent.value * self.snapshot.interval_h
        self.cuts.append(self._feasibility_cut(counts, load_mw))
        return None

    def _learn(self, tangent: Tangent) -> None:
        self._latest = tangent
        at_zero = tangent.bound + tangent.slope @ (self.snapshot.load_mw(0) - tangent.load_mw)
        hours, rate = self.snapshot.interval_h, self.snapshot.charge_rate_mw
        self.cuts.append(Cut(at_zero * hours, tangent.slope * rate * hours))

    def _feasibility_cut(self, counts: Floats | Ints, load_mw: Floats) -> Cut:
        distance = self.grid.distance(load_mw, goal=self.goal)
        if distance is None:  # no station loads at all would do
            return Cut(1.0, np.zeros(len(counts)), feasibility=True)
        steepest = np.abs(distance.slope).max()
        if steepest < 1e-6:
            raise SolverError("the solvers disagree on whether the grid can carry a load")
        slope = distance.slope / steepest
        depth = max(distance.bound / steepest / self.snapshot.charge_rate_mw, LEAST_DEPTH)
        return Cut(depth - slope @ counts, slope, feasibility=True)


@lru_cache(maxsize=32)
def kept_tangent(grid: Grid, goal: Goal, load_mw: bytes) -> Tangent | None:
    """The one thing kept between solves. It is a function of its arguments alone, so results do
    not depend on what ran before."""
    return grid.cost_at_any_drop(np.frombuffer(load_mw), goal)
