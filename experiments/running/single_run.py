"""One run of a scenario under several policies, side by side."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.results import Results
from experiments.running.arguments import (
    DEFAULT_POLICIES,
    Policies,
    command_line,
    named_policies,
    progress_bar,
    whole_number,
)
from experiments.running.fingerprint import Fingerprint
from experiments.stored.files import stack
from experiments.stored.folder import claimed, store
from experiments.stored.manifest import new_manifest
from feeders.arrays import Floats
from sim.day.engine import simulate
from sim.day.grid_log import grid_tables
from sim.day.log import DayLog
from sim.day.tracks import SEGMENT
from sim.interval.outcome import Outcome
from sim.interval.solving import outcome_of
from sim.scenarios.loading import ScenarioLike, load_scenario
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

_TABLES = ["summary", "intervals", "stations", "swaps", "waiting", "voltages", "lines", "binding"]
_TABLES += ["buses", "sites", "streets"]
Tables = dict[str, pd.DataFrame]


def run(
    scenario: ScenarioLike = "day",
    policies: Policies = DEFAULT_POLICIES,
    *,
    evs: int | None = None,
    alpha: float | None = None,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Run each policy on the same random draws, and store the tables in `out` if it is given.

    `policies` is a list, or a dict that gives each a label. `overrides` sets any scenario keys,
    as in `{"fleet.battery_kwh": 30}`.
    """
    direct = {"evs": evs, "alpha": alpha}
    keys = dict(overrides or {}) | {key: v for key, v in direct.items() if v is not None}
    loaded = load_scenario(scenario, **keys)
    named, draws = named_policies(policies, loaded.settings), Draws(whole_number("seed", seed, 0))
    command = command_line("run", scenario, named, {k: [v] for k, v in keys.items()}, seed=seed)
    digests = {name: Fingerprint(policy).digest for name, policy in named.items()}
    more = ["positions", "flows"] if loaded.settings.day else ["dispatch", "trace"]
    files = [f"{table}.csv" for table in [*_TABLES, *more]]

    with nullcontext() if out is None else claimed(Path(out), "run", files):
        parts, metrics = [], list[str]()
        for name, policy in named.items():
            with progress_bar(name, loaded.settings.intervals, "interval", progress) as bar:
                if loaded.settings.day:
                    log = simulate(loaded, policy, draws, True, bar.update, name)
                    parts.append(day_tables(log))
                    metrics += log.metrics
                else:
                    outcome = outcome_of(loaded, policy, draws, name)
                    parts.append(_interval_tables(outcome, draws.evs(loaded).destinations))
                    metrics += outcome.decision.metrics
                    bar.update()
        results = results_of(
            loaded,
            parts,
            command=command,
            seed=draws.seed,
            policies=digests,
            metrics=list(dict.fromkeys(metrics)),
        )
        return results if out is None else store(Path(out), results)


def results_of(scenario: Scenario, parts: list[Tables], **described: Any) -> Results:
    """The results of a run, from each policy's tables."""
    tables = {key: stack([part[key] for part in parts]) for key in parts[0]} | _setting(scenario)
    inputs = {"inputs": scenario.digests, "warnings": scenario.warnings}
    return Results(new_manifest("run", **described, scenario=scenario.describe(), **inputs), tables)


def day_tables(log: DayLog) -> Tables:
    """A day's tables, with its summary first."""
    policy = log.tables["intervals"]["policy"].iloc[0]
    return {"summary": pd.DataFrame([{"policy": policy} | log.figures()])} | log.tables


def _interval_tables(outcome: Outcome, places: Floats) -> Tables:
    requests = outcome.evs.reset_index()
    requests.insert(1, "x_km", places[:, 0])
    requests.insert(2, "y_km", places[:, 1])
    served = requests["station"].notna()
    totals = {"requests": len(served), "swaps": served.sum(), "charging_mw": outcome.load_mw.sum()}
    totals["broken_limits"] = "; ".join(outcome.broken_limits)
    tables = {
        "summary": pd.DataFrame([outcome.figures()]),
        "intervals": pd.DataFrame([{"interval": 0} | totals | outcome.figures()]),
        "stations": outcome.stations.reset_index(),
        "swaps": requests[served].astype({"station": int}),
        "waiting": requests[~served].drop(columns=["station", "travel_km"]),
        "voltages": grid_tables([outcome.snapshot.feeder], [outcome.grid.flow])["voltages"],
        "lines": outcome.lines,
        "binding": outcome.binding,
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
        "name": scenario.station_names,
        "bus": scenario.station_buses,
        "x_km": places[:, 0],
        "y_km": places[:, 1],
        "batteries": scenario.batteries,
    }
    streets = pd.DataFrame(scenario.geography.city.streets(), columns=SEGMENT).round(4)
    return {"buses": pd.DataFrame(buses), "sites": pd.DataFrame(sites), "streets": streets}
