"""The cheapest assignment when the grid has no say beyond a price at each station."""

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from policies.exact.admission import admit
from policies.exact.master import Master
from policies.exact.prices import Market, Quadratic
from policies.interface import WAIT


def cheapest_assignment(cost: Floats, capacity: Ints, order: Ints) -> Ints:
    """Admit EVs in `order`, then place them at the least total cost. Infinite is out of range."""
    assignment = np.full(len(cost), WAIT)
    admitted = admit(np.isfinite(cost), capacity, order)
    cost = np.where(capacity > 0, cost[admitted], np.inf)
    stations = cost.argmin(axis=1)
    if (np.bincount(stations, minlength=len(capacity)) > capacity).any():
        prices, _ = Market(cost, capacity).clear(Quadratic.flat(len(capacity)))
        master = Master(cost, prices, cuts=[])
        plan = master.solve(0 * capacity, capacity)
        if plan is None:
            raise SolverError("HiGHS found no assignment for EVs that can be matched")
        stations = master.assignment(plan)
    assignment[admitted] = stations
    return assignment
