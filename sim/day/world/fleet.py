"""What the world, the operator and the books ask of a kind of vehicle.

To add a kind, write a subclass of `Fleet` and list it in `FLEETS` in world.py. Its vehicles are
`Vehicle`s, with batteries from `batteries.owned`. Each has its SimPy process as `process`, which
drives by `follow`, and calls `ask` and then `get_swapped` before the battery is flat. The books
find their energy from their batteries, so there is nothing to meter. All fleets share the packs
and the price of idle time, and policies are shown the shortest patience of any.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
import simpy

from feeders.arrays import Floats
from sim.day.world.battery import Batteries
from sim.day.world.vehicle import Request, Vehicle
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario


class Surroundings(NamedTuple):
    """What a fleet starts from. Its vehicles ask the `operator`."""

    env: simpy.Environment
    scenario: Scenario
    draws: Draws
    batteries: Batteries
    operator: Callable[[Request], None]


class Fleet:
    """Making one starts its vehicles, if the scenario has any."""

    vehicles: Sequence[Vehicle] = ()
    """Those that stay all day. Any other is a visitor, which carries its battery's energy off."""
    patience_min = inf
    """How long its drivers wait for advice, and again at the station."""
    follows_a_table = False
    """Whether its future is a table, which no forecast may give away."""
    swap_kwh = 0.0
    """What a battery that it returns usually lacks, or 0 if the scenario has no such vehicles."""

    def __init__(self, around: Surroundings) -> None:
        self.expected_requests: Floats = np.zeros(len(around.scenario.profiles.load))
        """By interval, for forecasts."""

    def counts(self) -> dict[str, int]:
        """Running totals of its own, which are logged for each interval."""
        return {}
