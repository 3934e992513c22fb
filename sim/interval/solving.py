"""A single interval, as in the paper: no clock, and every assigned EV swaps at once."""

import numpy as np

from feeders.errors import InputError
from policies.interface import Policy, Snapshot
from policies.registry import resolve
from sim.city.plane import as_places, km_to_each
from sim.interval.outcome import Outcome, evaluate
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario


def solve(
    scenario: Scenario, policy: str | Policy = "benders", *, seed: int = 0, run: int = 0
) -> Outcome:
    """Assign a one-interval scenario's EVs, and evaluate the result."""
    if scenario.settings.day:
        raise InputError(f"{scenario.settings.name}: this scenario has a [day]; run it instead")
    return evaluate(
        *resolve(policy, scenario.settings.options), snapshot_of(scenario, Draws(seed, run))
    )


def snapshot_of(scenario: Scenario, draws: Draws) -> Snapshot:
    """What a policy sees of a one-interval scenario."""
    evs, settings, city = draws.evs(scenario), scenario.settings, scenario.geography.city
    distance_km = km_to_each(city, evs.destinations, scenario.geography.stations)
    hired = np.flatnonzero((evs.places != evs.destinations).any(axis=1))
    trips = zip(
        hired, as_places(evs.places[hired]), as_places(evs.destinations[hired]), strict=True
    )
    for ev, place, destination in trips:
        distance_km[ev] += city.route(place, destination)[0]
    return Snapshot(
        feeder=scenario.feeders[0],
        alpha=settings.alpha,
        charge_rate_mw=settings.charge_rate_mw,
        interval_h=settings.interval_min / 60,
        station_buses=scenario.station_buses,
        stock=scenario.charged,
        charging=scenario.batteries - scenario.charged,
        ev_ids=evs.ids,
        soc=evs.soc,
        reach_km=evs.soc * evs.range_km,
        distance_km=distance_km,
    )
