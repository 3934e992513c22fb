"""What the requests that are open at the end of a run still cost: the simulation runs on."""

from collections import defaultdict
from math import ceil, isnan

from policies.interface import WAIT
from sim.day.books.service import service_figures
from sim.day.world.station import Station
from sim.day.world.vehicle import Report, Request
from sim.day.world.world import World
from sim.measures.terms import billed
from sim.scenarios.inputs.outages import Out

LONGEST_MIN = 24 * 60  # for a battery that would never come


def settle(world: World, leftover_price: float) -> float:
    """Finish the open requests, with no new ones and with every station open and charging at once.
    Returns their cost. The world is of no further use."""
    scenario, settings, end_min = world.scenario, world.scenario.settings, world.env.now
    requests, world.on_request = world.close_finished(), None
    equipment = scenario.equipment_in(settings.intervals, Out())
    for n in range(1, ceil(LONGEST_MIN / settings.interval_min) + 1):
        if not world.close_finished():
            break
        to_min = (settings.intervals + n) * settings.interval_min
        world.begin_interval(to_min, frozenset(), equipment, answer=None)
        for request in world.open_requests:
            if not request.answer.triggered:
                report = request.ev.report()
                world.advise(request, report, _choice(report, world.stations), promised=False)
        world.finish_interval(to_min)

    figures = service_figures(requests, end_min, world.env.now, settings.service.late_after_min)
    staying = set(world.vehicles)  # their batteries are in the energy debt
    carried_off_kwh = sum(_gain_kwh(request) for request in requests if request.ev not in staying)
    terms = billed(defaultdict(float, figures), settings)  # those of service alone
    return sum(terms.values()) + leftover_price * carried_off_kwh / 1e3


def _choice(report: Report, stations: list[Station]) -> int:
    """Of the stations in reach, the nearest with a free battery, or else the shortest line."""
    km = report.distance_km
    in_reach = [station for station in stations if km[station.index] <= report.reach_km]
    best = min(in_reach, key=lambda s: (not s.size, max(1 - s.spare, 0), km[s.index]), default=None)
    return best.index if best else WAIT


def _gain_kwh(request: Request) -> float:
    """The energy that an EV has gained by its swap, or will."""
    if request.battery_in:
        return request.ev.battery.kwh - request.returned_soc * request.battery_in.capacity_kwh
    return request.ev.battery.lacking_kwh if isnan(request.abandoned_min) else 0.0
