"""Single measurements. Each runs in a fresh process, so that its peak memory is its own."""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from math import nan
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from experiments.bench.scip import solve_with_scip
from feeders.errors import SolverError
from policies.exact.subproblem import kept_tangent
from policies.interface import Options, Snapshot
from policies.outcome import evaluate
from policies.registry import load_policy
from sim.day.engine import simulate
from sim.randomness import Draws
from sim.scenario import load_scenario


class Measured(NamedTuple):
    """Seconds and objective of each run, and the process's peak memory."""

    seconds: list[float]
    objectives: list[float]
    peak_mb: float


def measure(
    probe: Callable[..., list[tuple[float, float]]], *arguments: Any, **keys: Any
) -> Measured:
    """Run a probe in a process of its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        return process.submit(_with_memory, probe, *arguments, **keys).result()


def solves(
    policy: str, make: Callable[[], list[Snapshot]], options: Options, first: bool = False
) -> list[tuple[float, float]]:
    """Each instance as a `first` solve with nothing kept, or as one run after another of a sweep."""
    warm_up, *snapshots = make()
    if policy.startswith("scip"):
        return [
            solve_with_scip(snapshot, options.gap, nlp=policy != "scip")[::-1]
            for snapshot in snapshots
        ]
    timed = []
    for snapshot in [warm_up, *snapshots]:
        if first:
            kept_tangent.cache_clear()
        outcome = evaluate(policy, load_policy(policy, options), snapshot)
        if outcome.status != "optimal":
            raise SolverError(f"{policy} ended as {outcome.status} on a benchmark instance")
        timed.append((outcome.seconds, outcome.objective))
    return timed[1:]


def days(policy: str, runs: int, **overrides: Any) -> list[tuple[float, float]]:
    """Whole runs of the default day, from the loaded scenario to the finished log."""
    scenario, timed = load_scenario("day", **overrides), []
    for run in range(runs):
        started = perf_counter()
        objective = simulate(scenario, policy, Draws(run=run)).figures()["objective"]
        timed.append((perf_counter() - started, objective))
    return timed


def _with_memory(
    probe: Callable[..., list[tuple[float, float]]], *arguments: Any, **keys: Any
) -> Measured:
    timed = probe(*arguments, **keys)
    return Measured([t for t, _ in timed], [objective for _, objective in timed], _peak_mb())


def _peak_mb() -> float:
    if sys.platform == "linux":  # its ru_maxrss would count the parent's peak too
        found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
        return int(found[1]) / 1024 if found else nan
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return nan
