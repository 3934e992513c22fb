"""The benchmark's tables. Every ratio compares times taken in the same run."""

import os
import platform
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from importlib.util import find_spec
from itertools import product
from math import ceil
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from experiments.bench.instances import (
    full_grid_instance,
    large_instance,
    limited_instance,
    negative_price_instance,
    paper_instance,
)
from experiments.bench.probes import Measured, Probe, measure, scip, solve, whole_day
from experiments.bench.scip import solve_with_scip
from experiments.labels import number
from experiments.reports.table import ReportTable
from experiments.running.monte_carlo import sweep
from experiments.stored.manifest import new_manifest
from feeders.errors import SolverError
from policies.interface import WAIT, Options, Snapshot
from policies.registry import load_policy
from sim.interval.outcome import Outcome, evaluate

AGREE_WITHIN = 1e-3  # $; SCIP keeps its constraints only to 1e-6
SOLVER_SIZES = [(100, 0.01), (300, 0.01), (400, 0.01), (4000, 0.001)]  # EVs and r
PLAIN_UP_TO = 400  # EVs; beyond, benders-paper takes minutes and SCIP's defaults crash
FULL_GRID_SECONDS = 3
SHORT_LIMIT_S = 0.5


def machine() -> str:
    """Where the figures come from."""
    versions = ", ".join(f"{k} {v}" for k, v in new_manifest("bench")["versions"].items())
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores; {versions}"


def _times(measured: Measured) -> dict[str, str]:
    return {
        "Median (ms)": number(1e3 * np.median(measured.seconds), 3),
        "Worst (ms)": number(1e3 * measured.seconds.max(), 3),
        "Peak (MB)": number(measured.peak_mb, 3),
    }


def _ratio(a: Measured, b: Measured) -> str:
    return number(np.median(a.seconds) / np.median(b.seconds), 3)


def solvers(runs: int) -> ReportTable:
    """The same instances and the same gap for all."""
    rows = []
    for evs, rate in SOLVER_SIZES:
        instance = partial(paper_instance, evs, rate)
        probes: dict[str, Probe] = {"SCIP": partial(scip, instance, False)}
        if evs <= PLAIN_UP_TO:
            probes["SCIP, default settings"] = partial(scip, instance, True)
            probes["benders-paper"] = partial(solve, "benders-paper", instance, Options(), True)
        probes["benders, first solve"] = partial(solve, "benders", instance, Options(), True)
        probes["benders, in a sweep"] = partial(solve, "benders", instance, Options(), False)
        found = measure(probes, runs)
        for name, measured in found.items():
            if (off := np.abs(measured.objectives - found["SCIP"].objectives).max()) > AGREE_WITHIN:
                raise SolverError(f"{name} and SCIP differ by ${off:.6f} at {evs} EVs")
            compared = {
                "Speed over SCIP's": _ratio(found["SCIP"], measured),
                "Off SCIP ($)": f"{off:.0e}",
            }
            rows.append({"Solver": name, "EVs": evs} | _times(measured) | compared)
    return ReportTable("solvers", "The paper's set-up, to a gap of $0.0001.", pd.DataFrame(rows))


def overload(runs: int) -> ReportTable:
    """640 EVs are more than the feeder can carry at the paper's rate, but not at half of it."""
    rates = {"all fit, r = 0.005": 0.005, "too many, r = 0.01": 0.01}
    instances = {name: partial(paper_instance, 640, rate) for name, rate in rates.items()}
    found = measure(
        {k: partial(solve, "benders", i, Options(), True) for k, i in instances.items()}, runs
    )
    ordinary = next(iter(found.values()))
    rows = [
        {"640 EVs": k} | _times(m) | {"Ordinary solves": _ratio(m, ordinary)}
        for k, m in found.items()
    ]
    return ReportTable(
        "overload", "A grid that cannot carry everyone; first solves.", pd.DataFrame(rows)
    )


def full_grid(runs: int) -> ReportTable:
    """SCIP is told whom `benders` served, and solves the relaxation for those in the same time."""
    rows, options = [], Options(time_limit_s=FULL_GRID_SECONDS)
    for stations, run in product((8, 16, 30), range(ceil(runs / 5))):
        snapshot = full_grid_instance(stations, run)
        ours, rounded = (
            evaluate(name, load_policy(name, options), snapshot) for name in ("benders", "relaxed")
        )
        served = snapshot.only(np.flatnonzero(ours.assignment != WAIT))
        theirs = solve_with_scip(served, options.gap, seconds=FULL_GRID_SECONDS)
        found = {
            "benders": (ours.objective, ours.figures()["lower_bound"]),
            "relaxed": (rounded.objective, rounded.figures()["lower_bound"]),
            "SCIP": (theirs.objective, theirs.bound if abs(theirs.bound) < 1e19 else np.nan),
        }
        row: dict[str, object] = {"Stations": stations, "α": snapshot.alpha}
        row["Served (at most)"] = f"{len(served.ev_ids)} ({ours.decision.most_served})"
        row |= {name: " / ".join(number(x, 7) for x in pair) for name, pair in found.items()}
        if rounded.unserved != ours.unserved:
            row["relaxed"] = f"serves {rounded.counts.sum()}"
        rows.append(
            row | {"Time (s)": number(ours.seconds, 2), "SCIP's": number(theirs.seconds, 2)}
        )
    caption = f"Many stations on a full grid: objective / lower bound within {FULL_GRID_SECONDS} s."
    return ReportTable("full_grid", caption, pd.DataFrame(rows))


