"""What given station loads do to the grid. Every policy is evaluated by this dispatch."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from feeders.arrays import Floats
from feeders.errors import SolverError
from feeders.network.limits import Excess, excess_of
from feeders.network.powerflow import PowerFlow
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid, Tangent
from feeders.opf.restriction import local_optimum

TIGHT_WITHIN = 1e-5  # p.u., between the relaxation and the AC power flow

# Limits are given up in this order. Each step has its goal, and the statuses that it allows.
_STEPS = [
    (Goal.COST, ["ok"]),
    (Goal.COST, ["ok", "voltage_violation"]),
    (Goal.LEAST_OVERLOAD, ["ok", "voltage_violation", "overloaded"]),
]


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The state of the grid. Figures are those of a true AC power flow, or NaN without one.

    `status` is ok, voltage_violation, overloaded, overvoltage, inexact, no_power_flow or
    solver_failure; docs/outputs.md explains each.
    """

    status: str
    flow: PowerFlow | None = None
    excess: Excess | None = None
    cost_per_h: float = nan
    optimum: Tangent | None = None  # of the convex program that gave it
    relaxation_gap_per_h: float = 0.0  # how much more it costs than the relaxation says
    tight: bool = True

    @property
    def vdv(self) -> float:
        """The voltage drop violation, in p.u."""
        return float(self.excess.under_pu.sum()) if self.excess else nan

    @property
    def from_surplus(self) -> bool:
        """Whether limits are broken, and only because too much power is generated."""
        return self.status != "ok" and self.excess is not None and not self.excess.from_load

    @property
    def price_per_mwh(self) -> Floats | None:
        """The marginal cost at each station. Beyond an overload it would be that of a penalty."""
        priced = self.status in ("ok", "voltage_violation")
        return self.optimum.slope if self.optimum and priced else None

    def figures(self) -> dict[str, float]:
        """What logs record of the grid, cost aside."""
        flow, excess = self.flow, self.excess
        return {
            "vdv": self.vdv,
            "overvoltage": float(excess.over_pu.sum()) if excess else nan,
            "not_tight": int(not self.tight),
            "min_voltage_pu": float(flow.v_pu.min()) if flow else nan,
            "max_voltage_pu": float(flow.highest_pu.max()) if flow else nan,
            "substation_overload_mva": float(excess.substation_mva.sum()) if excess else nan,
            "line_overload_mva": float(excess.line_mva.sum()) if excess else nan,
        }


def dispatch(
    grid: Grid, station_mw: Floats, cheapest: Tangent | None = None, breaks_v_min: bool = False
) -> Dispatch:
    """The cheapest AC dispatch for these station loads, giving up limits only as far as it must.

    Time is saved if the optimum without lower voltage limits is known, as `cheapest`, or if it
    is known that every dispatch `breaks_v_min` at these loads.
    """
    least_breach = None
    try:
        for step, (goal, allowed) in list(enumerate(_STEPS))[breaks_v_min:]:
            if (last := goal is Goal.LEAST_OVERLOAD) and least_breach:
                break
            if cheapest and (step == 1 or (step == 0 and grid.keeps_v_min(cheapest.optimum))):
                relaxed: Tangent | None = cheapest
            else:
                relaxed = (grid.cost_without_v_min if step == 1 else grid.cost)(
                    station_mw, goal, cheapest
                )
            if (relaxed or last) and (found := _in_ac(grid, station_mw, relaxed, step)):
                if found.status in allowed:
                    return found
                least_breach = least_breach or found
    except SolverError:
        return least_breach or Dispatch("solver_failure")
    return least_breach or Dispatch("no_power_flow")


def _in_ac(grid: Grid, station_mw: Floats, relaxed: Tangent | None, step: int) -> Dispatch | None:
    """The relaxation's dispatch if the AC equations agree with it, or else the restriction's."""
    goal, allowed = _STEPS[step]
    as_relaxed = None
    if relaxed and (flow := grid.flow_at(station_mw, relaxed.optimum)):
        as_relaxed = _measured(grid, flow, relaxed)
        if as_relaxed.status in allowed and _agrees(grid, relaxed, flow):
            return as_relaxed
    try:
        restricted = local_optimum(grid, station_mw, goal, without_v_min=step > 0)
    except SolverError:
        if as_relaxed is None:
            raise
        restricted = None
    if restricted:
        found = _measured(grid, restricted[1], restricted[0])
    elif as_relaxed:
        found = (
            as_relaxed if as_relaxed.status in allowed else replace(as_relaxed, status="inexact")
        )
    else:
        return None
    gap = max(found.cost_per_h - relaxed.bound, 0.0) if relaxed and goal is Goal.COST else 0.0
    return replace(found, tight=False, relaxation_gap_per_h=gap)


def _measured(grid: Grid, flow: PowerFlow, optimum: Tangent) -> Dispatch:
    excess = excess_of(grid.feeder, flow)
    return Dispatch(excess.status, flow, excess, grid.feeder.hourly_cost(flow.p_gen_mw), optimum)


def _agrees(grid: Grid, relaxed: Tangent, flow: PowerFlow) -> bool:
    voltage = np.abs(flow.v_pu - np.sqrt(np.abs(relaxed.optimum["v"]))).max()
    power = np.abs(flow.p_gen_mw - grid.output(relaxed.optimum).real).max() / grid.layout.base_mw
    return bool(max(voltage, power) <= TIGHT_WITHIN)


def closest_to_limits(grid: Grid, relaxed: Tangent) -> Dispatch | None:
    """The first step of `dispatch` alone, for loads that the relaxation can carry. If they cannot
    be carried in AC, it is the dispatch that comes closest."""
    return _in_ac(grid, relaxed.load_mw, relaxed, step=0)
