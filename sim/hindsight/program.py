"""The linear program of a day. Equation numbers are those of `sim.hindsight`."""

from itertools import chain
from math import inf

import cvxpy as cp
import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import grid_of
from feeders.errors import SolverError
from feeders.network.feeder import Feeder
from feeders.opf.grid_cost import Tangent
from policies.planning.grid_planes import LoadPlane
from sim.day.books.accounts import leftover_price
from sim.day.world.private_cars import cars_of, patience_min
from sim.hindsight.station import StationModel, sums, visits_to
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

FIRST_LOADS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)  # of the first tangents, in multiples of the mean load
MOST_ROUNDS = 5
FEW_STATIONS = 8  # with more, the cars join the stations' equations into large dense blocks
CLOSE_ENOUGH = 0.002  # of the controllable cost, that further tangents could add at most
SHARES = (1.0, 0.75, 0.5, 0.25)  # of loads that are tried in turn, until the grid carries them
# Refining each step only sharpens the last digits, and the proof below does not need them.
OPTIONS = {"max_threads": 1, "iterative_refinement_enable": False}


class GenerationCost:
    """Tangents of the relaxed OPF without lower voltage limits, in $ an hour. A run may break
    those limits, and `total_cost` does not price that. Equal feeders share their planes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._planes: dict[Feeder, dict[bytes, LoadPlane]] = {
            feeder: {} for feeder in scenario.feeders
        }
        self._latest: Tangent | None = None  # from which the next solve starts

    def planes(self, k: int) -> list[LoadPlane]:
        """Those of interval k."""
        return list(self._planes[self._scenario.feeders[k]].values())

    def at(self, k: int, load_mw: Floats) -> float:
        """The height of the highest of them."""
        return max(plane.constant + float(plane.slope @ load_mw) for plane in self.planes(k))

    def touch(self, k: int, load_mw: Floats) -> None:
        """Add the tangent at these loads or, if the grid cannot carry them, at smaller ones."""
        feeder = self._scenario.feeders[k]
        grid, planes = grid_of(feeder, self._scenario.station_buses), self._planes[feeder]
        for share in SHARES:
            point = np.round(share * load_mw, 6)
            if point.tobytes() in planes:
                return
            try:
                tangent = grid.cost_without_v_min(point, near=self._latest)
            except SolverError:  # a plane less only loosens the bound
                continue
            if tangent:
                self._latest, planes[point.tobytes()] = tangent, LoadPlane.of(tangent)
                return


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
        problem, largest = model.problem(generation), model.largest(generation)
        bound = max(
            bound, proved_minimum(problem, largest, dense=len(model.stations) > FEW_STATIONS)
        )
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


def proved_minimum(problem: cp.Problem, largest: float, dense: bool = False) -> float:
    """A lower bound on the objective at all feasible points with no entry larger than `largest`.
    The problem's variables are left at the optimum.

    In standard form it minimises c'x where Ax + s = b, with s = 0 in equations and s >= 0 in
    inequalities. For any multipliers z that are not negative on the inequalities, s'z >= 0. So
    c'x >= -b'z + (c + A'z)'x, whose last term is 0 at the optimum but for the solver's tolerance.
    """
    options = OPTIONS | {"direct_solve_method": "faer" if dense else "qdldl"}
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=dict(options))
    a, b, c, equations = data["A"], data["b"], data["c"], data["dims"].zero
    solution = chain.solve_via_data(problem, data, solver_opts=dict(options))
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise SolverError(f"the bound with hindsight was not found; Clarabel: {solution.status}")
    problem.unpack(chain.invert(solution, inverse))
    z = np.array(solution.z)
    z[equations:] = z[equations:].clip(min=0)
    constant = problem.objective.value - c @ solution.x
    return float(constant - b @ z - largest * np.abs(c + a.T @ z).sum())
