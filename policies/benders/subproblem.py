"""The Benders subproblem: the grid's answer to a number of EVs at each station, as a cut."""

from dataclasses import dataclass
from functools import cached_property
from math import floor

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Tangent
from policies.interface import Snapshot

CLEARLY_OUT = 1e-6  # of the feeder's size; a distance that no tolerance explains
LEAST_DEPTH = 1e-5  # EVs; a feasibility cut must remove its point by more than an LP's tolerance


@dataclass(frozen=True, eq=False)
class Cut:
    """constant + slope @ y is at most the generation cost, or for `feasibility` at most 0.

    y is the number of new batteries that charge, which is the counts unless a station saturates.
    """

    constant: float
    slope: Floats
    feasibility: bool = False

    def excludes(self, charging: Floats) -> bool:
        """Whether it shows that the grid cannot carry this y."""
        return self.feasibility and bool(self.constant + self.slope @ charging > LEAST_DEPTH / 2)


class Subproblem:
    """Generation cost W(counts) in $ for the interval, and every cut learnt so far.

    If `warm`, each solve starts from the last one's optimum.
    """

    def __init__(self, snapshot: Snapshot, goal: Goal, warm: bool) -> None:
        self.snapshot, self.grid, self.goal, self.warm = snapshot, snapshot.grid, goal, warm
        self.cuts: list[Cut] = []
        self.latest: Tangent | None = None  # behind the latest optimality cut
        self._outside: Tangent | None = None  # the latest distance from the feasible loads
        self._solved: dict[bytes, Tangent | None] = {}

    def optimum(self, counts: Floats | Ints) -> Tangent | None:
        """The OPF at these counts, or None if the grid cannot carry them. New ones add a cut."""
        key = self.snapshot.load_mw(counts).tobytes()
        if key not in self._solved:
            self._solved[key] = self._solve(counts)
        return self._solved[key]

    def cost(self, counts: Floats | Ints) -> float | None:
        """W(counts), likewise."""
        tangent = self.optimum(counts)
        return None if tangent is None else tangent.value * self.snapshot.interval_h

    def distance(self, counts: Floats | Ints) -> Tangent | None:
        """How far these counts' loads lie from the nearest that the grid can carry."""
        load_mw, latest = self.snapshot.load_mw(counts), self._outside
        if latest and np.array_equal(latest.load_mw, load_mw):
            return latest
        return self.grid.distance(load_mw, goal=self.goal, near=latest if self.warm else None)

    def cut_without_v_min(self, counts: Floats | Ints) -> bool:
        """Add a cut from the OPF without its lower voltage limits, if that has a solution. It is
        smoother than W and cheaper to follow, and the same wherever those limits do not bind."""
        load_mw = self.snapshot.load_mw(counts)
        tangent = self._follow(load_mw, without_v_min=True)
        if tangent is None and not (self.latest and self.at_limits):
            tangent = self.grid.cost_without_v_min(load_mw, self.goal)
        if tangent is None:
            return False
        self.add_cut(tangent)
        if self.grid.keeps_v_min(tangent.optimum):
            self._solved[load_mw.tobytes()] = tangent
        return True

    def add_cut(self, tangent: Tangent) -> Tangent:
        """The optimality cut of a solved OPF."""
        self.latest = tangent
        to_zero_mw = self.snapshot.load_mw(0) - tangent.load_mw
        at_zero = tangent.bound + float(tangent.slope @ to_zero_mw)
        hours, rate = self.snapshot.interval_h, self.snapshot.charge_rate_mw
        self.cuts.append(Cut(at_zero * hours, tangent.slope * rate * hours))
        return tangent

    @cached_property
    def most_evs(self) -> int:
        """An upper bound on how many EVs the grid can carry. Finding it adds a cut."""
        snapshot, rate = self.snapshot, self.snapshot.charge_rate_mw
        most = np.minimum(snapshot.stock, len(snapshot.ev_ids))
        excess = self.grid.distance(snapshot.load_mw(most), snapshot.load_mw(0), self.goal)
        if excess is None:
            return 0
        if excess.bound > CLEARLY_OUT * self.grid.layout.base_mw:
            self.cuts.append(self._feasibility_cut(most, excess))
            shed = excess.shed_mw / rate
            self.cut_without_v_min(np.floor(self._charging(excess.load_mw) - shed + 1e-9).clip(0))
        return floor(most.sum() - excess.bound / rate + 1e-3)

    @property
    def at_limits(self) -> bool:
        """Whether some counts have been more than the grid can carry."""
        return any(cut.feasibility for cut in self.cuts)

    @property
    def prices(self) -> Floats:
        """What one more battery costs at each station in the latest OPF, in $."""
        slope = self.latest.slope if self.latest else np.zeros(len(self.snapshot.stock))
        return slope * self.snapshot.charge_rate_mw * self.snapshot.interval_h

    @property
    def latest_charging(self) -> Floats | None:
        """The y of the latest OPF."""
        return self._charging(self.latest.load_mw) if self.latest else None

    def _charging(self, load_mw: Floats) -> Floats:
        return (load_mw - self.snapshot.load_mw(0)) / self.snapshot.charge_rate_mw

    def _follow(self, load_mw: Floats, without_v_min: bool) -> Tangent | None:
        if self.latest is None or not self.warm:
            return None
        return self.grid.follow(self.latest, load_mw, self.goal, without_v_min)

    def _solve(self, counts: Floats | Ints) -> Tangent | None:
        load_mw = self.snapshot.load_mw(counts)
        # At the grid's limits most points are infeasible, and the distance alone settles those.
        likely_out, tangent = self.at_limits, self._follow(load_mw, without_v_min=False)
        if tangent := tangent or (None if likely_out else self.grid.cost(load_mw, self.goal)):
            return self.add_cut(tangent)
        distance = self.distance(counts)
        clearly_out = distance is None or distance.bound > CLEARLY_OUT * self.grid.layout.base_mw
        if likely_out and not clearly_out and (tangent := self.grid.cost(load_mw, self.goal)):
            return self.add_cut(tangent)
        self.cuts.append(self._feasibility_cut(counts, distance))
        self._outside = distance
        return None

    def _feasibility_cut(self, counts: Floats | Ints, distance: Tangent | None) -> Cut:
        if distance is None:  # no station loads at all would do
            return Cut(1.0, np.zeros(len(counts)), feasibility=True)
        steepest = np.abs(distance.slope).max()
        if steepest < 1e-6:
            raise SolverError("the solvers disagree on whether the grid can carry a load")
        slope = distance.slope / steepest
        depth = max(distance.bound / steepest / self.snapshot.charge_rate_mw, LEAST_DEPTH)
        return Cut(depth - slope @ self._charging(distance.load_mw), slope, feasibility=True)
