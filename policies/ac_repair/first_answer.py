"""Quick assignments that the grid can carry, for when there is no better one yet."""

from collections.abc import Callable, Iterator

from feeders.arrays import Floats, Ints
from policies.assignment.transport import cheapest_within
from policies.benders.problem import Problem, Proposal
from policies.bisection import largest
from policies.interface import Snapshot


def quick_proposals(snapshot: Snapshot, problem: Problem, room: Ints) -> Iterator[Proposal]:
    """Assignments of the first so many EVs, beginning with those that fit into the `room` that the
    grid has at each station."""
    if proposal := _most_within(problem, room, lambda _: True):
        yield proposal
        if proposal.counts.sum() == min(room.sum(), problem.evs):
            return

    # The grid has room, but not where the EVs can go. So let them take their shortest drives.
    def is_carried(counts: Floats | Ints) -> bool:
        return snapshot.grid.load_to_shed(snapshot.load_mw(counts), snapshot.load_mw(0)) is None

    if proposal := _most_within(problem, problem.stock, is_carried):
        yield proposal


def _most_within(
    problem: Problem, capacity: Ints, accepts: Callable[[Floats | Ints], bool]
) -> Proposal | None:
    """The cheapest assignment of as many of the first EVs as fit, and have accepted counts."""
    found: dict[int, Proposal | None] = {}

    def fits(evs: int) -> bool:
        proposal = found[evs] = cheapest_within(problem.first(evs), capacity)
        return proposal is not None and accepts(proposal.counts)

    return found.get(largest(fits, -1, min(problem.evs, int(capacity.sum()))))
