"""A taxi: drive until low, ask, wait for a station, drive there, queue, swap, repeat."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf, isnan, nan
from typing import Any, Protocol

import simpy
from simpy.events import ProcessGenerator

from sim.city.plane import City, Place, along
from sim.day.legs import EnergyMeter, Leg, Shift
from sim.day.station import Battery, Booking, Station
from sim.scenarios.settings import Fleet

REACH_WITHIN_KM = 1e-9
KEPT_RESERVE = 0.5  # of the charge at which it asks, by a taxi that works while it waits


class Work(Protocol):
    """Where a taxi's trips come from."""

    def until_low(self, taxi: "Taxi", spare_km: float) -> ProcessGenerator:
        """Keep the taxi at work. Ends at the moment that it has driven so far, mid-trip."""

    def leg_while_waiting(
        self, taxi: "Taxi", answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Leg | None]:
        """The next trip, at the moment that it begins. None if the answer comes first, or if the
        taxi cannot safely take it."""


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
    """Its battery is drained at the end of each leg; in between, the clock tells the charge.

    During a shift nothing happens in SimPy. The present leg is looked up when someone asks.
    """

    def __init__(
        self,
        env: simpy.Environment,
        city: City,
        fleet: Fleet,
        stations: list[Station],
        meter: EnergyMeter,
        id: str,
        place: Place,
        battery: Battery,
        range_km: float,
    ) -> None:
        self.env, self.city, self.fleet, self.id, self.battery = env, city, fleet, id, battery
        self._stations, self._meter = stations, meter
        self.kwh_per_km = battery.capacity_kwh / range_km
        self._reserve_km = fleet.swap_below_soc * battery.capacity_kwh / self.kwh_per_km
        self._earlier_km = 0.0
        self.request: Request | None = None
        self._leg = Leg(place, place, 0.0, 0.0, 0.0)
        self._shift: tuple[Shift, float, float] | None = None  # with the kWh and km before it

    def live(
        self, work: Work, obeys: Callable[[], bool], ask: Callable[[Request], None]
    ) -> ProcessGenerator:
        """The taxi's day."""
        while True:
            if (spare_km := self.reach_km - self._reserve_km) > 0:
                yield from work.until_low(self, spare_km)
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

    def begin(self, leg: Leg) -> None:
        """End the present leg, and set out on this one."""
        self._park(leg.origin)
        self._leg, share = leg, min(self.reach_km / leg.km, 1.0) if leg.km else 0.0
        self._meter.record(
            [leg.start_min], [share * leg.minutes], [share * leg.km], self.kwh_per_km
        )

    def drive_shift(self, shift: Shift, spare_km: float) -> ProcessGenerator:
        """Wait until the charge falls to the threshold, if it does."""
        self._park(self._leg.destination)
        whole = len(shift.km) - shift.ends_low
        self._meter.record(
            shift.start_min[:whole], shift.minutes[:whole], shift.km[:whole], self.kwh_per_km
        )
        kwh, earlier_km = self.battery.kwh, self._earlier_km
        self._shift = (shift, kwh, earlier_km) if shift.km else None
        if not shift.ends_low:
            yield self.env.event()  # there is no more work before the end
        before_km, (_, last) = sum(shift.km[:whole]), shift.leg_at(inf)
        share = min((self.battery.kwh / self.kwh_per_km - before_km) / last.km, 1.0)
        self._meter.record(
            [last.start_min], [share * last.minutes], [share * last.km], self.kwh_per_km
        )
        yield self.env.timeout(
            last.start_min - self.env.now + (spare_km - before_km) / last.km * last.minutes
        )
        self._shift, self._leg, self._earlier_km = None, last, earlier_km + before_km
        self.battery.kwh = kwh - before_km * self.kwh_per_km

    @property
    def leg(self) -> Leg:
        """The drive that it is on, or the last."""
        if self._shift:
            self._catch_up()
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
        leg = self._shift[0].leg_at(self.env.now)[1] if self._shift else self._leg
        left_km = leg.km - min(self._due_km(leg), inf if self._shift else self._leg_done_km())
        if not 0 < left_km < leg.km:
            return (leg.origin if left_km else leg.destination)[:2]
        corners = self.city.path(leg.via or leg.origin, leg.destination)
        if leg.via:
            corners = self.city.path(leg.origin, leg.via) + corners
        return along(corners, 1 - left_km / leg.km)

    def _due_km(self, leg: Leg) -> float:
        driven_min = self.env.now - leg.start_min
        if driven_min < 0 or not leg.km:
            return 0.0
        return leg.km if driven_min >= leg.minutes - 1e-9 else leg.km * driven_min / leg.minutes

    def _leg_done_km(self) -> float:
        due_km, most_km = self._due_km(self.leg), self.battery.kwh / self.kwh_per_km
        return due_km if due_km <= most_km + REACH_WITHIN_KM else most_km

    def _catch_up(self) -> None:
        """Always from the shift's start, so that being asked changes nothing."""
        assert self._shift
        shift, kwh, km = self._shift
        number, self._leg = shift.leg_at(self.env.now)
        since_km = sum(shift.km[:number])
        self.battery.kwh, self._earlier_km = kwh - since_km * self.kwh_per_km, km + since_km

    def _park(self, place: Place) -> None:
        """End the leg here, and take its energy from the battery."""
        self._earlier_km += (km := self._leg_done_km())
        self.battery.kwh = max(self.battery.kwh - km * self.kwh_per_km, 0.0)
        self._leg = Leg(place, place, 0.0, 0.0, 0.0)

    def _work_until_answered(self, work: Work, request: Request) -> ProcessGenerator:
        while isnan(request.stranded_min) and not request.answer.triggered:
            if (leg := (yield from work.leg_while_waiting(self, request.answer))) is None:
                return
            self.begin(leg)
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
            self.begin(
                Leg(origin, station.place, self.env.now, *self.city.route(origin, station.place))
            )
            yield from self._drive_on(request)
        if not isnan(request.stranded_min):
            yield self.env.timeout(self.fleet.recovery_min)
        self._park(station.place)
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
