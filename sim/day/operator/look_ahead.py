"""What an operator can foresee: when batteries will be full, and how long an EV would wait.

It has no model of charging of its own. It lets a copy of the station's chargers run ahead.
"""

from functools import cached_property
from heapq import heapify, heapreplace
from math import inf
from typing import NamedTuple

from policies.charging_curve import ChargingCurve
from sim.day.world.battery import Battery
from sim.day.world.chargers import Chargers, Limits
from sim.day.world.station import ExpectedEv, Station

IMAGINED_IDS = 10**9  # and above, for the batteries that EVs have yet to return


class Usual(NamedTuple):
    """What is assumed of a battery that is yet to be returned."""

    curve: ChargingCurve
    lacking_kwh: float


class LookAhead:
    """From one moment on. The present interval goes on as it began. After it, charging is taken to
    go as fast as the `limits` of the station's equipment allow."""

    def __init__(
        self, station: Station, next_instant_min: float, limits: Limits, usual: Usual
    ) -> None:
        self._chargers, self._size = station.chargers.copy(), station.size
        self._next_instant_min, self._limits, self._usual = next_instant_min, limits, usual
        self._now_min, self._swap_min = station.env.now, station.swap_min
        self._expected = tuple(station.bookings.values())
        self.filled_before, self.returned_before = station.filled, station.returned

    @cached_property
    def at_next_instant(self) -> Chargers:
        """The chargers then, if no more batteries are returned."""
        chargers = self._chargers.copy()
        chargers.advance_to(self._next_instant_min)
        return chargers

    @cached_property
    def filled_by_next_instant(self) -> int:
        """The station's count of filled batteries then."""
        return self.filled_before + len(self._chargers) - len(self.at_next_instant)

    def full_min(self, n: int) -> float:
        """When the station's nth battery of the day is full, counting from 0. After those that are
        there or expected come those of later EVs. Infinite if the station can charge nothing."""
        if (n := n - self.filled_before) < len(self._full_min):
            return self._full_min[n]
        chargers, max_kw = self._limits
        if not (at_once := min(self._size, chargers, round(max_kw / self._chargers.rate_kw, 9))):
            return inf
        turns = 1 + (n - len(self._full_min)) // at_once
        usual_min = 60 * float(self._usual.curve.hours_to_fill(self._usual.lacking_kwh))
        first_min = self._now_min if self._chargers.starts_on_return else self._next_instant_min
        return max([first_min + turns * usual_min, *self._full_min[-1:]])

    @cached_property
    def _full_min(self) -> list[float]:
        chargers, (curve, lacking_kwh) = self._chargers.copy(), self._usual
        returns_min = sorted(
            max(ev.minute + self._swap_min, self._now_min) for ev in self._expected
        )
        returns_min = returns_min[: self._size - len(self.at_next_instant)]
        if not chargers.starts_on_return:  # all are taken to be there by the next instant
            returns_min = [self._now_min] * len(returns_min)
        filled, events = [], [*returns_min, self._next_instant_min]
        for n in sorted(range(len(events)), key=events.__getitem__):
            filled += chargers.advance_to(events[n])
            if n == len(returns_min):
                chargers.begin_interval(inf, self._limits)
            else:
                battery = Battery(IMAGINED_IDS + n, curve, curve.full_kwh - lacking_kwh)
                chargers.receive(battery, battery.kwh)
        return [minute for minute, _ in filled + chargers.advance_to(inf)]


class StationQueue(NamedTuple):
    """One station at one moment. EVs that were sent earlier have the first claim on batteries,
    and bays go to those who have a battery in the order in which they are ready."""

    now_min: float
    bays: int
    swap_min: float
    expected: tuple[ExpectedEv, ...]
    spare: int  # charged batteries less those that the expected EVs will take; may be below 0
    filled: int  # batteries so far
    look_ahead: LookAhead

    @classmethod
    def of(cls, station: Station, look_ahead: LookAhead) -> "StationQueue":
        """As it is now. Nothing that happens later changes it."""
        expected, spare = tuple(station.bookings.values()), station.spare
        bays, swap_min = station.bay_count, station.swap_min
        return cls(station.env.now, bays, swap_min, expected, spare, station.filled, look_ahead)

    def wait_min(self, drive_min: float) -> float:
        """From the arrival of one more EV until it has a battery and a bay."""
        if drive_min == inf:
            return inf
        arrival_min = self.now_min + drive_min
        ready_min = arrival_min if self.spare > 0 else max(arrival_min, self._full_min(-self.spare))
        return max(ready_min, self._bay_free_min(ready_min)) - arrival_min

    def _full_min(self, n: int) -> float:
        """When the nth further battery is full, counting from 0."""
        return self.look_ahead.full_min(self.filled + n)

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
