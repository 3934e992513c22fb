"""A single interval, as in the paper: no clock, and every assigned EV swaps at once."""

from __future__ import annotations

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
    """Assign the EVs of a single interval to stations, and dispatch the grid for their load.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        One without a `[day]`: a built-in name, a TOML file, a dict of keys or a loaded scenario.
    policy : str or callable
        A built-in name, `"file.py:Name"`, a function, a class or an instance.
    seed : int
        The seed of the random draws.
    run : int
        Takes the draws of this run of a sweep with the same seed, counted from 0.
    overrides : dict, optional
        Scenario keys to change, as in `{"fleet.battery_kwh": 30}`.

    Returns
    -------
    Outcome
        It has `status`, `objective`, `generation_cost`, `travel_km`, `counts`, `unserved` and
        `vdv`, and the tables `stations`, `evs`, `buses`, `lines`, `binding` and `trace`.

    Examples
    --------
    >>> import swapsim
    >>> outcome = swapsim.solve("paper", "benders")
    >>> print(outcome.status, outcome.counts, round(outcome.objective, 2))
    optimal [98 34 73 95] 172.8
    """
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
        options=settings.options,
        **scenario.equipment_in(0).for_snapshot(),
    )
