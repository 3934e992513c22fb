"""Constraints of your own on how many EVs the stations get. docs/benders.md has an example."""

from dataclasses import dataclass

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
