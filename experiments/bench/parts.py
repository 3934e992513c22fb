"""The benchmark's tables. Every ratio compares times taken in the same run."""

import os
import platform
from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

from experiments.bench.instances import large_instances, paper_instances
from experiments.bench.probes import Measured, days, measure, solves
from experiments.results import new_manifest
from experiments.sweeps.driver import sweep
from experiments.table import Table, number
from feeders.errors import SolverError
from policies.interface import Options

AGREE_WITHIN = 1e-3  # $; SCIP keeps its constraints only to 1e-6
PLAIN_UP_TO = 400  # EVs; beyond, benders-paper takes minutes and SCIP's defaults crash


def machine() -> str:
    """Where the figures come from."""
    versions = ", ".join(f"{k} {v}" for k, v in new_manifest("bench")["versions"].items())
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores; {versions}"


def _times(measured: Measured) -> dict[str, str]:
    return {
        "Median (s)": number(median(measured.seconds), 3),
        "Worst (s)": number(max(measured.seconds), 3),
        "Peak (MB)": number(measured.peak_mb, 3),
    }


def _ratio(a: Measured, b: Measured) -> str:
    return number(median(a.seconds) / median(b.seconds), 3)


def solvers(runs: int) -> Table:
    """The same instances and the same gap for all."""
    rows = []
    for evs, rate in [(100, 0.01), (300, 0.01), (400, 0.01), (4000, 0.001)]:
        make = partial(paper_instances, evs, rate, runs + 1)
        scip = measure(solves, "scip", make, Options())
        found = {"SCIP": scip}
        if evs <= PLAIN_UP_TO:
            found["SCIP, default settings"] = measure(solves, "scip-default", make, Options())
            found["benders-paper"] = measure(solves, "benders-paper", make, Options())
        found["benders, first solve"] = measure(solves, "benders", make, Options(), first=True)
        found["benders, in a sweep"] = measure(solves, "benders", make, Options())
        for name, measured in found.items():
            if (
                apart := np.abs(np.subtract(measured.objectives, scip.objectives)).max()
            ) > AGREE_WITHIN:
                raise SolverError(f"{name} and SCIP differ by ${apart:.6f} at {evs} EVs")
            compared = {
                "SCIP's time over this": _ratio(scip, measured),
                "Off SCIP ($)": f"{apart:.0e}",
            }
            rows.append({"Solver": name, "EVs": evs} | _times(measured) | compared)
    return Table("solvers", "The paper's set-up, to a gap of $0.0001.", pd.DataFrame(rows))


def overload(runs: int) -> Table:
    """640 EVs are more than the feeder can carry at the paper's rate, but not at half of it."""
    found = {
        name: measure(
            solves, "benders", partial(paper_instances, 640, rate, runs + 1), Options(), first=True
        )
        for name, rate in [("all fit, r = 0.005", 0.005), ("too many, r = 0.01", 0.01)]
    }
    ordinary = next(iter(found.values()))
    rows = [
        {"640 EVs": k} | _times(m) | {"Ordinary solves": _ratio(m, ordinary)}
        for k, m in found.items()
    ]
    return Table("overload", "A grid that cannot carry everyone; first solves.", pd.DataFrame(rows))


def scale(runs: int) -> Table:
    """Growth with EVs, with stations and with buses, one at a time."""
    sizes = [(evs, 4, 56) for evs in (1_000, 10_000, 100_000)]
    sizes += [(10_000, stations, 500) for stations in (4, 10, 20, 40)]
    sizes += [(10_000, 20, buses) for buses in (125, 2_000)]
    rows = []
    for size in sizes:
        make = partial(large_instances, *size, runs + 1)
        measured = measure(solves, "benders", make, Options(gap=0, relative_gap=1e-5), first=True)
        rows.append(dict(zip(("EVs", "Stations", "Buses"), size, strict=True)) | _times(measured))
    return Table(
        "scale", "First solves on synthetic feeders, to a relative gap of 1e-5.", pd.DataFrame(rows)
    )


def day(runs: int) -> Table:
    """The larger fleet has smaller batteries and chargers, so the grid sees the same load."""
    stock = {f"stations.{j}.batteries": 10 * n for j, n in enumerate((130, 80, 80, 80))}
    fleet = {"evs": 8000, "charge_rate_mw": 0.001, "alpha": 0.002, "stations.bays": 80} | stock
    fleet |= {"fleet.battery_kwh": 2.0, "fleet.kwh_per_km": 0.015}
    few = max(runs // 2, 1)
    found = {
        "nearest": measure(days, "nearest", runs),
        "benders": measure(days, "benders", runs),
        "benders, ten times the fleet": measure(days, "benders", few, **fleet),
        "benders, ten days": measure(days, "benders", few, **{"day.hours": 240}),
    }
    rows = [
        {"Run": name} | _times(measured) | {"Over benders' day": _ratio(measured, found["benders"])}
        for name, measured in found.items()
    ]
    return Table("day", "The default day.", pd.DataFrame(rows))


def workers(runs: int) -> Table:
    """Whole sweeps, with the start of the workers included."""
    seconds = {}
    for jobs in (1, 2):
        started = perf_counter()
        sweep("day", runs=3 * runs, jobs=jobs)
        seconds[jobs] = perf_counter() - started
    rows = [
        {"Workers": j, "Time (s)": number(t, 3), "Throughput": number(seconds[1] / t, 3)}
        for j, t in seconds.items()
    ]
    return Table("workers", f"A sweep of {6 * runs} days.", pd.DataFrame(rows))


PARTS: dict[str, Callable[[int], Table]] = {
    part.__name__: part for part in (solvers, overload, scale, day, workers)
}
