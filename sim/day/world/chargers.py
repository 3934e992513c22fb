"""A station's chargers: what they do to batteries in one interval, and the power that it takes."""

from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import floor, inf
from typing import NamedTuple

from policies.charging_curve import ChargingCurve

FULL_WITHIN_KWH = 1e-9


@dataclass(slots=True, eq=False)
class Battery:
    """One pack. It moves between EVs and stations."""

    id: int
    capacity_kwh: float
    kwh: float

    @property
    def lacking_kwh(self) -> float:
        """What would fill it."""
        return self.capacity_kwh - self.kwh


class Session(NamedTuple):
    """So many chargers draw `kw` in all between these minutes; below 0, they feed back."""

    from_min: float
    to_min: float
    kw: float
    chargers: int = 1


@dataclass
class Charging:
    """A station's interval: how many batteries charge, the power, and when each one is full."""

    batteries: int = 0
    sessions: list[Session] = field(default_factory=list)
    filled: list[tuple[float, Battery]] = field(default_factory=list)

    def kwh(self, sign: int) -> float:
        """The energy that is drawn (+1) or fed back (-1)."""
        return (
            sum(sign * kw * (to - start) for start, to, kw, _ in self.sessions if sign * kw > 0)
            / 60
        )

    @property
    def charger_minutes(self) -> float:
        """How long chargers are in use, added up."""
        return sum(chargers * (to - start) for start, to, _, chargers in self.sessions)


@dataclass(frozen=True)
class Chargers:
    """A battery that feeds back keeps `kept_kwh`."""

    curve: ChargingCurve
    count: float = inf
    max_kw: float = inf
    kept_kwh: float = 0.0

    def charge(self, batteries: list[Battery], minutes: float) -> Charging:
        """Charge in this order. A charger whose battery is full takes the next at once."""
        curve, done, steady = self.curve, Charging(), 0
        whole_kwh = curve.rate_kw * minutes / 60 * curve.efficiency
        steady_below_kwh = curve.steps[0][0] - whole_kwh - FULL_WITHIN_KWH
        powers = self._powers(self.max_kw, min(self.count, len(batteries)))
        free: list[tuple[float, float]] = []  # since when, and with how many kW
        for number, battery in enumerate(batteries):
            if number >= len(powers) and not free:
                break
            start, kw = (0.0, powers[number]) if number < len(powers) else heappop(free)
            done.batteries += 1
            if not start and kw == curve.rate_kw and battery.kwh < steady_below_kwh:
                battery.kwh, steady = battery.kwh + whole_kwh, steady + 1
            elif (until := self._fill(battery, kw, start, minutes, done)) < minutes:
                heappush(free, (until, kw))
        done.sessions.append(Session(0.0, minutes, steady * curve.rate_kw, steady))
        return done

    def feed(self, batteries: list[Battery], kw: float, minutes: float, done: Charging) -> None:
        """Feed back up to `kw` from these batteries in turn, on the chargers that are left."""
        spare = iter(battery for battery in batteries if battery.kwh > self.kept_kwh + 1e-6)
        for power in self._powers(kw, min(self.count - done.batteries, len(batteries))):
            now, kwh_a_minute = 0.0, power / self.curve.efficiency / 60
            while now < minutes and (battery := next(spare, None)):
                until = min(now + (battery.kwh - self.kept_kwh) / kwh_a_minute, minutes)
                battery.kwh -= (until - now) * kwh_a_minute
                done.sessions.append(Session(now, until, -power))
                now = until

    def _powers(self, total_kw: float, most: float) -> list[float]:
        """Each charger's share of this power: the full rate, and for the last one the rest."""
        rate_kw = self.curve.rate_kw
        whole = floor(min(total_kw / rate_kw + 1e-9, max(most, 0)))
        rest_kw = total_kw - whole * rate_kw
        return [rate_kw] * whole + [rest_kw] * (whole < most and rest_kw > 1e-6)

    def _fill(
        self, battery: Battery, most_kw: float, now: float, end: float, done: Charging
    ) -> float:
        """Follow the curve until the battery is full or the interval ends. Returns that minute."""
        for top_kwh, step_kw in self.curve.steps:
            if battery.kwh < top_kwh:
                kw = min(step_kw, most_kw)
                kwh_a_minute = kw * self.curve.efficiency / 60
                if (kwh := battery.kwh + (end - now) * kwh_a_minute) < top_kwh - FULL_WITHIN_KWH:
                    battery.kwh = kwh
                    done.sessions.append(Session(now, end, kw))
                    return end
                until = min(now + (top_kwh - battery.kwh) / kwh_a_minute, end)
                done.sessions.append(Session(now, until, kw))
                battery.kwh, now = top_kwh, until
        done.filled.append((now, battery))
        return now
