"""How one policy's runs compare with another's, at one setting and on the same draws."""

from dataclasses import dataclass
from functools import cached_property
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.running.statistics import interval
from sim.measures.table import MEASURES

LIMITS = [name for name, measure in MEASURES.items() if measure.breaks]
CLEARLY_BY = 0.02  # of a day's total; less than this comes from where the day is cut off
PRICE_RANGE = 2.0  # a verdict is tried from 0 to this many times a price
USUAL_IDLE_PER_H = 10.0
MINOR_SHARE = 0.05  # of a difference in cost
TIE_WITHIN = 1e-6  # of the cost
# Ways of doing less in a day, by measure: whether more (+1) or less (-1) is worse, the total that
# the difference is held against, and the least difference that counts.
_SHORTFALLS = {
    "trips_lost": (+1, "trips_lost", 2.0),
    "swaps": (-1, "swaps", 2.0),
    "charged_mwh": (-1, "charged_mwh", 0.0),
    "late_evs": (+1, "swaps", 2.0),
    "abandoned": (+1, "swaps", 2.0),
    "stranded": (+1, "stranded", 2.0),
}
SERVICE = [key for key, (sign, _, _) in _SHORTFALLS.items() if sign > 0]
"""Those by which drivers or passengers are let down."""


class Estimate(NamedTuple):
    """A mean with its 95% interval, which one run does not have."""

    mean: float
    low: float
    high: float

    def size(self, sign: int) -> "Estimate":
        """How far it lies above (+1) or below (-1) zero."""
        low, high = sorted([sign * self.low, sign * self.high])
        return Estimate(sign * self.mean, low, high)


def estimate_of(runs: pd.DataFrame, key: str) -> Estimate:
    """From the runs that have a value, if any."""
    return Estimate(*interval(runs[key].to_numpy(dtype=float) if key in runs else np.zeros(0)))


def mean_of(runs: pd.DataFrame, key: str) -> float:
    """The same without its interval."""
    return estimate_of(runs, key).mean


def broken_limits(runs: pd.DataFrame) -> list[str]:
    """The measures by which these runs break the grid's limits."""
    return [key for key in LIMITS if key in runs and (runs[key] > 1e-7).any()]


def is_sound(runs: pd.DataFrame, cost: str) -> bool:
    """Whether every run has a cost and keeps the grid's limits."""
    return bool(runs[cost].notna().all()) and not broken_limits(runs)


def controllable_cost(runs: pd.DataFrame) -> pd.Series:
    """The total cost less that of base load. Format 2 stored only its parts."""
    if "controllable_cost" in runs:
        return runs["controllable_cost"]
    stations_generation = runs["charging_cost"] - runs["energy_debt"]
    return runs["total_cost"] - runs["generation_cost"] + stations_generation


@dataclass(frozen=True, eq=False)
class Comparison:
    """`own` against `other`, both indexed by run. `cost` is the measure that decides."""

    own: pd.DataFrame
    other: pd.DataFrame
    cost: str

    @classmethod
    def paired(cls, own: pd.DataFrame, other: pd.DataFrame, cost: str) -> "Comparison":
        """On the runs in which both have a cost."""
        both = own[cost].notna() & other[cost].notna()
        return cls(own[both], other[both], cost)

    def difference(self, key: str) -> Estimate:
        """Own less other, run by run."""
        if key not in self.own:
            return Estimate(nan, nan, nan)
        return Estimate(*interval((self.own[key] - self.other[key]).to_numpy(dtype=float)))

    @cached_property
    def extra(self) -> Estimate:
        """How much more it costs."""
        return self.difference(self.cost)

    @cached_property
    def verdict(self) -> str:
        """dearer, cheaper, same, noise or unknown."""
        if np.isnan(self.extra.mean):
            return "unknown"
        if abs(self.extra.mean) <= TIE_WITHIN * abs(mean_of(self.other, self.cost)):
            return "same"
        if self.extra.low <= 0 <= self.extra.high:
            return "noise"
        return "dearer" if self.extra.mean > 0 else "cheaper"

    @property
    def is_a_tie(self) -> bool:
        """Whether neither is clearly cheaper."""
        return self.verdict in ("same", "noise")

    @property
    def percent(self) -> Estimate:
        """The extra cost in percent of the other's: of its controllable cost, for a day's total."""
        base = controllable_cost(self.other) if self.cost == "total_cost" else self.other[self.cost]
        percent = 100 * (self.own[self.cost] - self.other[self.cost]) / base.abs()
        return Estimate(*interval(percent.to_numpy(dtype=float)))

    def reversed(self) -> "Comparison":
        """The other policy's side of it."""
        return Comparison(self.other, self.own, self.cost)

    @property
    def serves_fewer(self) -> bool:
        """Whether it leaves more EVs unserved. In a day, that must be beyond the noise."""
        if "swaps" not in self.own:
            return self.difference("unserved").mean > 0
        return self._has_more("unserved_requests")

    def _has_more(self, key: str) -> bool:
        mean, low, _ = self.difference(key)
        return mean > 1e-7 and not low <= 0

    def falls_short(self, key: str) -> bool:
        """Whether it is worse by a measure of a day: beyond the noise, and by enough to matter."""
        sign, of, least = _SHORTFALLS[key]
        mean, low, high = self.difference(key)
        size = max(CLEARLY_BY * mean_of(self.other, of), least)
        return bool(sign * mean > size and not low <= 0 <= high)

    @property
    def shortfalls(self) -> list[str]:
        """The measures by which it clearly does less."""
        return list(filter(self.falls_short, _SHORTFALLS))

    def drawbacks(self) -> list[str]:
        """What its cost does not show, in words."""
        found = ["leaves more EVs unserved"] * self.serves_fewer
        found += [MEASURES[key].shortfall for key in self.shortfalls]
        if broken_limits(self.own) and not broken_limits(self.other):
            found.append("breaks a limit that the other keeps")
        elif self._has_more("vdv_hours" if "vdv_hours" in self.own else "vdv"):
            found.append("has a larger VDV")
        return found

    def break_even(self, part: str) -> tuple[float, float] | None:
        """The price of an idle hour or a leftover MWh at which the two would cost the same, and
        the price that was used. None if they are further apart than `PRICE_RANGE`."""
        if "total_cost" not in self.own or self.verdict not in ("dearer", "cheaper"):
            return None
        if abs(self.difference("open_cost").mean) > MINOR_SHARE * abs(self.extra.mean):
            return None  # that cost depends on both prices, by amounts that are not logged
        if part == "idle_cost":
            amount = self.difference("idle_hours").mean
            price = self.difference(part).mean / amount if amount else 0.0
            usual = max(price, USUAL_IDLE_PER_H)
        else:
            usual = price = mean_of(self.own, "leftover_price_per_mwh")
            amount = self.difference(part).mean / price if price else 0.0
        even = price - self.extra.mean / amount if amount else nan
        return (even, price) if 0 < even < PRICE_RANGE * usual else None
