"""A swap station: a shelf of charged batteries, chargers, bays and a queue."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import simpy
from simpy.resources.store import StoreGet

from sim.city.plane import Place

FULL_WITHIN_KWH = 1e-9


@dataclass(slots=True, eq=False)
class Battery:
    """One pack. It moves between taxis and stations, and is never made or lost."""

    id: int
    capacity_kwh: float
    kwh: float

    @property
    def lacking_kwh(self) -> float:
        """What would fill it."""
        return self.capacity_kwh - self.kwh


class Session(NamedTuple):
    """Chargers draw `kw` between these minutes of an interval."""

    from_min: float
    to_min: float
    kw: float


class Charging(NamedTuple):
    """A station's interval: how many batteries charge, and the power that they draw."""

    batteries: int
    sessions: list[Session]


@dataclass(slots=True, eq=False)
class Booking:
    """An EV that a station expects. Its `claim` is a battery set aside, or a place in line."""

    station: "Station"
    claim: StoreGet | None = None
    arrived_min: float | None = None
    started_min: float | None = None


class Station:
    """An EV needs a charged battery first and a bay second, so a bay is never blocked."""

    def __init__(
        self,
        env: simpy.Environment,
        index: int,
        place: Place,
        batteries: list[Battery],
        bays: int,
        swap_min: float,
    ) -> None:
        self.env, self.index, self.place, self.swap_min = env, index, place, swap_min
        self.size = len(batteries)
        self.bays = simpy.Resource(env, bays)
        self.shelf = simpy.Store(env)
        self.shelf.items.extend(b for b in batteries if b.lacking_kwh <= FULL_WITHIN_KWH)
        self.unfilled = [b for b in batteries if b.lacking_kwh > FULL_WITHIN_KWH]
        self.finishing: list[Battery] = []  # full before this interval ends
        self.bookings: dict[Booking, None] = {}  # an ordered set
        self.on_the_way = 0  # EVs that were sent here, and have not arrived
        self.queue = 0  # EVs that are here, and not yet in a bay
        self._unclaimed = 0  # EVs on their way for which no battery is set aside

    @property
    def stock(self) -> int:
        """Charged batteries beyond those that the expected EVs will take."""
        return max(len(self.shelf.items) - self._unclaimed, 0)

    @property
    def stock_at_next_instant(self) -> int:
        """The same once this interval's charging is done."""
        unmet = sum(b.claim is None or not b.claim.triggered for b in self.bookings)
        return max(len(self.shelf.items) + len(self.finishing) - unmet, 0)

    @property
    def to_charge(self) -> int:
        """Batteries that will not be full at the next instant, those of expected EVs included."""
        return min(len(self.unfilled) + len(self.bookings), self.size)

    @property
    def set_aside(self) -> list[Battery]:
        """Charged batteries that are off the shelf but not yet in a taxi."""
        claims = (booking.claim for booking in self.bookings)
        return [cast(Battery, claim.value) for claim in claims if claim and claim.triggered]

    @property
    def batteries(self) -> list[Battery]:
        """All that are here."""
        return [*self.shelf.items, *self.set_aside, *self.unfilled, *self.finishing]

    def book(self, promised: bool) -> Booking:
        """Expect an EV, and set a battery aside for it if that was promised."""
        self.on_the_way += 1
        self._unclaimed += not promised
        self.bookings[booking := Booking(self, self.shelf.get() if promised else None)] = None
        return booking

    def cancel(self, booking: Booking) -> None:
        """The EV went elsewhere."""
        del self.bookings[booking]
        self.on_the_way -= 1
        if booking.claim is None:
            self._unclaimed -= 1
        else:
            self.shelf.put(booking.claim.value)

    def swap(self, booking: Booking, spent: Battery) -> Generator[simpy.Event, Any, Battery]:
        """Queue for a battery and a bay, and trade batteries."""
        booking.arrived_min = self.env.now
        self.on_the_way, self.queue = self.on_the_way - 1, self.queue + 1
        if booking.claim is None:
            self._unclaimed -= 1
            booking.claim = self.shelf.get()
        charged: Battery = yield booking.claim
        with self.bays.request() as bay:
            yield bay
            booking.started_min = self.env.now
            self.queue -= 1
            yield self.env.timeout(self.swap_min)
        del self.bookings[booking]
        self.unfilled.append(spent)
        return charged

    def charge(self, rate_kw: float, minutes: float, most: int | None) -> Charging:
        """Begin an interval: charge up to `most` batteries, fullest first, each until full."""
        self.unfilled.sort(key=lambda battery: (-battery.kwh, battery.id))
        chosen, whole_kwh, sessions = self.unfilled[:most], rate_kw * minutes / 60, []
        for battery in chosen:
            lacking_kwh = battery.capacity_kwh - battery.kwh
            if lacking_kwh > whole_kwh + FULL_WITHIN_KWH:
                battery.kwh += whole_kwh
            else:
                lasts_min, battery.kwh = (
                    minutes * min(lacking_kwh / whole_kwh, 1.0),
                    battery.capacity_kwh,
                )
                sessions.append(Session(0.0, lasts_min, rate_kw))
                self.finishing.append(battery)
                self.env.timeout(lasts_min, battery).callbacks.append(self._shelve)
        del self.unfilled[: len(sessions)]
        sessions.append(Session(0.0, minutes, rate_kw * (len(chosen) - len(sessions))))
        return Charging(len(chosen), sessions)

    def _shelve(self, full: simpy.Event) -> None:
        self.finishing.remove(battery := cast(Battery, full.value))
        self.shelf.put(battery)
