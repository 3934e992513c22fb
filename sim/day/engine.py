"""A day, one interval at a time: decide, let time pass, solve the grid, and log."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from policies.interface import Policy
from policies.registry import PolicyLike, make_policy, policy_name
from policies.rules import Answer, PolicyError
from sim.day.books.recorder import DayLog, Recorder
from sim.day.operator.controller import Controller
from sim.day.operator.forecaster import Forecaster
from sim.day.world.grid import GridMonitor
from sim.day.world.vehicle import Request
from sim.day.world.world import World
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

COLLECT_EVERY = 100_000  # new objects


class Simulation:
    """It rests at a control instant. `name` is the policy's, and `detail` adds voltages, flows
    and positions to the log and changes nothing else."""

    def __init__(self, scenario: Scenario, draws: Draws, name: str, detail: bool) -> None:
        self.scenario, self.name, self.interval = scenario, name, 0
        self.controller: Controller | None = None
        self._midway = False
        self.world = World(scenario, draws, self._hear)
        self._forecaster, self._grid = Forecaster(self.world, draws), GridMonitor(scenario)
        self.recorder = Recorder(self.world, name, detail)
        self.world.advance_to(0.0)
        self._begin_interval(answer=None, last=None)

    def step(self, policy: Policy, default_rule: Policy | None = None) -> dict[str, Any]:
        """Decide at this instant and go on to the next. Returns the interval's figures.

        `default_rule` is the standing rule if the decision leaves none.
        """
        assert self.controller, "the day is over"
        if self._midway:
            raise PolicyError("this day stopped between two instants, and cannot go on")
        k, controller = self.interval, self.controller
        controller.decide(policy, default_rule)
        self._midway = True  # until the interval is logged
        charging = self.world.finish_interval((k + 1) * self.scenario.settings.interval_min)
        row = self.recorder.interval(k, controller, self._grid.during(k, charging))
        self.interval, self.controller, self._midway = k + 1, None, False
        if self.interval < self.scenario.settings.intervals:
            self._begin_interval(controller.charging, row)
        return row

    def _begin_interval(self, answer: Answer | None, last: dict[str, Any] | None) -> None:
        """The answer at the instant before says how to charge now."""
        k, scenario, world = self.interval, self.scenario, self.world
        to_min = (k + 1) * scenario.settings.interval_min
        world.begin_interval(to_min, scenario.out(k).stations, scenario.equipment_in(k), answer)
        self.controller = Controller(
            world, self._forecaster, self._grid, self.name, k, last, self.recorder.peak_mw
        )

    def _hear(self, request: Request) -> None:
        if self.controller:
            self.controller.hear(request)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A day's objects nearly all live until it ends. With 8,000 taxis, searching them for garbage
    at Python's usual rate takes a seventh of its time."""
    young, *older = gc.get_threshold()
    if raised := 0 < young < COLLECT_EVERY:
        gc.set_threshold(COLLECT_EVERY, *older)
    try:
        yield
    finally:
        if raised:
            gc.set_threshold(young, *older)


@_seldom_collecting()
def simulate(
    scenario: Scenario,
    policy: PolicyLike,
    draws: Draws,
    detail: bool = False,
    on_interval: Callable[[], object] = lambda: None,
    name: str | None = None,
) -> DayLog:
    """The log of a whole day under one policy."""
    decide = make_policy(policy, scenario.settings.options, scenario.settings.policy)
    simulation = Simulation(scenario, draws, name or policy_name(policy), detail)
    own_rule = decide if scenario.settings.decides_on_request else None
    while simulation.controller:
        simulation.step(decide, own_rule)
        on_interval()
    return simulation.recorder.log()
