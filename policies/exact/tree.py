"""Branch and cut on the number of EVs at each station: one tree, cuts added as they are needed."""

from heapq import heappop, heappush
from itertools import count
from math import ceil, floor, inf

import numpy as np

from feeders.model import Ints
from policies.exact.master import Master
from policies.exact.prices import Market
from policies.exact.rounding import whole
from policies.exact.search import Search

MOST_GUESSES = 8
WHOLE_WITHIN = 1e-7


def aimed_master(search: Search) -> Master:
    """A master whose first cuts lie around the optimum, where the proof needs them."""
    subproblem, market = search.subproblem, Market(search.cost, search.stock)
    subproblem.start(market.evs)
    for _ in range(MOST_GUESSES):
        model = subproblem.model()
        prices, counts = market.clear(model, subproblem.cuts)
        feasible = subproblem.cost(whole(counts)) is not None
        expected = model.slope + model.curvature @ (counts - model.centre)
        if feasible and np.ptp(subproblem.cuts[-1].slope - expected) < market.price_step:
            break
    return Master(search.cost, prices, subproblem.cuts)


def branch_and_cut(search: Search, master: Master, low: Ints, high: Ints) -> None:
    """Search all counts from `low` to `high`, the box with the lowest bound first."""
    age = count(0, -1)  # among equal bounds the newest box is first, which dives
    boxes = [(-inf, next(age), low, high)]
    closed = inf  # the lowest bound of the boxes that need no more work
    tried: set[bytes] = set()
    while boxes and search.goes_on():
        *_, low, high = heappop(boxes)
        plan = master.solve(low, high)
        if plan is not None:
            others = min(boxes[0][0] if boxes else inf, closed)
            search.raise_lower(min(plan.value, others))
            counts = whole(plan.counts)
            off = np.abs(plan.counts - counts)
            is_whole, is_new = off.max() < WHOLE_WITHIN, counts.tobytes() not in tried

            if plan.value >= search.good_enough or (is_whole and not is_new):
                closed = min(closed, plan.value)
            elif is_new:
                tried.add(counts.tobytes())
                rounded = plan if is_whole else master.solve(counts, counts)
                if rounded is not None and rounded.value < search.good_enough:
                    search.offer(master.assignment(rounded))
                heappush(boxes, (plan.value, next(age), low, high))
            else:
                station = np.arange(len(off)) == off.argmax()
                split = plan.counts[off.argmax()]
                heappush(boxes, (plan.value, next(age), np.where(station, ceil(split), low), high))
                heappush(boxes, (plan.value, next(age), low, np.where(station, floor(split), high)))
        search.raise_lower(min(boxes[0][0] if boxes else inf, closed))
    search.record()
