"""Plan assignment and charging together over the forecast's horizon, and act on the first step.

The plan is a linear program. A battery passes through stages, one for each interval of charging
that it still needs, and in each interval either charges or idles. The grid enters through Benders
cuts, kept from one call to the next for each level of base load and price.
"""

from dataclasses import replace
from math import ceil, inf

import numpy as np

from feeders.distflow import Goal
from feeders.errors import SolverError
from feeders.model import Floats, Ints
from policies.benders import benders
from policies.exact.admission import admit
from policies.exact.linear import LinearProgram
from policies.exact.rounding import whole, whole_cutback
from policies.exact.subproblem import Cut, Subproblem
from policies.exact.transport import cheapest_assignment
from policies.interface import Decision, Forecast, Options, Snapshot

# Penalties, in multiples of what one battery's usual interval of charging costs.
TURNED_AWAY = 100.0  # an expected EV that finds no battery
BEYOND_GRID = 1000.0  # a battery more than the grid can carry
BELOW_RESERVE = 1.0  # a battery short of the reserve, for one interval
LATER = 1e-3  # each interval of delay, so that ties charge early

RESERVE_SIGMAS = 3.0  # of the demand that may come while one battery charges
DETOURS = ((0.3, 0.3), (0.7, 1.3))  # a share of a station's EVs, and its detour over the mean
REFINE_EVERY = 4  # each call adds cuts at every fourth interval ahead
CUTS_KEPT = 16


class Lookahead:
    """The policy. It learns where EVs come from, and the grid's costs, as the day goes on."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._levels: dict[tuple[float, float, float | None], Subproblem] = {}
        self._nearest: Floats | float = 0.0
        self._detour_km, self._seen, self._calls = 0.0, 0, 0

    def __call__(self, snapshot: Snapshot) -> Decision:
        forecast = snapshot.forecast
        if forecast is None:  # a single interval has no future to plan for
            return benders(snapshot, self._options)
        self._observe(snapshot)
        idle = replace(snapshot, charging=0 * snapshot.charging, forecast=None)
        grids = [self._level(idle, forecast, t) for t in range(len(forecast.requests))]
        share = (self._nearest + np.ones(len(snapshot.stock))) / (self._seen + len(snapshot.stock))
        detour_cost = snapshot.alpha * self._detour_km / max(self._seen, 1)

        counts, charging = _plan(snapshot, forecast, grids, share, detour_cost)
        lattice = max(1.0, charging.sum(axis=1).mean() / 30)  # nearer points teach nothing new
        for t in {0, *range(self._calls % REFINE_EVERY, len(grids), REFINE_EVERY)}:
            grids[t].cost(lattice * np.rint(charging[t] / lattice))

        assignment = cheapest_assignment(snapshot.travel_cost, counts, snapshot.emptiest_first)
        return Decision(assignment, charge=_within_limits(idle, np.rint(charging[0]).astype(int)))

    def _observe(self, snapshot: Snapshot) -> None:
        km = np.sort(snapshot.distance_km, axis=1)
        self._nearest = self._nearest + snapshot.counts(snapshot.distance_km.argmin(axis=1))
        self._detour_km += float((km[:, 1:2] - km[:, :1]).sum())
        self._seen += len(km)
        self._calls += 1

    def _level(self, idle: Snapshot, forecast: Forecast, t: int) -> Subproblem:
        """The grid's cost t intervals ahead, shared by all intervals with about the same outlook."""
        price = (
            None if forecast.price_per_mwh is None else float(f"{forecast.price_per_mwh[t]:.2g}")
        )
        level = ceil(forecast.load_scale[t] * 50) / 50, round(float(forecast.pv[t]), 1), price
        if level not in self._levels:
            feeder = forecast.base_feeder.at(*level)
            grid = self._levels[level] = Subproblem(replace(idle, feeder=feeder), Goal.COST, True)
            usual = forecast.requests.mean() * _stages(idle, forecast.swap_mwh) / len(idle.stock)
            grid.start(0)
            for multiple in (0.5, 1.0, 2.0):
                grid.cost(np.full(len(idle.stock), multiple * usual))
        return self._levels[level]


