"""Any EV: it drives legs, and once it has asked, waits for a station, drives there and swaps."""

from dataclasses import dataclass
from math import inf, isnan, nan

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from sim.city.plane import City, Place, along, as_places
from sim.day.chargers import Battery
from sim.day.legs import Leg
from sim.day.station import Booking, Station
from sim.scenarios.settings import FleetKeys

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
    standing: list[float] | None = None  # its EV's `report`, while that stands and waits

    def report(self, places: list[Place]) -> list[float]:
        """Its EV's, for as long as it has no station."""
        report = self.standing or self.ev.report(places)
        self.standing = None if isnan(self.stopped_min) else report
        return report

    @property
    def ended_min(self) -> float:
        """When it swapped or gave up; NaN while it is open."""
        return self.abandoned_min if isnan(self.swapped_min) else self.swapped_min


class Vehicle:
    """Its battery is drained at the end of each leg; in between, the clock tells the charge."""

    process: simpy.Process

    def __init__(
        self,
        env: simpy.Environment,
        city: City,
        fleet: FleetKeys,
        id: str,
        place: Place,
        battery: Battery,
        range_km: float,
    ) -> None:
        self.env, self.city, self.fleet, self.id, self.battery = env, city, fleet, id, battery
        self.kwh_per_km = battery.capacity_kwh / range_km
        self._earlier_km = 0.0
        self.request: Request | None = None
        self._leg = Leg(place, place, 0.0, 0.0, 0.0)

    def get_swapped(self, request: Request, patience_min: float = inf) -> ProcessGenerator:
        """From standing still to a charged battery. The driver waits so long for advice, and so
        long again at the station. If that closes, the EV stops where it is, and waits anew."""
        request.stopped_min, request.stopped_at_km = self.env.now, self.odometer_km
        while isnan(request.ended_min):
            answer = request.answer
            yield answer | self.env.timeout(patience_min) if patience_min < inf else answer
            if not answer.triggered:
                request.abandoned_min = self.env.now
                break
            station = request.goal = yield answer
            request.standing = None
            try:
                yield from self._go_to(station, request)
                yield from self._swap(station, request, patience_min)
            except simpy.Interrupt:
                self.stop_short()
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

    def begin(self, leg: Leg) -> None:
        """End the present leg, take its energy from the battery, and set out on this one."""
        self._earlier_km += (km := self._leg_done_km())
        self.battery.kwh = max(self.battery.kwh - km * self.kwh_per_km, 0.0)
        self._leg = leg

    def stop_short(self) -> None:
        """End the present leg here, or at the nearest node of the roads."""
        self._park(as_places(self.city.snap(np.array([self.position()])))[0])

    @property
    def leg(self) -> Leg:
        """The drive that it is on, or the last."""
        return self._leg

    @property
    def odometer_km(self) -> float:
        """All that it has driven."""
        return self._leg_done_km() + self._earlier_km

    @property
    def kwh(self) -> float:
        """The energy in its battery now."""
        used_kwh = self._leg_done_km() * self.kwh_per_km
        return max(self.battery.kwh - used_kwh, 0.0)

    @property
    def soc(self) -> float:
        """The state of charge now."""
        return self.kwh / self.battery.capacity_kwh

    @property
    def reach_km(self) -> float:
        """How far it can still drive."""
        return self.kwh / self.kwh_per_km

    def position(self) -> tuple[float, float]:
        """Where it is now, in km."""
        return self._point_on(self._leg, self._leg_done_km())

    def report(self, places: list[Place]) -> list[float]:
        """For a snapshot: `soc`, `reach_km`, `position`, and the km to each place by way of the
        end of its drive."""
        done_km, leg, route = self._leg_done_km(), self._leg, self.city.route
        kwh, left_km = max(self.battery.kwh - done_km * self.kwh_per_km, 0.0), leg.km - done_km
        row = [
            kwh / self.battery.capacity_kwh,
            kwh / self.kwh_per_km,
            *self._point_on(leg, done_km),
        ]
        return row + [route(leg.destination, place)[0] + left_km for place in places]

    def _point_on(self, leg: Leg, done_km: float) -> tuple[float, float]:
        left_km = leg.km - done_km
        if not 0 < left_km < leg.km:
            return (leg.origin if left_km else leg.destination)[:2]
        corners = self.city.path(leg.via or leg.origin, leg.destination)
        if leg.via:
            corners = self.city.path(leg.origin, leg.via) + corners
        return along(corners, 1 - left_km / leg.km)

    def _due_km(self, leg: Leg) -> float:
        if not leg.km or (driven_min := self.env.now - leg.start_min) < 0:
            return 0.0
        return leg.km if driven_min >= leg.minutes - 1e-9 else leg.km * driven_min / leg.minutes

    def _leg_done_km(self) -> float:
        due_km, most_km = self._due_km(self.leg), self.battery.kwh / self.kwh_per_km
        return due_km if due_km <= most_km + REACH_WITHIN_KM else most_km

    def _park(self, place: Place) -> None:
        self.begin(Leg(place, place, 0.0, 0.0, 0.0))

    def _drive_on(self, request: Request) -> ProcessGenerator:
        """To the end of the leg, or as far as the battery lasts."""
        done_km, leg = self._leg_done_km(), self._leg
        left_km, reach_km = leg.km - done_km, max(self.battery.kwh / self.kwh_per_km - done_km, 0.0)
        if left_km:
            yield self.env.timeout(leg.minutes * min(left_km, reach_km) / leg.km)
        if left_km > reach_km + REACH_WITHIN_KM:
            request.stranded_min = self.env.now

    def _go_to(self, station: Station, request: Request) -> ProcessGenerator:
        origin = request.origin = self.leg.destination
        if isnan(request.stranded_min):
            self.begin(
                Leg(origin, station.place, self.env.now, *self.city.route(origin, station.place))
            )
            yield from self._drive_on(request)
        if not isnan(request.stranded_min):
            yield self.env.timeout(self.fleet.recovery_min)
        self._park(station.place)
        request.empty_km = self.odometer_km - request.stopped_at_km

    def _swap(self, station: Station, request: Request, patience_min: float) -> ProcessGenerator:
        request.returned_soc = self.soc
        request.travel_km = self.odometer_km - request.assigned_at_km
        request.booking = request.advised
        if request.booking is None or request.booking.station is not station:
            if request.booking:
                request.booking.station.cancel(request.booking)
            request.booking = station.book(promised=False)
        if charged := (yield from station.swap(request.booking, self.battery, patience_min)):
            self.battery, request.swapped_min = charged, self.env.now
        else:
            request.abandoned_min = self.env.now
