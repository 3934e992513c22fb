"""A taxi: drive until low, ask, wait for a station, drive there, queue, swap, repeat."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import pairwise
from math import isnan, nan
from typing import Any, Protocol

import simpy
from simpy.events import ProcessGenerator

from sim.city.plane import City, Place, along
from sim.day.station import Battery, Booking, Station
from sim.scenarios.settings import Fleet

REACH_WITHIN_KM = 1e-9
KEPT_RESERVE = 0.5  # of the charge at which it asks, by a taxi that works while it waits


@dataclass(slots=True)
class Leg:
    """One drive. It may begin in the future, after idling, and lead `via` a passenger's door."""

    origin: Place
    destination: Place
    start_min: float
    km: float
    minutes: float
    via: Place | None = None


class Work(Protocol):
    """Where a taxi's trips come from."""

    def next_leg(self, taxi: "Taxi") -> Generator[simpy.Event, Any, Leg]:
        """The taxi's next drive, after any wait for it."""

    def leg_while_waiting(
        self, taxi: "Taxi", answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Leg | None]:
        """The same at the moment that it begins. None if the answer comes first, or if the taxi
        cannot safely take it."""


@dataclass(slots=True, eq=False)
class Request:
    """One need for a battery, from asking to swapping."""

    taxi: "Taxi"
    asked_min: float
    soc: float
    answer: simpy.Event
    obeys: bool
    advised: Booking | None = None  # where the policy sent it
    goal: Station | None = None  # where it is going
    booking: Booking | None = None  # where it has arrived
    nearest: int | None = None  # the station that was nearest when it was assigned
    origin: Place | None = None
    stopped_min: float = nan  # when its taxi stopped working
    assigned_min: float = nan
    stranded_min: float = nan
    swapped_min: float = nan
    assigned_at_km: float = nan  # on the odometer
    travel_km: float = nan  # from where it was assigned
    empty_km: float = nan  # from where it stopped working
    returned_soc: float = nan


