"""A day as a Gymnasium environment."""

from collections.abc import Callable
from math import inf, isfinite, isnan
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from experiments.learning.encoding import EACH_STATION, LARGEST, SHARED, decision, observation
from experiments.running.packing import pack_scenario, unpack_scenario
from experiments.running.stepping import Day
from feeders.errors import InputError
from sim.measures.terms import TERMS
from sim.scenarios.scenario import Scenario


class SwapEnv(gymnasium.Env):
    """After `reset(seed=s)`, episode n has the draws of run n of a sweep with that seed."""

    def __init__(
        self, scenario: Scenario, penalty: float, reward: Callable[[dict[str, Any]], float] | None
    ) -> None:
        if not scenario.settings.day:
            raise InputError(f"{scenario.settings.name}: has no [day] to learn from")
        if not (isinstance(penalty, int | float | np.number) and 0 <= penalty < inf):
            raise InputError(f"penalty is a finite number of at least 0, not {penalty!r}")
        if reward is not None and not callable(reward):
            raise InputError(f"reward is a function of an interval's row, not {reward!r}")
        self._scenario, self._penalty, self._reward = scenario, penalty, reward or self._minus_cost
        stations = len(scenario.batteries)
        self.observation_space = Box(-LARGEST, LARGEST, (SHARED + EACH_STATION * stations,))
        self.action_space = Box(-1.0, 1.0, (2 * stations,))
        self._seed: int | None = None
        self._run = 0
        self._day: Day | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scenario": pack_scenario(self._scenario)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _scenario=unpack_scenario(state["_scenario"]))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin a day. Any warm-up passes with equal prices and no limit on charging."""
        super().reset(seed=seed)
        if seed is not None or self._seed is None:
            self._seed, self._run = int(self.np_random.integers(2**62)) if seed is None else seed, 0
        else:
            self._run += 1
        day = self._day = Day(self._scenario, seed=self._seed, run=self._run, detail=False)
        for _ in range(self._scenario.settings.warmup_intervals):
            day.step(decision(day.snapshot, np.repeat([0, 1], len(self._scenario.batteries))))
        self._seen = observation(day.snapshot)
        return self._seen.copy(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """The info holds those numbers of the interval's row that have a value. The last step
        repeats the observation, and terminates, since its cost includes what is left at the end."""
        if self._day is None or self._day.done:
            raise gymnasium.error.ResetNeeded("call reset() to begin a day")
        row = self._day.step(decision(self._day.snapshot, action))
        if not self._day.done:
            self._seen = observation(self._day.snapshot)
        info = {key: float(v) for key, v in row.items() if isinstance(v, Real) and not isnan(v)}
        del info["seconds"]
        if not isfinite(reward := float(self._reward(row))):
            raise InputError(
                f"the reward is {reward} in interval {row['interval']}, whose status is "
                f"{row['status']}; without a power flow, costs and voltages have no value"
            )
        return self._seen.copy(), reward, self._day.done, False, info

    def _minus_cost(self, row: dict[str, Any]) -> float:
        """An interval without a power flow costs base load's generation, and counts as if every
        bus had lost all of its voltage, which is worse than any state that has a flow."""
        hours = self._scenario.settings.interval_min / 60
        overload = (row["substation_overload_mva"] + row["line_overload_mva"]) * hours
        breach, cost = row["vdv_hours"] + row["overvoltage_hours"] + overload, row["total_cost"]
        collapse = hours * len(self._scenario.feeder.load_mw)
        if isnan(cost):
            parts = "base_cost", "energy_debt", "open_cost", *(term.name for term in TERMS)
            cost = np.nansum([row[key] for key in parts])
        return -float(cost + self._penalty * (collapse if isnan(breach) else breach))
