"""The world over time: scenarios, the city, the fleet, the stations and the engine."""

from sim.interval import solve
from sim.scenario import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario", "solve"]
