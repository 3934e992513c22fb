"""The assignment problem of one control instant, apart from the grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feeders.arrays import Floats, Ints
from policies.interface import Options, Snapshot


@dataclass(frozen=True, eq=False)
class SideConstraint:
    """weights @ counts <= limit, where counts[j] is the number of EVs sent to station j."""

    weights: Floats
    limit: float

    def holds(self, counts: Floats | Ints) -> bool:
        """Whether these counts keep to it."""
        return bool(self.weights @ counts <= self.limit + 1e-6)


def side_constraints(snapshot: Snapshot, options: Options) -> list[SideConstraint]:
    """The further rows of the master problem. The paper's problem has none.

    `benders`, `benders-paper` and `relaxed` keep to all that are returned here, and let EVs wait
    if they must.
    """
    return []


@dataclass(frozen=True, eq=False)
class Problem:
    """Every EV must get a station. The EVs are in order of priority."""

    cost: Floats  # $ of travel by EV and station, infinite out of range
    stock: Ints
    free_chargers: Floats  # how many more batteries each station can charge; may be infinite
    side_constraints: tuple[SideConstraint, ...] = ()

    @property
    def evs(self) -> int:
        """How many EVs there are."""
        return len(self.cost)

    @cached_property
    def most(self) -> Ints:
        """The most EVs that each station could get."""
        return np.minimum(self.stock, self.evs)

    @cached_property
    def saturable(self) -> Ints:
        """The stations that could get more batteries than they can charge."""
        return np.flatnonzero(self.free_chargers < self.most)

    def first(self, evs: int) -> "Problem":
        """The same problem for the first so many EVs."""
        return replace(self, cost=self.cost[:evs])

    def allows(self, counts: Floats | Ints) -> bool:
        """Whether these counts keep to the stock and to every side constraint."""
        within_stock = bool((counts <= self.stock + 1e-6).all())
        return within_stock and all(rule.holds(counts) for rule in self.side_constraints)

    def proposal(self, assignment: Ints, prices: Floats | None = None) -> "Proposal":
        """The counts and the travel cost of an assignment."""
        counts = np.bincount(assignment, minlength=len(self.stock))
        travel_cost = float(self.cost[np.arange(self.evs), assignment].sum())
        return Proposal(counts, travel_cost, assignment, prices)

    def serving_nobody(self) -> "Proposal":
        """The proposal for none of the EVs."""
        return self.first(0).proposal(np.zeros(0, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Proposal:
    """What the master puts to the subproblem. There is no `assignment` if EVs are split."""

    counts: Floats | Ints
    travel_cost: float
    assignment: Ints | None = None
    prices: Floats | None = None  # if known, those of the master's optimum that gave it
