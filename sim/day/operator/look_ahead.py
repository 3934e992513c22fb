"""What an operator can foresee: when batteries will be full, and how long an EV would wait.

It has no model of charging of its own. It lets a copy of the station's chargers run ahead.
"""

from heapq import heapify, heappop, heappush, heapreplace
from itertools import count
from math import inf
from typing import NamedTuple

from policies.charging_curve import ChargingCurve
from sim.day.world.battery import Battery
from sim.day.world.chargers import Chargers, Limits
from sim.day.world.station import ExpectedEv, Station

IMAGINED_IDS = 10**9  # and above, for the batteries that EVs have yet to return
LONGEST_MIN = 7 * 24 * 60  # a battery that takes longer is never full


class Assumptions(NamedTuple):
    """The present interval goes on as it began. After it, a station charges as fast as its `limits`
    allow. A battery that is yet to be returned has this `curve`, and lacks `lacking_kwh`."""

    next_instant_min: float
    interval_min: float
    limits: Limits
    curve: ChargingCurve
    lacking_kwh: float


class StationQueue(NamedTuple):
    """One station at one moment. EVs that were sent earlier have the first claim on batteries,
    and bays go to those who have a battery in the order in which they are ready."""

    now_min: float
    bays: int
    swap_min: float
    batteries: int
    expected: tuple[ExpectedEv, ...]
    spare: int  # charged batteries less those that the expected EVs will take; may be below 0
    chargers: Chargers | None  # a copy, if the charged batteries may not do
    assumed: Assumptions

    @classmethod
    def of(cls, station: Station, assumed: Assumptions, evs: int) -> "StationQueue":
        """As it is now, for up to so many more EVs. Nothing that happens later changes it."""
        expected, spare = tuple(station.bookings.values()), station.spare
        chargers = station.chargers.copy() if spare < evs else None
        built = station.bay_count, station.swap_min, station.size
        return cls(station.env.now, *built, expected, spare, chargers, assumed)

    def with_one_more(self, drive_min: float) -> "StationQueue":
        """The same once another EV has been sent here."""
        expected = *self.expected, ExpectedEv(self.now_min + drive_min)
        return self._replace(expected=expected, spare=self.spare - 1)

    def wait_min(self, drive_min: float) -> float:
        """From the arrival of one more EV until it has a battery and a bay."""
        arrival_min = self.now_min + drive_min
        if drive_min == inf or (self.spare > 0 and len(self.expected) < self.bays):
            return inf if drive_min == inf else 0.0
        ahead_min = sorted(ev.minute for ev in self.expected if not ev.in_bay)
        ready_min = arrival_min
        if self.spare <= 0:  # it and the last of those ahead wait for batteries
            *full_min, own_min = self._full_min(ahead_min)
            ready_min, first = max(arrival_min, own_min), len(ahead_min) + self.spare
            ahead_min[first:] = map(max, ahead_min[first:], full_min)
        free_min = [ev.minute + self.swap_min for ev in self.expected if ev.in_bay]
        free_min += [self.now_min] * (min(self.bays, len(self.expected) + 1) - len(free_min))
        heapify(free_min)
        for minute in ahead_min:
            if minute <= ready_min:
                heapreplace(free_min, max(minute, free_min[0]) + self.swap_min)
        return max(ready_min, free_min[0]) - arrival_min

    def _full_min(self, arrivals_min: list[float]) -> list[float]:
        """When a battery is full for each EV that has none, and for one more. After two rounds of
        all the station's batteries, the rounds are taken to repeat."""
        wanted, size = 1 - self.spare, self.batteries
        full_min = self._run_ahead(arrivals_min, min(wanted, 2 * size))
        if len(full_min) < 2 * size or not size:
            return full_min[:wanted] + [inf] * (wanted - len(full_min))
        round_min = full_min[2 * size - 1] - full_min[size - 1]
        for n in range(len(full_min), wanted):
            full_min.append(full_min[n - size] + round_min)
        return full_min[:wanted]

    def _run_ahead(self, arrivals_min: list[float], wanted: int) -> list[float]:
        """When so many batteries are full. Each EV returns its own once it has got another."""
        assert self.chargers is not None
        chargers, served = self.chargers.copy(), len(arrivals_min) + self.spare
        instant_min, interval_min, limits, curve, lacking_kwh = self.assumed
        begun_min = [ev.minute for ev in self.expected if ev.in_bay]
        begun_min += [max(minute, self.now_min) for minute in arrivals_min[:served]]
        returns_min = sorted(minute + self.swap_min for minute in begun_min)  # a heap
        full_min, ids = list[float](), count(IMAGINED_IDS)
        until_min = instant_min + (LONGEST_MIN if min(limits) else 0)
        while len(full_min) < wanted and instant_min <= until_min:
            minute = min(chargers.next_event_min, instant_min, *returns_min[:1])
            for _ in chargers.advance_to(minute):
                if (ev := served + len(full_min)) < len(arrivals_min):
                    heappush(returns_min, max(minute, arrivals_min[ev]) + self.swap_min)
                full_min.append(minute)
            while returns_min and returns_min[0] <= minute:
                heappop(returns_min)
                battery = Battery(next(ids), curve, curve.full_kwh - lacking_kwh)
                chargers.receive(battery, battery.kwh)
            if minute == instant_min:
                chargers.begin_interval(instant_min := minute + interval_min, limits)
        return full_min
