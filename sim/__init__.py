"""The world over time: scenarios, the city, the fleet, the stations and the engine."""

from sim.interval import solve
from sim.loading import load_scenario
from sim.scenario import Scenario

__all__ = ["Scenario", "load_scenario", "solve"]
