"""The Benders subproblem: the grid's answer to a number of EVs at each station, as a cut."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import floor

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid, Tangent
from policies.interface import Snapshot

CLEARLY_OUT = 1e-6  # of the feeder's size; a distance that no tolerance explains
LEAST_DEPTH = 1e-5  # EVs; a feasibility cut must remove its point by more than an LP's tolerance


@dataclass(frozen=True, eq=False)
class Cut:
    """constant + slope @ counts is at most the generation cost, or for `feasibility` at most 0."""

    constant: float
    slope: Floats
    feasibility: bool = False

    def excludes(self, counts: Ints) -> bool:
        """Whether it shows that the grid cannot carry these counts."""
        return self.feasibility and bool(self.constant + self.slope @ counts > LEAST_DEPTH / 2)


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
        self._outside: Tangent | None = None  # the latest distance from the feasible loads

    def cost(self, counts: Floats | Ints) -> float | None:
        """W(counts), or None if the grid cannot carry them. New counts add a cut."""
        key = counts.astype(float).tobytes()
        if key not in self._costs:
            self._costs[key] = self._solve(counts)
        return self._costs[key]

    def cost_without_v_min(self, counts: Floats | Ints) -> float | None:
        """A lower bound on W(counts), without the lower voltage limits. It is smoother than W
        and cheaper to follow, and the same wherever those limits do not bind."""
        load_mw = self.snapshot.load_mw(counts)
        tangent = self._follow(load_mw, any_drop=True)
        if tangent is None and not (self._latest and self._at_limits):
            with suppress(SolverError):
                tangent = self.grid.cost_at_any_drop(load_mw, self.goal)
        if tangent is None:
            return None
        value, net = self._learn(tangent), self.grid.feeder.network
        if ((tangent.optimum["v"] >= net.v_min_pu**2) | (net.parent < 0)).all():
            self._costs[counts.astype(float).tobytes()] = value
        return value

    def start(self, evs: int) -> bool:
        """Take a first cut that knows of the EVs only their number, so that runs can share it.

        Returns False if it turns out that the grid cannot carry so many.
        """
        if self._latest is not None:
            return True
        weights = self.snapshot.stock * self.grid.strength
        load_mw = self.snapshot.load_mw(evs * weights / (weights.sum() or 1.0))
        if tangent := kept_tangent(self.grid, self.goal, load_mw.tobytes()):
            self._learn(tangent)
        return tangent is not None or evs <= self.most_evs

    def model(self) -> Quadratic:
        """A second-order model at the latest feasible point; flat if there was none."""
        if self._latest is None:
            return Quadratic.flat(len(self.snapshot.stock))
        rate, hours = self.snapshot.charge_rate_mw, self.snapshot.interval_h
        slope, curvature = self._latest.slope * rate, self._latest.curvature * rate**2
        return Quadratic(
            self._latest.load_mw / rate - self.snapshot.charging, slope * hours, curvature * hours
        )

    def linearised_limits(self) -> list[Cut]:
        """For each station, where its load would first take a bus to the lower voltage limit if
        the dispatch went on as in the latest solve. The cost turns sharply upward there.

        These are estimates for the warm start, not cuts to rely on.
        """
        if self._latest is None:
            return []
        net, rate = self.grid.feeder.network, self.snapshot.charge_rate_mw
        v, change = self._latest.squared_voltages()
        steepest, station = -change.min(axis=1), change.argmin(axis=1)
        moves = (steepest > 1e-9) & (net.parent >= 0)
        room_mw = np.where(moves, v - net.v_min_pu**2, np.inf) / np.where(moves, steepest, 1.0)
        near = room_mw < self._latest.load_mw.max() / 2
        limits = []
        for j in np.unique(station[near]):
            bus = np.where(station == j, room_mw, np.inf).argmin()
            slope = -change[bus] / steepest[bus]
            at_zero_mw = slope @ (self.snapshot.load_mw(0) - self._latest.load_mw) - room_mw[bus]
            limits.append(Cut(at_zero_mw / rate, slope, feasibility=True))
        return limits

    @cached_property
    def most_evs(self) -> int:
        """An upper bound on how many EVs the grid can carry. Finding it adds a cut."""
        snapshot, rate = self.snapshot, self.snapshot.charge_rate_mw
        most = np.minimum(snapshot.stock, len(snapshot.ev_ids))
        excess = self.grid.distance(snapshot.load_mw(most), snapshot.load_mw(0), self.goal)
        if excess is None:
            return 0
        if excess.bound > CLEARLY_OUT * self.grid.layout.base_mw:
            self._rule_out(most, excess)
            self.cost_without_v_min(
                np.floor(most - excess.scale * excess.optimum["shed"] / rate).clip(0)
            )
        return floor(most.sum() - excess.bound / rate + 1e-3)

    @property
    def _at_limits(self) -> bool:
        return any(cut.feasibility for cut in self.cuts)

    def _follow(self, load_mw: Floats, any_drop: bool) -> Tangent | None:
        if self._latest is None or not self.quick:
            return None
        return self.grid.follow(self._latest, load_mw, self.goal, any_drop)

    def _solve(self, counts: Floats | Ints) -> float | None:
        load_mw = self.snapshot.load_mw(counts)
        # At the grid's limits most points are infeasible, and the distance alone settles those.
        doubtful, tangent = self._at_limits, self._follow(load_mw, any_drop=False)
        if tangent := tangent or (None if doubtful else self.grid.cost(load_mw, self.goal)):
            return self._learn(tangent)
        distance = self.grid.distance(load_mw, goal=self.goal, near=self._outside)
        clearly_out = distance is None or distance.bound > CLEARLY_OUT * self.grid.layout.base_mw
        if doubtful and not clearly_out and (tangent := self.grid.cost(load_mw, self.goal)):
            return self._learn(tangent)
        self._rule_out(counts, distance)
        return None

    def _learn(self, tangent: Tangent) -> float:
        self._latest = tangent
        at_zero = tangent.bound + float(
            tangent.slope @ (self.snapshot.load_mw(0) - tangent.load_mw)
        )
        hours, rate = self.snapshot.interval_h, self.snapshot.charge_rate_mw
        self.cuts.append(Cut(at_zero * hours, tangent.slope * rate * hours))
        return tangent.value * hours

    def _rule_out(self, counts: Floats | Ints, distance: Tangent | None) -> None:
        self.cuts.append(self._feasibility_cut(counts, distance))
        self._outside = distance if self.quick else None

    def _feasibility_cut(self, counts: Floats | Ints, distance: Tangent | None) -> Cut:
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
    with suppress(SolverError):
        return grid.cost_at_any_drop(np.frombuffer(load_mw), goal)
    return None
