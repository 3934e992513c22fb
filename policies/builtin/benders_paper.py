"""Generalized Benders decomposition as the paper prints it: a binary master program each round.

The plain reference for `benders`. It departs from the print in two places that cannot work as
written: a feasibility cut is an inequality, and the first assignment need not suit the grid.
"""

import numpy as np

from policies.ac_repair.relaxation import Ending
from policies.ac_repair.schedule import schedule
from policies.benders.loop import Search, benders_loop
from policies.benders.master import Master
from policies.benders.problem import Proposal
from policies.benders.subproblem import Subproblem
from policies.interface import Decision, Options, Snapshot


def benders_paper(snapshot: Snapshot, options: Options) -> Decision:
    """The same optimum as `benders`, found slowly."""
    return schedule(snapshot, options, _solve_relaxation, warm=False)


def _solve_relaxation(search: Search, subproblem: Subproblem) -> Ending:
    problem, deadline = search.problem, search.deadline
    master = Master(problem, np.zeros(len(problem.stock)), subproblem.cuts)

    def solve_master() -> tuple[float, Proposal | None]:
        bound, proposal, finished = master.solve_mip(
            pairs=np.isfinite(problem.cost),  # (3c)
            gap=search.options.gap / 10,
            binary=True,
            mip_feasibility_tolerance=1e-8,
            time_limit=deadline.seconds_left,
        )
        deadline.reached |= not finished
        return bound, None if proposal is None or search.has_tried(proposal) else proposal

    benders_loop(search, solve_master)
    return Ending.FINISHED
