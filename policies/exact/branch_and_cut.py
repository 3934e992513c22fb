"""Branch and cut on the number of EVs at each station: one tree, cuts added as they are needed."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import ceil, floor, inf

import numpy as np

from feeders.arrays import Floats, Ints
from policies.exact.master import Master, Plan
from policies.exact.rounding import whole
from policies.exact.search import Search

WHOLE_WITHIN = 1e-6


def branch_and_cut(
    search: Search,
    master: Master,
    low: Ints,
    high: Ints,
    may_pause: Callable[[int], bool] = lambda _: False,
) -> None:
    """Search all counts from `low` to `high`, the box with the lowest bound first.

    `may_pause` is asked with the number of boxes solved so far.
    """
    age = count(0, -1)  # among equal bounds the newest box is first, which dives
    boxes = [(-inf, next(age), low, high)]
    closed = inf  # the lowest bound of the boxes that need no more work
    tried: set[bytes] = set()
    rounds = count()
    while boxes and search.goes_on():
        if may_pause(next(rounds)):
            search.paused = True
            return
        *_, low, high = heappop(boxes)
        if (plan := master.solve(low, high)) is not None:
            search.raise_lower(min(plan.value, closed, boxes[0][0] if boxes else inf))
            if plan.value < search.good_enough and _try_rounding(search, master, plan, tried):
                heappush(boxes, (plan.value, next(age), low, high))
            elif plan.value >= search.good_enough or _off_whole(plan).max() == 0:
                closed = min(closed, plan.value)
            else:
                if search.thorough:  # a cut at the fractional point lifts both halves' bounds
                    search.subproblem.cost(plan.counts)
                station = np.arange(len(low)) == (_off_whole(plan) * _leverage(search)).argmax()
                split = plan.counts[station].item()
                heappush(boxes, (plan.value, next(age), np.where(station, ceil(split), low), high))
                heappush(boxes, (plan.value, next(age), low, np.where(station, floor(split), high)))
        search.raise_lower(min(closed, boxes[0][0] if boxes else inf))


def _try_rounding(search: Search, master: Master, plan: Plan, tried: set[bytes]) -> bool:
    """Put the nearest whole counts to the grid, if they are new and could be the best."""
    counts = whole(plan.counts)
    if counts.tobytes() in tried or any(cut.excludes(counts) for cut in search.subproblem.cuts):
        return False
    tried.add(counts.tobytes())
    rounded = master.solve(counts, counts) if _off_whole(plan).any() else plan
    if rounded is None or rounded.value >= search.good_enough:
        return False
    search.offer(master.assignment(rounded))
    return True


def _off_whole(plan: Plan) -> Floats:
    off = np.abs(plan.counts - np.rint(plan.counts))
    return np.where(off < WHOLE_WITHIN, 0.0, off)


def _leverage(search: Search) -> Floats:
    """How much each station's count bends the cuts. Splitting on the largest lifts bounds most."""
    slopes = np.array([cut.slope for cut in search.subproblem.cuts] or [0 * search.stock])
    slopes = slopes - np.median(slopes, axis=1, keepdims=True)
    return np.ptp(slopes, axis=0) + 1e-9
