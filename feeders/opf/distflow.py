"""The second-order cone relaxation of the DistFlow equations, as cvxpy problems.

Equation numbers are those of You, Low et al., "Scheduling of EV Battery Swapping, I".
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from feeders.arrays import Floats, Ints
from feeders.conic.compiled import ConeProgram, parameter
from feeders.network.feeder import Feeder, Generator, Network

# Penalties, in multiples of the cost of the feeder's typical load. A MW of overload is far dearer
# than any power, and dearer than the VDV that it could prevent.
OVERLOAD_PENALTY = 1e3
VDV_PENALTY = 1e2

TOTAL_WEIGHT = 10.0  # of a miss in the stations' total load, against a miss at one station


class Goal(Enum):
    """What a program minimises, and under which limits."""

    COST = auto()  # generation cost within all limits
    LEAST_OVERLOAD = auto()  # no lower voltage limits; a penalty for substation and line limits
    LEAST_OVERLOAD_ANY_RISE = auto()  # ... and without the upper voltage limits
    LEAST_VIOLATION = auto()  # cost, with penalties for overload and for VDV
    DISTANCE = auto()  # MW by which station loads must move to keep all limits
    DISTANCE_TO_FLOW = auto()  # ... or for LEAST_VIOLATION to have a solution
    COST_NEAR_TARGET = auto()  # cost less earnings, plus a pull of station loads toward a target


class Unit(NamedTuple):
    """The part of a dispatchable generator that stays the same all day."""

    bus: int
    has_p_min: bool
    has_p_max: bool
    q_min_mvar: float
    q_max_mvar: float
    cost_per_mw2h: float
    substation_pu: float | None


@dataclass(frozen=True)
class Layout:
    """All that fixes a program's matrices. Loads, real power limits and prices are parameters.

    Solvers are accurate only on numbers near 1, so power is in units of `base_mw` and cost in
    units of `base_cost`, both taken from the feeder's own size.
    """

    network: Network
    stations: tuple[int, ...]
    units: tuple[Unit, ...]
    base_mw: float
    base_price: float

    @property
    def base_cost(self) -> float:
        """Dollars an hour."""
        return self.base_mw * self.base_price


def dispatchable(feeder: Feeder) -> list[int]:
    """The generators whose output the OPF chooses."""
    return [i for i, g in enumerate(feeder.generators) if not g.fixed]


def layout_of(feeder: Feeder, stations: tuple[int, ...]) -> Layout:
    """The layout for stations at these bus positions."""

    def unit(g: Generator) -> Unit:
        bus, held = feeder.network.index(g.bus), g.v_set_pu if g.substation else None
        bounded = isfinite(g.p_min_mw), isfinite(g.p_max_mw)
        return Unit(bus, *bounded, g.q_min_mvar, g.q_max_mvar, g.cost_per_mw2h, held)

    def power_of_four(size: float, otherwise: float) -> float:  # so a day shares a few layouts
        return 4.0 ** round(np.log2(size) / 2) if size > 0 else otherwise

    generators = [feeder.generators[i] for i in dispatchable(feeder)]
    base_mw = power_of_four(np.hypot(feeder.load_mw, feeder.load_mvar).sum(), 1.0)
    price = max(abs(g.cost_per_mwh) + g.cost_per_mw2h * base_mw for g in generators)
    units = tuple(map(unit, generators))
    return Layout(feeder.network, stations, units, base_mw, power_of_four(price, 1.0))


def parameters_of(feeder: Feeder) -> dict[str, Floats]:
    """The values of the parameters that a feeder sets. Fixed generation is negative load."""
    load_mw, load_mvar = feeder.load_mw.copy(), feeder.load_mvar.copy()
    for g, bus in zip(feeder.generators, feeder.generator_index, strict=True):
        if g.fixed:
            load_mw[bus] -= g.p_min_mw
            load_mvar[bus] -= g.q_min_mvar
    units = [feeder.generators[i] for i in dispatchable(feeder)]
    return {
        "load_mw": load_mw,
        "load_mvar": load_mvar,
        "p_min_mw": np.array([g.p_min_mw if isfinite(g.p_min_mw) else 0.0 for g in units]),
        "p_max_mw": np.array([g.p_max_mw if isfinite(g.p_max_mw) else 0.0 for g in units]),
        "price": np.array([g.cost_per_mwh for g in units], dtype=float),
    }


@lru_cache(maxsize=64)
def program(layout: Layout, goal: Goal) -> ConeProgram:
    """The compiled program."""
    return ConeProgram(problem(layout, goal))


def problem(layout: Layout, goal: Goal) -> cp.Problem:
    """The relaxed OPF for one goal."""
    m = Model(layout)
    count = len(layout.stations)
    asked, load = parameter(count, "station_mw") / layout.base_mw, cp.Variable(count)
    objective, rules = m.generation_cost(), [load == asked]

    if goal in (Goal.DISTANCE, Goal.DISTANCE_TO_FLOW):
        shed, room = cp.Variable(count, name="shed"), parameter(count, "room_mw") / layout.base_mw
        objective, rules = cp.norm1(shed), [load == asked - shed, shed <= room]
    elif goal is Goal.COST_NEAR_TARGET:
        shed, strain = cp.Variable(count, name="shed"), cp.Variable(1)
        objective += parameter(count, "earning") @ shed + parameter(1, "pull") @ strain
        miss = cp.hstack([shed, TOTAL_WEIGHT**0.5 * cp.sum(shed, keepdims=True)])
        rules = [load == asked - shed, cp.sum_squares(miss) <= strain]

    rules += [*m.power_balance(load), m.voltage_drop(), m.substation_voltage(), *m.current()]
    if goal in (Goal.COST, Goal.DISTANCE, Goal.COST_NEAR_TARGET):
        rules += [*m.power_limits(elastic=False), m.lower_voltage_limit()]
    else:
        rules += m.power_limits(elastic=True)
    if goal in (Goal.LEAST_OVERLOAD, Goal.LEAST_OVERLOAD_ANY_RISE, Goal.LEAST_VIOLATION):
        objective += OVERLOAD_PENALTY * cp.sum(cp.hstack(m.overloads))
    if goal is not Goal.LEAST_OVERLOAD_ANY_RISE:
        rules += m.upper_voltage_limit()
    if goal is Goal.LEAST_VIOLATION:
        objective += VDV_PENALTY * m.vdv()
    return cp.Problem(cp.Minimize(objective), rules)


class Model:
    """The variables, in p.u. of the layout's base, and one method for each equation."""

    def __init__(self, layout: Layout) -> None:
        net, base = layout.network, layout.base_mw
        self.layout, self.net, self.base = layout, net, base
        self.fed = np.flatnonzero(net.parent >= 0)  # a line goes by the bus that it feeds
        self.r, self.x = net.r_pu[self.fed] * base, net.x_pu[self.fed] * base
        self.lossy = np.flatnonzero(np.hypot(self.r, self.x) > 0)  # a switch's current is moot
        self.size = _typical_flow(layout)[self.fed]
        self.overloads: list[cp.Expression] = [cp.Constant(np.zeros(1))]

        self.v = cp.Variable(len(net.parent), name="v")
        self.p_gen = cp.Variable(len(layout.units), name="p_gen")
        self.q_gen = cp.Variable(len(layout.units), name="q_gen")
        self.P = cp.Variable(len(self.fed), name="P")
        self.Q = cp.Variable(len(self.fed), name="Q")
        self.l = cp.Variable(len(self.fed), name="l")
        self.v_sent = cp.multiply(net.tap[self.fed] ** -2.0, self.v[net.parent[self.fed]])

    def power_balance(self, station_load: cp.Expression) -> list[cp.Constraint]:
        """(6a): at each bus, what arrives and is made equals what leaves and is used."""
        net, buses = self.net, len(self.net.parent)
        arriving, leaving = self._at(self.fed), self._at(net.parent[self.fed])
        made = self._at(np.array([unit.bus for unit in self.layout.units]))
        stations = self._at(np.array(self.layout.stations))
        used_p = parameter(buses, "load_mw") + cp.multiply(net.shunt_mw + net.leak_mw, self.v)
        used_q = parameter(buses, "load_mvar") - cp.multiply(net.shunt_mvar, self.v)
        return [
            arriving @ (self.P - cp.multiply(self.r, self.l)) + made @ self.p_gen
            == leaving @ self.P + used_p / self.base + stations @ station_load,
            arriving @ (self.Q - cp.multiply(self.x, self.l)) + made @ self.q_gen
            == leaving @ self.Q + used_q / self.base,
        ]

    def voltage_drop(self) -> cp.Constraint:
        """(6b): Ohm's law in squared magnitudes."""
        drop = 2 * (cp.multiply(self.r, self.P) + cp.multiply(self.x, self.Q))
        return self.v_sent - self.v[self.fed] == drop - cp.multiply(self.r**2 + self.x**2, self.l)

    def current(self) -> list[cp.Constraint]:
        """(6c): v l >= P^2 + Q^2, with l and v brought to one size line by line."""
        rules: list[cp.Constraint] = []
        if len(k := self.lossy):
            a, b = cp.multiply(1 / self.size, self.l)[k], cp.multiply(self.size, self.v_sent)[k]
            rules.append(cp.SOC(a + b, cp.vstack([2 * self.P[k], 2 * self.Q[k], a - b])))
        if len(switches := np.setdiff1d(np.arange(len(self.fed)), self.lossy)):
            rules.append(self.l[switches] == 0)
        return rules

    def substation_voltage(self) -> cp.Constraint:
        """Each substation holds its set point."""
        held = {u.bus: u.substation_pu**2 for u in self.layout.units if u.substation_pu}
        return self.v[list(held)] == np.array(list(held.values()))

    def lower_voltage_limit(self) -> cp.Constraint:
        """(2a), from below. Setting the parameter to 1 drops it."""
        keep = 1 - parameter(1, "drop_v_min")
        return self.v[self.fed] >= keep[0] * self.net.v_min_pu[self.fed] ** 2

    def upper_voltage_limit(self) -> list[cp.Constraint]:
        """(2a), from above."""
        k = self.fed[np.isfinite(self.net.v_max_pu[self.fed])]
        return [self.v[k] <= self.net.v_max_pu[k] ** 2] if len(k) else []

    def power_limits(self, elastic: bool) -> list[cp.Constraint]:
        """(2b) to (2d). If `elastic`, substations and lines may exceed theirs, by `overloads`."""
        units, base = self.layout.units, self.base
        p_min = parameter(len(units), "p_min_mw") / base
        p_max = parameter(len(units), "p_max_mw") / base
        q_min = np.array([u.q_min_mvar for u in units]) / base
        q_max = np.array([u.q_max_mvar for u in units]) / base
        soft = np.array([elastic and u.substation_pu is not None for u in units])
        has_p_min, has_p_max = np.array([(u.has_p_min, u.has_p_max) for u in units]).T
        rules: list[cp.Constraint] = []
        for output, low, high, has_low, has_high in [
            (self.p_gen, p_min, p_max, has_p_min, has_p_max),
            (self.q_gen, q_min, q_max, np.isfinite(q_min), np.isfinite(q_max)),
        ]:
            # A penalty for too little would be dodged by burning power in the relaxed cones.
            if len(k := np.flatnonzero(has_low & ~soft)):
                rules.append(output[k] >= low[k])
            if len(k := np.flatnonzero(has_high & ~soft)):
                rules.append(output[k] <= high[k])
            if len(k := np.flatnonzero(has_high & soft)):
                self.overloads.append(cp.pos(output[k] - high[k]))
        limit = self.net.limit_mva[self.fed] / base
        if len(k := np.flatnonzero(np.isfinite(limit))):
            flow = cp.vstack([self.P[k], self.Q[k]])
            if elastic:
                self.overloads.append(cp.pos(cp.norm(flow, axis=0) - limit[k]))
            else:
                rules.append(cp.SOC(cp.Constant(limit[k]), flow))
        return rules

    def generation_cost(self) -> cp.Expression:
        """The first sum of (5), less its constant terms."""
        layout = self.layout
        cost = parameter(len(layout.units), "price") @ self.p_gen / layout.base_price
        square = np.array([u.cost_per_mw2h for u in layout.units]) * self.base / layout.base_price
        if len(k := np.flatnonzero(square)):
            weights = np.sqrt(square[k] / square.max())
            cost += square.max() * cp.sum_squares(cp.multiply(weights, self.p_gen[k]))
        return cost

    def vdv(self) -> cp.Expression:
        """The paper's voltage drop violation, which is convex in v."""
        return cp.sum(cp.pos(self.net.v_min_pu[self.fed] - cp.sqrt(self.v[self.fed])))

    def _at(self, buses: Ints) -> sparse.csr_array:
        """The matrix that adds each element to its bus."""
        entries = np.ones(len(buses)), (buses, np.arange(len(buses)))
        return sparse.csr_array(entries, shape=(len(self.net.parent), len(buses)))


def _typical_flow(layout: Layout) -> Floats:
    """A guess at each line's flow in p.u., from how much lies beyond it."""
    net = layout.network
    beyond = np.full(len(net.parent), 1 / len(net.parent))
    large = [*layout.stations, *(unit.bus for unit in layout.units)]
    np.add.at(beyond, large, 1 / len(large))
    for bus in sorted(range(len(beyond)), key=lambda bus: -len(net.path(bus))):
        if net.parent[bus] >= 0:
            beyond[net.parent[bus]] += beyond[bus]
    return beyond / 2
