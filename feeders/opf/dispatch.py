"""What given station loads do to the grid. Every policy is evaluated by this dispatch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import nan

import numpy as np

from feeders.arrays import Floats
from feeders.errors import SolverError
from feeders.network.feeder import Feeder, Generator
from feeders.network.powerflow import PowerFlow, power_flow, voltage_drop_violation
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid, Tangent

LIMIT_TOLERANCE = 1e-6  # p.u.; an optimum sits on a limit only as exactly as it was solved
EXACT_WITHIN = 1e-5  # p.u., between the relaxation and the AC power flow


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The state of the grid. Figures are those of a true AC power flow, or NaN without one;
    an inexact dispatch costs the higher of that and the relaxation.

    `status` is ok, voltage_violation, overloaded, overvoltage, inexact, no_power_flow or
    solver_failure; docs/outputs.md explains each.
    """

    status: str
    flow: PowerFlow | None = None
    cost_per_h: float = nan
    vdv: float = nan
    substation_overload_mva: float = nan
    line_overload_mva: float = nan
    optimum: Tangent | None = None  # of the relaxation

    @property
    def price_per_mwh(self) -> Floats | None:
        """The marginal cost at each station. Beyond an overload it would be that of a penalty."""
        priced = self.status in ("ok", "voltage_violation")
        return self.optimum.slope if self.optimum and priced else None

    def figures(self) -> dict[str, float]:
        """What logs record of the grid, cost aside."""
        return {
            "vdv": self.vdv,
            "min_voltage_pu": float(self.flow.v_pu.min()) if self.flow else nan,
            "max_voltage_pu": float(self.flow.v_pu.max()) if self.flow else nan,
            "substation_overload_mva": self.substation_overload_mva,
            "line_overload_mva": self.line_overload_mva,
        }


def dispatch(grid: Grid, station_mw: Floats, near: Dispatch | None = None) -> Dispatch:
    """The cheapest dispatch for these station loads, giving up limits only as far as it must.

    An earlier dispatch `near` this one saves time.
    """
    stages: dict[str, Callable[..., Tangent | None]] = {
        "ok": grid.cost,
        "voltage_violation": grid.cost_at_any_drop,
        "overloaded": partial(grid.cost, goal=Goal.LEAST_OVERLOAD),
        "overvoltage": partial(grid.cost, goal=Goal.LEAST_OVERLOAD_ANY_RISE),
    }
    for status, stage in stages.items():
        try:
            cheapest = stage(station_mw, near=near and near.optimum)
        except SolverError:
            return Dispatch("solver_failure")
        if cheapest is not None:
            return _verify(grid, station_mw, cheapest, status)
    return Dispatch("no_power_flow")


def broken_limits(feeder: Feeder, flow: PowerFlow) -> list[str]:
    """The worst breach of each kind of limit, in words."""
    net, ids = feeder.network, feeder.network.bus_ids
    v, fed, found = flow.v_pu, net.parent >= 0, []
    for side, limit, sign in [("below", net.v_min_pu, 1), ("above", net.v_max_pu, -1)]:
        breach = np.where(fed, sign * (limit - v), 0.0)
        if breach[bus := int(breach.argmax())] > LIMIT_TOLERANCE:
            found.append(f"bus {ids[bus]} is at {v[bus]:.4f} p.u., {side} its {limit[bus]:g}")
    over = flow.flow_mva - net.limit_mva
    if over[bus := int(over.argmax())] > LIMIT_TOLERANCE:
        found.append(
            f"line {ids[net.parent[bus]]}-{ids[bus]} carries {flow.flow_mva[bus]:.4g} MVA, "
            f"above its {net.limit_mva[bus]:.4g}"
        )
    beyond = _substation_overload(feeder, flow)
    if beyond[i := int(beyond.argmax())] > EXACT_WITHIN:
        g = feeder.generators[i]
        found.append(
            f"the substation at bus {g.bus} supplies {flow.p_gen_mw[i]:.4g} MW and "
            f"{flow.q_gen_mvar[i]:.4g} Mvar, outside its {g.p_min_mw:g} to {g.p_max_mw:g} MW and "
            f"{g.q_min_mvar:g} to {g.q_max_mvar:g} Mvar"
        )
    return found


def _verify(grid: Grid, station_mw: Floats, cheapest: Tangent, status: str) -> Dispatch:
    """Run the generators as the relaxation says, and report what the AC equations make of it."""
    feeder, net, base = grid.feeder, grid.feeder.network, grid.layout.base_mw
    output = grid.output(optimum := cheapest.optimum)
    flow = power_flow(feeder, grid.by_bus(station_mw), output)
    if flow is None:
        return Dispatch("no_power_flow")

    substation = _substation_overload(feeder, flow).sum()
    lines = np.maximum(flow.flow_mva - net.limit_mva, 0.0).sum()
    within_limits = status in ("ok", "voltage_violation")
    error = max(
        np.abs(flow.v_pu - np.sqrt(np.abs(optimum["v"]))).max(),
        np.abs(flow.p_gen_mw - output.real).max() / base,
        max(substation, lines) / base if within_limits else 0.0,
    )
    exact = error <= EXACT_WITHIN

    def cost(p_mw: Floats) -> float:
        return float(sum(map(Generator.hourly_cost, feeder.generators, p_mw)))

    # An inexact dispatch may break a limit, which must not pass for a saving.
    return Dispatch(
        status=status if exact else "inexact",
        flow=flow,
        cost_per_h=cost(flow.p_gen_mw) if exact else max(cost(flow.p_gen_mw), cost(output.real)),
        vdv=0.0 if exact and status == "ok" else voltage_drop_violation(net, flow.v_pu),
        substation_overload_mva=0.0 if exact and within_limits else float(substation),
        line_overload_mva=0.0 if exact and within_limits else float(lines),
        optimum=cheapest,
    )


def _substation_overload(feeder: Feeder, flow: PowerFlow) -> Floats:
    """How far each substation's output lies outside its limits, in MVA; 0 for other generators."""
    beyond = np.zeros(len(feeder.generators))
    for i, g in enumerate(feeder.generators):
        if g.substation:
            p, q = flow.p_gen_mw[i], flow.q_gen_mvar[i]
            beyond[i] = np.hypot(
                max(p - g.p_max_mw, g.p_min_mw - p, 0.0),
                max(q - g.q_max_mvar, g.q_min_mvar - q, 0.0),
            )
    return beyond
