"""One unit of work: one policy, one setting, one run. It is the same wherever it is done."""

import os
import threading
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from time import sleep
from typing import Any

import cloudpickle
import numpy as np

from experiments.running.arguments import policy_digest
from feeders.errors import SolverError
from feeders.notes import collect_notes
from policies.exact.linear import new_highs
from policies.interface import UNSETTLED, Policy
from policies.rules import PolicyError
from sim.day.engine import simulate
from sim.interval.solving import solve
from sim.scenarios.loading import load_scenario
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

_ONE_AT_A_TIME = threading.Lock()  # cvxpy is not safe in threads, which a Dask worker may have


@dataclass(frozen=True)
class Job:
    """`setting` is a pickle of the scenario, its overrides, and what loading them should give."""

    key: tuple[int, int, int]  # the numbers of the setting, the policy and the run
    setting: bytes
    policy: str | bytes
    policy_digest: str
    seed: int


def execute(job: Job) -> tuple[tuple[int, int, int], dict[str, Any]]:
    """The job's key and its row of runs.csv. A failure is a row too."""
    with _ONE_AT_A_TIME:
        try:
            if isinstance(job.policy, str) and policy_digest(job.policy) != job.policy_digest:
                raise PolicyError("the policy's file changed while the sweep was running")
            policy = job.policy if isinstance(job.policy, str) else cloudpickle.loads(job.policy)
            row = _figures(_scenario(job.setting), policy, Draws(job.seed, job.key[2]))
        except Exception as error:
            return job.key, failure(error)
    return job.key, {k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()}


def failure(cause: BaseException) -> dict[str, Any]:
    """The row of a run that failed."""
    return {"status": "failed", "error": f"{type(cause).__name__}: {cause}"}


def execute_in_child(job: Job, parent: int) -> tuple[tuple[int, int, int], dict[str, Any]]:
    """The same in a local worker process."""
    _settle_in(parent)
    return execute(job)


@cache
def _settle_in(parent: int) -> None:
    """Keep HiGHS to one thread, and do not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            sleep(0.5)
        os._exit(1)

    new_highs(threads=1).run()
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def pack_setting(source: str | Path, overrides: dict[str, Any], scenario: Scenario) -> bytes:
    """What `Job.setting` holds."""
    return cloudpickle.dumps((source, overrides, scenario.describe(), scenario.digests))


@lru_cache(maxsize=4)
def _scenario(setting: bytes) -> Scenario:
    source, overrides, *expected = cloudpickle.loads(setting)
    with collect_notes():  # the user has had them once
        scenario = load_scenario(source, **overrides)
    if [scenario.describe(), scenario.digests] != expected:
        raise RuntimeError("the scenario or an input file changed while the sweep was running")
    return scenario


def _figures(scenario: Scenario, policy: str | Policy, draws: Draws) -> dict[str, Any]:
    if scenario.settings.day:
        figures = simulate(scenario, policy, draws).figures()
        return {"status": "no_value" if figures["no_value_intervals"] else "ok"} | figures
    outcome = solve(scenario, policy, seed=draws.seed, run=draws.run)
    if outcome.status == "solver_failure":
        raise SolverError("every solver failed on this interval")
    doubts = {
        "inexact_intervals": int(outcome.status == "inexact"),
        "unsettled_intervals": int(outcome.decision.status in UNSETTLED),
    }
    ratios = outcome.demand / np.where(scenario.charged, scenario.charged, np.nan)
    return (
        outcome.figures() | doubts | {f"demand_ratio_{j}": ratio for j, ratio in enumerate(ratios)}
    )
