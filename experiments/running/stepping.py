"""A day that its user advances one interval at a time."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from experiments.results import Results
from experiments.running.arguments import whole_number
from experiments.running.packing import pack_scenario, unpack_scenario
from experiments.running.single_run import day_tables, results_of
from feeders.errors import InputError
from feeders.notes import note
from policies.interface import Decision, Policy, Snapshot
from sim.day.engine import Simulation
from sim.hindsight.coverage import check_covered
from sim.hindsight.program import hindsight_cost
from sim.scenarios.loading import ScenarioLike, load_scenario
from sim.scenarios.randomness import Draws

_MUTABLE = (list, dict, np.ndarray)


class Day:
    """A simulated day that you advance one interval at a time.

    With the same decisions it gives the same results as `run`. A warm-up is stepped like the rest.
    `copy.deepcopy` and `pickle` give a day that goes on alike, by replaying the decisions so far.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        A day: a built-in name, a TOML file, a dict of keys or a loaded scenario.
    seed : int
        The seed of the random draws.
    run : int
        Takes the draws of this run of a sweep with the same seed, counted from 0.
    overrides : dict, optional
        Scenario keys to change, as in `{"fleet.battery_kwh": 30}`.
    label : str
        The policy's name in the results.
    detail : bool
        Whether the results include the tables of voltages, lines and maps.

    Examples
    --------
    >>> import swapsim
    >>> day = swapsim.Day("day", overrides={"evs": 50, "day.hours": 1})
    >>> policy = swapsim.load_policy("nearest")
    >>> while not day.done:
    ...     row = day.step(policy(day.snapshot))
    >>> len(day.results().intervals)
    4
    """

    def __init__(
        self,
        scenario: ScenarioLike = "day",
        *,
        seed: int = 0,
        run: int = 0,
        overrides: Mapping[str, Any] | None = None,
        label: str = "stepped",
        detail: bool = True,
    ) -> None:
        self.scenario = load_scenario(scenario, **(overrides or {}))
        if not self.scenario.settings.day:
            raise InputError(f"{self.scenario.settings.name}: has no [day] to step through")
        check_covered(self.scenario)
        if keys := self.scenario.settings.policy:
            note(
                f"policy.{next(iter(keys))} has no effect here, since you make the policy yourself"
            )
        if self.scenario.settings.decides_on_request:
            note("day.decide: a stepped day answers at once only by your decision's standing_rule")
        self._draws = Draws(whole_number("seed", seed, 0), whole_number("run", run, 0))
        self._simulation = Simulation(self.scenario, self._draws, label, detail)
        self._arguments = {"seed": seed, "run": run, "label": label, "detail": detail}
        self._history: list[list[Decision]] = []  # each decision, then its standing rule's answers

    def __reduce__(self) -> tuple[Any, ...]:
        """SimPy's processes are generators, which Python cannot copy."""
        return _replayed, (pack_scenario(self.scenario), self._arguments, self._history)

    @property
    def done(self) -> bool:
        """Whether the day is over."""
        return self._simulation.controller is None

    @property
    def snapshot(self) -> Snapshot:
        """What a policy sees at the present control instant."""
        if self._simulation.controller is None:
            raise InputError("the day is over; see done and results()")
        return self._simulation.controller.snapshot

    def step(self, decision: Decision) -> dict[str, Any]:
        """Act on a decision, let the interval pass, and return its row of `intervals`.

        A decision that breaks a rule raises `PolicyError`, and leaves the day as it was. A fault
        of a standing rule or of a metric's name shows only as the interval passes, and ends it.
        """
        _ = self.snapshot
        answers = [_as_it_is_now(decision)]
        if isinstance(decision, Decision) and callable(decision.standing_rule):
            decision = replace(decision, standing_rule=_recording(decision.standing_rule, answers))
        row = self._simulation.step(lambda _: decision)
        self._history.append(answers)
        return dict(row)

    def results(self) -> Results:
        """The intervals so far, as `run` would give them, with a warning if some remain."""
        settings = self.scenario.settings
        if (played := self._simulation.interval - settings.warmup_intervals) <= 0:
            raise InputError("no interval has been measured yet")
        log, label = self._simulation.recorder.log(), self._simulation.name
        if self.done and settings.hindsight:  # it bounds only the whole day
            log = replace(log, hindsight_cost=self._hindsight_cost)
        described = {"command": "swapsim.Day", "seed": self._draws.seed, "metrics": log.metrics}
        results = results_of(
            self.scenario, [day_tables(log)], policies={label: "stepped"}, **described
        )
        if not self.done:
            partial = (
                f"Only {played} of {settings.intervals - settings.warmup_intervals} intervals "
                "have passed. The energy left is valued at the whole day's price, and open "
                "requests are not settled."
            )
            results.manifest["warnings"] = [*results.manifest["warnings"], partial]
            warnings.warn(partial, stacklevel=2)  # programs catch it as a UserWarning
        return results

    @cached_property
    def _hindsight_cost(self) -> float:
        return hindsight_cost(self.scenario, self._draws)


def _as_it_is_now(decision: Decision) -> Decision:
    """A copy without the standing rule, since a policy may use its lists and arrays again."""
    if not isinstance(decision, Decision):
        return decision  # the rules will refuse it
    copies: dict[str, Any] = {
        name: value.copy() for name, value in vars(decision).items() if isinstance(value, _MUTABLE)
    }
    return replace(decision, standing_rule=None, **copies)


def _recording(rule: Policy, answers: list[Decision]) -> Policy:
    """The rule, adding to `answers`. It may have state, so a replay cannot ask it again."""
    ask = rule() if isinstance(rule, type) else rule

    def recorded(snapshot: Snapshot) -> Decision:
        answers.append(Decision({}))  # the EV waits if the rule's solvers fail
        answer = ask(snapshot)
        answers[-1] = _as_it_is_now(answer)
        return answer

    return recorded


def _replaying(answers: list[Decision]) -> Policy:
    remaining = iter(answers)
    return lambda _: next(remaining)


def _replayed(scenario: bytes, arguments: dict[str, Any], history: list[list[Decision]]) -> Day:
    day = Day(unpack_scenario(scenario), **arguments)
    for decision, *answers in history:
        day.step(replace(decision, standing_rule=_replaying(answers) if answers else None))
    return day
