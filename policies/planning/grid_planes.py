"""The grid in a linear plan: planes under its cost, and planes around the loads that it carries."""

from collections import deque
from contextlib import suppress
from math import copysign, exp, log
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats
from feeders.errors import SolverError
from feeders.network.feeder import Feeder
from feeders.opf.grid_cost import Grid, Tangent

MOST_PLANES = 10  # of each kind that a plan gets, besides those around the usual loads
LOAD_STEP, PV_STEP, LOG_PRICE_STEP = 0.03, 0.05, 0.08


class LoadPlane(NamedTuple):
    """constant + slope @ station_mw"""

    constant: float
    slope: Floats

    @classmethod
    def of(cls, tangent: Tangent) -> "LoadPlane":
        """The plane that lies under a convex function, and touches it at the tangent's loads."""
        return cls(tangent.bound - float(tangent.slope @ tangent.load_mw), tangent.slope)


class StepConditions(NamedTuple):
    """What sets a feeder's cost in one step of a plan."""

    feeder: Feeder  # before the profiles
    load_scale: float
    pv: float
    price_per_mwh: float | None

    def rounded(self, coarseness: int, price_unit: float) -> "StepConditions":
        """Rounded, so that many steps and plans share their planes."""

        def to(step: float, value: float) -> float:
            return round(coarseness * step * round(value / (coarseness * step)), 9)

        price = self.price_per_mwh
        price = price and price_unit * copysign(
            exp(to(LOG_PRICE_STEP, log(abs(price) / price_unit))), price
        )
        return StepConditions(
            self.feeder, to(LOAD_STEP, self.load_scale), to(PV_STEP, self.pv), price
        )


class GridPlanes:
    """The relaxed OPF under some conditions, first learnt around the stations' usual loads. The
    grid carries only loads at which each of `limits` is at most 0."""

    def __init__(self, grid: Grid, usual_mw: Floats, near: "GridPlanes | None") -> None:
        self._grid = grid
        self._latest: Tangent | None = near._latest if near else None
        self._costs: deque[LoadPlane] = deque(maxlen=MOST_PLANES)
        self._points: deque[Floats] = deque(maxlen=MOST_PLANES)
        self.limits: deque[LoadPlane] = deque(maxlen=MOST_PLANES)
        for multiple in (1.0, 0.0, 2.0):
            self.learn(multiple * usual_mw)
        self._usual_costs = list(self._costs) or [LoadPlane(0.0, 0 * usual_mw)]
        self._costs.clear()

    @property
    def usual_price(self) -> float:
        """The marginal cost in $/MWh at the usual loads."""
        return float(self._usual_costs[0].slope.mean())

    def added_costs(self) -> list[LoadPlane]:
        """Planes under the $ an hour that the stations add to the cost of base load."""
        planes = [*self._usual_costs, *self._costs]
        base = max(plane.constant for plane in planes)
        return [LoadPlane(plane.constant - base, plane.slope) for plane in planes]

    def learn(self, load_mw: Floats) -> None:
        """Add the planes at these loads."""
        self._points.append(load_mw)
        grid, cheapest, within_limits = self._grid, None, None
        with suppress(SolverError):  # as at the very edge of a limit, where the distance will do
            cheapest = grid.cost_without_v_min(load_mw, near=self._latest)
            too_low = cheapest and not grid.keeps_v_min(cheapest.optimum)
            within_limits = grid.cost(load_mw, near=cheapest) if too_low else cheapest
        self._latest = cheapest or self._latest
        if tangent := within_limits or cheapest:
            self._costs.append(LoadPlane.of(tangent))
        if not within_limits and (distance := grid.distance(load_mw)):
            self.limits.append(LoadPlane.of(distance))

    def distance_mw(self, load_mw: Floats) -> float:
        """How far these loads lie from the nearest that have planes."""
        return float(np.abs(np.array(self._points) - load_mw).max(axis=1).min())
