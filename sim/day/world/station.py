"""A swap station: a shelf of charged batteries, chargers, bays and a queue."""

from collections.abc import Generator
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from typing import Any, cast

import simpy
from simpy.resources.store import StoreGet

from policies.queues import ExpectedEv, Refills, StationQueue
from sim.city.plane import Place
from sim.day.world.chargers import FULL_WITHIN_KWH, Battery, Chargers, Charging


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
        chargers: Chargers,
    ) -> None:
        self.env, self.index, self.place, self.swap_min = env, index, place, swap_min
        self.size, self.chargers, self.closed = len(batteries), chargers, False
        self.bays = simpy.Resource(env, bays)
        self.shelf = simpy.Store(env)
        self.shelf.items.extend(b for b in batteries if b.lacking_kwh <= FULL_WITHIN_KWH)
        self.unfilled = [b for b in batteries if b.lacking_kwh > FULL_WITHIN_KWH]
        self.finishing: dict[Battery, float] = {}  # the minute, in this interval, when it is full
        self.bookings: dict[Booking, ExpectedEv] = {}
        # Counted as they change, since a standing rule reads them at every request.
        self.on_the_way = 0  # EVs that were sent here, and have not arrived
        self.queue = 0  # EVs that are here, and not yet in a bay
        self._unclaimed = 0  # EVs on their way for which no battery is set aside

    @property
    def stock(self) -> int:
        """Charged batteries beyond those that the expected EVs will take."""
        return 0 if self.closed else max(len(self.shelf.items) - self._unclaimed, 0)

    @property
    def stock_at_next_instant(self) -> int:
        """The same once this interval's charging is done."""
        unmet = sum(b.claim is None or not b.claim.triggered for b in self.bookings)
        return 0 if self.closed else max(len(self.shelf.items) + len(self.finishing) - unmet, 0)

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

    def queue_now(self, refills: Refills) -> StationQueue:
        """What tells how long one more EV would wait here."""
        return StationQueue(
            self.env.now,
            int(self.bays.capacity),
            self.swap_min,
            expected=tuple(self.bookings.values()),
            spare=len(self.shelf.items) - self._unclaimed - len(self.shelf.get_queue),
            filling_min=tuple(self.finishing.values()),
            refills=refills,
        )

    def book(self, promised: bool, drive_min: float = 0.0) -> Booking:
        """Expect an EV, and set a battery aside for it if that was promised."""
        self.on_the_way += 1
        self._unclaimed += not promised
        booking = Booking(self, self.shelf.get() if promised else None)
        self.bookings[booking] = ExpectedEv(self.env.now + drive_min)
        return booking

    def cancel(self, booking: Booking) -> None:
        """The EV went elsewhere, or gave up."""
        del self.bookings[booking]
        if booking.arrived_min is None:
            self.on_the_way -= 1
        else:
            self.queue -= 1
        if booking.claim is None:
            self._unclaimed -= 1
        elif booking.claim.triggered:
            self.shelf.put(booking.claim.value)
        else:
            booking.claim.cancel()

    def arrive(self, booking: Booking) -> bool:
        """An EV joins the queue. Returns whether a charged battery is there for it."""
        booking.arrived_min, self.bookings[booking] = self.env.now, ExpectedEv(self.env.now)
        self.on_the_way, self.queue = self.on_the_way - 1, self.queue + 1
        if booking.claim is None:
            self._unclaimed -= 1
            booking.claim = self.shelf.get()
        return booking.claim.triggered

    def swap(
        self, booking: Booking, spent: Battery, patience_min: float
    ) -> Generator[simpy.Event, Any, Battery | None]:
        """Wait for a battery and a bay, and trade batteries. None if patience runs out first."""
        assert booking.claim
        gives_up = self.env.timeout(patience_min) if patience_min < inf else None
        yield booking.claim | gives_up if gives_up else booking.claim
        if booking.claim.triggered:
            with self.bays.request() as bay:
                yield bay | gives_up if gives_up else bay
                if bay.triggered:
                    booking.started_min = self.env.now
                    self.bookings[booking] = ExpectedEv(self.env.now, in_bay=True)
                    self.queue -= 1
                    yield self.env.timeout(self.swap_min)
                    del self.bookings[booking]
                    self.unfilled.append(spent)
                    charged, booking.claim = booking.claim.value, None
                    return cast(Battery, charged)
        self.cancel(booking)
        return None

    def charge(self, minutes: float, most: int | None, export_kw: float) -> Charging:
        """Begin an interval: charge up to `most` batteries, fullest first, and feed back from the
        others and then from the free stock. With no `most`, all charge unless some feed back."""
        if self.closed:
            return Charging()
        self.unfilled.sort(key=attrgetter("id"))  # breaks ties
        self.unfilled.sort(key=attrgetter("kwh"), reverse=True)
        done = self.chargers.charge(
            self.unfilled[: 0 if most is None and export_kw else most], minutes
        )
        if export_kw:
            stock = self.shelf.items[: self.stock]
            self.chargers.feed(self.unfilled[done.batteries :] + stock, export_kw, minutes, done)
            for battery in [battery for battery in stock if battery.lacking_kwh > FULL_WITHIN_KWH]:
                self.shelf.items.remove(battery)
                self.unfilled.append(battery)
        for minute, battery in done.filled:
            self.unfilled.remove(battery)
            self.finishing[battery] = self.env.now + minute
            self.env.timeout(minute, battery).callbacks.append(self._shelve)
        return done

    def _shelve(self, full: simpy.Event) -> None:
        del self.finishing[battery := cast(Battery, full.value)]
        self.shelf.put(battery)
