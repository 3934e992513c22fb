"""Plan assignment and charging together over the forecast's horizon, and act on the first steps.

The grid enters the plan through Benders cuts, kept from one call to the next for each level of
base load and price.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import GridEngine, engine_for
from feeders.network.feeder import Feeder
from feeders.opf.distflow import Goal
from policies.builtin.benders import Benders
from policies.exact.charging_limits import most_charging
from policies.exact.subproblem import Subproblem
from policies.exact.transport import cheapest_assignment
from policies.interface import Decision, Forecast, Options, Snapshot, begins_a_day
from policies.planning.horizon import Horizon, Plan, stages

# A plan lasts an hour, or half as long if the forecast has changed or some station's stock is
# below a multiple of the EVs that are nearest to it. Until the next, EVs choose by its prices.
REPLAN_H, REPLAN_EARLY_H, SHORT_BELOW = 1.0, 0.5, 2
REFINE_EVERY = 4  # each plan adds cuts at every fourth interval ahead
FIRST_CUTS, LATEST_CUTS = 4, 8  # of a level's cuts, those that the plan gets
NEAR = 3  # lattice steps; a point this near to a known one teaches nothing new


class Lookahead:
    """The policy. It learns where EVs come from, and the grid's costs, as the day goes on."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._levels: dict[tuple[Feeder, float, float, float | None], Subproblem] = {}
        self._points: dict[Subproblem, list[Floats]] = {}  # where each level has cuts
        self._latest: tuple[Horizon, Plan] | None = None
        self._engine: GridEngine | None = None
        self._age = 0  # of that plan, in intervals
        self._nearest: Ints | int = 0
        self._detour_km, self._seen, self._plans = 0.0, 0, 0

    def __call__(self, snapshot: Snapshot) -> Decision:
        if begins_a_day(snapshot):
            self._start_afresh()
        forecast = snapshot.forecast
        if forecast is None:  # a single interval has no future to plan for
            return Benders(self._options)(snapshot)
        self._engine = self._engine or engine_for(snapshot.feeder)
        nearest = snapshot.counts(snapshot.distance_km.argmin(axis=1))
        self._observe(snapshot, nearest)
        self._age += 1
        if self._latest and self._holds(self._latest[0], snapshot, forecast, nearest):
            horizon, plan = self._latest
            cost = horizon.trip_cost(snapshot) + plan.prices[self._age - 1]
            assignment = cheapest_assignment(cost, snapshot.stock, snapshot.priority)
        else:
            horizon, plan = self._latest = self._plan(snapshot, forecast)
            cost, self._age = horizon.trip_cost(snapshot), 0
            assignment = cheapest_assignment(cost, plan.counts, snapshot.priority)

        unfilled, planned = (
            snapshot.charging + snapshot.counts(assignment),
            plan.charging[self._age],
        )
        all_of_them = (plan.waiting[self._age] < 0.5) | (planned > snapshot.charging_limit - 0.5)
        wanted = np.where(all_of_them, unfilled, np.minimum(np.rint(planned), unfilled))
        # The plan's cuts only outline the grid, so the step to be taken is checked in full.
        charge = most_charging(snapshot, wanted.astype(int), engine=self._engine)
        return Decision(assignment, charge=charge, export_mw=self._export(snapshot, plan))

    def _holds(
        self, planned: Horizon, snapshot: Snapshot, forecast: Forecast, nearest: Ints
    ) -> bool:
        """Whether the latest plan may still be followed. An outage's start or end stops it."""
        same_limits = np.array_equal(planned.snapshot.charging_limit, snapshot.charging_limit)
        if not same_limits or planned.forecast.base_feeder is not forecast.base_feeder:
            return False
        # A forecast's error moves all of its series, so one of them tells.
        revised = not np.array_equal(
            planned.forecast.requests[self._age :], forecast.requests[: -self._age]
        )
        short = (snapshot.stock < SHORT_BELOW * nearest).any()
        lasts_h = REPLAN_EARLY_H if revised or short else REPLAN_H
        return self._age < min(lasts_h / snapshot.interval_h, len(forecast.requests))

    def _export(self, snapshot: Snapshot, plan: Plan) -> Floats | None:
        """What is planned, or as much of it as the grid can take."""
        if snapshot.max_export_mw is None or not (export := plan.export[self._age].round(1)).any():
            return None
        planned_mw = np.minimum(export * snapshot.charge_rate_mw, snapshot.max_export_mw)
        for share in (1.0, 0.5, 0.25):
            if snapshot.grid.dispatch(-share * planned_mw).status == "ok":
                return share * planned_mw
        return None

    def _plan(self, snapshot: Snapshot, forecast: Forecast) -> tuple[Horizon, Plan]:
        idle = replace(snapshot.without_limits(), charging=0 * snapshot.charging, forecast=None)
        grids = [self._level(idle, forecast, t) for t in range(len(forecast.requests))]
        share = (self._nearest + np.ones(len(snapshot.stock))) / (self._seen + len(snapshot.stock))
        cuts = [[*g.cuts[:FIRST_CUTS], *g.cuts[FIRST_CUTS:][-LATEST_CUTS:]] for g in grids]
        horizon = Horizon(snapshot, forecast, cuts, share, self._detour_km / max(self._seen, 1))
        plan = horizon.solve()

        self._plans += 1
        net = plan.charging - plan.export
        lattice = max(1.0, plan.charging.sum(axis=1).mean() / 30)
        for t in sorted({0, *range(self._plans % REFINE_EVERY, len(grids), REFINE_EVERY)}):
            known = self._points.setdefault(grids[t], [])
            if t == 0 or all(np.abs(net[t] - point).max() > NEAR * lattice for point in known):
                known.append(lattice * np.rint(net[t] / lattice))
                grids[t].cost(known[-1])
        return horizon, plan

    def _observe(self, snapshot: Snapshot, nearest: Ints) -> None:
        km = np.sort(snapshot.distance_km, axis=1)
        self._nearest = self._nearest + nearest
        self._detour_km += float(np.diff(km[np.isfinite(km[:, :2]).all(axis=1), :2]).sum())
        self._seen += len(km)

    def _level(self, idle: Snapshot, forecast: Forecast, t: int) -> Subproblem:
        """The grid's cost t intervals ahead, shared by intervals with about the same outlook."""
        price = (
            None if forecast.price_per_mwh is None else float(f"{forecast.price_per_mwh[t]:.2g}")
        )
        outlook = ceil(forecast.load_scale[t] * 50) / 50, round(float(forecast.pv[t]), 1), price
        level = forecast.base_feeder, *outlook
        if level not in self._levels:
            feeder = forecast.base_feeder.at(*outlook)
            grid = self._levels[level] = Subproblem(replace(idle, feeder=feeder), Goal.COST, True)
            usual = (
                forecast.requests.mean()
                * stages(idle, forecast, forecast.swap_mwh)
                / len(idle.stock)
            )
            grid.latest = next(
                (g.latest for g in reversed(self._levels.values()) if g.latest), None
            )
            grid.cost(0 * idle.stock)
            for multiple in (0.5, 1.0, 2.0):
                grid.cost(np.full(len(idle.stock), multiple * usual))
        return self._levels[level]