def cliffs(runs: int) -> ReportTable:
    """Cases that could take far longer than their neighbours, each beside its yardstick."""
    seeds, rows = range(1, runs + 1), []

    def add(case: str, seconds: list[float], yardstick: str, usual: list[float]) -> None:
        ours, theirs = (np.median(s) if s else np.nan for s in (seconds, usual))
        rows.append(
            {"Case": case, "Draws": len(seconds), "Median (ms)": number(1e3 * ours, 3)}
            | {"Yardstick": yardstick, "Ratio": number(ours / theirs, 3)}
        )

    pairs = [[_solved(limited_instance(300, n, run)).seconds for n in (299, None)] for run in seeds]
    limited, free = map(list, zip(*pairs, strict=True))
    add("300 EVs, 299 chargers", limited, "no limit", free)

    draws = [_solved(paper_instance(4000, 0.001, run)) for run in range(1, 2 * runs + 1)]
    tight = [draw.seconds for draw in draws if draw.status == "optimal"]
    loose = [draw.seconds for draw in draws if draw.status != "optimal"]
    add("4,000 EVs, not tight", loose, "tight draws", tight)

    overruns, dispatches = [], []
    for run in seeds:
        outcome = _solved(negative_price_instance(1200, 20, 141, run), SHORT_LIMIT_S)
        started = perf_counter()
        outcome.snapshot.grid.dispatch(outcome.load_mw)
        dispatches.append(perf_counter() - started)
        overruns.append(max(outcome.seconds - SHORT_LIMIT_S, 0.0))
    add(f"Overrun of {SHORT_LIMIT_S} s at a negative price", overruns, "one dispatch", dispatches)
    return ReportTable("cliffs", "Hard cases of `benders` beside easy ones.", pd.DataFrame(rows))


def _solved(snapshot: Snapshot, time_limit_s: float = Options().time_limit_s) -> Outcome:
    """A second solve, so that every cone program that it needs has been compiled."""
    policy = load_policy("benders", Options(time_limit_s=time_limit_s))
    evaluate("benders", policy, snapshot)
    return evaluate("benders", policy, snapshot)


def scale(runs: int) -> ReportTable:
    """Growth with EVs, with stations and with buses, one at a time."""
    sizes = [(evs, 4, 56) for evs in (1_000, 10_000, 100_000)]
    sizes += [(10_000, stations, 500) for stations in (4, 10, 20, 40)]
    sizes += [(10_000, 20, buses) for buses in (125, 2_000)]
    options = Options(gap=0, relative_gap=1e-5)
    found = measure(
        {
            str(s): partial(solve, "benders", partial(large_instance, *s), options, True)
            for s in sizes
        },
        runs,
    )
    rows = [
        dict(zip(("EVs", "Stations", "Buses"), size, strict=True)) | _times(found[str(size)])
        for size in sizes
    ]
    return ReportTable(
        "scale", "First solves on synthetic feeders, to a relative gap of 1e-5.", pd.DataFrame(rows)
    )


def _on_opendss() -> dict[str, Any]:
    """The keys that move the default day to the example script, which it strains."""
    master = files("experiments.cli") / "template" / "Master.dss"
    buses = ("town", "harbour", "mill", "airfield")
    keys = {"feeder": str(master), "generators": [{"bus": "grid", "cost_per_mwh": 20}]}
    return keys | {f"stations.{j}.bus": bus for j, bus in enumerate(buses)}


def day(runs: int) -> ReportTable:
    """The larger fleet has smaller batteries and chargers, so the grid sees the same load."""
    stock = {f"stations.{j}.batteries": 10 * n for j, n in enumerate((130, 80, 80, 80))}
    fleet = {"evs": 8000, "charge_rate_mw": 0.001, "alpha": 0.002, "stations.bays": 80} | stock
    fleet |= {"fleet.battery_kwh": 2.0, "fleet.kwh_per_km": 0.015}
    probes: dict[str, Probe] = {
        "nearest": partial(whole_day, "nearest", {}),
        "benders": partial(whole_day, "benders", {}),
        "benders, ten times the fleet": partial(whole_day, "benders", fleet),
        "benders, ten days": partial(whole_day, "benders", {"day.hours": 240}),
    }
    if find_spec("dss"):
        probes["benders, on the OpenDSS example"] = partial(whole_day, "benders", _on_opendss())
    found = measure(probes, ceil(runs / 5), apart=True)
    rows = [
        {"Run": name} | _times(measured) | {"Over benders' day": _ratio(measured, found["benders"])}
        for name, measured in found.items()
    ]
    return ReportTable("day", "The default day.", pd.DataFrame(rows))


def workers(runs: int) -> ReportTable:
    """Whole sweeps, with the workers' start. The order cancels a drift in the machine's speed."""
    seconds, half = {1: 0.0, 2: 0.0}, ceil(runs / 2)
    for jobs in (1, 2, 2, 1):
        started = perf_counter()
        sweep("day", runs=half, jobs=jobs)
        seconds[jobs] += perf_counter() - started
    rows = [
        {"Workers": j, "Time (s)": number(t, 3), "Throughput": number(seconds[1] / t, 3)}
        for j, t in seconds.items()
    ]
    return ReportTable("workers", f"Two sweeps of {2 * half} days.", pd.DataFrame(rows))


PARTS: dict[str, Callable[[int], ReportTable]] = {
    part.__name__.replace("_", "-"): part
    for part in (solvers, overload, full_grid, cliffs, scale, day, workers)
}
