"""Single measurements of time and memory."""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from math import nan
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from experiments.bench.scip import solve_with_scip
from feeders.arrays import Floats
from feeders.errors import SolverError
from policies.benders.warm_start import kept_tangent
from policies.interface import Options, Snapshot
from policies.registry import load_policy
from sim.day.engine import simulate
from sim.interval.outcome import evaluate
from sim.scenarios.loading import load_scenario
from sim.scenarios.randomness import Draws

Probe: TypeAlias = Callable[[int], tuple[float, float]]
"""From the number of a run to its seconds and its objective."""


class Measured(NamedTuple):
    """Seconds and objective of each run, and the peak memory of a process that does one."""

    seconds: Floats
    objectives: Floats
    peak_mb: float


def measure(probes: dict[str, Probe], runs: int, apart: bool = False) -> dict[str, Measured]:
    """Probes take turns, so that a busy spell of the machine slows them all alike.

    If `apart`, every run has a process of its own. Otherwise only one more does, for its memory.
    """
    peaks: dict[str, float] = {}
    timed: dict[str, list[tuple[float, float]]] = {name: [] for name in probes}
    for run, (name, probe) in product(range(runs), probes.items()):
        if apart or run == 0:
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
                result, peaks[name] = process.submit(_with_memory, probe, run).result()
        timed[name].append(result if apart else probe(run))
    return {
        name: Measured(np.array(timed[name])[:, 0], np.array(timed[name])[:, 1], peaks[name])
        for name in probes
    }


def scip(instance: Callable[[int], Snapshot], nlp: bool, run: int) -> tuple[float, float]:
    """SCIP on one instance."""
    objective, seconds, _ = solve_with_scip(instance(run + 1), Options().gap, nlp)
    return seconds, objective


def solve(
    policy: str, instance: Callable[[int], Snapshot], options: Options, first: bool, run: int
) -> tuple[float, float]:
    """A policy on one instance: as a `first` solve with nothing kept, or after another run."""
    snapshot = instance(run + 1)
    load_policy("benders", options)(instance(0))
    if first:
        kept_tangent.cache_clear()
    outcome = evaluate(policy, load_policy(policy, options), snapshot)
    if outcome.decision.status == "feasible" and outcome.decision.lower_bound is not None:
        # The relaxation was not tight. The time includes the repair, which SCIP is spared.
        return outcome.seconds, outcome.decision.lower_bound
    if outcome.decision.status != "optimal":
        raise SolverError(f"{policy} ended as {outcome.decision.status} on a benchmark instance")
    return outcome.seconds, outcome.objective


def whole_day(policy: str, overrides: dict[str, Any], run: int) -> tuple[float, float]:
    """The default day, from the loaded scenario to the finished log."""
    scenario, started = load_scenario("day", **overrides), perf_counter()
    objective = simulate(scenario, policy, Draws(run=run)).figures()["objective"]
    return perf_counter() - started, objective


def _with_memory(probe: Probe, run: int) -> tuple[tuple[float, float], float]:
    return probe(run), _peak_mb()


def _peak_mb() -> float:
    if sys.platform == "linux":  # its ru_maxrss would count the parent's peak too
        found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
        return int(found[1]) / 1024 if found else nan
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return nan
