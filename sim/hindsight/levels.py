"""A battery's level is the number of intervals of charging that it lacks."""

from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats
from policies.charging_curve import ChargingCurve


class WholeLevels:
    """The whole levels, from 0 for a full battery to `top` for an empty one.

    A battery of level 2.3 counts as 0.7 batteries of level 2 and 0.3 of level 3. What it lacks is
    then at most that mix of `most_kwh`, and at least that mix of `least_kwh`. The two differ only
    because charging tapers.
    """

    def __init__(self, curve: ChargingCurve, interval_h: float) -> None:
        self._curve, self._interval_h = curve, interval_h
        self.top = ceil(self.of(curve.battery_kwh))
        whole = np.arange(self.top + 1)
        # Lacking energy is a convex function of the level, which bends where the power changes.
        bends_kwh = np.array([curve.battery_kwh - top_kwh for top_kwh, _ in curve.steps[::-1]])
        knots_kwh = np.append(bends_kwh, curve.battery_kwh + curve.rate_kw * interval_h)
        self.most_kwh = np.interp(whole, self.of(knots_kwh), knots_kwh)
        # So a mix overstates it most at a bend. Only the part that is not at level 0 can undo that.
        mix = self.mix(bends_kwh[1:])
        excess_kwh = (mix @ self.most_kwh - bends_kwh[1:]) / (1 - mix[:, 0])
        self.least_kwh = self.most_kwh - excess_kwh.max(initial=0.0) * (whole > 0)

    def of(self, lacking_kwh: ArrayLike) -> Floats:
        """The level of each battery, as a real number."""
        return self._curve.hours_to_fill(lacking_kwh) / self._interval_h

    def mix(self, lacking_kwh: Floats) -> Floats:
        """By battery and whole level, the share of the battery that counts at that level."""
        return np.maximum(1 - np.abs(self.of(lacking_kwh)[:, None] - np.arange(self.top + 1)), 0.0)
