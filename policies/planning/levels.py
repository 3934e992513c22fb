"""A battery's level is the charging time that it still needs, in units. Level 0 is full."""

from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats
from policies.interface import Forecast

USUAL_LEVELS = 8  # at most, for a battery as it is usually returned


class Levels:
    """The unit is one interval, or more if a usual battery would need too many."""

    def __init__(self, forecast: Forecast, interval_h: float) -> None:
        curve = forecast.charging_curve
        assert curve
        self._curve, self._interval_h, usual_mwh = curve, interval_h, forecast.swap_mwh
        most_mwh = max(lacking.max(initial=0.0) for lacking in forecast.backlog_mwh)
        self.usual_h = max(float(self._charging_h(usual_mwh)), interval_h)
        self.unit_h = max(interval_h, self.usual_h / USUAL_LEVELS)
        self.returned = self.usual_h / self.unit_h  # the level of a usual battery
        self.all = np.arange(ceil(max(self.returned, float(self.of(most_mwh))) - 1e-9) + 1)

        # A battery is full part of the way through its last interval, so its mean power over
        # whole intervals is less than its power while it charges.
        self.drawn_mwh = max(usual_mwh / curve.efficiency, 1e-9)
        self.mean_mw = self.drawn_mwh / self.usual_h
        self.feeding_mw = curve.efficiency**2 * self.mean_mw
        self.level_mwh = self.mean_mw * self.unit_h  # drawn from the grid, to drop one level

    def of(self, lacking_mwh: ArrayLike) -> Floats:
        """The levels of batteries that lack this much."""
        return self._charging_h(lacking_mwh) / self.unit_h

    def shares(self, level: ArrayLike) -> Floats:
        """A battery split between the two nearest whole levels, along a new last axis."""
        return np.maximum(1 - np.abs(np.asarray(level)[..., None] - self.all), 0.0)

    def _charging_h(self, lacking_mwh: ArrayLike) -> Floats:
        hours = self._curve.hours_to_fill(1e3 * np.asarray(lacking_mwh))
        return self._interval_h * np.ceil(hours / self._interval_h - 1e-9)
