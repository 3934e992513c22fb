"""The state of one search: the best assignment, the bounds, and when to stop."""

from math import inf, isfinite

import numpy as np

from feeders.arrays import Floats, Ints
from policies.exact.deadline import Deadline
from policies.exact.subproblem import Subproblem
from policies.interface import Options


class Search:
    """Assign every EV of `cost` (in $, by EV and station, infinite out of range), in the
    relaxation. A method may pause a search that is not yet `thorough`."""

    def __init__(
        self, cost: Floats, subproblem: Subproblem, options: Options, deadline: Deadline
    ) -> None:
        self.cost, self.subproblem, self.options, self.deadline = (
            cost,
            subproblem,
            options,
            deadline,
        )
        self.stock = np.minimum(subproblem.snapshot.stock, len(cost))
        self.best: Ints | None = None
        self.upper, self.lower = inf, -inf
        self.trace: list[dict[str, float]] = []
        self.converged, self.paused, self.thorough = True, False, False

    @property
    def impossible(self) -> bool:
        """Whether it is proved that the grid cannot carry these EVs."""
        return self.lower == inf

    @property
    def good_enough(self) -> float:
        """A lower bound this high proves the best assignment optimal."""
        return self.upper - self.gap_at(self.upper) if isfinite(self.upper) else inf

    def gap_at(self, objective: float) -> float:
        """The gap that the options allow."""
        return max(self.options.gap, self.options.relative_gap * abs(objective))

    def goes_on(self) -> bool:
        """Whether the gap is still open and there is time for another round."""
        return self.lower < self.good_enough and self.deadline.allows_more()

    def offer(self, assignment: Ints) -> None:
        """Price an assignment on the grid, which adds a cut, and keep it if it is the best."""
        generation = self.subproblem.cost(np.bincount(assignment, minlength=len(self.stock)))
        if generation is not None:
            total = generation + float(self.cost[np.arange(len(assignment)), assignment].sum())
            if total < self.upper:
                self.best, self.upper = assignment, total
        self.trace.append(self._bounds())

    def raise_lower(self, bound: float) -> None:
        """Take note of a proven lower bound."""
        self.lower = min(max(self.lower, float(bound)), self.upper)

    def conclude(self) -> None:
        """End the trace with the final bounds, as one more round if they have moved."""
        if self.trace[-1:] != [self._bounds()]:
            self.trace.append(self._bounds())

    def _bounds(self) -> dict[str, float]:
        return {"lower_bound": min(self.lower, self.upper), "upper_bound": self.upper}
