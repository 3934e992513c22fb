"""Drives: one leg, a shift of many, and the energy that the whole fleet uses on them."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

from feeders.arrays import Floats
from sim.city.plane import Place

MOST_PENDING = 200_000


@dataclass(slots=True)
class Leg:
    """One drive. It may begin in the future, after idling, and lead `via` a passenger's door."""

    origin: Place
    destination: Place
    start_min: float
    km: float
    minutes: float
    via: Place | None = None


@dataclass(slots=True)
class Shift:
    """Trips that are known in advance, since nothing else can affect them. Row i of
    `destinations` begins with the place where trip i ends.

    The taxi gets low in the last if `ends_low`.
    """

    origin: Place
    destinations: Floats
    start_min: list[float]
    km: list[float]
    minutes: list[float]
    ends_low: bool

    def leg_at(self, minute: float) -> tuple[int, Leg]:
        """The trip that has begun last by then, or else the first, with its number."""
        i = max(bisect_right(self.start_min, minute) - 1, 0)
        rows: Any = self.destinations[max(i - 1, 0) : i + 1, :3].tolist()
        origin, destination = tuple(rows[0]) if i else self.origin, tuple(rows[-1])
        return i, Leg(origin, destination, self.start_min[i], self.km[i], self.minutes[i])


class EnergyMeter:
    """The fleet's use by interval. Legs are recorded when they are planned, so that no interval
    has to ask every taxi."""

    def __init__(self, intervals: int, step_min: float) -> None:
        self._kwh, self._step_min = np.zeros(intervals + 1), step_min  # the last is for later
        self._pending: tuple[list[float], ...] = [], [], [], []

    def record(
        self, start_min: list[float], minutes: list[float], km: list[float], kwh_per_km: float
    ) -> None:
        """Some legs of one vehicle."""
        for pending, values in zip(
            self._pending, (start_min, minutes, km, [kwh_per_km] * len(km)), strict=True
        ):
            pending += values
        if len(self._pending[0]) > MOST_PENDING:
            self._spread()

    def kwh(self, interval: int) -> float:
        """What was used in an interval that is over."""
        self._spread()
        return float(self._kwh[interval])

    def _spread(self) -> None:
        start, minutes, km, kwh_per_km = (np.fromiter(v, float, len(v)) for v in self._pending)
        self._pending = [], [], [], []
        end, kwh, last = start + minutes, km * kwh_per_km, len(self._kwh) - 1
        while len(start):  # each pass takes every leg to the end of its interval
            k = np.minimum((start / self._step_min + 1e-12).astype(int), last)
            until = np.where(k < last, np.minimum(end, (k + 1) * self._step_min), end)
            goes_on = until < end
            part = kwh * np.divide(until - start, end - start, out=np.ones(len(k)), where=goes_on)
            used = np.bincount(k - k.min(), part)
            self._kwh[k.min() : k.min() + len(used)] += used
            start, end, kwh = until[goes_on], end[goes_on], (kwh - part)[goes_on]
