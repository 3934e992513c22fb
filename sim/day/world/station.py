"""A swap station: a shelf of charged batteries, chargers, bays and a queue."""

from collections.abc import Generator
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, cast

import simpy
from simpy.resources.store import StoreGet

from sim.city.plane import Place
from sim.day.world.battery import FULL_WITHIN_KWH, Battery, hand_out
from sim.day.world.chargers import Chargers, Charging, Limits


class ExpectedEv(NamedTuple):
    """An EV that was sent to a station: when it arrives or arrived, or when it entered a bay."""

    minute: float
    in_bay: bool = False


class Shelf(simpy.Store):
    """The full batteries that are free. `hand_out` chooses among them."""

    def _do_get(self, event: StoreGet) -> None:
        if self.items:
            self.items.remove(battery := hand_out(self.items))
            event.succeed(battery)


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
        self.bays, self.bay_count = simpy.Resource(env, bays), bays
        self.shelf = Shelf(env)
        self.full_since: dict[Battery, float] = {}  # those on the shelf or set aside
        for battery in batteries:
            if battery.lacking_kwh <= FULL_WITHIN_KWH:
                self.shelf.items.append(battery)
                self.full_since[battery] = 0.0
            else:
                chargers.receive(battery, battery.kwh)
        self._alarm_min = inf  # when it next looks at its chargers
        self.filled = 0  # batteries so far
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
    def spare(self) -> int:
        """The same, but below 0 by the EVs that will have to wait for a battery."""
        return len(self.shelf.items) - self._unclaimed - len(self.shelf.get_queue)

    @property
    def set_aside(self) -> list[Battery]:
        """Charged batteries that are off the shelf but not yet in a taxi."""
        claims = (booking.claim for booking in self.bookings)
        return [cast(Battery, claim.value) for claim in claims if claim and claim.triggered]

    @property
    def batteries(self) -> list[Battery]:
        """All that are here."""
        return [*self.full_since, *self.chargers]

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
                    charged, booking.claim = cast(Battery, booking.claim.value), None
                    self._take_off_the_shelf(charged)
                    self._receive(spent)
                    return charged
        self.cancel(booking)
        return None

    def begin_interval(self, to_min: float, limits: Limits, most: float) -> None:
        """Charge within these limits, and no more than `most` batteries."""
        self.chargers.begin_interval(to_min, limits, most)
        self._catch_up()

    def feed(self, kw: float, chargers: float, kept_soc: float) -> None:
        """Feed back in the interval that has just begun. Stock that gives any leaves the shelf."""
        stock = self.shelf.items[: self.stock]
        for battery in self.chargers.feed(kw, chargers, stock, kept_soc) & set(stock):
            self.shelf.items.remove(battery)
            self._take_off_the_shelf(battery)

    def end_interval(self) -> Charging:
        """Bring each battery's charge up to date. Returns what the chargers did."""
        self._catch_up()
        for battery, kwh in self.chargers.kwh().items():
            battery.charge_to(kwh)
        return self.chargers.interval

    def _receive(self, battery: Battery) -> None:
        self._catch_up()
        self.chargers.receive(battery, battery.kwh)
        self._catch_up()

    def _take_off_the_shelf(self, battery: Battery) -> None:
        battery.full_min += self.env.now - self.full_since.pop(battery)

    def _catch_up(self, alarm: simpy.Event | None = None) -> None:
        """Bring the charging up to the present minute, and set an alarm for its next event."""
        now = self.env.now
        for _, battery in self.chargers.advance_to(now):
            battery.charge_to(max(battery.curve.full_kwh, battery.kwh))
            self.full_since[battery], self.filled = now, self.filled + 1
            self.shelf.put(battery)
        if alarm and alarm.value == self._alarm_min:
            self._alarm_min = inf
        if (minute := self.chargers.next_event_min) < self._alarm_min:
            self._alarm_min = minute
            self.env.timeout(minute - now, minute).callbacks.append(self._catch_up)
