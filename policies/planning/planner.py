"""From snapshots to plans and charging limits. `least-cost` and `lookahead` share this."""

from collections import deque
from itertools import pairwise
from math import ceil, inf
from typing import Any

import numpy as np

from feeders.arrays import Bools, Floats, Ints
from feeders.engine import engine_for, grid_of
from feeders.notes import note
from policies.assignment.charging_limits import most_power
from policies.interface import Snapshot
from policies.planning.grid_planes import GridPlanes, StepConditions
from policies.planning.horizon import MINIMISED_TERMS, Horizon, Plan, StepForecast

PLAN_LASTS_H, MOST_SINGLE_STEPS = 1.0, 6
DELAY_PER_H = 0.025  # of its price, which putting off a MWh is taken to cost if forecasts are exact
DELAY_PER_REVISION = 0.13  # and how much more, for their relative change in an interval
MARGIN_SIGMAS = 2.0  # of the EVs that may yet return a battery
SMOOTHING_PER_REVISION, MOST_SMOOTHING_H = 5.0, 3.0  # see `_conditions`
NEAR = 0.15  # of a station's usual load; planes that near to others teach nothing new
DETOUR_SHARES = (0.08, 0.12, 0.2, 0.3)  # of a station's EVs, from the cheapest detours up
REMEMBERED_EVS = 2000


