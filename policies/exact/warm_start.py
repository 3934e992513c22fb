"""Put the first cuts around the optimum, where the proof needs them."""

import numpy as np

from feeders.arrays import Floats, Ints
from policies.exact.prices import Market
from policies.exact.rounding import whole
from policies.exact.search import Search

MOST_GUESSES = 6
NEAR = 1.5  # EVs


def guess_prices(search: Search) -> Floats | None:
    """Alternate between a quadratic model of the grid and the EVs' answer to it, until the
    grid's marginal costs are what the model foresaw. None if the grid cannot carry the EVs."""
    subproblem, market = search.subproblem, Market(search.cost, search.stock)
    if not subproblem.start(market.evs):
        return None
    before: Ints = np.zeros(0, dtype=np.int64)
    for _ in range(MOST_GUESSES):
        model, limits = subproblem.model(), subproblem.linearised_limits()
        prices, shares = market.clear(model, limits)
        counts = whole(shares)
        touched = [limit for limit in limits if limit.constant + limit.slope @ shares > -NEAR]
        if np.array_equal(counts, before) or subproblem.cost_without_v_min(counts) is None:
            break
        before, moved = counts, counts - model.centre
        miss = subproblem.cuts[-1].slope - model.slope - model.curvature @ moved
        if np.ptp(miss) < 2 * market.price_step and (
            not touched or np.abs(moved).max() < NEAR + market.evs / 200
        ):
            break
    for limit in touched:  # a cut from its steep side
        subproblem.cost(np.maximum(shares + NEAR * (limit.slope - limit.slope.mean()), 0))
    return prices


def try_one_cut(search: Search) -> None:
    """A Benders round whose master needs no solver: under a single cut and ample stock, each EV
    takes its cheapest station. For a few hundred EVs that often closes the gap."""
    if cuts := [cut for cut in search.subproblem.cuts if not cut.feasibility]:
        cut = cuts[-1]
        paid = search.cost + cut.slope
        assignment = paid.argmin(axis=1)
        search.raise_lower(cut.constant + paid.min(axis=1).sum())
        counts = np.bincount(assignment, minlength=len(cut.slope))
        near = np.abs(counts - search.subproblem.model().centre).max() <= NEAR
        if near and (counts <= search.stock).all():
            search.offer(assignment)
