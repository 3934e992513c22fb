"""Solve the master by branch and bound on the counts.

Cuts only raise the nodes' bounds, so one tree serves every round of the Benders loop. That is
known as branch-and-Benders-cut.
"""

from heapq import heappop, heappush
from itertools import count
from math import floor, inf

import numpy as np

from feeders.arrays import Floats, Ints
from policies.benders.loop import Search
from policies.benders.master import WHOLE_WITHIN, Box, Master, MasterOptimum, reduced_costs
from policies.benders.problem import Proposal
from policies.benders.subproblem import Subproblem
from policies.counts import whole


class BranchAndBound:
    """A node is a box of counts. The root is `box`, or else holds all counts."""

    def __init__(
        self,
        search: Search,
        subproblem: Subproblem,
        prices: Floats,
        box: Box | None = None,
    ) -> None:
        self._search, self._problem, self._cuts = search, search.problem, subproblem.cuts
        self._master = Master(search.problem, prices, subproblem.cuts)
        self._age = count(0, -1)  # among equal bounds the newest node is first, which dives
        self._open: list[tuple[float, int, Ints, Ints]] = []
        self._closed_bound = inf  # the lowest bound of the nodes that need no more work
        self._tried: set[bytes] = set()
        self.nodes = 0
        self._push(-inf, *(box or (0 * self._problem.most, self._problem.most)))

    @property
    def bound(self) -> float:
        """A lower bound on all counts in the root."""
        return min(self._closed_bound, self._open[0][0] if self._open else inf)

    def solve_master(self, most_nodes: float = inf) -> tuple[float, Proposal | None]:
        """Work on the node with the lowest bound until one gives whole counts worth trying."""
        search = self._search
        while self._open and self.bound < search.cutoff and self.nodes < most_nodes:
            if not search.deadline.allows_more():
                break
            self.nodes += 1
            *_, low, high = heappop(self._open)
            if (node := self._master.solve_lp((low, high))) is None:
                continue
            if node.value >= search.cutoff:
                self._closed_bound = min(self._closed_bound, node.value)
            elif proposal := self._rounded(node):
                self._push(node.value, low, high)  # to be solved again under the proposal's cut
                return self.bound, proposal
            else:
                self._branch(node, low, high)
        return self.bound, None

    def _push(self, bound: float, low: Ints, high: Ints) -> None:
        if (low <= high).all():
            heappush(self._open, (bound, next(self._age), low, high))

    def _rounded(self, node: MasterOptimum) -> Proposal | None:
        """The nearest whole counts, if they are new and could be the best."""
        counts = whole(node.proposal.counts)
        charging = np.minimum(counts, self._problem.free_chargers)
        if counts.tobytes() in self._tried or any(cut.excludes(charging) for cut in self._cuts):
            return None
        self._tried.add(counts.tobytes())
        if node.proposal.assignment is not None:
            return node.proposal
        rounded = self._master.solve_lp((counts, counts))
        return rounded.proposal if rounded and rounded.value < self._search.cutoff else None

    def _branch(self, node: MasterOptimum, low: Ints, high: Ints) -> None:
        """Split a node where its optimum is no true solution, or close it if it is one."""
        counts, free = node.proposal.counts, self._problem.free_chargers
        # The relaxation of y = min(n, free) may leave batteries uncharged beside free chargers.
        withheld = np.where((low <= free) & (free < high), np.minimum(counts, free), 0.0)
        withheld -= node.charging
        fraction = np.abs(counts - np.rint(counts))
        if withheld.max() > WHOLE_WITHIN:
            station = withheld.argmax()
            split, high = floor(free[station]), np.minimum(high, self._most_worth_sending(node))
        elif fraction.max() > WHOLE_WITHIN:
            station = (np.where(fraction > WHOLE_WITHIN, fraction, 0.0) * self._spread()).argmax()
            split = floor(counts[station])
        else:
            self._closed_bound = min(self._closed_bound, node.value)
            return
        chosen = np.arange(len(low)) == station
        self._push(node.value, np.where(chosen, split + 1, low), high)
        self._push(node.value, low, np.where(chosen, np.minimum(split, high), high))

    def _most_worth_sending(self, node: MasterOptimum) -> Ints:
        """Reduced-cost fixing: with more EVs than this at a station, the best cannot be beaten."""
        reduced = np.sort(reduced_costs(self._problem.cost, node.prices), axis=0)
        return (reduced.cumsum(axis=0) <= self._search.upper - node.value).sum(axis=0)

    def _spread(self) -> Floats:
        """How much the cuts differ in each station's slope. Branching there lifts bounds most."""
        slopes = np.array([cut.slope for cut in self._cuts] or [np.zeros(len(self._problem.stock))])
        slopes = slopes - np.median(slopes, axis=1, keepdims=True)
        return np.ptp(slopes, axis=0) + 1e-9
