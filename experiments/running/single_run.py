"""One run of a scenario under several policies, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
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
from feeders.notes import note
from policies.rules import with_metrics
from sim.day.books.grid_log import grid_tables
from sim.day.books.recorder import DayLog
from sim.day.books.tracks import streets_table
from sim.day.engine import simulate
from sim.hindsight.coverage import check_covered
from sim.hindsight.program import hindsight_cost
from sim.interval.outcome import Outcome
from sim.interval.solving import outcome_of
from sim.scenarios.loading import ScenarioLike, load_scenario
from sim.scenarios.randomness import Draws
from sim.scenarios.readings import describe_tables
from sim.scenarios.scenario import Scenario

_TABLES = ["summary", "intervals", "stations", "swaps", "waiting", "voltages", "lines", "binding"]
_TABLES += ["buses", "sites", "streets"]
Tables = dict[str, pd.DataFrame]
NOT_COVERED = "the bound covers only runs whose status is always ok or voltage_violation"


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
    """Run a scenario once under each policy, on the same random draws.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        What to run: a built-in name, a TOML file, a dict of keys or a loaded scenario.
    policies : policy, list or dict
        The policies to compare. Each is a built-in name, `"file.py:Name"`, a function, a class or
        an instance. A dict gives each a label.
    evs : int, optional
        The number of EVs, placed at random, in place of the scenario's.
    alpha : float, optional
        The weight on distance in $/km, in place of the scenario's.
    seed : int
        The seed of the random draws.
    overrides : dict, optional
        Scenario keys to change, as in `{"fleet.battery_kwh": 30}`.
    out : str or Path, optional
        A folder to store the tables in. Without it, nothing is stored.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Results
        The tables `summary`, `intervals`, `stations`, `swaps` and others, and the `findings`.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.run("paper", ["nearest", "benders"], evs=300)
    >>> results.summary[["policy", "vdv"]].round(3)
        policy    vdv
    0  nearest  0.034
    1  benders  0.000
    """
    direct = {key: v for key, v in {"evs": evs, "alpha": alpha}.items() if v is not None}
    for key in sorted(direct.keys() & (overrides or {}).keys()):
        note(f"{key} is given twice; the argument holds, and not the override")
    keys = dict(overrides or {}) | direct
    loaded = load_scenario(scenario, **keys)
    check_covered(loaded)
    named, draws = named_policies(policies, loaded.settings), Draws(whole_number("seed", seed, 0))
    command = command_line("run", scenario, named, {k: [v] for k, v in keys.items()}, seed=seed)
    digests = {name: Fingerprint(policy).digest for name, policy in named.items()}
    of_a_day = ["abandoned", "batteries", "dispatch", "positions", "flows"]
    more = of_a_day if loaded.settings.day else ["dispatch", "trace"]
    files = [f"{table}.csv" for table in [*_TABLES, *more]]

    folder = None if out is None else Path(out).absolute()  # a policy may change the working folder
    with nullcontext() if folder is None else claimed(folder, "run", files):
        parts, metrics = [], list[str]()
        bound = hindsight_cost(loaded, draws) if loaded.settings.hindsight else None
        for name, policy in named.items():
            with progress_bar(name, loaded.settings.intervals, "interval", progress) as bar:
                if loaded.settings.day:
                    log = simulate(loaded, policy, draws, True, bar.update, name)
                    parts.append(day_tables(replace(log, hindsight_cost=bound)))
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
        return results if folder is None else store(folder, results)


def results_of(scenario: Scenario, parts: list[Tables], **described: Any) -> Results:
    """The results of a run, from each policy's tables."""
    tables = {key: stack([part[key] for part in parts]) for key in parts[0]} | _setting(scenario)
    inputs = {"inputs": scenario.digests, "warnings": scenario.warnings}
    described |= {"tolerated": scenario.tolerated_limits()} if scenario.tolerated else {}
    described["tables_read"] = describe_tables(scenario, with_series=True)
    return Results(new_manifest("run", **described, scenario=scenario.describe(), **inputs), tables)


def day_tables(log: DayLog) -> Tables:
    """A day's tables, with its summary first."""
    policy, figures = log.tables["intervals"]["policy"].iloc[0], log.figures()
    if log.hindsight_cost is not None and np.isnan(figures["regret"]):
        note(f"{policy} has no regret: {NOT_COVERED}")
    return {"summary": pd.DataFrame([{"policy": policy} | figures])} | log.tables


def _interval_tables(outcome: Outcome, places: Floats) -> Tables:
    requests = outcome.evs.reset_index()
    requests.insert(1, "x_km", places[:, 0])
    requests.insert(2, "y_km", places[:, 1])
    served = requests["station"].notna()
    totals = {"requests": len(served), "swaps": served.sum(), "charging_mw": outcome.load_mw.sum()}
    totals["broken_limits"] = "; ".join(outcome.broken_limits)
    with_metrics(outcome.policy, totals, outcome.decision.metrics)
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
    z_pu = np.hypot(net.r_pu, net.x_pu)
    buses = {
        "bus": net.bus_ids,
        "parent_row": net.parent,
        "impedance_pu": [z_pu[net.path(bus)].sum() for bus in range(len(z_pu))],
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
    streets = streets_table(scenario.geography.city)
    return {"buses": pd.DataFrame(buses), "sites": pd.DataFrame(sites), "streets": streets}
