"""Everything that exists during a day, set in motion."""

from collections.abc import Callable
from math import inf, isnan

import numpy as np
import simpy

from feeders.arrays import Floats
from policies.equipment import Equipment
from policies.interface import WAIT
from policies.rules import Answer
from sim.day.world.battery import Batteries
from sim.day.world.chargers import Chargers, Charging, Limits
from sim.day.world.fleet import Surroundings
from sim.day.world.private_cars import PrivateCars
from sim.day.world.station import Station
from sim.day.world.taxi_fleet import TaxiFleet
from sim.day.world.vehicle import Report, Request, Vehicle
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

FLEETS = (TaxiFleet, PrivateCars)


def first_socs(scenario: Scenario, j: int) -> Floats:
    """The charge of each of a station's batteries at the start. Those that are not charged are
    spread evenly between returned and full."""
    settings, charged = scenario.settings, scenario.charged[j]
    if settings.day and settings.day.steady:
        return np.zeros(scenario.batteries[j])
    unfilled, full_soc = scenario.batteries[j] - charged, settings.charging.full_soc
    socs = np.linspace(settings.fleet.swap_below_soc, full_soc, unfilled, endpoint=False)
    return np.append(socs, np.full(charged, full_soc))


def limits_of(equipment: Equipment, j: int) -> Limits:
    """What station j's equipment allows its chargers."""
    return Limits(
        equipment.chargers.item(j), 1e3 * (equipment.max_mw.item(j) + equipment.solar_mw.item(j))
    )


class World:
    """The stations, the EVs and their requests. Time is in minutes since the warm-up began."""

    def __init__(
        self, scenario: Scenario, draws: Draws, on_request: Callable[[Request], None]
    ) -> None:
        self.scenario, self.env = scenario, simpy.Environment()
        self.on_request: Callable[[Request], None] | None = on_request  # None takes no more
        self.requests: list[Request] = []
        self.open_requests: list[Request] = []  # and those finished since `close_finished`
        settings, batteries = scenario.settings, Batteries(scenario.settings)
        self.stations = [
            Station(
                self.env,
                j,
                scenario.geography.stations[j],
                batteries.owned(first_socs(scenario, j).tolist()),
                keys.bays,
                keys.swap_min,
                Chargers(1e3 * settings.charge_rate_mw, settings.starts_on_return),
            )
            for j, keys in enumerate(settings.stations)
        ]
        around = Surroundings(self.env, scenario, draws, batteries, self._hear)
        self.fleets = [fleet(around) for fleet in FLEETS]
        self.vehicles = [vehicle for fleet in self.fleets for vehicle in fleet.vehicles]

    def begin_interval(
        self, to_min: float, closed: frozenset[int], equipment: Equipment, answer: Answer | None
    ) -> None:
        """Close these stations and open all others, and charge as the policy's answer says."""
        self._close_only(closed)
        for j, station in enumerate(self.stations):
            most, most_mw, export_mw = answer.orders_for(j) if answer else (inf, inf, 0.0)
            chargers, max_kw = limits_of(equipment, j)
            station.begin_interval(to_min, Limits(chargers, min(max_kw, 1e3 * most_mw)), most)
            if export_mw := min(export_mw, equipment.max_export_mw.item(j)):
                station.feed(1e3 * export_mw, chargers, self.scenario.settings.fleet.swap_below_soc)

    def finish_interval(self, to_min: float) -> list[Charging]:
        """Let its time pass. Returns what each station's chargers did."""
        self.advance_to(to_min)
        return [station.end_interval() for station in self.stations]

    def advance_to(self, minute: float) -> None:
        """Let time pass, until all that happens at that very instant has happened too."""
        self.env.run(until=self.env.timeout(minute - self.env.now))
        while self.env.peek() <= minute + 1e-9:
            self.env.step()

    def advise(self, request: Request, report: Report, sent: int, promised: bool) -> None:
        """Tell a driver the station, or to wait. One who ignores advice goes to the nearest. So
        does one who can reach no station, and is recovered on the way."""
        near = report.distance_km.index(km := min(report.distance_km))
        if sent == WAIT:
            request.held_back = True
        else:
            request.advised = self.stations[sent].book(promised, report.drive_min[sent])
        goal = sent if (request.obeys and km <= report.reach_km) or km == inf else near
        if goal != WAIT:
            request.nearest, request.assigned_min = near, self.env.now
            if isnan(request.assigned_at_km):
                request.assigned_at_km = request.ev.odometer_at(self.env.now)
            request.answer.succeed(self.stations[goal])

    def close_finished(self) -> list[Request]:
        """Drop the requests that have ended. Returns those that are open now."""
        self.open_requests = [r for r in self.open_requests if isnan(r.ended_min)]
        return list(self.open_requests)

    def out_of_service(self) -> list[Vehicle]:
        """The EVs that have asked for a swap and not yet had it."""
        return [request.ev for request in self.open_requests if request.ev.request is request]

    def _close_only(self, closed: frozenset[int]) -> None:
        """EVs that were bound for a station that closes ask again."""
        for station in self.stations:
            was_closed, station.closed = station.closed, station.index in closed
            if station.closed and not was_closed:
                for request in self.close_finished():
                    request.ev.turn_away(request, station)
        if closed:
            self.advance_to(self.env.now)

    def _hear(self, request: Request) -> None:
        if self.on_request:
            self.requests.append(request)
            self.open_requests.append(request)
            self.on_request(request)
