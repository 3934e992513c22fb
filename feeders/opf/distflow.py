"""The second-order cone relaxation of the DistFlow equations, as cvxpy problems.

Equation numbers are those of You, Low et al., "Scheduling of EV Battery Swapping, I".
"""

from enum import Enum, auto
from functools import lru_cache

import cvxpy as cp
import numpy as np
from scipy import sparse

from feeders.arrays import Bools, Ints
from feeders.conic.compiled import ConeProgram, parameter
from feeders.opf.layout import OpfLayout, typical_flow

# Penalties, in multiples of the cost of the feeder's typical load. A MW of overload is far dearer
# than any power, and dearer than the VDV that it could prevent.
OVERLOAD_PENALTY = 1e3
VDV_PENALTY = 1e2

TOTAL_WEIGHT = 10.0  # of a miss in the stations' total load, against a miss at one station


class Goal(Enum):
    """What a program minimises, and under which limits."""

    COST = auto()  # generation cost within all limits
    LEAST_OVERLOAD = auto()  # no lower voltage limits; a penalty for substation and line limits
    LEAST_VIOLATION = auto()  # cost, with penalties for overload and for VDV
    DISTANCE = auto()  # MW by which station loads must move to keep all limits
    DISTANCE_TO_FLOW = auto()  # ... or for LEAST_VIOLATION to have a solution
    COST_NEAR_TARGET = auto()  # cost less earnings, plus a pull of station loads toward a target


@lru_cache(maxsize=64)
def program(layout: OpfLayout, goal: Goal) -> ConeProgram:
    """The compiled program."""
    return ConeProgram(problem(layout, goal))


def problem(layout: OpfLayout, goal: Goal) -> cp.Problem:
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

    rules += [*m.network(load), *m.current(), *m.generator_limits()]
    rules += [excess <= 0 for excess in m.overvoltage()]
    if goal in (Goal.COST, Goal.DISTANCE, Goal.COST_NEAR_TARGET):
        rules += [excess <= 0 for excess in [*m.substation_shortfall(), *m.substation_overload()]]
        rules += [*m.line_limits(), m.lower_voltage_limit()]
    if goal in (Goal.LEAST_OVERLOAD, Goal.LEAST_VIOLATION):
        # A penalty for the substation's shortfall would be dodged by wasting power in the cones.
        objective += OVERLOAD_PENALTY * total([*m.substation_overload(), *m.line_overload()])
    if goal is Goal.LEAST_VIOLATION:
        objective += VDV_PENALTY * m.vdv()
    return cp.Problem(cp.Minimize(objective), rules)


def total(excesses: list[cp.Expression]) -> cp.Expression:
    """The sum of all that is above 0."""
    return sum((cp.sum(cp.pos(excess)) for excess in excesses), cp.Constant(0.0))


