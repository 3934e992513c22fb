"""From snapshots to plans and charging limits. `least-cost` and `lookahead` share this."""

from collections import deque
from itertools import pairwise
from math import ceil, inf

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import engine_for, grid_of
from policies.exact.charging_limits import most_charging
from policies.interface import Snapshot
from policies.planning.demand import SeenDemand
from policies.planning.grid_planes import GridPlanes, StepConditions
from policies.planning.horizon import Horizon, Outlook, Plan

PLAN_LASTS_H = 0.5
DELAY_PER_MWH_H = 1.5  # what putting off charging is taken to cost, if forecasts are exact
DELAY_PER_REVISION = 15.0  # and how much more, for their relative change in an interval
SMOOTHING_PER_REVISION, MOST_SMOOTHING_H = 5.0, 3.0  # see `_conditions`
NEAR = 0.15  # of a station's usual load; planes that near to others teach nothing new


class Planner:
    """One day's planner. It learns the demand, the grid's costs and how forecasts are revised."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.demand, self._engine = SeenDemand(len(snapshot.stock)), engine_for(snapshot.feeder)
        self._grids: dict[StepConditions, GridPlanes] = {}
        self._revisions: deque[float] = deque([0.0], maxlen=16)
        self._before: tuple[Snapshot, Plan] | None = None  # at the instant before
        self._steps_left = 0

    def plan(self, snapshot: Snapshot, requests: Floats) -> Plan:
        """The plan from now on. `requests` are the EVs to be sent off in this interval and in each
        later one. A plan lasts half an hour, unless stock is scarce or an outage begins or ends."""
        if self._before:
            before, plan = self._before
            self._revisions.append(_revision(before, snapshot))
            if self._steps_left and not plan.scarce[0] and _same_outages(before, snapshot):
                self._steps_left -= 1
                self._before = snapshot, plan.one_step_on()
                return self._before[1]
        self._before = snapshot, self._new_plan(snapshot, requests)
        return self._before[1]

    def charge(self, snapshot: Snapshot, plan: Plan, most: Ints) -> Ints:
        """The next interval's limits on charging: as planned, or `most` where nothing is to wait,
        as far as the grid carries that in AC."""
        assert snapshot.batteries is not None
        most = np.minimum(most, snapshot.batteries)
        planned = np.minimum(np.rint(plan.charging[1]).astype(int), most)
        all_of_them = (plan.waiting[1] < 0.5) | (plan.charging[1] > snapshot.charging_limit - 0.5)
        # Within a step of an hour the plan cannot see who waits, so a shortage overrules it.
        wanted = np.where(all_of_them | plan.scarce[1], most, planned)
        return most_charging(snapshot, wanted, engine=self._engine, taper=True)

    def export_mw(self, snapshot: Snapshot, plan: Plan) -> Floats | None:
        """What is planned, or as much of it as the grid can take."""
        planned_mw = np.minimum(plan.export_mw[1], snapshot.equipment.max_export_mw)
        planned_mw[planned_mw < snapshot.charge_rate_mw / 10] = 0.0
        for share in (1.0, 0.5, 0.25) if planned_mw.any() else ():
            if snapshot.grid.carries(-share * planned_mw):
                return share * planned_mw
        return None

    def _new_plan(self, snapshot: Snapshot, requests: Floats) -> Plan:
        forecast, revision = snapshot.forecast, float(np.mean(self._revisions))
        assert forecast and forecast.charging_curve
        intervals = len(forecast.requests)
        singles = min(ceil(PLAN_LASTS_H / snapshot.interval_h - 1e-9), intervals)
        edges, self._steps_left = _step_edges(snapshot, singles, intervals), singles - 1
        steps = [slice(*ends) for ends in pairwise(edges)]

        later = np.pad(requests, (0, 1), "edge")[1:]
        shares = self.demand.shares(snapshot.closed)
        drawn_mwh = forecast.swap_mwh / forecast.charging_curve.efficiency
        usual_mw = shares * drawn_mwh * forecast.requests.mean() / snapshot.interval_h
        coarseness = min(1 + int(revision / 0.01), 4)  # forecasts that keep changing are rough
        grids = [
            self._planes(snapshot, conditions.rounded(coarseness), usual_mw)
            for conditions in (_conditions(snapshot, step, revision) for step in steps)
        ]
        outlook = Outlook(
            hours=snapshot.interval_h * np.append(1.0, np.diff(edges)),
            grids=grids,
            arrivals=np.outer([requests[0], *(later[step].sum() for step in steps)], shares),
            detours=self.demand.detours(),
            wait_per_h=snapshot.idle_per_h or 0.0,
            lost_cost=_lost_cost(snapshot),
            delay_per_mwh_h=DELAY_PER_MWH_H + DELAY_PER_REVISION * revision,
        )
        plan = Horizon(snapshot, forecast, outlook).solve()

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
    return (snapshot.abandoned_cost or 0.0) + idle_cost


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
