"""Plan assignment and charging together over the forecast's horizon, and act on the first step.

The grid enters the plan through Benders cuts, kept from one call to the next for each level of
base load and price.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from feeders.arrays import Ints
from feeders.opf.distflow import Goal
from policies.builtin.benders import benders
from policies.exact.charging_limits import most_charging
from policies.exact.subproblem import Subproblem
from policies.exact.transport import cheapest_assignment
from policies.interface import Decision, Forecast, Options, Snapshot
from policies.planning.horizon import Horizon, stages

REFINE_EVERY = 4  # each call adds cuts at every fourth interval ahead
FIRST_CUTS, LATEST_CUTS = 4, 12  # of a level's cuts, those that the plan gets


class Lookahead:
    """The policy. It learns where EVs come from, and the grid's costs, as the day goes on."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._levels: dict[tuple[float, float, float | None], Subproblem] = {}
        self._nearest: Ints | int = 0
        self._detour_km, self._seen, self._calls = 0.0, 0, 0

    def __call__(self, snapshot: Snapshot) -> Decision:
        forecast = snapshot.forecast
        if forecast is None:  # a single interval has no future to plan for
            return benders(snapshot, self._options)
        self._observe(snapshot)
        idle = replace(snapshot, charging=0 * snapshot.charging, forecast=None)
        grids = [self._level(idle, forecast, t) for t in range(len(forecast.requests))]
        share = (self._nearest + np.ones(len(snapshot.stock))) / (self._seen + len(snapshot.stock))
        cuts = [[*g.cuts[:FIRST_CUTS], *g.cuts[FIRST_CUTS:][-LATEST_CUTS:]] for g in grids]
        horizon = Horizon(snapshot, forecast, cuts, share, self._detour_km / max(self._seen, 1))
        counts, charging = horizon.solve()

        lattice = max(1.0, charging.sum(axis=1).mean() / 30)  # nearer points teach nothing new
        for t in sorted({0, *range(self._calls % REFINE_EVERY, len(grids), REFINE_EVERY)}):
            grids[t].cost(lattice * np.rint(charging[t] / lattice))
        assignment = cheapest_assignment(horizon.trip_cost, counts, snapshot.priority)
        # The plan's cuts only outline the grid, so the step to be taken is checked in full.
        charge = most_charging(snapshot, np.rint(charging[0]).astype(int))
        return Decision(assignment, charge=charge)

    def _observe(self, snapshot: Snapshot) -> None:
        km = np.sort(snapshot.distance_km, axis=1)
        self._nearest = self._nearest + snapshot.counts(snapshot.distance_km.argmin(axis=1))
        self._detour_km += float((km[:, 1:2] - km[:, :1]).sum())
        self._seen += len(km)
        self._calls += 1

    def _level(self, idle: Snapshot, forecast: Forecast, t: int) -> Subproblem:
        """The grid's cost t intervals ahead, shared by intervals with about the same outlook."""
        price = (
            None if forecast.price_per_mwh is None else float(f"{forecast.price_per_mwh[t]:.2g}")
        )
        level = ceil(forecast.load_scale[t] * 50) / 50, round(float(forecast.pv[t]), 1), price
        if level not in self._levels:
            feeder = forecast.base_feeder.at(*level)
            grid = self._levels[level] = Subproblem(replace(idle, feeder=feeder), Goal.COST, True)
            usual = forecast.requests.mean() * stages(idle, forecast.swap_mwh) / len(idle.stock)
            grid.cost(0 * idle.stock)
            for multiple in (0.5, 1.0, 2.0):
                grid.cost(np.full(len(idle.stock), multiple * usual))
        return self._levels[level]
