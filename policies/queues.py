"""How long an EV would wait at a station, from what its operator knows now."""

from dataclasses import dataclass
from functools import cached_property
from heapq import heapify, heapreplace
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats
from policies.charging_curve import ChargingCurve


class ExpectedEv(NamedTuple):
    """An EV that was sent to a station: when it arrives or arrived, or when it entered a bay."""

    minute: float
    in_bay: bool = False


@dataclass(frozen=True, eq=False)
class Refills:
    """A station's batteries that will not be full by the next control instant. They are expected
    to charge from then on, fullest first, as fast as the station's equipment allows."""

    next_instant_min: float
    lacking_kwh: Floats
    usual_kwh: float  # what a returned battery lacks
    batteries: int  # all that the station owns
    charging_limit: float
    curve: ChargingCurve

    def full_min(self, n: int) -> float:
        """When the nth of them is full, counting from 0. Beyond them come the batteries that later
        EVs will return. Infinite if the station can charge nothing."""
        if n < len(self._full_min):
            return self._full_min[n]
        if not (at_once := min(self.batteries, self.charging_limit)):
            return inf
        turns = 1 + (n - len(self._full_min)) // at_once
        usual_min = 60 * float(self.curve.hours_to_fill(self.usual_kwh))
        return max([self.next_instant_min + turns * usual_min, *self._full_min[-1:]])

    @cached_property
    def _full_min(self) -> list[float]:
        needs_min = (60 * self.curve.hours_to_fill(np.sort(self.lacking_kwh))).tolist()
        chargers = [self.next_instant_min] * ceil(min(self.charging_limit, len(needs_min)))
        full_min = []
        for need_min in needs_min if chargers else ():
            # Where the connection cannot feed the last charger in full, all are taken to share it.
            slower = max(len(chargers) / self.charging_limit, 1.0)
            full_min.append(chargers[0] + slower * need_min)
            heapreplace(chargers, full_min[-1])
        return full_min


class StationQueue(NamedTuple):
    """One station at one moment. EVs that were sent earlier have the first claim on batteries,
    and bays go to those who have a battery in the order in which they are ready."""

    now_min: float
    bays: int
    swap_min: float
    expected: tuple[ExpectedEv, ...]
    spare: int  # charged batteries less those that the expected EVs will take; may be below 0
    filling_min: tuple[float, ...]  # when each battery that fills in this interval is full
    refills: Refills

    def wait_min(self, drive_min: float) -> float:
        """From the arrival of one more EV until it has a battery and a bay."""
        if drive_min == inf:
            return inf
        arrival_min = self.now_min + drive_min
        ready_min = arrival_min if self.spare > 0 else max(arrival_min, self._full_min(-self.spare))
        return max(ready_min, self._bay_free_min(ready_min)) - arrival_min

    def _full_min(self, n: int) -> float:
        """When the nth further battery is full, counting from 0."""
        if n < len(self.filling_min):
            return sorted(self.filling_min)[n]
        return self.refills.full_min(n - len(self.filling_min))

    def _bay_free_min(self, ready_min: float) -> float:
        """When a bay is free, once the EVs that are ready before this one have had theirs."""
        if len(self.expected) < self.bays:
            return self.now_min
        free = [ev.minute + self.swap_min for ev in self.expected if ev.in_bay]
        free += [self.now_min] * (self.bays - len(free))
        heapify(free)
        ahead = sorted(ev.minute for ev in self.expected if not ev.in_bay)
        for n in range(-self.spare):  # the last of them wait for batteries
            ahead[self.spare + n] = max(ahead[self.spare + n], self._full_min(n))
        for minute in ahead:
            if minute <= ready_min:
                heapreplace(free, max(minute, free[0]) + self.swap_min)
        return free[0]
