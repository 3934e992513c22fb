"""Who can be served: each EV in turn, if it and all admitted before it can be given batteries."""

from collections import Counter, deque

import numpy as np

from feeders.arrays import Bools, Ints


def admit(in_range: Bools, stock: Ints, order: Ints) -> Ints:
    """The admitted EVs, in `order`. Matchable sets form a matroid, so no rule admits more."""
    usable = in_range & (stock > 0)
    order = order[usable[order].any(axis=1)]
    if (usable[order] == (stock > 0)).all():
        return order[: stock.sum()]

    matching = _Matching(stock.tolist())
    patterns, kind = np.unique(np.packbits(usable[order], axis=1), axis=0, return_inverse=True)
    reach = [frozenset(np.flatnonzero(row).tolist()) for row in np.unpackbits(patterns, axis=1)]
    return order[np.array([matching.add(reach[k]) for k in kind.ravel().tolist()])]


class _Matching:
    """EVs placed at stations. An EV is known only by the set of stations that it can reach."""

    def __init__(self, stock: list[int]) -> None:
        self.free = stock
        self.placed: list[Counter[frozenset[int]]] = [Counter() for _ in stock]
        self.closed: set[int] = set()  # full, and so is every station that their EVs could go to

    def add(self, reach: frozenset[int]) -> bool:
        """Place one more EV, moving others along a chain of stations if need be."""
        came_from: dict[int, tuple[int | None, frozenset[int]]] = dict.fromkeys(
            reach - self.closed, (None, reach)
        )
        queue = deque(sorted(came_from, key=lambda station: -self.free[station]))
        while queue:
            station = queue.popleft()
            if self.free[station]:
                self.free[station] -= 1
                self._shift(station, came_from)
                return True
            for other in +self.placed[station]:
                for onward in other.difference(self.closed, came_from):
                    came_from[onward] = station, other
                    queue.append(onward)
        self.closed.update(came_from)
        return False

    def _shift(
        self, station: int | None, came_from: dict[int, tuple[int | None, frozenset[int]]]
    ) -> None:
        while station is not None:
            source, ev = came_from[station]
            self.placed[station][ev] += 1
            if source is not None:
                self.placed[source][ev] -= 1
            station = source
