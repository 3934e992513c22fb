"""Generalized Benders decomposition as the paper prints it: a binary master program each round.

The plain reference for `benders`. It departs from the print in two places that cannot work as
written: a feasibility cut is an inequality, and the first assignment need not suit the grid.
"""

from math import inf

import numpy as np

from feeders.arrays import Ints
from policies.exact.linear import LinearProgram
from policies.exact.schedule import schedule
from policies.exact.search import Search
from policies.interface import Decision, Options, Snapshot


def benders_paper(snapshot: Snapshot, options: Options) -> Decision:
    """The same optimum as `benders`, found slowly."""
    return schedule(snapshot, options, _alternate, quick=False)


def _alternate(search: Search) -> None:
    seen: set[bytes] = set()
    while search.goes_on():
        assignment, bound = _solve_master(search)  # steps 1 and 2
        search.raise_lower(bound)
        if assignment is None or assignment.tobytes() in seen or search.lower >= search.good_enough:
            search.conclude()
            return
        seen.add(assignment.tobytes())
        search.offer(assignment)  # step 3


def _solve_master(search: Search) -> tuple[Ints | None, float]:
    """The relaxed master problem: the best assignment under the cuts so far, and a lower bound."""
    (evs, stations), cuts = search.cost.shape, search.subproblem.cuts
    in_range = np.isfinite(search.cost)  # (3c)
    priced = any(not cut.feasibility for cut in cuts)

    master = LinearProgram()
    u = master.variables((evs, stations), np.where(in_range, search.cost, 0), 0, in_range, True)
    counts = master.variables((stations,), high=search.stock, whole=True)  # (3b)
    u0 = master.variables((), cost=1.0, low=-inf if priced else 0.0)
    master.constrain((evs,), (1, u), low=1, high=1)  # (3a)
    master.constrain((stations,), (1, u.T), (-1, counts), low=0, high=0)
    for cut in cuts:
        master.constrain((), (not cut.feasibility, u0), (-cut.slope, counts), low=cut.constant)

    solution = master.solve(
        mip_rel_gap=0.0,
        mip_abs_gap=search.options.gap / 10,
        mip_feasibility_tolerance=1e-8,
        time_limit=search.deadline.seconds_left,
    )
    search.deadline.reached |= solution.timed_out
    if solution.values is None:
        return None, solution.bound
    return solution.values[u].argmax(axis=1), solution.bound if priced else -inf
