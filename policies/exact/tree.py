"""Branch and cut on the number of EVs at each station: one tree, cuts added as they are needed."""

from heapq import heappop, heappush
from itertools import count
from math import ceil, floor, inf

import numpy as np

from feeders.model import Floats, Ints
from policies.exact.master import Master
from policies.exact.rounding import whole
from policies.exact.search import Search

WHOLE_WITHIN = 1e-7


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
                station = (
                    np.arange(len(off))
                    == (off * (off >= WHOLE_WITHIN) * _leverage(search)).argmax()
                )
                split = plan.counts[station].item()
                heappush(boxes, (plan.value, next(age), np.where(station, ceil(split), low), high))
                heappush(boxes, (plan.value, next(age), low, np.where(station, floor(split), high)))
        search.raise_lower(min(boxes[0][0] if boxes else inf, closed))


def _leverage(search: Search) -> Floats:
    """How much each station's count bends the cuts. Splitting on the largest lifts bounds most."""
    slopes = np.array([cut.slope for cut in search.subproblem.cuts] or [0 * search.stock])
    slopes = slopes - np.median(slopes, axis=1, keepdims=True)
    return np.ptp(slopes, axis=0) + 1e-9
