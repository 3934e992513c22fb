"""The whole mixed-integer SOCP for SCIP, written apart from the product's own formulation.

Only the counts are integer, which is SCIP's faster formulation. It covers what the benchmark
needs: every EV served, and a feeder without taps or shunts.
"""

from typing import Any, NamedTuple

import numpy as np

from feeders.errors import InputError, SolverError
from policies.interface import Snapshot


class ScipResult(NamedTuple):
    """The objective is infinite without an answer. The time leaves out building the model."""

    objective: float
    seconds: float
    bound: float


def solve_with_scip(
    snapshot: Snapshot, gap: float, nlp: bool = False, ac: bool = False, seconds: float = 1e6
) -> ScipResult:
    """Solve the relaxation or, with `ac`, the nonconvex problem itself, within so many `seconds`.

    By default SCIP also runs nonlinear heuristics (`nlp`), which make it several times slower here.
    """
    try:
        from pyscipopt import Model, quicksum
    except ImportError:
        raise InputError(
            'the benchmark needs SCIP: pip install ".[bench]" in the checkout'
        ) from None

    model: Any = Model()
    feeder = snapshot.feeder
    model.hideOutput()
    model.setParam("limits/absgap", gap)
    model.setParam("limits/time", seconds)
    model.setParam("nlp/disable", not nlp)
    net, buses = feeder.network, range(len(feeder.load_mw))
    free = {"lb": None, "ub": None}

    u = {
        (a, j): model.addVar(ub=1, obj=snapshot.travel_cost[a, j])
        for a, j in np.argwhere(snapshot.in_range).tolist()
    }
    counts = [model.addVar(vtype="I", ub=stock) for stock in snapshot.stock.tolist()]
    for a, reach in enumerate(snapshot.in_range):
        model.addCons(quicksum(u[a, j] for j in np.flatnonzero(reach).tolist()) == 1)
    for j, reach in enumerate(snapshot.in_range.T):
        model.addCons(quicksum(u[a, j] for a in np.flatnonzero(reach).tolist()) == counts[j])

    v = [model.addVar(lb=net.v_min_pu[k] ** 2, ub=net.v_max_pu[k] ** 2) for k in buses]
    p_net: list[Any] = (-feeder.load_mw).tolist()
    q_net: list[Any] = (-feeder.load_mvar).tolist()
    for j, k in enumerate(snapshot.grid.stations):
        p_net[k] -= snapshot.charge_rate_mw * (int(snapshot.charging[j]) + counts[j])
    for g, k in zip(feeder.generators, feeder.generator_index, strict=True):
        p, cost = (
            model.addVar(lb=g.p_min_mw, ub=g.p_max_mw),
            model.addVar(obj=snapshot.interval_h, **free),
        )
        model.addCons(cost >= g.hourly_cost(p))
        p_net[k] += p
        q_net[k] += model.addVar(lb=g.q_min_mvar, ub=g.q_max_mvar)
        if g.substation and g.v_set_pu:
            model.addCons(v[k] == g.v_set_pu**2)
    for k in np.flatnonzero(net.parent >= 0).tolist():
        i, r, x = net.parent[k], float(net.r_pu[k]), float(net.x_pu[k])
        p, q, current = model.addVar(**free), model.addVar(**free), model.addVar()
        model.addCons(v[i] - v[k] == 2 * (r * p + x * q) - (r * r + x * x) * current)
        squared = p * p + q * q
        model.addCons(squared == v[i] * current if ac else squared <= v[i] * current)
        if net.limit_mva[k] < np.inf:
            model.addCons(squared <= float(net.limit_mva[k]) ** 2)
        p_net[i], q_net[i] = p_net[i] - p, q_net[i] - q
        p_net[k], q_net[k] = p_net[k] + p - r * current, q_net[k] + q - x * current
    for balance in [*p_net, *q_net]:
        model.addCons(balance == 0)

    model.optimize()
    if model.getStatus() not in ("optimal", "gaplimit", "timelimit", "infeasible"):
        raise SolverError(f"SCIP ended as {model.getStatus()}")
    objective = model.getObjVal() if model.getNSols() else np.inf
    return ScipResult(objective, model.getSolvingTime(), model.getDualbound())
