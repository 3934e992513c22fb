"""What the requests that are open at the end of a run would still cost."""

from collections.abc import Iterator
from heapq import heappop, heappush, heapreplace
from math import ceil, inf, isnan
from typing import NamedTuple, cast

from sim.day.world.private_cars import patience_min
from sim.day.world.station import Station
from sim.day.world.taxi import Taxi
from sim.day.world.vehicle import REACH_WITHIN_KM, Request
from sim.day.world.world import World

LONGEST_WAIT_MIN = 24 * 60  # for a battery that would never come


class Visit(NamedTuple):
    """The rest of an open request's way to its station."""

    request: Request
    idle_from_min: float
    arrival_min: float
    empty_km: float  # that the log has not yet counted
    lacking_kwh: float  # on arrival


def open_cost(world: World, leftover_price: float) -> float:
    """The cost of finishing the open requests, if no more came and every charger worked."""
    settings, cost = world.scenario.settings, 0.0
    for station, visits in _visits(world).items():
        for visit, end_min, swaps in _queue(world, station, visits):
            cost += settings.costs.idle_per_h * (end_min - visit.idle_from_min) / 60
            cost += settings.alpha * visit.empty_km
            if not swaps:
                cost += settings.costs.abandoned
            elif not isinstance(visit.request.ev, Taxi):  # a taxi's battery is in the energy debt
                cost += leftover_price * visit.lacking_kwh / 1e3
    return cost


def _visits(world: World) -> dict[Station, list[Visit]]:
    """By station. EVs that have none yet get theirs in the order in which they asked."""
    visits: dict[Station, list[Visit]] = {station: [] for station in world.stations}
    free = {station: _charged(station) for station in world.stations}
    requests = [request for request in world.open_requests if isnan(request.ended_min)]
    for request in sorted(requests, key=lambda request: not request.answer.triggered):
        answer = request.answer
        station = cast(Station, answer.value) if answer.triggered else _choose(request, free)
        visits[station].append(_visit(request, station, world.env.now))
        free[station] -= 1
    return visits


def _choose(request: Request, free: dict[Station, int]) -> Station:
    """Of the working stations in reach, the nearest with a free battery, or the shortest line."""
    report = request.ev.report()

    def drawbacks(station: Station) -> tuple[float, ...]:
        km, ahead = report.distance_km[station.index], max(1 - free[station], 0)
        return max(km - report.reach_km, 0.0), station.closed or not station.size, ahead, km

    return min(free, key=drawbacks)


def _visit(request: Request, station: Station, now: float) -> Visit:
    ev = request.ev
    if request.booking and request.booking.arrived_min is not None:
        return Visit(request, now, request.booking.arrived_min, 0.0, ev.battery.lacking_kwh)
    report = ev.report()
    km, arrival_min = report.distance_km[station.index], now + report.drive_min[station.index]
    if km > report.reach_km + REACH_WITHIN_KM:  # it is stranded, or will be
        if request.goal and not isnan(request.stranded_min):
            called_min = max(request.stranded_min, request.assigned_min)
        else:
            called_min = now + (arrival_min - now) * report.reach_km / km
        km, arrival_min = report.reach_km, called_min + ev.scenario.settings.fleet.recovery_min
    lacking_kwh = ev.battery.capacity_kwh - ev.kwh_at(now) + km * ev.kwh_per_km
    if isnan(request.stopped_min):  # a taxi that has yet to finish its trip
        trip_km = ev.itinerary.total_km - ev.itinerary.km_at(now)
        idle_from_min = min(max(ev.itinerary.end_min, now), arrival_min)
        return Visit(request, idle_from_min, arrival_min, max(km - trip_km, 0.0), lacking_kwh)
    driven_km = ev.odometer_at(now) - request.stopped_at_km - request.earlier_empty_km
    return Visit(request, now, arrival_min, driven_km + km, lacking_kwh)


def _queue(
    world: World, station: Station, visits: list[Visit]
) -> Iterator[tuple[Visit, float, bool]]:
    """Each visit, when it ends, and whether in a swap. First come, first served."""
    settings, now = world.scenario.settings, world.env.now
    at_once = world.scenario.equipment_in(settings.intervals - 1).charging_limit[station.index]
    # Heaps of the minutes at which a bay is free, a charger is free, and a battery is full
    bays = [now] * min(int(station.bays.capacity), len(visits))
    chargers = [now] * ceil(min(at_once, station.size))
    full = [now] * _charged(station)

    def charge(lacking_kwh: float, from_min: float) -> None:
        if chargers:
            needs_min = 60 * float(settings.charging_curve.hours_to_fill(lacking_kwh))
            heappush(full, until := max(chargers[0], from_min) + needs_min)
            heapreplace(chargers, until)

    for lacking_kwh in sorted(battery.lacking_kwh for battery in station.unfilled):
        charge(lacking_kwh, now)
    for visit in sorted(visits, key=lambda visit: (_started_min(visit), visit.arrival_min)):
        start_min = _started_min(visit)
        if start_min == inf:
            start_min = max(visit.arrival_min, bays[0], full[0] if full else inf)
        gives_up_min = visit.arrival_min + patience_min(settings)
        if start_min > gives_up_min and not isinstance(visit.request.ev, Taxi):
            yield visit, gives_up_min, False
            continue
        end_min = min(start_min, max(visit.arrival_min, now) + LONGEST_WAIT_MIN)
        end_min += station.swap_min
        heapreplace(bays, end_min)
        if full:
            heappop(full)
        charge(visit.lacking_kwh, ceil(end_min / settings.interval_min) * settings.interval_min)
        yield visit, end_min, True


def _charged(station: Station) -> int:
    """Its full batteries, whether or not they are set aside."""
    return len(station.shelf.items) + len(station.set_aside)


def _started_min(visit: Visit) -> float:
    """When its swap began. Infinite if it has not."""
    booking = visit.request.booking
    return inf if booking is None or booking.started_min is None else booking.started_min
