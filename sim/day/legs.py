"""Drives: one leg, a shift of many, and the energy that the whole fleet uses on them."""

from array import array
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats
from sim.city.plane import Place

MOST_PENDING = 200_000

# The columns of a table of trips. The pause before a trip is relative to its minutes.
PLACE, KM, MINUTES, PAUSE = slice(0, 3), 3, 4, 5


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
    """Trips that are known in advance, since nothing else can affect them. The taxi gets low in
    the last if `ends_low`."""

    origin: Place
    trips: Floats  # a row each, with the columns above
    start_min: "array[float]"
    km_so_far: Floats  # at the end of each
    ends_low: bool

    def leg_at(self, minute: float) -> tuple[float, Leg]:
        """The trip that has begun last by then, or else the first, after the km before it."""
        i = max(bisect_right(self.start_min, minute) - 1, 0)
        x, y, node, km, minutes, _ = self.trips[i].tolist()
        leg = Leg(self.origin, (x, y, node), self.start_min[i], km, minutes)
        if not i:
            return 0.0, leg
        leg.origin = tuple(self.trips[i - 1, PLACE].tolist())
        return self.km_so_far.item(i - 1), leg


class EnergyMeter:
    """The fleet's use by interval. Legs are recorded when they are planned, so that no interval
    has to ask every taxi."""

    def __init__(self, intervals: int, step_min: float) -> None:
        self._kwh, self._step_min = np.zeros(intervals + 1), step_min  # the last is for later
        self._start_min, self._minutes, self._leg_kwh = array("d"), array("d"), array("d")

    def record(self, start_min: float, minutes: float, kwh: float) -> None:
        """One leg, or with negative energy the part of one that is not driven after all."""
        self._start_min.append(start_min)
        self._minutes.append(minutes)
        self._leg_kwh.append(kwh)

    def record_shift(self, shift: Shift, kwh_per_km: float) -> None:
        """All of its trips."""
        self._start_min += shift.start_min
        self._minutes.frombytes(shift.trips[:, MINUTES].tobytes())
        self._leg_kwh.frombytes((kwh_per_km * shift.trips[:, KM]).tobytes())
        if len(self._minutes) > MOST_PENDING:
            self._spread()

    def kwh(self, interval: int) -> float:
        """What was used in an interval that is over."""
        self._spread()
        return float(self._kwh[interval])

    def _spread(self) -> None:
        start, minutes, kwh = map(np.frombuffer, (self._start_min, self._minutes, self._leg_kwh))
        self._start_min, self._minutes, self._leg_kwh = array("d"), array("d"), array("d")
        last = len(self._kwh) - 1
        while len(start):  # each pass takes every leg to the end of its interval
            k = np.minimum((start / self._step_min + 1e-12).astype(int), last)
            room = (k + 1) * self._step_min - start
            over = np.flatnonzero((minutes > room) & (k < last))
            start, left = start[over] + room[over], minutes[over] - room[over]
            later_kwh = kwh[over] * left / minutes[over]
            kwh[over] -= later_kwh
            first = k.min()
            used = np.bincount(k - first, kwh)
            self._kwh[first : first + len(used)] += used
            minutes, kwh = left, later_kwh
