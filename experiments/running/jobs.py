"""One unit of work: one policy, one setting, one run. It is the same wherever it is done."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np

from experiments.running.packing import PackedPolicy, unpack_scenario
from experiments.stored.origin import other_code
from feeders.conic.highs import new_highs
from feeders.errors import SolverError
from policies.builtin import BUILT_IN
from policies.interface import UNSETTLED
from policies.registry import PolicyLike
from policies.rules import with_metrics
from sim.day.engine import simulate
from sim.day.world.grid import gravest
from sim.hindsight.program import hindsight_cost
from sim.interval.solving import outcome_of
from sim.measures.table import OVER_THE_HOURS
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

Key = tuple[int, int, int]  # the numbers of the setting, the policy and the run
_ONE_AT_A_TIME = threading.Lock()  # cvxpy is not safe in threads, which a Dask worker may have


@dataclass(frozen=True)
class Job:
    """`setting` is the scenario, from `pack_scenario`. A job with no `policy` finds the bound
    with hindsight, and its row is the `hindsight` of the jobs that have the same draws."""

    key: Key
    setting: bytes
    policy: PackedPolicy | None
    seed: int
    hindsight: dict[str, Any] = field(default_factory=dict)


def execute(job: Job) -> tuple[Key, dict[str, Any]]:
    """The job's key and its row of runs.csv, with the names of the policy's own `metrics`.
    The first run of a day also has its course, under `hour`.

    A failure is a row too.
    """
    if "error" in job.hindsight:  # the run is tried again with its bound
        return job.key, job.hindsight
    with _ONE_AT_A_TIME:
        try:
            scenario, draws = unpack_scenario(job.setting), Draws(job.seed, job.key[2])
            if job.policy is None:
                return job.key, {"hindsight_cost": hindsight_cost(scenario, draws)}
            # HiGHS keeps the number of threads that it first ran with, and fails on any other.
            highspy.Highs.resetGlobalScheduler(True)
            if job.policy.content in BUILT_IN:
                new_highs(threads=1).run()
            label, bound = job.policy.label, job.hindsight.get("hindsight_cost")
            row = _figures(scenario, job.policy.load(), draws, label, bound)
            # Any key of the scenario may be swept, and is then a column too.
            with_metrics(label, dict(scenario.settings), dict.fromkeys(row["metrics"], 0))
        except Exception as error:
            return job.key, failure(error)
        finally:
            highspy.Highs.resetGlobalScheduler(True)
    return job.key, {k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()}


def failure(cause: BaseException) -> dict[str, Any]:
    """The row of a run that failed."""
    return {"status": "failed", "error": f"{type(cause).__name__}: {cause}"}


def execute_elsewhere(job: Job, versions: dict[str, str]) -> tuple[Key, dict[str, Any]]:
    """The same in a worker, which must have the code that has these `versions` in the sweep."""
    if difference := other_code(versions):
        advice = "install the same code for both, and start both again"
        return job.key, failure(
            RuntimeError(f"the sweep and a worker have different code ({difference}); {advice}")
        )
    return execute(job)


def _figures(
    scenario: Scenario, policy: PolicyLike, draws: Draws, name: str, bound: float | None
) -> dict[str, Any]:
    if scenario.settings.day:
        log = replace(simulate(scenario, policy, draws, name=name), hindsight_cost=bound)
        figures = log.figures()
        status = "no_value" if figures["no_value_intervals"] else gravest(log.intervals["status"])
        missed = log.tables["stations"].groupby("station")["late_or_abandoned"].sum()
        by_station = missed.add_prefix("late_or_abandoned_").to_dict()
        with_metrics(name, by_station, dict.fromkeys(log.metrics, 0))
        hours = {} if draws.run else log.intervals[list(OVER_THE_HOURS)].to_dict("list")
        return {"status": status} | figures | by_station | {"metrics": log.metrics, "hour": hours}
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
