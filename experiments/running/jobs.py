"""One unit of work: one policy, one setting, one run. It is the same wherever it is done."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
import highspy
import numpy as np

from experiments.running.packed_policy import PackedPolicy
from experiments.stored.origin import other_code
from feeders.errors import SolverError
from feeders.notes import collect_notes
from policies.builtin import BUILT_IN
from policies.exact.linear import new_highs
from policies.interface import UNSETTLED
from policies.registry import PolicyLike
from policies.rules import with_metrics
from sim.day.engine import simulate
from sim.interval.solving import outcome_of
from sim.scenarios.loading import load_scenario, recipe_of
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

_ONE_AT_A_TIME = threading.Lock()  # cvxpy is not safe in threads, which a Dask worker may have


@dataclass(frozen=True)
class Job:
    """`setting` is a pickle of what loads the scenario, and of what loading it should give."""

    key: tuple[int, int, int]  # the numbers of the setting, the policy and the run
    setting: bytes
    policy: PackedPolicy
    seed: int


def execute(job: Job) -> tuple[tuple[int, int, int], dict[str, Any]]:
    """The job's key and its row of runs.csv, with the names of the policy's own `metrics`.

    A failure is a row too.
    """
    with _ONE_AT_A_TIME:
        try:
            # HiGHS keeps the number of threads that it first ran with, and fails on any other.
            highspy.Highs.resetGlobalScheduler(True)
            if job.policy.content in BUILT_IN:
                new_highs(threads=1).run()
            draws = Draws(job.seed, job.key[2])
            row = _figures(_scenario(job.setting), job.policy.load(), draws, job.policy.label)
            with_metrics(
                job.policy.label,
                dict(_scenario(job.setting).settings),
                dict.fromkeys(row["metrics"], 0),
            )
        except Exception as error:
            return job.key, failure(error)
        finally:
            highspy.Highs.resetGlobalScheduler(True)
    return job.key, {k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()}


def failure(cause: BaseException) -> dict[str, Any]:
    """The row of a run that failed."""
    return {"status": "failed", "error": f"{type(cause).__name__}: {cause}"}


def execute_elsewhere(
    job: Job, versions: dict[str, str]
) -> tuple[tuple[int, int, int], dict[str, Any]]:
    """The same in a worker, which must have the code that has these `versions` in the sweep."""
    if difference := other_code(versions):
        advice = "install the same code for both, and start both again"
        return job.key, failure(
            RuntimeError(f"the sweep and a worker have different code ({difference}); {advice}")
        )
    return execute(job)


def pack_setting(scenario: Scenario) -> bytes:
    """What `Job.setting` holds."""
    return cloudpickle.dumps((*recipe_of(scenario), scenario.describe(), scenario.digests))


@lru_cache(maxsize=4)
def _scenario(setting: bytes) -> Scenario:
    source, overrides, *expected = cloudpickle.loads(setting)
    with collect_notes():  # the user has had them once
        scenario = load_scenario(source, **overrides)
    if [scenario.describe(), scenario.digests] != expected:
        raise RuntimeError("the scenario or an input file changed while the sweep was running")
    return scenario


def _figures(scenario: Scenario, policy: PolicyLike, draws: Draws, name: str) -> dict[str, Any]:
    if scenario.settings.day:
        figures = (log := simulate(scenario, policy, draws, name=name)).figures()
        status = "no_value" if figures["no_value_intervals"] else "ok"
        missed = log.tables["stations"].groupby("station")["late_or_abandoned"].sum()
        by_station = missed.add_prefix("late_or_abandoned_").to_dict()
        with_metrics(name, by_station, dict.fromkeys(log.metrics, 0))
        return {"status": status} | figures | by_station | {"metrics": log.metrics}
    outcome = outcome_of(scenario, policy, draws, name)
    if outcome.status == "solver_failure":
        raise SolverError("every solver failed on this interval")
    doubts = {
        "inexact_intervals": int(outcome.status == "inexact"),
        "unsettled_intervals": int(outcome.decision.status in UNSETTLED),
    }
    own = {"metrics": list(outcome.decision.metrics)}
    ratios = outcome.demand / np.where(scenario.charged, scenario.charged, np.nan)
    shares = {f"demand_ratio_{j}": ratio for j, ratio in enumerate(ratios)}
    with_metrics(name, doubts | shares, outcome.decision.metrics)
    return outcome.figures() | doubts | shares | own