def _plan(
    snapshot: Snapshot, forecast: Forecast, grids: list[Subproblem], share: Floats, detour: float
) -> tuple[Ints, Floats]:
    """EVs for each station now, and batteries charging by interval and station."""
    horizon, stations = len(grids), len(snapshot.stock)
    backlog = [_stages(snapshot, lacking) for lacking in forecast.backlog_mwh]
    fresh = int(_stages(snapshot, forecast.swap_mwh))
    stages = max(fresh, *(int(needs.max(initial=0)) for needs in backlog))
    steps, pipeline = (horizon, stations), (horizon, stations, stages)
    cuts = [[*grid.cuts[:4], *grid.cuts[4:][-CUTS_KEPT:]] for grid in grids]
    slopes = [cut.slope.mean() for grid in grids for cut in grid.cuts[:3] if not cut.feasibility]
    usual = max(float(np.mean(slopes)) if slopes else 0.0, 1e-9)  # $ a battery and interval
    lp = LinearProgram()

    # The EVs that ask now, and those expected later, who take a detour if sent elsewhere.
    cost = snapshot.travel_cost[admit(snapshot.in_range, snapshot.stock, snapshot.emptiest_first)]
    u = lp.variables(cost.shape, np.nan_to_num(cost, posinf=0), high=np.isfinite(cost))
    swaps = lp.variables(steps, high=np.vstack([snapshot.stock, np.full(steps, inf)[1:]]))
    lp.constrain((len(cost),), (1, u), low=1, high=1)
    lp.constrain((stations,), (1, u.T), (-1, swaps[0]), low=0, high=0)
    natural = np.outer(forecast.requests[:-1], share)
    moved = [
        lp.variables(natural.shape, detour * more, high=part * natural) for part, more in DETOURS
    ]
    missed = lp.variables((horizon - 1,), TURNED_AWAY * usual)
    lp.constrain(natural.shape, (1, swaps[1:]), *((1, part) for part in moved), low=natural)
    expected = forecast.requests[:-1]
    lp.constrain((horizon - 1,), (1, swaps[1:]), (1, missed), low=expected, high=expected)

    # Batteries move down the stages. What is left at the end is charged later at the usual price.
    last = np.arange(horizon)[:, None, None] == horizon - 1
    left = usual * last * np.arange(1, stages + 1)
    busy = lp.variables(pipeline, left - usual * last)
    idle = lp.variables(pipeline, left + LATER * usual)
    waiting = np.zeros(pipeline)
    waiting[0] = [np.bincount(needs - 1, minlength=stages) for needs in backlog]
    later = np.arange(horizon)[:, None, None] > 0
    lp.constrain(
        pipeline,
        (1, busy),
        (1, idle),
        (-1.0 * later, np.roll(idle, 1, axis=0)),
        (-1.0 * later * (np.arange(stages) < stages - 1), np.roll(busy, (1, -1), axis=(0, 2))),
        (-1.0 * (np.arange(stages) == fresh - 1), swaps[..., None]),
        low=waiting,
        high=waiting,
    )

    # Stock, just after each instant's swaps are promised, should keep a reserve.
    stock, short = lp.variables(steps), lp.variables(steps, BELOW_RESERVE * usual)
    start = np.maximum(forecast.stock, snapshot.stock)
    lp.constrain((stations,), (1, stock[0]), (1, swaps[0]), low=start, high=start)
    filled = -1.0 * later[:-1, :, 0], np.roll(busy[:-1, :, 0], 1, axis=0)
    flows = (1, stock[1:]), (-1, stock[:-1]), (1, swaps[1:]), filled
    lp.constrain(natural.shape, *flows, low=0, high=0)
    reserve = RESERVE_SIGMAS * np.sqrt(np.outer(forecast.requests, share) * fresh)
    lp.constrain(steps, (1, stock), (1, short), low=reserve)

    charging = lp.variables(steps)
    lp.constrain(steps, (1, busy), (-1, charging), low=0, high=0)
    _add_grid(lp, charging, cuts, BEYOND_GRID * usual)
    values = lp.solve().values
    if values is None:
        raise SolverError("HiGHS found no plan, though idling is always one")
    return whole(values[swaps[0]]), values[charging]


def _add_grid(lp: LinearProgram, charging: Ints, cuts: list[list[Cut]], penalty: float) -> None:
    priced = [any(not cut.feasibility for cut in these) for these in cuts]
    generation = lp.variables((len(cuts),), cost=1.0, low=np.where(priced, -inf, 0.0))
    beyond = lp.variables((len(cuts),), cost=penalty)
    when = np.repeat(np.arange(len(cuts)), [len(these) for these in cuts])
    every = [cut for these in cuts for cut in these]
    above = np.where([cut.feasibility for cut in every], beyond[when], generation[when])
    slopes = np.array([cut.slope for cut in every])
    low = [cut.constant for cut in every]
    lp.constrain((len(every),), (1, above), (-slopes, charging[when]), low=low)


def _stages(snapshot: Snapshot, lacking_mwh: Floats | float) -> Ints:
    """How many intervals of charging fill this much."""
    intervals = np.ceil(lacking_mwh / (snapshot.charge_rate_mw * snapshot.interval_h) - 1e-9)
    return np.maximum(intervals, 1).astype(int)


def _within_limits(idle: Snapshot, charge: Ints) -> Ints:
    """The plan's cuts only outline the grid, so the step to be taken is checked in full."""
    while charge.any() and idle.grid.cost(idle.load_mw(charge)) is None:
        shed_mw = idle.grid.shed(idle.load_mw(charge), idle.load_mw(0))
        charge = charge - whole_cutback(shed_mw / idle.charge_rate_mw, charge)
    return charge
