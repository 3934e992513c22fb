"""How large a battery is and how fast it charges. Stations follow this, and forecasts show it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, log

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats

TAPER = (0.8, 0.6, 0.4, 0.2)  # of the full power, in equal parts of the charge above the knee
# By this a table's power may change within one step. The time to fill a battery from 60% or less is
# then right within 1%.
STEP_RATIO = 1.15


@dataclass(frozen=True)
class ChargingCurve:
    """A battery draws at most `rate_kw` until it is at `full_soc`, and stores `efficiency` of that.

    It draws less where its table of `points`, each a state of charge and kW, is lower. Without a
    table, it draws less above `taper_above_soc`.
    """

    battery_kwh: float
    rate_kw: float
    efficiency: float = 1.0
    taper_above_soc: float = 1.0
    full_soc: float = 1.0
    points: tuple[tuple[float, float], ...] = ()

    @cached_property
    def full_kwh(self) -> float:
        """Where charging stops."""
        return self.full_soc * self.battery_kwh

    @cached_property
    def steps(self) -> list[tuple[float, float]]:
        """Each step's highest charge in kWh, and the kW that it draws."""
        steps: list[tuple[float, float]] = []
        for top_soc, kw in self._table_in_steps() if self.points else self._taper():
            if steps and steps[-1][1] == kw:
                steps.pop()
            steps.append((min(top_soc, self.full_soc) * self.battery_kwh, kw))
            if top_soc >= self.full_soc:
                break
        return steps

    def _taper(self) -> Iterator[tuple[float, float]]:
        shares = (1.0, *TAPER) if self.taper_above_soc < 1 else (1.0,)
        tops = np.linspace(self.taper_above_soc, 1, len(shares)).tolist()
        return zip(tops, (share * self.rate_kw for share in shares), strict=True)

    def _table_in_steps(self) -> Iterator[tuple[float, float]]:
        """Where the power p is linear in the charge, going from p0 to p1 takes as long as it would
        at their logarithmic mean. So the time between any two steps' ends is exact."""
        socs, kws = np.array(self.points).T
        corners = {0.0, self.full_soc, *socs.tolist()}
        for (soc0, kw0), (soc1, kw1) in pairwise(self.points):
            if (kw0 - self.rate_kw) * (kw1 - self.rate_kw) < 0:  # the table crosses the rate
                corners.add(soc0 + (soc1 - soc0) * (self.rate_kw - kw0) / (kw1 - kw0))
        for ends in pairwise(sorted(corners)):
            first, last = np.minimum(np.interp(ends, socs, kws), self.rate_kw).round(9).tolist()
            count = ceil(abs(log(last / first)) / log(STEP_RATIO))
            if not count:
                yield ends[1], first
            for p0, p1 in pairwise(np.geomspace(first, last, count + 1).tolist()):
                way = (p1 - first) / (last - first)
                yield (1 - way) * ends[0] + way * ends[1], (p1 - p0) / log(p1 / p0)

    def hours_to_fill(self, lacking_kwh: ArrayLike) -> Floats:
        """On a charger that gives it all that it takes."""
        kwh, bottom = self.full_kwh - np.asarray(lacking_kwh), -np.inf
        hours = np.zeros(np.shape(kwh))
        for top, kw in self.steps:
            hours, bottom = hours + (top - kwh.clip(bottom, top)) / (kw * self.efficiency), top
        return hours