class Planner:
    """One day's planner. It learns the demand, the grid's costs and how forecasts are revised."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.demand, self._engine = SeenDemand(len(snapshot.stock)), engine_for(snapshot.feeder)
        self._grids: dict[StepConditions, GridPlanes] = {}
        self._revisions: deque[float] = deque([0.0], maxlen=16)
        self._before: tuple[Snapshot, Plan] | None = None  # at the instant before
        self._steps_left = 0
        self._price_unit = 0.0
        for term, price in (snapshot.prices or {}).items():
            if price and term not in MINIMISED_TERMS:
                note(f"least-cost and lookahead leave {term} out of their plans")

    def plan(self, snapshot: Snapshot, requests: Floats) -> Plan:
        """The plan from now on. `requests` are the EVs to be sent off in this interval and in each
        later one. A plan lasts up to an hour, unless stock is scarce or an outage changes."""
        if self._before:
            before, plan = self._before
            self._revisions.append(_revision(before, snapshot))
            if self._steps_left and not plan.scarce[0] and _same_outages(before, snapshot):
                self._steps_left -= 1
                self._before = snapshot, plan.one_step_on()
                return self._before[1]
        self._before = snapshot, self._new_plan(snapshot, requests)
        return self._before[1]

    def orders(
        self, snapshot: Snapshot, plan: Plan, assigned: Ints, coming: float
    ) -> dict[str, Any]:
        """A decision's limits on the next interval's charging, and what it feeds back.

        A station may draw all that it could want, unless the plan gains by its waiting or the grid
        is too weak. It gets the batteries of the `assigned` EVs, and perhaps of all those `coming`.
        """
        assert snapshot.batteries is not None
        equipment, solar_mw = snapshot.equipment, snapshot.equipment.solar_mw
        unfilled = snapshot.charging + assigned + coming + MARGIN_SIGMAS * np.sqrt(coming)
        at_once = np.min([unfilled, snapshot.batteries, equipment.chargers], axis=0)
        planned_mw = (plan.charging_mw[1] - solar_mw).clip(0)  # all these are at the meter
        could_mw = (snapshot.charge_rate_mw * at_once - solar_mw).clip(0, equipment.max_mw)
        # A plan rounds charging times up, and cannot see who waits within a step of an hour. So a
        # shortage overrules its waiting, and its peak too unless batteries wait for that.
        is_all_out = plan.scarce[1] & ~plan.may_wait[1]
        wanted_mw = np.where(is_all_out, could_mw, np.minimum(could_mw, plan.peak_mw[1]))
        waits = plan.may_wait[1] & ~plan.scarce[1]
        wanted_mw = np.where(waits, np.minimum(planned_mw, wanted_mw), wanted_mw)
        charge_mw = most_power(snapshot, wanted_mw, planned_mw, self._engine) + solar_mw
        if (export_mw := self._export_mw(snapshot, plan)) is None:
            return {"charge_mw": charge_mw}
        # Feeding back takes the chargers that `charge` leaves.
        on_chargers = np.rint(plan.charging_mw[1] / snapshot.charge_rate_mw).astype(int)
        charge = np.where(export_mw > 0, on_chargers, snapshot.batteries)
        return {"charge_mw": charge_mw, "charge": charge, "export_mw": export_mw}

    def _export_mw(self, snapshot: Snapshot, plan: Plan) -> Floats | None:
        """What is planned, or as much of it as the grid can take."""
        planned_mw = np.minimum(plan.export_mw[1], snapshot.equipment.max_export_mw)
        planned_mw[planned_mw < snapshot.charge_rate_mw / 10] = 0.0
        for share in (1.0, 0.5, 0.25) if planned_mw.any() else ():
            if snapshot.grid.carries(-share * planned_mw):
                return share * planned_mw
        return None

    def _new_plan(self, snapshot: Snapshot, requests: Floats) -> Plan:
        forecast, revision = snapshot.forecast, float(np.mean(self._revisions))
        assert forecast and forecast.charging_curve and forecast.solar_mw is not None
        intervals = len(forecast.requests)
        # A plan for scarce stock is soon replaced, so fewer single intervals will do.
        lasts_h = PLAN_LASTS_H / 2 if self._before and self._before[1].scarce[0] else PLAN_LASTS_H
        singles = min(ceil(lasts_h / snapshot.interval_h - 1e-9), MOST_SINGLE_STEPS, intervals)
        edges, self._steps_left = _step_edges(snapshot, singles, intervals), singles - 1
        steps = [slice(*ends) for ends in pairwise(edges)]

        later = np.pad(requests, (0, 1), "edge")[1:]
        shares = self.demand.shares(snapshot.closed)
        drawn_mwh = forecast.swap_mwh / forecast.charging_curve.efficiency
        usual_mw = shares * drawn_mwh * forecast.requests.mean() / snapshot.interval_h
        coarseness = min(1 + int(revision / 0.01), 4)  # forecasts that keep changing are rough
        if forecast.price_per_mwh is not None:  # prices are rounded in steps from the first one
            self._price_unit = self._price_unit or float(np.abs(forecast.price_per_mwh).max())
        pv = [forecast.pv[0], *(forecast.pv[step].mean() for step in steps)]
        grids = [
            self._planes(snapshot, conditions.rounded(coarseness, self._price_unit), usual_mw)
            for conditions in (_conditions(snapshot, step, revision) for step in steps)
        ]
        ahead = StepForecast(
            hours=snapshot.interval_h * np.append(1.0, np.diff(edges)),
            grids=grids,
            arrivals=np.outer([requests[0], *(later[step].sum() for step in steps)], shares),
            solar_mw=np.outer(pv, forecast.solar_mw),
            detours=self.demand.detours(),
            wait_per_h=snapshot.idle_per_h or 0.0,
            lost_cost=_lost_cost(snapshot),
            delay_per_h=DELAY_PER_H + DELAY_PER_REVISION * revision,
        )
        plan = Horizon(snapshot, forecast, ahead).solve()

        near_mw = NEAR * max(usual_mw.max(), 3 * snapshot.charge_rate_mw)
        trusted = len(grids) if coarseness == 1 else singles + 2
        for grid, load_mw in zip(grids[:trusted], plan.load_mw[1:], strict=False):
            if grid.distance_mw(load_mw) > near_mw:
                grid.learn(load_mw)
        return plan

    def _planes(
        self, snapshot: Snapshot, conditions: StepConditions, usual_mw: Floats
    ) -> GridPlanes:
        if conditions not in self._grids:
            feeder, load_scale, pv, price = conditions
            grid = grid_of(feeder.at(load_scale, pv, price), snapshot.station_buses)
            latest = next(reversed(self._grids.values()), None)
            self._grids[conditions] = GridPlanes(grid, usual_mw, near=latest)
        return self._grids[conditions]


def _lost_cost(snapshot: Snapshot) -> float:
    """What a driver who gives up costs, with the time spent waiting. Infinite if none does."""
    if snapshot.patience_min is None or snapshot.patience_min == inf:
        return inf
    idle_cost = (snapshot.idle_per_h or 0.0) * snapshot.patience_min / 60
    prices = snapshot.prices or {}
    return prices["abandoned_cost"] + prices["unserved_cost"] + idle_cost


def _step_edges(snapshot: Snapshot, singles: int, intervals: int) -> list[int]:
    """In intervals from the next instant: some single ones, and then up to each full hour."""
    start_h = (snapshot.hour or 0.0) + snapshot.interval_h
    hours = np.arange(ceil(start_h), start_h + intervals * snapshot.interval_h)
    on_the_hour = np.rint((hours - start_h) / snapshot.interval_h).astype(int).tolist()
    return sorted({*range(singles + 1), *on_the_hour, intervals})


def _conditions(snapshot: Snapshot, step: slice, revision: float) -> StepConditions:
    """The forecast's mean over a step. A plan would chase the errors of a forecast that keeps being
    revised, so that one gets its median over a window, which widens with the time ahead."""
    forecast = snapshot.forecast
    assert forecast
    share = min(SMOOTHING_PER_REVISION * revision, 1.0)
    beyond = int(min(share * step.start, MOST_SMOOTHING_H / snapshot.interval_h))

    def typical(series: Floats) -> float:
        window = series[step.start - beyond : step.stop + beyond]
        return float(np.median(window) if beyond else window.mean())

    price = None if forecast.price_per_mwh is None else typical(forecast.price_per_mwh)
    load_scale, pv = typical(forecast.load_scale), typical(forecast.pv)
    return StepConditions(forecast.base_feeder, load_scale, pv, price)


def _revision(before: Snapshot, now: Snapshot) -> float:
    """The root mean square of the relative change in the forecast of base load."""
    assert before.forecast and now.forecast
    old, new = before.forecast.load_scale[1:], now.forecast.load_scale[:-1]
    return float(np.sqrt(np.mean(((new - old) / (old + 1e-9)) ** 2))) if len(old) else 0.0


def _same_outages(before: Snapshot, now: Snapshot) -> bool:
    assert before.forecast and now.forecast
    return (
        before.forecast.base_feeder is now.forecast.base_feeder
        and np.array_equal(before.charging_limit, now.charging_limit)
        and np.array_equal(np.asarray(before.closed), np.asarray(now.closed))
    )


class SeenDemand:
    """Before any EV is seen, all stations have equal shares."""

    def __init__(self, stations: int) -> None:
        self._cheapest = [1] * stations  # the EVs whose cheapest trip led to each station
        self._detours: deque[float] = deque(maxlen=REMEMBERED_EVS)  # $ more, to the next cheapest

    def observe(self, trip_cost: Floats) -> None:
        """Take note of these EVs' costs in $ of driving to each station."""
        for costs in trip_cost.tolist():
            first, second, *_ = sorted([*costs, inf])
            if first < inf:
                self._cheapest[costs.index(first)] += 1
            if second < inf:
                self._detours.append(second - first)

    def shares(self, closed: Bools | None) -> Floats:
        """Each station's share of the EVs."""
        evs = np.array(self._cheapest) * (1 if closed is None else ~closed)
        return evs / max(evs.sum(), 1)

    def detours(self) -> list[tuple[float, float]]:
        """Shares of a station's EVs, each with the median cost of sending them elsewhere."""
        if not self._detours:
            return []
        middles = np.cumsum(DETOUR_SHARES) - np.array(DETOUR_SHARES) / 2
        return list(zip(DETOUR_SHARES, np.quantile(self._detours, middles).tolist(), strict=True))
