"""A taxi: drive until low, ask, wait for a station, drive there, queue, swap, repeat."""

from collections.abc import Callable, Generator
from math import inf, isnan
from typing import Any, Protocol

import simpy
from simpy.events import ProcessGenerator

from sim.city.plane import City, Place
from sim.day.chargers import Battery
from sim.day.legs import EnergyMeter, Leg, Shift
from sim.day.station import Station
from sim.day.vehicle import Request, Vehicle
from sim.scenarios.settings import FleetKeys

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


class Taxi(Vehicle):
    """During a shift nothing happens in SimPy. The present leg is looked up when someone asks."""

    def __init__(
        self,
        env: simpy.Environment,
        city: City,
        fleet: FleetKeys,
        stations: list[Station],
        meter: EnergyMeter,
        id: str,
        place: Place,
        battery: Battery,
        range_km: float,
    ) -> None:
        super().__init__(env, city, fleet, id, place, battery, range_km)
        self._stations, self._meter = stations, meter
        self._reserve_km = fleet.swap_below_soc * battery.capacity_kwh / self.kwh_per_km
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
            yield from self.get_swapped(self.request)

    def begin(self, leg: Leg) -> None:
        super().begin(leg)
        if leg.km:
            self._meter.record(leg.start_min, leg.minutes, leg.km * self.kwh_per_km)
            self._meter_run_flat()

    def drive_shift(self, shift: Shift, spare_km: float) -> ProcessGenerator:
        """Wait until the charge falls to the threshold, if it does."""
        self._park(self._leg.destination)
        self._meter.record_shift(shift, self.kwh_per_km)
        self._shift = (shift, self.battery.kwh, self._earlier_km) if shift.start_min else None
        if not shift.ends_low:
            yield self.env.event()  # there is no more work before the end
        before_km, last = self._catch_up(inf)
        self._meter_run_flat()
        in_last = self._leg, self.battery.kwh, self._earlier_km
        yield self.env.timeout(
            last.start_min - self.env.now + (spare_km - before_km) / last.km * last.minutes
        )
        self._shift, (self._leg, self.battery.kwh, self._earlier_km) = None, in_last

    @property
    def leg(self) -> Leg:
        if self._shift:
            self._catch_up(self.env.now)
        return self._leg

    def can_safely_drive(self, km: float, destination: Place) -> bool:
        """Whether it would then reach the nearest station with part of its reserve left."""
        onward_km = min(self.city.route(destination, s.place)[0] for s in self._stations)
        return km + onward_km + KEPT_RESERVE * self._reserve_km <= self.reach_km

    def position(self) -> tuple[float, float]:
        if not self._shift:
            return super().position()
        leg = self._shift[0].leg_at(self.env.now)[1]
        return self._point_on(leg, self._due_km(leg))

    def stop_short(self) -> None:
        """The meter gives back the energy of the rest of the leg."""
        done_km = self._leg_done_km()
        self._unmeter(done_km, min(self._leg.km, done_km + self.reach_km))
        super().stop_short()

    def _catch_up(self, minute: float) -> tuple[float, Leg]:
        """Take up the shift's leg of that minute. Always from the shift's start, so that being
        asked changes nothing."""
        assert self._shift
        shift, kwh, km = self._shift
        before_km, self._leg = shift.leg_at(minute)
        self.battery.kwh, self._earlier_km = kwh - before_km * self.kwh_per_km, km + before_km
        return before_km, self._leg

    def _meter_run_flat(self) -> None:
        """The leg that is about to begin is driven only as far as the battery lasts."""
        self._unmeter(self.battery.kwh / self.kwh_per_km, self._leg.km)

    def _unmeter(self, from_km: float, to_km: float) -> None:
        """Take this stretch of the present leg off the meter."""
        if (km := to_km - from_km) > 0:
            pace = self._leg.minutes / self._leg.km
            self._meter.record(
                self._leg.start_min + from_km * pace, km * pace, -km * self.kwh_per_km
            )

    def _work_until_answered(self, work: Work, request: Request) -> ProcessGenerator:
        while isnan(request.stranded_min) and not request.answer.triggered:
            if (leg := (yield from work.leg_while_waiting(self, request.answer))) is None:
                return
            self.begin(leg)
            yield from self._drive_on(request)
