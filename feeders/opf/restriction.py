"""An AC dispatch where the relaxation is not tight, by the convex-concave procedure.

The relaxation can waste power in its cones, which pays against an upper voltage limit, an export
limit or a negative price. The restriction applies just those to a second copy of the network, in
which l = (P^2 + Q^2) / v is replaced by its tangent at a known power flow. The true losses lie
between the two copies', so an answer holds in AC. Each answer gives the next tangent.
"""

from collections.abc import Iterator
from functools import lru_cache

import cvxpy as cp
import numpy as np

from feeders.arrays import Floats
from feeders.conic.compiled import ConeProgram, parameter
from feeders.errors import SolverError
from feeders.network.limits import excess_of
from feeders.network.powerflow import PowerFlow
from feeders.opf.distflow import OVERLOAD_PENALTY, Goal, Model, total
from feeders.opf.grid_cost import Grid, Tangent
from feeders.opf.layout import OpfLayout, dispatchable, parameters_of

# In multiples of the cost of the feeder's typical load, like the penalties in `distflow`.
OVERVOLTAGE_PENALTY = 1e4
LOSS_WEIGHT = 1e-4  # breaks ties toward the least loss

MOST_STARTS = 3
MOST_STEPS = 40
SETTLED_WITHIN = 1e-8  # of the same cost, between two steps
STALLED_WITHIN = 1e-2  # of the penalty for a breach that remains


def restricted_problem(layout: OpfLayout, goal: Goal) -> cp.Problem:
    """The limits on the linear copy are soft, so a breach that cannot be avoided is least."""
    m = Model(layout)
    linear, local = Model(layout, m), np.flatnonzero(~m.substation)
    count = len(layout.stations)
    asked, load = parameter(count, "station_mw") / layout.base_mw, cp.Variable(count)
    if goal is Goal.DISTANCE:
        shed, room = cp.Variable(count, name="shed"), parameter(count, "room_mw") / layout.base_mw
        objective, rules = cp.sum(shed), [load == asked - shed, shed >= 0, shed <= room]
    else:
        reward = parameter(len(layout.units), "reward") / layout.base_price  # for drawing power
        objective, rules = m.generation_cost() + reward @ (m.p_gen - linear.p_gen), [load == asked]

    rules += [*m.network(load), *m.current(), *m.generator_limits()]
    rules += [*linear.network(load), linear.l == parameter(len(m.fed), "tangent")]
    if len(local):
        rules += [linear.p_gen[local] == m.p_gen[local], linear.q_gen[local] == m.q_gen[local]]
    overloads = [*linear.substation_shortfall(), *linear.line_overload()]
    if goal in (Goal.COST, Goal.DISTANCE):
        rules += [excess <= 0 for excess in m.substation_overload()]
        rules += [*m.line_limits(), m.lower_voltage_limit()]
    else:
        overloads += [*m.substation_overload(), *m.line_overload()]

    objective += LOSS_WEIGHT * m.r @ m.l + OVERLOAD_PENALTY * total(overloads)
    objective += OVERVOLTAGE_PENALTY * total(linear.overvoltage())
    return cp.Problem(cp.Minimize(objective), rules)


@lru_cache(maxsize=32)
def _program(layout: OpfLayout, goal: Goal) -> ConeProgram:
    return ConeProgram(restricted_problem(layout, goal))


def penalty(grid: Grid, flow: PowerFlow) -> float:
    """What the restriction adds to a flow's cost for its breaches, in $ an hour."""
    layout, excess = grid.layout, excess_of(grid.feeder, flow)
    overload = (excess.line_mva.sum() + excess.substation_mva.sum()) / layout.base_mw
    weighted = OVERLOAD_PENALTY * overload + OVERVOLTAGE_PENALTY * excess.over_pu.sum()
    return layout.base_cost * float(weighted)


def local_optimum(
    grid: Grid, station_mw: Floats, goal: Goal, without_v_min: bool
) -> tuple[Tangent, PowerFlow] | None:
    """The best that the procedure reaches, from a network without losses and from other starts."""
    if (first := _descend(grid, station_mw, goal, without_v_min, None)) is None:
        return None
    starts = (grid.flow(station_mw, output) for output in _other_starts(grid, first[1]))
    others = [_descend(grid, station_mw, goal, without_v_min, flow) for flow in starts if flow]
    return min(filter(None, [first, *others]), key=lambda answer: answer[0].value)


