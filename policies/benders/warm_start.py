"""Put the first cuts around the optimum, where the proof needs them. Only speed depends on this.

All that is carried from one solve to another is kept here.
"""

from functools import lru_cache

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid, Tangent
from policies.benders.loop import Search
from policies.benders.prices import Market, Quadratic
from policies.benders.subproblem import Cut, Subproblem
from policies.counts import whole
from policies.interface import Forecast, Snapshot

MOST_GUESSES = 6
NEAR = 1.5  # EVs


class WarmStart:
    """In a day, each decision's first OPF starts from the last one of the decision before. Within
    one interval the grid stays the same, so that OPF's cut holds as it is."""

    def __init__(self) -> None:
        self._before: Tangent | None = None
        self._forecast: Forecast | None = None  # each interval has its own
        self._its_grid: Grid | None = None  # if it was solved in this interval

    def begin(self, snapshot: Snapshot) -> bool:
        """Take note of a new decision. Returns whether it is the first of its interval."""
        if is_first := snapshot.forecast is None or snapshot.forecast is not self._forecast:
            self._forecast, self._its_grid = snapshot.forecast, None
        return is_first

    def remember(self, subproblem: Subproblem) -> None:
        """Keep the latest OPF of an instant in a day."""
        if subproblem.snapshot.forecast and subproblem.goal is Goal.COST and subproblem.latest:
            self._before, self._its_grid = subproblem.latest, subproblem.grid

    def prices(self, search: Search, subproblem: Subproblem) -> Floats | None:
        """A guess at the stations' prices in the optimum. Finding it adds cuts.

        None if the grid cannot carry so many EVs, which is then noted in the search.
        """
        evs = search.problem.evs
        if not self._add_first_cut(subproblem, evs) and evs > subproblem.most_evs:
            search.raise_lower(np.inf)
            return None
        return _guess_prices(search, subproblem)

    def _add_first_cut(self, subproblem: Subproblem, evs: int) -> bool:
        """A cut that knows of the EVs only their number, so that runs can share it."""
        is_same_opf = subproblem.grid is self._its_grid and subproblem.goal is Goal.COST
        if subproblem.latest is None and self._before and is_same_opf:
            subproblem.add_cut(self._before)
        elif subproblem.latest is None:
            snapshot, grid, goal = subproblem.snapshot, subproblem.grid, subproblem.goal
            weights = snapshot.stock * grid.strength
            load_mw = snapshot.load_mw(evs * weights / (weights.sum() or 1.0))
            tangent = grid.follow(self._before, load_mw, goal, True) if self._before else None
            if tangent := tangent or kept_tangent(grid, goal, load_mw.tobytes()):
                subproblem.add_cut(tangent)
        return subproblem.latest is not None


@lru_cache(maxsize=32)
def kept_tangent(grid: Grid, goal: Goal, load_mw: bytes) -> Tangent | None:
    """The first OPF, which the runs of a sweep share. It is a function of its arguments alone, so
    results do not depend on what ran before."""
    return grid.cost_without_v_min(np.frombuffer(load_mw), goal)


def _guess_prices(search: Search, subproblem: Subproblem) -> Floats:
    """Alternate between a quadratic model of the grid and the EVs' answer to it, until the
    grid's marginal costs are what the model foresaw."""
    market = Market(search.problem.cost, search.problem.most)
    earlier: Ints = np.zeros(0, dtype=np.int64)
    for _ in range(MOST_GUESSES):
        model, limits = _cost_model(subproblem), _voltage_limits(subproblem)
        prices, shares = market.clear(model, limits)
        counts = whole(shares)
        touched = [limit for limit in limits if limit.constant + limit.slope @ shares > -NEAR]
        done = np.array_equal(counts, earlier) or not search.deadline.seconds_left
        if done or not subproblem.cut_without_v_min(counts):
            break
        earlier, moved = counts, counts - model.centre
        miss = subproblem.cuts[-1].slope - model.slope - model.curvature @ moved
        if np.ptp(miss) < 2 * market.price_step and (
            not touched or np.abs(moved).max() < NEAR + market.evs / 200
        ):
            break
    for limit in touched:  # a cut from its steep side
        if not search.deadline.seconds_left:
            break
        beyond = shares + NEAR * (limit.slope - limit.slope.mean())
        subproblem.cost(beyond.clip(0, market.evs + NEAR))
    return prices


def solve_under_latest_cut(search: Search, subproblem: Subproblem) -> None:
    """A first round that needs no LP. Under one cut and with ample stock, each EV just takes its
    cheapest station. For a few hundred EVs that often closes the gap."""
    problem, charging = search.problem, subproblem.latest_charging
    if charging is None or len(problem.saturable):
        return
    cut = next(cut for cut in reversed(subproblem.cuts) if not cut.feasibility)
    proposal = problem.proposal((problem.cost + cut.slope).argmin(axis=1), cut.slope)
    search.raise_lower(proposal.travel_cost + cut.constant + float(cut.slope @ proposal.counts))
    if np.abs(proposal.counts - charging).max() <= NEAR:
        search.offer(proposal)


def _cost_model(subproblem: Subproblem) -> Quadratic:
    """A second-order model at the latest feasible point; flat if there was none."""
    snapshot, latest = subproblem.snapshot, subproblem.latest
    if latest is None:
        return Quadratic.flat(len(snapshot.stock))
    rate, hours = snapshot.charge_rate_mw, snapshot.interval_h
    slope, curvature = latest.slope * rate, latest.curvature * rate**2
    return Quadratic(latest.load_mw / rate - snapshot.charging, slope * hours, curvature * hours)


def _voltage_limits(subproblem: Subproblem) -> list[Cut]:
    """For each station, where its load would first take a bus to the lower voltage limit if the
    dispatch went on as in the latest solve. These are estimates, not cuts to rely on."""
    snapshot, latest = subproblem.snapshot, subproblem.latest
    if latest is None:
        return []
    net = snapshot.feeder.network
    v, change = latest.squared_voltages()
    steepest, station = -change.min(axis=1), change.argmin(axis=1)
    moves = (steepest > 1e-9) & (net.parent >= 0)
    room_mw = np.where(moves, v - net.v_min_pu**2, np.inf) / np.where(moves, steepest, 1.0)
    limits = []
    for j in np.unique(station[room_mw < latest.load_mw.max() / 2]):
        bus = np.where(station == j, room_mw, np.inf).argmin()
        slope = -change[bus] / steepest[bus]
        at_zero_mw = slope @ (snapshot.load_mw(0) - latest.load_mw) - room_mw[bus]
        limits.append(Cut(at_zero_mw / snapshot.charge_rate_mw, slope, feasibility=True))
    return limits
