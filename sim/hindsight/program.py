"""The linear program of a day. Equation numbers are those of docs/hindsight.md."""

from itertools import chain
from math import inf

import cvxpy as cp
import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from sim.day.books.leftover import leftover_price
from sim.day.world.private_cars import cars_of, patience_min
from sim.hindsight.generation import GenerationCost
from sim.hindsight.proof import proved_minimum
from sim.hindsight.station import StationModel, sums
from sim.hindsight.visits import visits_to
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

FIRST_LOADS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)  # of the first tangents, in multiples of the mean load
MOST_ROUNDS = 5
CLOSE_ENOUGH = 0.002  # of the controllable cost, that further tangents could add at most


def hindsight_cost(scenario: Scenario, draws: Draws) -> float:
    """A lower bound on the total cost of every run that the bound covers.

    Each round proves a bound, and adds tangents of the generation cost at the loads that it chose.
    """
    model, generation = DayModel(scenario, draws), GenerationCost(scenario)
    intervals, bound = range(scenario.settings.intervals), -inf
    for k in intervals:
        for multiple in FIRST_LOADS:
            generation.touch(k, np.minimum(multiple * model.mean_mw, model.most_mw[k]))
    for _ in range(MOST_ROUNDS):
        bound = max(bound, proved_minimum(model.problem(generation), model.largest(generation)))
        load_mw = np.asarray(model.load_mw.value).clip(0, model.most_mw)
        before = sum(generation.at(k, load_mw[k]) for k in intervals)
        for k in intervals:
            generation.touch(k, load_mw[k])
        overlooked = (sum(generation.at(k, load_mw[k]) for k in intervals) - before) * model.hours
        if overlooked <= CLOSE_ENOUGH * abs(bound - model.base_cost.sum()):
            break
    return bound


class DayModel:
    """The stations' models, and the equations that join them."""

    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        self.scenario, self.settings = scenario, scenario.settings
        self.hours = self.settings.interval_min / 60
        self.cars = [
            car
            for car in cars_of(scenario, draws)
            if car.minute <= self.settings.intervals * self.settings.interval_min
        ]
        self.stations = [
            StationModel(scenario, j, visits_to(j, self.cars, scenario))
            for j in range(len(self.settings.stations))
        ]
        self.base_cost = self.hours * np.array([state.cost_per_h for state in scenario.base_states])
        self.gives_up = cp.Variable(len(self.cars), nonneg=True)
        self.added_cost = cp.Variable(self.settings.intervals)  # of generation, above `base_cost`
        # By interval and station
        self.load_mw = cp.vstack([station.load_mw for station in self.stations]).T
        self.most_mw = np.transpose([station.most_mw for station in self.stations])

    def problem(self, generation: GenerationCost) -> cp.Problem:
        """With the planes that are known so far."""
        rules = [*self.each_request(), self.generation_cost(generation)]
        rules += [rule for station in self.stations for rule in station.constraints()]
        return cp.Problem(cp.Minimize(self.total_cost()), rules)

    def total_cost(self) -> cp.Expression:
        """(1)."""
        costs, price = self.settings.costs, leftover_price(self.scenario)
        total = self.base_cost.sum() + cp.sum(self.added_cost)
        total += sum(station.cost(price) for station in self.stations)
        if (patience := patience_min(self.settings)) < inf:
            total += (costs.abandoned + costs.idle_per_h * patience / 60) * cp.sum(self.gives_up)
        return total

    def each_request(self) -> list[cp.Constraint]:
        """(2): a car is served at some station, or its driver gives up."""
        served = sum(sums(s.visits.car, len(self.cars)) @ s.served for s in self.stations)
        patient = [self.gives_up == 0] if patience_min(self.settings) == inf else []
        return [served + self.gives_up == 1, *patient]

    def generation_cost(self, generation: GenerationCost) -> cp.Constraint:
        """(11): an interval's generation cost lies above each of its planes."""
        k, constant, slope = self._planes(generation)
        return self.added_cost[k] >= constant + cp.sum(cp.multiply(slope, self.load_mw[k]), axis=1)

    @property
    def mean_mw(self) -> float:
        """About what a station draws on average, if every battery is filled."""
        fleet, batteries = self.settings.fleet, self.scenario.batteries.sum()
        lacking = sum(1 - car.soc for car in self.cars) + batteries - self.scenario.charged.sum()
        hours = self.hours * self.settings.intervals
        return float(lacking * fleet.battery_kwh / 1e3 / hours / len(self.stations))

    def largest(self, generation: GenerationCost) -> float:
        """No variable of a real run is larger, whether it counts batteries, MWh, MW or dollars."""
        batteries = len(self.cars) + self.scenario.batteries.sum()
        k, constant, slope = self._planes(generation)
        dollars = np.abs(constant) + (np.abs(slope) * self.most_mw[k]).sum(axis=1)
        mwh = batteries * self.settings.fleet.battery_kwh / 1e3
        return float(max(batteries, mwh, self.most_mw.max(), dollars.max()))

    def _planes(self, generation: GenerationCost) -> tuple[Ints, Floats, Floats]:
        """Each plane's interval, and its constant and slope as parts of `added_cost`."""
        planes = [generation.planes(k) for k in range(self.settings.intervals)]
        if not all(planes):
            raise SolverError("the bound with hindsight was not found; an interval has no OPF")
        k = np.repeat(np.arange(len(planes)), list(map(len, planes)))
        constant, slope = map(np.array, zip(*chain(*planes), strict=True))
        return k, self.hours * constant - self.base_cost[k], self.hours * slope