def _other_starts(grid: Grid, flow: PowerFlow) -> Iterator[np.ndarray]:
    """Outputs at the extremes, where there may be other local optima: of reactive power if losses
    earn money, and of each curtailed plant if several share an upper voltage limit."""
    generators, output = grid.feeder.generators, flow.p_gen_mw + 1j * flow.q_gen_mvar
    limits = np.array([(g.p_min_mw, g.p_max_mw, g.q_min_mvar, g.q_max_mvar) for g in generators])
    local = np.array([not g.substation for g in generators]) & np.isfinite(limits).all(axis=1)
    p_min, p_max, q_min, q_max = np.where(local, limits.T, 0.0)
    if _rewards(grid, flow).any() and (q_min < q_max).any():
        for q_mvar in (q_min, q_max):
            yield output.real + 1j * q_mvar
    net = grid.feeder.network
    if (p_min < p_max).sum() > 1 and (flow.v_pu > net.v_max_pu - 1e-6)[net.parent >= 0].any():
        curtailed = np.flatnonzero(local & (flow.p_gen_mw < p_max - 1e-6))
        for plant in curtailed[:MOST_STARTS]:
            yield np.where(np.arange(len(output)) == plant, p_max, p_min) + 1j * output.imag


def _descend(
    grid: Grid, station_mw: Floats, goal: Goal, drop_v_min: bool, flow: PowerFlow | None
) -> tuple[Tangent, PowerFlow] | None:
    program, found, before = _program(grid.layout, goal), None, np.inf
    given = parameters_of(grid.feeder) | {"station_mw": station_mw}
    given["drop_v_min"] = drop_v_min * given["v_min"]
    for _ in range(MOST_STEPS):
        restricted = _with_tangent(program, grid, flow) if flow else program
        shift = program.shift(given | {"reward": _rewards(grid, flow)})
        try:
            optimum = restricted.solve(shift, found[0].optimum if found else None)
        except SolverError:
            if found is None:
                raise
            break  # the answer before holds in AC, and this step could only have made it cheaper
        if not optimum or not (flow := grid.flow_at(station_mw, optimum)):
            break
        found = Tangent(station_mw, optimum, grid.layout.base_cost), flow
        breach = penalty(grid, flow) / grid.layout.base_cost
        if before - optimum.value < SETTLED_WITHIN + STALLED_WITHIN * breach:
            break
        before = optimum.value
    return found


def least_shed(
    grid: Grid,
    station_mw: Floats,
    floor_mw: Floats,
    near: Tangent | None = None,
    flow: PowerFlow | None = None,
) -> Tangent | None:
    """The least MW to take off the loads, not below `floor_mw`, for them to hold in AC. Its
    solution has them as `shed`. None if no such cut would do.

    An earlier answer `near` this one lends its tangent, or else a `flow` at these loads.
    """
    base, program = grid.layout.base_mw, _program(grid.layout, Goal.DISTANCE)
    given = {"station_mw": station_mw, "room_mw": station_mw - floor_mw}
    shift, before = program.shift(parameters_of(grid.feeder) | given), np.inf
    optimum = near.optimum if near and near.optimum.program.columns is program.columns else None
    restricted = _with_tangent(program, grid, flow) if flow else program
    restricted = optimum.program if optimum else restricted
    for _ in range(MOST_STEPS):
        if (optimum := restricted.solve(shift, optimum)) is None:
            return None
        shed = optimum["shed"].sum()
        tangent_error = grid.impedance @ np.abs(optimum["l"] - optimum["linear_l"])
        stalled = before - optimum.value < STALLED_WITHIN * optimum.value
        cured = optimum.value - shed < LOSS_WEIGHT  # no penalty is left in the value
        if stalled or (cured and (shed < SETTLED_WITHIN or tangent_error < STALLED_WITHIN * shed)):
            break
        flow = grid.flow_at(station_mw - base * optimum["shed"], optimum)
        if flow is None:
            break
        restricted, before = _with_tangent(program, grid, flow), optimum.value
    return Tangent(station_mw, optimum, base) if optimum and cured else None


def _with_tangent(program: ConeProgram, grid: Grid, flow: PowerFlow) -> ConeProgram:
    """l = 2 a P + 2 b Q - (a^2 + b^2) v, where a + jb is S / v in this flow."""
    net = grid.feeder.network
    fed = np.flatnonzero(net.parent >= 0)
    parent, through_tap, lines = net.parent[fed], net.tap[fed] ** -2.0, np.arange(len(fed))
    ratio = flow.sent_mva[fed] / grid.layout.base_mw / (through_tap * flow.v_pu[parent] ** 2)
    terms = {
        "linear_P": (lines, 2 * ratio.real),
        "linear_Q": (lines, 2 * ratio.imag),
        "linear_v": (parent, -through_tap * np.abs(ratio) ** 2),
    }
    return program.substituting("tangent", terms)


def _rewards(grid: Grid, flow: PowerFlow | None) -> Floats:
    """What each substation earns for a further MWh, where its marginal cost is negative."""
    generators = grid.feeder.generators
    p_mw = flow.p_gen_mw if flow else np.zeros(len(generators))
    marginal = [g.marginal_cost(p) * g.substation for g, p in zip(generators, p_mw, strict=True)]
    return np.maximum(-np.array(marginal), 0.0)[dispatchable(grid.feeder)]
