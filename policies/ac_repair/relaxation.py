"""The problem with the relaxed OPF, solved by a policy's method for any number of EVs."""

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeAlias

from policies.benders.loop import Search
from policies.benders.problem import Problem
from policies.benders.subproblem import Subproblem
from policies.counts import largest
from policies.deadline import Deadline
from policies.interface import Options


class Ending(Enum):
    """Why a method stopped, the time limit apart."""

    FINISHED = auto()
    NODE_LIMIT = auto()  # it gave up its tree, and outer approximation should take over
    ROUND_LIMIT = auto()  # it reached `max_rounds`


Method: TypeAlias = Callable[[Search, Subproblem], Ending]
"""How a policy solves the relaxation. It leaves its results in the search."""


class Relaxation:
    """`most_served` is a proved bound on how many EVs can be served, in AC too."""

    def __init__(
        self,
        problem: Problem,
        subproblem: Subproblem,
        method: Method,
        options: Options,
        deadline: Deadline,
    ) -> None:
        self.problem, self.subproblem, self._method = problem, subproblem, method
        self.options, self.deadline = options, deadline
        self.most_served = problem.evs
        self.endings: dict[int, Ending] = {}
        self._searches: dict[int, Search] = {}

    def new_search(self, evs: int) -> Search:
        """A search for the first so many EVs that has found nothing yet."""
        return Search(self.problem.first(evs), self.subproblem.cost, self.options, self.deadline)

    def solve(self, evs: int) -> Search:
        """The method's result for the first so many EVs."""
        if evs not in self._searches:
            search = self._searches[evs] = self.new_search(evs)
            if not evs:
                search.offer(search.problem.serving_nobody())
                search.raise_lower(search.upper)
            elif self.deadline.allows_more():
                self.endings[evs] = self._method(search, self.subproblem)
        return self._searches[evs]

    def solve_for_most(self) -> Search | None:
        """The result for the most EVs that are not proved to be too many. After everyone, it tries
        the grid's own bound, which is nearly always right."""
        if self.solve(self.problem.evs).is_infeasible:
            most = min(self.problem.evs - 1, self.subproblem.most_evs)
            self.most_served = largest(lambda evs: not self.solve(evs).is_infeasible, -1, most)
        return self.solve(self.most_served) if self.most_served >= 0 else None
