"""Refuse a scenario whose inputs the bound does not cover. `Settings` refuses such keys."""

from feeders.engine import grid_of
from feeders.errors import InputError
from feeders.notes import note
from sim.day.world.private_cars import PrivateCars
from sim.day.world.world import World
from sim.measures.table import COVERED_BY_HINDSIGHT
from sim.measures.terms import prices_of
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

BOUNDED_TERMS = ("idle_cost", "distance_cost", "abandoned_cost", "co2_cost", "wear_cost")
"""Carbon is in the generators' costs, and a covered run feeds nothing back."""


def check_covered(scenario: Scenario) -> None:
    """Raise `InputError` with the reason, if the scenario asks for a bound and can have none."""
    if scenario.settings.hindsight and (reason := _obstacle(scenario)):
        raise InputError(f"{scenario.settings.name}, day.hindsight: there is no bound, as {reason}")
    prices = prices_of(scenario.settings) if scenario.settings.hindsight else {}
    if left_out := [name for name, price in prices.items() if price and name not in BOUNDED_TERMS]:
        note(f"day.hindsight: the bound leaves out {', '.join(left_out)}, and so is looser")


def _obstacle(scenario: Scenario) -> str | None:
    if not grid_of(scenario.feeder, scenario.station_buses).opf_is_exact:
        return "the relaxed OPF does not bound the cost of an unbalanced feeder, such as OpenDSS's"
    fleets = World(scenario, Draws(), lambda _: None).fleets
    if any((f.vehicles or f.swap_kwh) and not isinstance(f, PrivateCars) for f in fleets):
        return "it models no vehicles but private cars"
    for k, state in enumerate(scenario.base_states):
        if state.status not in COVERED_BY_HINDSIGHT:
            return f"with no stations the grid's status is already {state.status} in interval {k}"
    return None
