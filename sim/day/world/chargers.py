"""A station's chargers, and the one rule by which they deal out power.

Power is constant between two events, so charging is followed from event to event in closed form.
Chargers change no battery, which lets a copy of them run ahead to show what will happen.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import chain
from math import floor, inf
from typing import NamedTuple

from sim.day.world.battery import Battery

SAME_MIN = 1e-9
NO_POWER_KW = 1e-6


class Limits(NamedTuple):
    """How many chargers may work at once, and the most that they draw together."""

    chargers: float = inf
    max_kw: float = inf


class Change(NamedTuple):
    """At this minute the power rises by `kw`, and so many more chargers work."""

    minute: float
    kw: float
    chargers: int


@dataclass
class Charging:
    """What the chargers do in one interval, and which batteries draw power in it."""

    from_min: float = 0.0
    to_min: float = 0.0
    drawing: list[Change] = field(default_factory=list)
    feeding: list[Change] = field(default_factory=list)
    batteries: set[Battery] = field(default_factory=set)

    def mean(self, changes: list[Change]) -> tuple[float, float]:
        """The mean kW, and the mean number of chargers at work, that such changes add up to."""
        kw = chargers = 0.0
        for minute, more_kw, more_chargers in changes:
            share = (self.to_min - minute) / (self.to_min - self.from_min)
            kw, chargers = kw + more_kw * share, chargers + more_chargers * share
        return abs(round(kw, 9)), abs(round(chargers, 9))  # a sum of 0 may round to below it


class _Charge(NamedTuple):
    """A battery had `kwh` at `since_min`. At `kw`, it ends this step of its curve `until_min`."""

    since_min: float
    kwh: float
    step: int
    kw: float = 0.0
    until_min: float = inf


class _Feed(NamedTuple):
    battery: Battery
    from_min: float
    to_min: float
    kwh_a_minute: float


class Chargers:
    """They hold a station's unfilled batteries, and know the charge of each."""

    def __init__(self, rate_kw: float, starts_on_return: bool) -> None:
        self.now, self.rate_kw, self.starts_on_return = 0.0, rate_kw, starts_on_return
        self.interval = Charging()
        self._limits, self._short_of_chargers, self._short_of_power = Limits(), False, False
        self._charges: dict[Battery, _Charge] = {}  # of those that may draw power
        self._resting: dict[Battery, float] = {}  # the kWh of those that wait for the next instant
        self._feeds: list[_Feed] = []  # from some of those
        self._step_ends: list[tuple[float, int, Battery]] = []  # a heap, with outdated entries

    def __len__(self) -> int:
        return len(self._charges) + len(self._resting)

    def __iter__(self) -> Iterator[Battery]:
        return chain(self._charges, self._resting)

    def copy(self) -> "Chargers":
        """Chargers in the same state, which go their own way and keep their own record."""
        twin = copy(self)
        twin._charges, twin._resting = dict(self._charges), dict(self._resting)
        twin._step_ends, twin.interval = list(self._step_ends), Charging()
        return twin

    def kwh(self) -> dict[Battery, float]:
        """What each battery holds now."""
        return self._charging_kwh() | self._resting_kwh()

    def _charging_kwh(self) -> dict[Battery, float]:
        return {battery: self._kwh_now(battery) for battery in self._charges}

    def _resting_kwh(self) -> dict[Battery, float]:
        kwh = dict(self._resting)
        for battery, from_min, to_min, kwh_a_minute in self._feeds:
            kwh[battery] -= kwh_a_minute * max(min(self.now, to_min) - from_min, 0.0)
        return kwh

    def lacking_kwh(self) -> list[float]:
        """What would fill each battery, from the least up."""
        return sorted(max(b.curve.full_kwh - kwh, 0.0) for b, kwh in self.kwh().items())

    def receive(self, battery: Battery, kwh: float) -> None:
        """Take a returned battery."""
        if self.starts_on_return:
            self._admit(battery, kwh)
            self._deal([battery])
        else:
            self._resting[battery] = kwh

    def begin_interval(self, to_min: float, limits: Limits, most: float = inf) -> None:
        """Under the paper's rule, the `most` fullest batteries may charge until `to_min`. Where
        batteries start on return, all may, and `most` of them at once."""
        powers = [charge.kw for charge in self._charges.values() if charge.kw]
        self.interval = Charging(self.now, to_min, [Change(self.now, sum(powers), len(powers))])
        self._resting, self._feeds = self._resting_kwh(), []
        held: set[Battery] = set()
        if self.starts_on_return:
            limits = limits._replace(chargers=min(limits.chargers, most))
        elif most < len(self):
            for battery in _fullest_first(kwh := self.kwh())[int(most) :]:
                self._rest(battery, kwh[battery])
                held.add(battery)
        admitted = [battery for battery in self._resting if battery not in held]
        for battery in admitted:
            self._admit(battery, self._resting.pop(battery))
        self._limits = limits
        self._deal(admitted)
        self.interval.batteries = {battery for battery, c in self._charges.items() if c.kw}

    def feed(
        self, kw: float, chargers: float, stock: list[Battery], kept_soc: float
    ) -> set[Battery]:
        """For the interval that has just begun, feed back up to `kw` on those of all `chargers`
        that charging leaves. The energy comes from the other unfilled batteries, fullest first,
        and then from the `stock`. Returns the batteries that give some."""
        kwh = self.kwh()
        charging = int(min(len(self._charges), self._limits.chargers))
        on_chargers = set(_fullest_first(self._charging_kwh())[:charging])
        others = [battery for battery in _fullest_first(kwh) if battery not in on_chargers]
        kwh |= {battery: battery.kwh for battery in stock}
        spare_kwh = {b: kwh[b] - kept_soc * b.capacity_kwh for b in others + stock}
        sources = (battery for battery in spare_kwh if spare_kwh[battery] > 1e-6)

        free = min(chargers - charging, len(spare_kwh))
        whole = floor(min(kw / self.rate_kw + 1e-9, free))
        rest_kw, used = kw - whole * self.rate_kw, 0
        for power in [self.rate_kw] * whole + [rest_kw] * (whole < free and rest_kw > NO_POWER_KW):
            minute, end = self.now, self.interval.to_min
            while minute < end and (battery := next(sources, None)):
                kwh_a_minute = power / battery.curve.efficiency / 60
                until = min(minute + spare_kwh[battery] / kwh_a_minute, end)
                self._rest(battery, kwh[battery])
                self._feeds.append(_Feed(battery, minute, until, kwh_a_minute))
                minute = until
            self.interval.feeding += [Change(self.now, power, 1), Change(minute, -power, -1)]
            used += minute > self.now
        self._limits = self._limits._replace(chargers=min(self._limits.chargers, chargers - used))
        return {feed.battery for feed in self._feeds}

    @property
    def next_event_min(self) -> float:
        """Nothing changes by itself before then."""
        return self._step_ends[0][0] if self._step_ends else inf

    def advance_to(self, minute: float) -> list[tuple[float, Battery]]:
        """Let time pass. Returns the batteries that became full, each with its minute."""
        filled = []
        while self._step_ends and self._step_ends[0][0] <= minute + SAME_MIN:
            until_min, _, battery = heappop(self._step_ends)
            charge = self._charges.get(battery)
            if charge is None or charge.until_min != until_min:
                continue
            self.now, steps = min(until_min, minute), battery.curve.steps
            if charge.step + 1 < len(steps):
                top_kwh = steps[charge.step][0]
                self._charges[battery] = _Charge(self.now, top_kwh, charge.step + 1, charge.kw)
                if self._short_of_power:
                    self._deal([])
                else:  # it keeps its charger, and nobody waits for its power
                    self._draw(battery, steps[charge.step + 1][1])
            else:
                self._release(battery)
                self._deal([])
                filled.append((self.now, battery))
        self.now = minute
        return filled

    def _deal(self, changed: list[Battery]) -> None:
        """The fullest batteries are on the chargers. In that order, each draws the least of its
        curve and what is left of the station's power. While there is enough of both for all, the
        order does not matter, and only the `changed` batteries need to be looked at."""
        free, left_kw = self._limits
        was_short, count = self._short_of_chargers or self._short_of_power, len(self._charges)
        self._short_of_chargers = count > free
        self._short_of_power = min(count, free) * self.rate_kw > left_kw + NO_POWER_KW
        if was_short or self._short_of_chargers or self._short_of_power:
            changed = _fullest_first(self._charging_kwh())
        for battery in changed:
            charge = self._charges[battery]
            kw = battery.curve.steps[charge.step][1]
            if kw > left_kw + NO_POWER_KW:
                kw = left_kw if left_kw > NO_POWER_KW else 0.0
            kw = kw if free >= 1 else 0.0
            free, left_kw = free - (kw > 0), left_kw - kw
            if kw != charge.kw or (kw and charge.until_min == inf):
                self._draw(battery, kw)

    def _draw(self, battery: Battery, kw: float) -> None:
        kwh, before, until_min = self._kwh_now(battery), self._charges[battery], inf
        if kw:
            step_kwh = max(battery.curve.steps[before.step][0] - kwh, 0.0)
            until_min = self.now + 60 * step_kwh / (kw * battery.curve.efficiency)
            heappush(self._step_ends, (until_min, battery.id, battery))
            self.interval.batteries.add(battery)
        self._charges[battery] = _Charge(self.now, kwh, before.step, kw, until_min)
        self.interval.drawing.append(Change(self.now, kw - before.kw, (kw > 0) - (before.kw > 0)))

    def _kwh_now(self, battery: Battery) -> float:
        since_min, kwh, _, kw, _ = self._charges[battery]
        return kwh + kw * battery.curve.efficiency * (self.now - since_min) / 60

    def _admit(self, battery: Battery, kwh: float) -> None:
        steps, step = battery.curve.steps, 0
        while kwh >= steps[step][0] and step + 1 < len(steps):
            step += 1
        self._charges[battery] = _Charge(self.now, kwh, step)

    def _release(self, battery: Battery) -> None:
        if kw := self._charges.pop(battery).kw:
            self.interval.drawing.append(Change(self.now, -kw, -1))

    def _rest(self, battery: Battery, kwh: float) -> None:
        if battery in self._charges:
            self._release(battery)
        self._resting[battery] = kwh


def _fullest_first(kwh: dict[Battery, float]) -> list[Battery]:
    """By state of charge, and then by id."""
    return sorted(kwh, key=lambda battery: (-kwh[battery] / battery.curve.battery_kwh, battery.id))