class Taxi:
    """Its battery is drained at the end of each leg; in between, the clock tells the charge."""

    def __init__(
        self,
        env: simpy.Environment,
        city: City,
        fleet: Fleet,
        stations: list[Station],
        id: str,
        place: Place,
        battery: Battery,
        range_km: float,
    ) -> None:
        self.env, self.city, self.fleet, self.id, self.battery = env, city, fleet, id, battery
        self._stations = stations
        self.kwh_per_km = battery.capacity_kwh / range_km
        self._reserve_km = fleet.swap_below_soc * battery.capacity_kwh / self.kwh_per_km
        self._earlier_km = 0.0
        self.request: Request | None = None
        self.leg = Leg(place, place, 0.0, 0.0, 0.0)

    def live(
        self, work: Work, obeys: Callable[[], bool], ask: Callable[[Request], None]
    ) -> ProcessGenerator:
        """The taxi's day."""
        while True:
            yield from self._work_until_low(work)
            self.request = Request(self, self.env.now, self.soc, self.env.event(), obeys())
            ask(self.request)
            yield from self._drive_on(self.request)
            if self.fleet.work_while_waiting:
                yield from self._work_until_answered(work, self.request)
            self.request.stopped_min = self.env.now
            station = self.request.goal = yield self.request.answer
            yield from self._go_to(station, self.request)
            yield from self._swap(station, self.request)
            self.request = None

    @property
    def odometer_km(self) -> float:
        """All that it has driven."""
        return self._earlier_km + self._leg_done_km()

    @property
    def kwh(self) -> float:
        """The energy in its battery now."""
        return max(self.battery.kwh - self._leg_done_km() * self.kwh_per_km, 0.0)

    @property
    def soc(self) -> float:
        """The state of charge now."""
        return self.kwh / self.battery.capacity_kwh

    @property
    def reach_km(self) -> float:
        """How far it can still drive."""
        return self.kwh / self.kwh_per_km

    @property
    def leg_left_km(self) -> float:
        """How far it is from the end of its drive."""
        return self.leg.km - self._leg_done_km()

    def can_safely_drive(self, km: float, destination: Place) -> bool:
        """Whether it would then reach the nearest station with part of its reserve left."""
        onward_km = min(self.city.route(destination, s.place)[0] for s in self._stations)
        return km + onward_km + KEPT_RESERVE * self._reserve_km <= self.reach_km

    def position(self) -> tuple[float, float]:
        """Where it is now, in km."""
        leg, left_km = self.leg, self.leg_left_km
        if not 0 < left_km < leg.km:
            return (leg.origin if left_km else leg.destination)[:2]
        stops = [leg.origin, *([leg.via] if leg.via else []), leg.destination]
        return along(
            [c for ends in pairwise(stops) for c in self.city.path(*ends)], 1 - left_km / leg.km
        )

    def _leg_done_km(self) -> float:
        leg, driven_min = self.leg, self.env.now - self.leg.start_min
        if driven_min < 0 or not leg.km:
            return 0.0
        due_km = leg.km if driven_min >= leg.minutes - 1e-9 else leg.km * driven_min / leg.minutes
        most_km = self.battery.kwh / self.kwh_per_km
        return due_km if due_km <= most_km + REACH_WITHIN_KM else most_km

    def _park(self, place: Place, km: float) -> None:
        """End the leg here, and take its energy from the battery."""
        self._earlier_km += km
        self.battery.kwh = max(self.battery.kwh - km * self.kwh_per_km, 0.0)
        self.leg = Leg(place, place, 0.0, 0.0, 0.0)

    def _work_until_low(self, work: Work) -> ProcessGenerator:
        """Ends at the moment that the charge falls to the threshold, which is mid-trip."""
        while (spare_km := self.battery.kwh / self.kwh_per_km - self._reserve_km) > 0:
            leg = self.leg = yield from work.next_leg(self)
            low = spare_km <= leg.km
            share = spare_km / leg.km if low else 1.0
            yield self.env.timeout(leg.start_min - self.env.now + share * leg.minutes)
            if low:
                return
            self._park(leg.destination, leg.km)

    def _work_until_answered(self, work: Work, request: Request) -> ProcessGenerator:
        while isnan(request.stranded_min) and not request.answer.triggered:
            self._park(self.leg.destination, self._leg_done_km())
            if (leg := (yield from work.leg_while_waiting(self, request.answer))) is None:
                return
            self.leg = leg
            yield from self._drive_on(request)

    def _drive_on(self, request: Request) -> ProcessGenerator:
        """To the end of the leg, or as far as the battery lasts."""
        left_km, reach_km = self.leg_left_km, self.reach_km
        if left_km:
            yield self.env.timeout(self.leg.minutes * min(left_km, reach_km) / self.leg.km)
        if left_km > reach_km + REACH_WITHIN_KM:
            request.stranded_min = self.env.now

    def _go_to(self, station: Station, request: Request) -> ProcessGenerator:
        origin = request.origin = self.leg.destination
        stopped_at_km = self.odometer_km
        if isnan(request.stranded_min):
            self._park(origin, self._leg_done_km())
            self.leg = Leg(
                origin, station.place, self.env.now, *self.city.route(origin, station.place)
            )
            yield from self._drive_on(request)
        if not isnan(request.stranded_min):
            yield self.env.timeout(self.fleet.recovery_min)
        self._park(station.place, self._leg_done_km())
        request.empty_km = self.odometer_km - stopped_at_km

    def _swap(self, station: Station, request: Request) -> ProcessGenerator:
        request.returned_soc = self.soc
        request.travel_km = self.odometer_km - request.assigned_at_km
        request.booking = request.advised
        if request.booking is None or request.booking.station is not station:
            if request.booking:
                request.booking.station.cancel(request.booking)
            request.booking = station.book(promised=False)
        self.battery = yield from station.swap(request.booking, self.battery)
        request.swapped_min = self.env.now
