"""Put the first cuts around the optimum, where the proof needs them. Only speed depends on this."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid, Tangent
from policies.exact.prices import Market, Quadratic
from policies.exact.rounding import whole
from policies.exact.search import Search
from policies.exact.subproblem import Cut, Subproblem

MOST_GUESSES = 6
NEAR = 1.5  # EVs


def guess_prices(search: Search, before: Tangent | None = None) -> Floats | None:
    """Alternate between a quadratic model of the grid and the EVs' answer to it, until the
    grid's marginal costs are what the model foresaw. None if the grid cannot carry the EVs."""
    subproblem, market = search.subproblem, Market(search.cost, search.stock)
    if not _first_cut(subproblem, market.evs, before):
        search.raise_lower(np.inf)
        return None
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


def try_one_cut(search: Search) -> None:
    """A Benders round whose master needs no solver: under a single cut and ample stock, each EV
    takes its cheapest station. For a few hundred EVs that often closes the gap."""
    latest, snapshot = search.subproblem.latest, search.subproblem.snapshot
    if latest and (cuts := [cut for cut in search.subproblem.cuts if not cut.feasibility]):
        cut = cuts[-1]
        paid = search.cost + cut.slope
        assignment = paid.argmin(axis=1)
        search.raise_lower(cut.constant + paid.min(axis=1).sum())
        counts = np.bincount(assignment, minlength=len(cut.slope))
        moved_mw = np.abs(snapshot.load_mw(counts) - latest.load_mw).max()
        if moved_mw <= NEAR * snapshot.charge_rate_mw and (counts <= search.stock).all():
            search.offer(assignment)


def _first_cut(subproblem: Subproblem, evs: int, before: Tangent | None) -> bool:
    """A cut that knows of the EVs only their number, so that runs can share it. Returns False if
    it turns out that the grid cannot carry so many."""
    if subproblem.latest is not None:
        return True
    snapshot, grid = subproblem.snapshot, subproblem.grid
    weights = snapshot.stock * grid.strength
    load_mw = snapshot.load_mw(evs * weights / (weights.sum() or 1.0))
    tangent = grid.follow(before, load_mw, subproblem.goal, any_drop=True) if before else None
    if tangent := tangent or kept_tangent(grid, subproblem.goal, load_mw.tobytes()):
        subproblem.add_cut(tangent)
    return tangent is not None or evs <= subproblem.most_evs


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


@lru_cache(maxsize=32)
def kept_tangent(grid: Grid, goal: Goal, load_mw: bytes) -> Tangent | None:
    """The one thing kept between solves. It is a function of its arguments alone, so results do
    not depend on what ran before."""
    with suppress(SolverError):
        return grid.cost_without_v_min(np.frombuffer(load_mw), goal)
    return None
