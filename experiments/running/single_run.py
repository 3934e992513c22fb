"""One run of a scenario under several policies, side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.arguments import (
    DEFAULT_POLICIES,
    command_line,
    named_policies,
    plain,
    policy_digest,
    progress_bar,
    whole_number,
)
from experiments.stored.files import stack
from experiments.stored.results import Results, claim, new_manifest, store
from policies.interface import WAIT, Policy
from sim.day.engine import simulate
from sim.day.tracks import SEGMENT
from sim.interval.solving import solve
from sim.scenarios.loading import load_scenario
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario


def run(
    scenario: str | Path = "day",
    policies: str | Sequence[str | Policy] = DEFAULT_POLICIES,
    *,
    evs: int | None = None,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Run each policy on the same random draws, and store the tables in `out` if it is given.

    `overrides` sets any scenario keys, as in `{"alpha": 0.05, "fleet.battery_kwh": 30}`.
    """
    keys = dict(overrides or {}) | ({} if evs is None else {"evs": plain(evs)})
    loaded, named = load_scenario(scenario, **keys), named_policies(policies)
    draws = Draws(whole_number("seed", seed, 0))
    if out is not None:
        claim(Path(out), "run")

    parts = []
    for name, policy in named.items():
        with progress_bar(name, loaded.settings.intervals, "interval", progress) as bar:
            if loaded.settings.day:
                log = simulate(loaded, policy, draws, detail=True, on_interval=bar.update)
                parts.append(
                    {"summary": pd.DataFrame([{"policy": name} | log.figures()])} | log.tables
                )
            else:
                parts.append(_one_interval(loaded, policy, draws))
                bar.update()
    tables = {key: stack([part[key] for part in parts]) for key in parts[0]} | _setting(loaded)
    manifest = new_manifest(
        "run",
        command=command_line("run", scenario, named, {k: [v] for k, v in keys.items()}, seed=seed),
        seed=draws.seed,
        policies={name: policy_digest(policy) for name, policy in named.items()},
        scenario=loaded.describe(),
        inputs=loaded.digests,
        warnings=loaded.warnings,
    )
    return Results(manifest, tables) if out is None else store(out, manifest, **tables)


def _one_interval(
    scenario: Scenario, policy: str | Policy, draws: Draws
) -> dict[str, pd.DataFrame]:
    outcome, evs = solve(scenario, policy, seed=draws.seed), draws.evs(scenario)
    snapshot, served = outcome.snapshot, outcome.assignment != WAIT
    totals = {"requests": len(served), "swaps": served.sum(), "charging_mw": outcome.load_mw.sum()}
    totals["broken_limits"] = "; ".join(outcome.broken_limits)
    requests = pd.DataFrame(
        {
            "ev": evs.ids,
            "x_km": evs.destinations[:, 0],
            "y_km": evs.destinations[:, 1],
            "station": outcome.assignment,
            "nearest_station": snapshot.distance_km.argmin(axis=1),
            "travel_km": snapshot.distance_km[np.arange(len(served)), outcome.assignment],
        }
    )
    stations = {
        "bus": scenario.station_buses,
        "charging_mw": outcome.load_mw,
        "swaps": outcome.counts,
    }
    tables = {
        "summary": pd.DataFrame([outcome.figures()]),
        "intervals": pd.DataFrame([{"interval": 0} | totals | outcome.figures()]),
        "stations": pd.DataFrame(stations | {"demand": outcome.demand}).reset_index(
            names="station"
        ),
        "swaps": requests[served],
        "waiting": requests[~served].drop(columns=["station", "travel_km"]),
        "voltages": pd.DataFrame(
            [{"interval": 0} | dict(outcome.buses["v_pu"].add_prefix("bus_"))]
        ),
        "dispatch": outcome.buses.reset_index(),
        "trace": outcome.trace.reset_index(),
    }
    return {
        key: table.assign(policy=outcome.policy)[["policy", *table]]
        for key, table in tables.items()
    }


def _setting(scenario: Scenario) -> dict[str, pd.DataFrame]:
    """What figures need to know of the feeder and the city."""
    net, places = scenario.feeder.network, np.array(scenario.geography.stations)
    ohms = np.hypot(net.r_pu, net.x_pu)
    buses = {
        "bus": net.bus_ids,
        "parent_row": net.parent,
        "impedance_pu": [ohms[net.path(bus)].sum() for bus in range(len(ohms))],
        "v_min_pu": np.where(net.parent < 0, np.nan, net.v_min_pu),
        "v_max_pu": np.where(net.parent < 0, np.nan, net.v_max_pu),
    }
    sites = {
        "station": range(len(places)),
        "name": [s.name or f"bus {s.bus}" for s in scenario.settings.stations],
        "bus": scenario.station_buses,
        "x_km": places[:, 0],
        "y_km": places[:, 1],
        "batteries": scenario.batteries,
    }
    streets = pd.DataFrame(scenario.geography.city.streets(), columns=SEGMENT).round(4)
    return {"buses": pd.DataFrame(buses), "sites": pd.DataFrame(sites), "streets": streets}
