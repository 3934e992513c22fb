"""Everything that exists during a day, set in motion."""

from collections.abc import Callable
from functools import partial
from itertools import count
from math import isnan

import numpy as np
import simpy

from feeders.arrays import Floats
from policies.equipment import Equipment
from sim.city.plane import as_places
from sim.day.world.chargers import Battery, Chargers
from sim.day.world.dispatcher import Dispatcher
from sim.day.world.private_cars import PrivateCars
from sim.day.world.random_trips import Demand, RandomTrips
from sim.day.world.station import Station
from sim.day.world.taxi import Taxi
from sim.day.world.vehicle import Request, Vehicle
from sim.scenarios.randomness import Draws, Stream
from sim.scenarios.scenario import Scenario


def first_socs(scenario: Scenario, j: int) -> Floats:
    """The charge of each of a station's batteries at the start. Those that are not charged are
    spread evenly between returned and full."""
    settings, charged = scenario.settings, scenario.charged[j]
    if settings.day and settings.day.steady:
        return np.zeros(scenario.batteries[j])
    unfilled = scenario.batteries[j] - charged
    socs = np.linspace(settings.fleet.swap_below_soc, 1, unfilled, endpoint=False)
    return np.append(socs, np.ones(charged))


class EnergyMeter:
    """The energy that the taxis have used, from their odometers at the end of each interval."""

    def __init__(self, taxis: list[Taxi]) -> None:
        self._taxis, self._readings_kwh = taxis, [0.0]

    def read(self, minute: float) -> None:
        """End an interval."""
        kwh = sum(taxi.odometer_at(minute) * taxi.kwh_per_km for taxi in self._taxis)
        self._readings_kwh.append(kwh)

    def kwh(self, interval: int) -> float:
        """What was used in an interval that is over."""
        return self._readings_kwh[interval + 1] - self._readings_kwh[interval]


class World:
    """The stations, the EVs and their requests. Time is in minutes since the warm-up began."""

    def __init__(
        self, scenario: Scenario, draws: Draws, on_request: Callable[[Request], None]
    ) -> None:
        self.scenario, self.env = scenario, simpy.Environment()
        self._on_request = on_request
        settings, city, fleet = scenario.settings, scenario.geography.city, scenario.settings.fleet
        serial = count()

        def battery(soc: float) -> Battery:
            return Battery(next(serial), fleet.battery_kwh, soc * fleet.battery_kwh)

        self.stations = []
        for j, (spec, place) in enumerate(
            zip(settings.stations, scenario.geography.stations, strict=True)
        ):
            batteries = list(map(battery, first_socs(scenario, j).tolist()))
            chargers = self._chargers(scenario.equipment_in(0), j)
            self.stations.append(
                Station(self.env, j, place, batteries, spec.bays, spec.swap_min, chargers)
            )

        evs = draws.evs(scenario)
        rows = zip(
            evs.ids, as_places(evs.places), evs.soc.tolist(), evs.range_km.tolist(), strict=True
        )
        self.taxis = [
            Taxi(self.env, scenario, id, place, battery(soc), range_km)
            for id, place, soc, range_km in rows
        ]
        self.meter = EnergyMeter(self.taxis)
        self.requests: list[Request] = []
        self.open_requests: list[Request] = []  # and those finished since `close_finished`

        self.dispatcher: Dispatcher | None = None
        if settings.trips:
            self.dispatcher = Dispatcher(self.env, city, self.taxis, settings.trips.max_pickup_min)
        demand = Demand(scenario.profiles.demand[: settings.intervals + 1], settings.interval_min)
        for i, taxi in enumerate(self.taxis):
            work = self.dispatcher or RandomTrips(city, draws.stream(Stream.TRIPS, i), demand)
            rng = draws.stream(Stream.OBEDIENCE, i) if fleet.ignore_advice else None
            taxi.process = self.env.process(taxi.live(work, partial(self._obeys, rng), self._hear))
        if self.dispatcher and scenario.trips:
            self.env.process(self.dispatcher.replay(scenario.trips, self._not_working))
        self.cars = (
            PrivateCars(self.env, scenario, draws, self._hear) if settings.requests else None
        )

    def equip(self, equipment: Equipment) -> None:
        """Give the stations the limits of the interval that begins."""
        for station in self.stations:
            station.chargers = self._chargers(equipment, station.index)

    def _chargers(self, equipment: Equipment, j: int) -> Chargers:
        settings = self.scenario.settings
        return Chargers(
            settings.charging_curve,
            count=equipment.chargers.item(j),
            max_kw=1e3 * equipment.max_mw.item(j),
            kept_kwh=settings.fleet.swap_below_soc * settings.fleet.battery_kwh,
        )

    def close_only(self, closed: frozenset[int]) -> None:
        """Close these stations, and open all others. EVs that were bound for them ask again."""
        for station in self.stations:
            was_closed, station.closed = station.closed, station.index in closed
            if station.closed and not was_closed:
                for request in self.close_finished():
                    request.ev.turn_away(request, station)
        if closed:
            self.advance_to(self.env.now)

    def advance_to(self, minute: float) -> None:
        """Let time pass, until all that happens at that very instant has happened too."""
        self.env.run(until=self.env.timeout(minute - self.env.now))
        while self.env.peek() <= minute + 1e-9:
            self.env.step()

    def stored_kwh(self) -> float:
        """The energy in the batteries of stations and taxis."""
        in_stations = sum(battery.kwh for station in self.stations for battery in station.batteries)
        return in_stations + sum(taxi.kwh_at(self.env.now) for taxi in self.taxis)

    def close_finished(self) -> list[Request]:
        """Drop the requests that have ended. Returns those that are open now."""
        self.open_requests = [r for r in self.open_requests if isnan(r.ended_min)]
        return list(self.open_requests)

    def _hear(self, request: Request) -> None:
        self.requests.append(request)
        self.open_requests.append(request)
        self._on_request(request)

    def _obeys(self, rng: np.random.Generator | None) -> bool:
        return rng is None or rng.random() >= self.scenario.settings.fleet.ignore_advice

    def _not_working(self) -> list[Taxi]:
        """Those that have stopped, or will at the end of this trip."""
        stops = not self.scenario.settings.fleet.work_while_waiting
        return [
            r.ev
            for r in self.open_requests
            if isinstance(r.ev, Taxi)
            and isnan(r.swapped_min)
            and (stops or r.answer.triggered or not isnan(r.stopped_min))
        ]

    def out_of_service(self) -> list[Vehicle]:
        """The EVs that have asked for a swap and not yet had it."""
        return [request.ev for request in self.open_requests if request.ev.request is request]
