"""What a planner learns of demand: where EVs would go, and what it costs to send them elsewhere."""

from collections import deque
from math import inf

import numpy as np

from feeders.arrays import Bools, Floats

DETOUR_SHARES = (0.08, 0.12, 0.2, 0.3)  # of a station's EVs, from the cheapest detours up
REMEMBERED_EVS = 2000


class SeenDemand:
    """Before any EV is seen, all stations have equal shares."""

    def __init__(self, stations: int) -> None:
        self._cheapest = [1] * stations  # the EVs whose cheapest trip led to each station
        self._detours: deque[float] = deque(maxlen=REMEMBERED_EVS)  # $ more, to the next cheapest

    def observe(self, trip_cost: Floats) -> None:
        """Take note of these EVs' costs in $ of driving to each station."""
        for costs in trip_cost.tolist():
            first, second, *_ = sorted([*costs, inf])
            if first < inf:
                self._cheapest[costs.index(first)] += 1
            if second < inf:
                self._detours.append(second - first)

    def shares(self, closed: Bools | None) -> Floats:
        """Each station's share of the EVs."""
        evs = np.array(self._cheapest) * (1 if closed is None else ~closed)
        return evs / max(evs.sum(), 1)

    def detours(self) -> list[tuple[float, float]]:
        """Shares of a station's EVs, each with the median cost of sending them elsewhere."""
        if not self._detours:
            return []
        middles = np.cumsum(DETOUR_SHARES) - np.array(DETOUR_SHARES) / 2
        return list(zip(DETOUR_SHARES, np.quantile(self._detours, middles).tolist(), strict=True))
