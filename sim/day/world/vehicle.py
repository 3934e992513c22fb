"""Any EV: once it has asked, it waits for a station, drives there, queues and swaps."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from sim.city.plane import Place, Point, as_place
from sim.day.world.battery import Battery
from sim.day.world.itinerary import Itinerary
from sim.day.world.station import Booking, Station
from sim.scenarios.scenario import Scenario

REACH_WITHIN_KM = 1e-9


@dataclass(slots=True, eq=False)
class Request:
    """One need for a battery, from asking to swapping."""

    ev: "Vehicle"
    asked_min: float
    soc: float
    answer: simpy.Event
    obeys: bool
    advised: Booking | None = None  # where the policy sent it
    goal: Station | None = None  # where it is going
    booking: Booking | None = None  # where it has arrived
    nearest: int | None = None  # the station that was nearest when it was assigned
    origin: Place | None = None
    stopped_min: float = nan  # when its EV stopped working
    assigned_min: float = nan
    stranded_min: float = nan
    swapped_min: float = nan
    abandoned_min: float = nan
    stopped_at_km: float = nan  # on the odometer
    assigned_at_km: float = nan  # on the odometer
    travel_km: float = nan  # from where it was assigned
    empty_km: float = nan  # from where it stopped working
    earlier_empty_km: float = 0.0  # of that, up to a station that closed after it had arrived
    returned_soc: float = nan
    battery_in: Battery | None = None  # the one that it returned
    battery_out: Battery | None = None  # and the one that it got
    held_back: bool = False  # whether a decision has given it no station
    found_no_battery: bool = False  # on arrival

    @property
    def unserved(self) -> bool:
        """Whether it has been let down. Waiting for a control instant or a bay does not count."""
        lost = not (isnan(self.stranded_min) and isnan(self.abandoned_min))
        return self.held_back or self.found_no_battery or lost

    @property
    def ended_min(self) -> float:
        """When it swapped or gave up; NaN while it is open."""
        return self.abandoned_min if isnan(self.swapped_min) else self.swapped_min


class Report(NamedTuple):
    """What an EV that asks tells the operator."""

    soc: float
    reach_km: float
    position_km: Point
    distance_km: list[float]  # to each station, by way of the end of its trip
    drive_min: list[float]


class Vehicle:
    """Its place, charge and distance follow from its itinerary and the minute, so looking at it
    changes nothing. `battery.kwh` is the charge with which it began that itinerary."""

    process: simpy.Process

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        id: str,
        place: Place,
        battery: Battery,
        kwh_per_km: float,
    ) -> None:
        self.env, self.scenario, self.city = env, scenario, scenario.geography.city
        self.id, self.battery, self.kwh_per_km = id, battery, kwh_per_km
        self.itinerary = Itinerary.standing(place)
        self._earlier_km = 0.0  # driven before this itinerary
        self.request: Request | None = None

    def position_at(self, minute: float) -> Point:
        """Where it is, in km, at any minute of its present itinerary."""
        return self.itinerary.point_at(self._driven_km(minute), self.city)

    def kwh_at(self, minute: float) -> float:
        """The energy in its battery then."""
        kwh = self.battery.kwh - self.itinerary.km_at(minute) * self.kwh_per_km
        return kwh if kwh > 0 else 0.0

    def odometer_at(self, minute: float) -> float:
        """All the km that it has driven by then."""
        return self._earlier_km + self._driven_km(minute)

    def _driven_km(self, minute: float) -> float:
        """How far along its itinerary it is. It stops where its battery is flat."""
        km, flat_km = self.itinerary.km_at(minute), self.battery.kwh / self.kwh_per_km
        return km if km <= flat_km + REACH_WITHIN_KM else flat_km

    @property
    def soc(self) -> float:
        """The state of charge now."""
        return self.kwh_at(self.env.now) / self.battery.capacity_kwh

    @property
    def reach_km(self) -> float:
        """How far it can still drive."""
        return self.kwh_at(self.env.now) / self.kwh_per_km

    @property
    def destination(self) -> Place:
        """Where its itinerary ends."""
        return self.itinerary.destination

    def report(self) -> Report:
        """What a snapshot shows of it now."""
        now, destination, kwh = self.env.now, self.destination, self.kwh_at(self.env.now)
        left_km = self.itinerary.total_km - (driven_km := self._driven_km(now))
        left_min = max(self.itinerary.end_min - now, 0.0) if left_km else 0.0
        routes = [self.city.route(destination, to) for to in self.scenario.geography.stations]
        return Report(
            soc=kwh / self.battery.capacity_kwh,
            reach_km=kwh / self.kwh_per_km,
            position_km=self.itinerary.point_at(driven_km, self.city),
            distance_km=[left_km + km for km, _ in routes],
            drive_min=[left_min + minutes for _, minutes in routes],
        )

    def follow(self, itinerary: Itinerary) -> None:
        """Leave the present itinerary, with the charge and the km of this minute, for another."""
        km = self._driven_km(self.env.now)
        self.battery.kwh = max(self.battery.kwh - km * self.kwh_per_km, 0.0)
        self.itinerary, self._earlier_km = itinerary, self._earlier_km + km

    def ask(self, operator: Callable[[Request], None], obeys: bool) -> Request:
        """Tell the operator that it needs a battery."""
        request = self.request = Request(self, self.env.now, self.soc, self.env.event(), obeys)
        operator(request)
        return request

    def get_swapped(self, request: Request, patience_min: float = inf) -> ProcessGenerator:
        """Wait for a station, drive there, queue and swap. The driver waits so long for advice,
        and so long again at the station. If that closes, the EV stops and waits anew."""
        request.stopped_min, request.stopped_at_km = self.env.now, self.odometer_at(self.env.now)
        while station := (yield from self._wait_for_station(request, patience_min)):
            try:
                yield from self._drive_to(station, request)
                yield from self._queue_and_swap(station, request, patience_min)
                break
            except simpy.Interrupt:
                self._pull_over()
        self.request = None

    def turn_away(self, request: Request, closed: Station) -> None:
        """Undo what leads this request to a station that has closed."""
        if request.booking and request.booking.started_min is not None:
            return
        bound_for = request.answer.triggered and request.answer.value is closed
        for booking in dict.fromkeys([request.advised, request.booking]):
            if (
                booking
                and booking in booking.station.bookings
                and (bound_for or booking.station is closed)
            ):
                booking.station.cancel(booking)
                request.advised = None
        if bound_for:
            if request.goal:
                self.process.interrupt()
            if request.booking:
                request.earlier_empty_km = request.empty_km
            request.answer, request.goal, request.booking = self.env.event(), None, None

    def _wait_for_station(
        self, request: Request, patience_min: float
    ) -> Generator[simpy.Event, Any, Station | None]:
        """None if the driver gives up first."""
        answer = request.answer
        yield answer | self.env.timeout(patience_min) if patience_min < inf else answer
        if not answer.triggered:
            request.abandoned_min = self.env.now
            return None
        request.goal = yield answer
        return request.goal

    def _drive_to(self, station: Station, request: Request) -> ProcessGenerator:
        """An EV that is stranded, before or on the way, is recovered to the station."""
        origin = request.origin = self.destination
        if isnan(request.stranded_min):
            km, minutes = self.city.route(origin, station.place)
            self.follow(Itinerary.trip(origin, station.place, self.env.now, km, minutes))
            yield from self._finish_trip(request)
        if not isnan(request.stranded_min):
            yield self.env.timeout(self.scenario.settings.fleet.recovery_min)
        self.follow(Itinerary.standing(station.place))
        request.empty_km = self.odometer_at(self.env.now) - request.stopped_at_km

    def _finish_trip(self, request: Request) -> ProcessGenerator:
        """Drive the rest of the itinerary's last trip, or as far as the battery lasts."""
        trips, reach_km = self.itinerary, self.reach_km
        left_km = trips.total_km - self._driven_km(self.env.now)
        if left_km:
            trip_km = trips.km[-1] - trips.km[-2]
            yield self.env.timeout(trips.minutes[-1] * min(left_km, reach_km) / trip_km)
        if left_km > reach_km + REACH_WITHIN_KM:
            request.stranded_min = self.env.now

    def _pull_over(self) -> None:
        """Stop here, or at the nearest node of the roads."""
        here = self.city.snap(np.array([self.position_at(self.env.now)]))[0]
        self.follow(Itinerary.standing(as_place(here)))

    def _queue_and_swap(
        self, station: Station, request: Request, patience_min: float
    ) -> ProcessGenerator:
        request.returned_soc = self.soc
        request.travel_km = self.odometer_at(self.env.now) - request.assigned_at_km
        request.booking = request.advised
        if request.booking is None or request.booking.station is not station:
            if request.booking:
                request.booking.station.cancel(request.booking)
            request.booking = station.book(promised=False)
        request.found_no_battery |= not station.arrive(request.booking)
        if charged := (yield from station.swap(request.booking, self.battery, patience_min)):
            request.battery_in, request.battery_out = self.battery, charged
            self.battery, request.swapped_min = charged, self.env.now
        else:
            request.abandoned_min = self.env.now
