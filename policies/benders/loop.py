"""The Benders loop, and the bounds and the incumbent that it keeps."""

from collections.abc import Callable
from math import inf, isfinite
from typing import TypeAlias

from feeders.arrays import Floats, Ints
from policies.benders.problem import Problem, Proposal
from policies.deadline import Deadline
from policies.interface import Options

GenerationCost: TypeAlias = Callable[[Floats | Ints], float | None]
"""The subproblem: from counts to $, or None if the grid cannot carry them. Asking adds a cut."""

SolveMaster: TypeAlias = Callable[[], tuple[float, Proposal | None]]
"""A lower bound under the cuts so far, and what to try next. None if there is nothing new."""


def benders_loop(
    search: "Search",
    solve_master: SolveMaster,
    most_rounds: float = inf,
    until_feasible: bool = False,
) -> None:
    """Alternate between the master and the subproblem until the bounds meet."""
    rounds = 0
    while rounds < most_rounds and not (until_feasible and search.best) and search.goes_on():
        bound, proposal = solve_master()
        search.raise_lower(bound)
        if proposal is None or search.is_closed:
            break
        search.offer(proposal)
        rounds += 1
    search.record_final_bounds()


class Search:
    """The best proposal so far for one problem, with the bounds on its optimum in $."""

    def __init__(
        self,
        problem: Problem,
        generation_cost: GenerationCost,
        options: Options,
        deadline: Deadline,
    ) -> None:
        self.problem, self.options, self.deadline = problem, options, deadline
        self._generation_cost = generation_cost
        self.best: Proposal | None = None
        self.tried: list[Proposal] = []
        self.lower, self.upper = -inf, inf
        self.trace: list[dict[str, float]] = []

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that these EVs cannot all be served."""
        return self.lower == inf

    @property
    def cutoff(self) -> float:
        """A lower bound this high proves the best proposal optimal."""
        return self.upper - self.gap_at(self.upper) if isfinite(self.upper) else inf

    @property
    def is_closed(self) -> bool:
        """Whether the bounds have met."""
        return self.lower >= self.cutoff - 1e-9

    def gap_at(self, objective: float) -> float:
        """The gap that the options allow."""
        return max(self.options.gap, self.options.relative_gap * abs(objective))

    def goes_on(self) -> bool:
        """Whether the gap is still open and there is time for another round."""
        return not self.is_closed and self.deadline.allows_more()

    def offer(self, proposal: Proposal) -> None:
        """Solve the subproblem for a proposal, and keep it if it is the best.

        Every answer passes through here, so none can break a side constraint.
        """
        if not self.problem.allows(proposal.counts):
            return
        generation = self._generation_cost(proposal.counts)
        if generation is not None and generation + proposal.travel_cost < self.upper:
            self.best, self.upper = proposal, generation + proposal.travel_cost
        self.tried.append(proposal)
        self.trace.append(self._bounds())

    def has_tried(self, proposal: Proposal) -> bool:
        """Whether the same counts have been offered before, with no more travel."""
        return any(
            (tried.counts == proposal.counts).all()
            and tried.travel_cost <= proposal.travel_cost + 1e-9
            for tried in self.tried
        )

    def raise_lower(self, bound: float) -> None:
        """Take note of a proved lower bound."""
        self.lower = min(max(self.lower, float(bound)), self.upper)

    def afresh(self, generation_cost: GenerationCost | None = None) -> "Search":
        """A search of the same problem that has found nothing yet, with the same cost or this."""
        cost = generation_cost or self._generation_cost
        return Search(self.problem, cost, self.options, self.deadline)

    def repriced(self, generation_cost: GenerationCost) -> "Search":
        """The same search under a cost that is nowhere lower, so that the lower bound holds."""
        search = self.afresh(generation_cost)
        search.lower = self.lower
        if self.best:
            search.offer(self.best)
        search.trace = list(self.trace)
        return search

    def record_final_bounds(self) -> None:
        """End the trace with the bounds as they are, as one more round if they have moved."""
        if self.trace[-1:] != [self._bounds()]:
            self.trace.append(self._bounds())

    def _bounds(self) -> dict[str, float]:
        return {"lower_bound": min(self.lower, self.upper), "upper_bound": self.upper}
