"""The cheapest assignment when the grid has no say beyond a limit at each station."""

from math import inf

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from policies.assignment.admission import admit
from policies.benders.master import Master
from policies.benders.prices import Market, Quadratic
from policies.benders.problem import Problem, Proposal
from policies.interface import WAIT


def cheapest_assignment(cost: Floats, capacity: Ints, order: Ints) -> Ints:
    """Admit EVs in `order`, then place them at the least total cost. Infinite is out of range."""
    admitted = admit(np.isfinite(cost), capacity, order)
    problem = Problem(cost[admitted], capacity, np.full(len(capacity), inf))
    if (cheapest := cheapest_within(problem, capacity)) is None:
        raise SolverError("HiGHS found no assignment for EVs that can be matched")
    assignment = np.full(len(cost), WAIT)
    assignment[admitted] = cheapest.assignment
    return assignment


def cheapest_within(problem: Problem, capacity: Ints) -> Proposal | None:
    """The least travel with at most so many EVs at each station, or None if they do not fit.

    It is the master without cuts.
    """
    cost, capacity = np.where(capacity > 0, problem.cost, inf), np.minimum(capacity, problem.stock)
    if not np.isfinite(cost).any(axis=1).all():
        return None
    problem = Problem(cost, capacity, np.full(len(capacity), inf), problem.side_constraints)
    nearest = problem.proposal(cost.argmin(axis=1))
    if problem.allows(nearest.counts):
        return nearest
    if not problem.evs:
        return None
    prices, _ = Market(cost, capacity).clear(Quadratic.flat(len(capacity)))
    master = Master(problem, prices)
    if (optimum := master.solve_lp()) is None:
        return None
    if optimum.proposal.assignment is None:  # a side constraint splits an EV
        return master.solve_mip(np.isfinite(cost), gap=0.0)[1]
    return optimum.proposal
