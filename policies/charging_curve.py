"""How fast one battery charges. Stations follow this curve, and forecasts show it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats

TAPER = (0.8, 0.6, 0.4, 0.2)  # of the full power, in equal parts of the charge above the knee


@dataclass(frozen=True)
class ChargingCurve:
    """A battery draws `rate_kw` up to `taper_above_soc`, and stores `efficiency` of that."""

    battery_kwh: float
    rate_kw: float
    efficiency: float = 1.0
    taper_above_soc: float = 1.0

    @cached_property
    def steps(self) -> list[tuple[float, float]]:
        """Each step's highest charge in kWh, and the kW that it draws."""
        shares = (1.0, *TAPER) if self.taper_above_soc < 1 else (1.0,)
        tops = np.linspace(self.taper_above_soc, 1, len(shares)) * self.battery_kwh
        return [
            (top, share * self.rate_kw) for top, share in zip(tops.tolist(), shares, strict=True)
        ]

    def hours_to_fill(self, lacking_kwh: ArrayLike) -> Floats:
        """On a charger that gives it all that it takes."""
        kwh, bottom = self.battery_kwh - np.asarray(lacking_kwh), -np.inf
        hours = np.zeros(np.shape(kwh))
        for top, kw in self.steps:
            hours, bottom = hours + (top - kwh.clip(bottom, top)) / (kw * self.efficiency), top
        return hours

    def draw_kw(self, lacking_kwh: Floats) -> Floats:
        """What batteries draw now. They never draw more as they fill."""
        tops, kw = np.array(self.steps).T
        return kw[tops[:-1].searchsorted(self.battery_kwh - lacking_kwh, side="right")]
