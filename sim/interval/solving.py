"""A single interval, as in the paper: no clock, and every assigned EV swaps at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feeders.errors import InputError
from policies.interface import Snapshot
from policies.registry import PolicyLike, check_keywords, make_policy, policy_name
from sim.city.plane import as_places, km_to_each
from sim.interval.outcome import Outcome, evaluate
from sim.scenarios.loading import ScenarioLike, load_scenario
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario


def solve(
    scenario: ScenarioLike,
    policy: PolicyLike = "benders",
    *,
    seed: int = 0,
    run: int = 0,
    overrides: Mapping[str, Any] | None = None,
) -> Outcome:
    """Assign a one-interval scenario's EVs, and evaluate the result."""
    loaded = load_scenario(scenario, **(overrides or {}))
    if loaded.settings.day:
        raise InputError(f"{loaded.settings.name}: this scenario has a [day]; run it instead")
    check_keywords([policy], loaded.settings.policy)
    return outcome_of(loaded, policy, Draws(seed, run))


def outcome_of(
    scenario: Scenario, policy: PolicyLike, draws: Draws, name: str | None = None
) -> Outcome:
    """The same for a scenario that is checked already."""
    decide = make_policy(policy, scenario.settings.options, scenario.settings.policy)
    return evaluate(name or policy_name(policy), decide, snapshot_of(scenario, draws))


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
        **scenario.equipment(scenario.out(0)),
    )