class Model:
    """The variables, in p.u. of the layout's base, and one method for each equation.

    A limit's method gives its excess, which must be at most 0; a list is empty where no limit is
    set. A second model of the same feeder shares the parameters of the `first`.
    """

    def __init__(self, layout: OpfLayout, first: "Model | None" = None) -> None:
        net, base = layout.network, layout.base_mw
        self.layout, self.net, self.base = layout, net, base
        self.fed = np.flatnonzero(net.parent >= 0)  # a line goes by the bus that it feeds
        self.r, self.x = net.r_pu[self.fed] * base, net.x_pu[self.fed] * base
        self.lossy = np.flatnonzero(np.hypot(self.r, self.x) > 0)  # a switch's current is moot
        self.size = typical_flow(layout)[self.fed]
        self.substation = np.array([unit.substation_pu is not None for unit in layout.units])
        sizes = dict.fromkeys(("load_mw", "load_mvar"), len(net.parent))
        sizes |= dict.fromkeys(("p_min_mw", "p_max_mw"), len(layout.units))
        sizes["limit_mva"] = len(self.fed)
        self.given: dict[str, cp.Expression] = (
            first.given if first else {name: parameter(n, name) / base for name, n in sizes.items()}
        )

        def variable(size: int, name: str) -> cp.Variable:
            return cp.Variable(size, name=f"linear_{name}" if first else name)

        self.v = variable(len(net.parent), "v")
        self.p_gen = variable(len(layout.units), "p_gen")
        self.q_gen = variable(len(layout.units), "q_gen")
        self.P = variable(len(self.fed), "P")
        self.Q = variable(len(self.fed), "Q")
        self.l = variable(len(self.fed), "l")
        self.v_sent = cp.multiply(net.tap[self.fed] ** -2.0, self.v[net.parent[self.fed]])

    def network(self, station_load: cp.Expression) -> list[cp.Constraint]:
        """The DistFlow equations that are linear."""
        return [*self.power_balance(station_load), self.voltage_drop(), self.substation_voltage()]

    def power_balance(self, station_load: cp.Expression) -> list[cp.Constraint]:
        """(6a): at each bus, what arrives and is made equals what leaves and is used."""
        net, base = self.net, self.base
        arriving, leaving = self._at(self.fed), self._at(net.parent[self.fed])
        made = self._at(np.array([unit.bus for unit in self.layout.units]))
        stations = self._at(np.array(self.layout.stations))
        used_p = self.given["load_mw"] + cp.multiply((net.shunt_mw + net.leak_mw) / base, self.v)
        used_q = self.given["load_mvar"] - cp.multiply(net.shunt_mvar / base, self.v)
        return [
            arriving @ (self.P - cp.multiply(self.r, self.l)) + made @ self.p_gen
            == leaving @ self.P + used_p + stations @ station_load,
            arriving @ (self.Q - cp.multiply(self.x, self.l)) + made @ self.q_gen
            == leaving @ self.Q + used_q,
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
        """(2a), from below. It is dropped by setting the second parameter to the first."""
        least, dropped = (parameter(len(self.fed), name) for name in ("v_min", "drop_v_min"))
        return self.v[self.fed] >= least - dropped

    def overvoltage(self) -> list[cp.Expression]:
        """(2a), from above, scaled so that near the limit it is the excess of |V|."""
        k = self.fed[np.isfinite(self.net.v_max_pu[self.fed])]
        most = self.net.v_max_pu[k]
        return [cp.multiply(0.5 / most, self.v[k] - most**2)] if len(k) else []

    def generator_limits(self) -> list[cp.Constraint]:
        """(2b) and (2c), for the generators other than substations."""
        excesses = [*self._below(~self.substation), *self._above(~self.substation)]
        return [excess <= 0 for excess in excesses]

    def substation_shortfall(self) -> list[cp.Expression]:
        """(2b) and (2c), from below: too much is exported."""
        return self._below(self.substation)

    def substation_overload(self) -> list[cp.Expression]:
        """(2b) and (2c), from above."""
        return self._above(self.substation)

    def line_limits(self) -> list[cp.Constraint]:
        """(2d)."""
        return [cp.SOC(limit, flow) for flow, limit in self._limited_lines()]

    def line_overload(self) -> list[cp.Expression]:
        """(2d), as an excess."""
        return [cp.norm(flow, axis=0) - limit for flow, limit in self._limited_lines()]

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
        return cp.sum(cp.pos(parameter(len(self.fed), "v_min_pu") - cp.sqrt(self.v[self.fed])))

    def _below(self, chosen: Bools) -> list[cp.Expression]:
        units = self.layout.units
        q_min = np.array([unit.q_min_mvar for unit in units]) / self.base
        p = np.flatnonzero(chosen & [unit.has_p_min for unit in units])
        q = np.flatnonzero(chosen & np.isfinite(q_min))
        real = [self.given["p_min_mw"][p] - self.p_gen[p]] if len(p) else []
        return real + ([q_min[q] - self.q_gen[q]] if len(q) else [])

    def _above(self, chosen: Bools) -> list[cp.Expression]:
        units = self.layout.units
        q_max = np.array([unit.q_max_mvar for unit in units]) / self.base
        p = np.flatnonzero(chosen & [unit.has_p_max for unit in units])
        q = np.flatnonzero(chosen & np.isfinite(q_max))
        real = [self.p_gen[p] - self.given["p_max_mw"][p]] if len(p) else []
        return real + ([self.q_gen[q] - q_max[q]] if len(q) else [])

    def _limited_lines(self) -> list[tuple[cp.Expression, cp.Expression]]:
        k = np.flatnonzero(np.isfinite(self.net.limit_mva[self.fed]))
        return [(cp.vstack([self.P[k], self.Q[k]]), self.given["limit_mva"][k])] if len(k) else []

    def _at(self, buses: Ints) -> sparse.csr_array:
        """The matrix that adds each element to its bus."""
        entries = np.ones(len(buses)), (buses, np.arange(len(buses)))
        return sparse.csr_array(entries, shape=(len(self.net.parent), len(buses)))
