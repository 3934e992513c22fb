"""The grid in a linear program: tangents of the AC power flow, gathered flow by flow."""

from math import inf
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.network.powerflow import PowerFlow
from feeders.opf.tangents import Tangents, controllable, tangents_at
from policies.exact.linear import LinearProgram
from policies.interface import Snapshot

RADIUS_EVS = 3  # limits further off than this at each station are left out until they are met
BINDS_WITHIN = 1e-5


class Point(NamedTuple):
    """The tangents at one flow, and the controllable generators' output there."""

    tangents: Tangents
    p_mw: Floats


class TangentModel:
    """The convex tangents of all flows always hold. The others are taken from one flow at a time,
    and only once such a limit has been met; until then the model is a relaxation."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._grid = snapshot, snapshot.grid
        self._units = controllable(snapshot.feeder)
        self._generators = [snapshot.feeder.generators[i] for i in self._units]
        limits = [(g.p_min_mw, g.p_max_mw) for g in self._generators]
        limits += [(g.q_min_mvar, g.q_max_mvar) for g in self._generators]
        most_mw = 1e2 * self._grid.layout.base_mw
        self._low, self._high = np.clip(limits, -most_mw, most_mw).reshape(-1, 2).T
        self._points: list[Point] = []
        self.is_relaxation = True
        # However dear distance is, it must not pay for a breach.
        trips = snapshot.travel_cost[snapshot.in_range]
        power = self._grid.layout.base_price * snapshot.charge_rate_mw * snapshot.interval_h
        self._weight = max(1.0, trips.max(initial=0.0) / power)

    def learn(self, load_mw: Floats, flow: PowerFlow) -> Point:
        """Add the tangents at a power flow."""
        stations = np.full(len(load_mw), RADIUS_EVS * self._snapshot.charge_rate_mw)
        rows = tangents_at(self._grid, load_mw, flow, np.append(stations, self._high - self._low))
        if not rows.convex[0] or (~rows.convex & (rows.value > -BINDS_WITHIN))[1:].any():
            self.is_relaxation = False
        self._points.append(point := Point(rows, flow.p_gen_mw[self._units]))
        return point

    def add_to(
        self, lp: LinearProgram, counts: Ints, here: Point, priced: bool, margin: float = 0.0
    ) -> None:
        """Add the limits and, if `priced`, the interval's generation cost. The limits that are
        not convex may then be broken at a penalty. The others must hold by `margin` EVs."""
        hours, units = self._snapshot.interval_h * priced, len(self._units)
        output = lp.variables(self._low.shape, low=self._low, high=self._high)
        controls = np.append(counts, output)
        substations = lp.variables((), hours, low=-inf)
        generators = lp.variables((units,), hours, low=-inf)
        self._constant(lp, hours)
        for point in self._points:
            slope, constant = self._by_counts(point.tangents)
            if point is here or (point.tangents.convex[0] and here.tangents.convex[0]):
                lp.constrain((), (slope[0], controls), (-1, substations), high=-constant[0])
            pairs = list(zip(self._generators, point.p_mw, strict=True))
            marginal = np.array([g.marginal_cost(p) for g, p in pairs])
            at_zero = np.array([g.hourly_cost(p) for g, p in pairs]) - marginal * point.p_mw
            lp.constrain((units,), (1, generators), (-marginal, output[:units]), low=at_zero)

            convex = point.tangents.convex
            rows = 1 + np.flatnonzero((convex | (point is here and not self.is_relaxation))[1:])
            size = np.maximum(np.abs(slope[rows]).max(axis=1), 1e-9)
            size = np.minimum(
                size, np.maximum(np.abs(slope[rows, : len(counts)]).max(axis=1), size / 1e3)
            )
            penalty = point.tangents.penalty[rows] * size * hours * self._weight
            beyond = lp.variables(
                rows.shape, penalty, high=np.where(priced & ~convex[rows], inf, 0)
            )
            each = np.broadcast_to(controls, slope[rows].shape)
            most = -constant[rows] / size - margin * convex[rows]
            lp.constrain(
                rows.shape,
                (slope[rows] / size[:, None], each),
                (-1, beyond),
                high=most,
            )

    def _constant(self, lp: LinearProgram, hours: float) -> None:
        fixed = [g.hourly_cost(g.p_min_mw) for g in self._snapshot.feeder.generators if g.fixed]
        lp.variables((), hours * sum(fixed), low=1, high=1)

    def _by_counts(self, rows: Tangents) -> tuple[Floats, Floats]:
        """The rows by EVs at each station, in place of MW."""
        standing_mw, slope = self._snapshot.load_mw(0), rows.slope.copy()
        constant = rows.constant + slope[:, : len(standing_mw)] @ standing_mw
        slope[:, : len(standing_mw)] *= self._snapshot.charge_rate_mw
        return slope, constant
