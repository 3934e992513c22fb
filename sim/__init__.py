"""The world over time: scenarios, the city, the fleet, the stations and the engine."""

from sim.interval.solving import solve
from sim.scenarios.loading import load_scenario
from sim.scenarios.scenario import Scenario

__all__ = ["Scenario", "load_scenario", "solve"]
