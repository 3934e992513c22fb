"""Run one policy through one day."""

from collections.abc import Callable

from policies.interface import Policy
from policies.registry import resolve
from sim.day.controller import Controller
from sim.day.forecaster import Forecaster
from sim.day.log import DayLog
from sim.day.recorder import Recorder
from sim.day.world import World
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario


def simulate(
    scenario: Scenario,
    policy: str | Policy,
    draws: Draws,
    detail: bool = False,
    on_interval: Callable[[], object] = lambda: None,
) -> DayLog:
    """The day's log. `detail` adds voltages, flows and positions, and changes nothing else."""
    name, decide = resolve(policy, scenario.settings.options)
    world = World(scenario, draws)
    recorder = Recorder(world, name, detail)
    controller = Controller(world, name, decide, Forecaster(world, draws))
    world.env.run(until=world.env.process(controller.run(recorder, on_interval)))
    return recorder.finish()
