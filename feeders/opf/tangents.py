"""The cost and the limits as linear functions of the controls, around one AC power flow.

The controls x are the stations' loads, then p and then q of the dispatchable generators other than
substations, in MW and Mvar.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.arrays import Bools, Floats, Ints
from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opf.distflow import OVERLOAD_PENALTY
from feeders.opf.grid_cost import Grid
from feeders.opf.layout import dispatchable
from feeders.opf.restriction import OVERVOLTAGE_PENALTY


@dataclass(frozen=True, eq=False)
class Tangents:
    """Row i is constant[i] + slope[i] @ x. Row 0 is the substations' cost in $ an hour, and the
    others are limits' excesses, which must be at most 0.

    A `convex` row's function only grows when power is wasted in a line. Its tangent then lies
    under it everywhere, also in the relaxation; the other rows hold only near this flow.
    """

    constant: Floats
    slope: Floats
    convex: Bools
    penalty: Floats  # $ an hour for each unit of excess
    value: Floats  # at this flow


def controllable(feeder: Feeder) -> list[int]:
    """The generators that are among the controls."""
    return [i for i in dispatchable(feeder) if not feeder.generators[i].substation]


def tangents_at(grid: Grid, station_mw: Floats, flow: PowerFlow, radius: Floats) -> Tangents:
    """The cost, and the limits that a move of each control by its `radius` could reach."""
    units, buses = controllable(grid.feeder), len(flow.v_pu)
    x = np.concatenate([station_mw, flow.p_gen_mw[units], flow.q_gen_mvar[units]])
    at = grid.feeder.generator_index[units]
    demand = np.zeros((4 * buses, len(x)))
    signs = np.repeat([1.0, -1.0], [len(station_mw), 2 * len(units)])
    demand[np.concatenate([grid.stations, at, buses + at]).astype(int), np.arange(len(x))] = signs

    jacobian = splu(_jacobian(grid.feeder, flow))
    value, by_state, penalty = _functions(grid, flow)
    slope = by_state @ jacobian.solve(demand)
    kept = _telling(value, slope, radius)
    by_waste = jacobian.solve(by_state[kept].toarray().T, trans="T")[3 * buses :]
    convex = by_waste.min(axis=0) >= -1e-9 * np.abs(by_waste).max(axis=0)
    return Tangents(value[kept] - slope[kept] @ x, slope[kept], convex, penalty[kept], value[kept])


def _jacobian(feeder: Feeder, flow: PowerFlow) -> sparse.csc_array:
    """Of the DistFlow equations, by P, Q, v and l of every bus. A substation's P and Q are its
    output, and its v and l are fixed."""
    net, size = feeder.network, len(flow.v_pu)
    bus, fed = np.arange(size), np.flatnonzero(net.parent >= 0)
    parent, through_tap = net.parent[fed], net.tap[fed] ** -2.0
    ratio = np.zeros(size, dtype=complex)  # S / v at each line's start
    ratio[fed] = flow.sent_mva[fed] / (through_tap * flow.v_pu[parent] ** 2)
    r, x, g, b = net.r_pu, net.x_pu, net.shunt_mw + net.leak_mw, net.shunt_mvar
    P, Q, v, l = (n * size + bus for n in range(4))  # noqa: E741
    real, reactive, drop, current = P, Q, v, l  # equations (6a), (6a), (6b) and (6c)
    terms: list[tuple[Ints, Ints, Floats | float]] = []  # equations, unknowns and their factors
    terms += [(real, P, 1), (real[parent], P[fed], -1), (real, v, -g), (real, l, -r)]
    terms += [(reactive, Q, 1), (reactive[parent], Q[fed], -1), (reactive, v, b), (reactive, l, -x)]
    terms += [(drop, P, 2 * r), (drop, Q, 2 * x), (drop, l, -(r**2) - x**2)]
    terms += [(drop, v, 1), (drop[fed], v[parent], -through_tap)]
    terms += [(current, P, -2 * ratio.real), (current, Q, -2 * ratio.imag), (current, l, 1)]
    terms += [(current[fed], v[parent], np.abs(ratio[fed]) ** 2 * through_tap)]
    rows, columns, entries = np.hstack([np.broadcast_arrays(*term) for term in terms])
    return sparse.csc_array((entries, (rows.astype(int), columns.astype(int))), (4 * size,) * 2)


def _functions(grid: Grid, flow: PowerFlow) -> tuple[Floats, sparse.csr_array, Floats]:
    """Each function's value, its gradient by P, Q, v and l, and its penalty."""
    feeder, net, size = grid.feeder, grid.feeder.network, len(flow.v_pu)
    P, Q, v = (sparse.eye_array(size, 4 * size, k=n * size, format="csr") for n in range(3))
    fed, diag, squared = net.parent >= 0, sparse.diags_array, flow.v_pu**2
    chosen = [i for i, g in enumerate(feeder.generators) if g.substation]
    units, at = [feeder.generators[i] for i in chosen], feeder.generator_index[chosen]
    p, q = flow.p_gen_mw[chosen], flow.q_gen_mvar[chosen]
    cost = sum(g.hourly_cost(mw) for g, mw in zip(units, p, strict=True))
    marginal = sparse.csr_array([[g.marginal_cost(mw) for g, mw in zip(units, p, strict=True)]])
    along = flow.sent_mva / np.maximum(flow.flow_mva, 1e-12)

    voltage = OVERVOLTAGE_PENALTY * grid.layout.base_cost / 2
    power = OVERLOAD_PENALTY * grid.layout.base_price
    parts = [
        (np.array([cost]), marginal @ P[at], 0.0),
        (np.where(fed, net.v_min_pu**2 - squared, -np.inf), -v, voltage),
        (np.where(fed, squared - net.v_max_pu**2, -np.inf), v, voltage),
        (flow.flow_mva - net.limit_mva, diag(along.real) @ P + diag(along.imag) @ Q, power),
        (p - [g.p_max_mw for g in units], P[at], power),
        (q - [g.q_max_mvar for g in units], Q[at], power),
        ([g.p_min_mw for g in units] - p, -P[at], power),
        ([g.q_min_mvar for g in units] - q, -Q[at], power),
    ]
    values, gradients, penalties = zip(*parts, strict=True)
    each = np.repeat(penalties, list(map(len, values)))
    return np.concatenate(values), sparse.vstack(gradients, format="csr"), each


def _telling(value: Floats, slope: Floats, radius: Floats) -> list[int]:
    """The cost, every broken limit, and the tightest of each bundle of parallel limits in reach."""
    size = np.maximum(np.abs(slope).max(axis=1), 1e-12)
    near = 1 + np.flatnonzero((value + np.abs(slope) @ radius)[1:] > 0)
    near = near[np.argsort(-value[near] / size[near], kind="stable")]
    directions = (slope[near] / size[near, None]).round(2) + 0.0
    tightest = near[np.unique(directions, axis=0, return_index=True)[1]]
    return sorted({0, *tightest.tolist(), *near[value[near] > 1e-7].tolist()})
