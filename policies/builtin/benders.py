"""The global optimum of the paper's problem, by generalized Benders decomposition."""

from math import inf

from feeders.opf.distflow import Goal
from policies.ac_repair.ac_cost import AcAnswers
from policies.ac_repair.relaxation import Ending
from policies.ac_repair.schedule import schedule
from policies.benders.branch_and_bound import BranchAndBound
from policies.benders.loop import Search, benders_loop
from policies.benders.subproblem import Subproblem
from policies.benders.warm_start import WarmStart, solve_under_latest_cut
from policies.interface import Decision, Options, Snapshot, begins_a_day

MOST_NODES = 400  # the tree settles most cases in a few


class Benders:
    """The grid sees only how many EVs each station gets, so the search runs over those counts."""

    def __init__(self, options: Options) -> None:
        self._options, self._warm_start = options, WarmStart()
        self._known = AcAnswers()  # of this interval

    def __call__(self, snapshot: Snapshot) -> Decision:
        if begins_a_day(snapshot):
            self._warm_start = WarmStart()
        if self._warm_start.begin(snapshot):
            self._known = AcAnswers()
        return schedule(snapshot, self._options, self._solve_relaxation, known=self._known)

    def _solve_relaxation(self, search: Search, subproblem: Subproblem) -> Ending:
        if (prices := self._warm_start.prices(search, subproblem)) is not None:
            solve_under_latest_cut(search, subproblem)
            if search.goes_on():
                tree = BranchAndBound(search, subproblem, prices)
                benders_loop(search, lambda: tree.solve_master(_most_nodes(search, subproblem)))
        search.record_final_bounds()
        self._warm_start.remember(subproblem)
        return Ending.FINISHED if search.is_closed else Ending.NODE_LIMIT


def _most_nodes(search: Search, subproblem: Subproblem) -> float:
    """When to give up the tree, so that the later steps of `schedule` take over."""
    if subproblem.goal is not Goal.COST:  # they know no penalties
        return inf
    running_late = search.deadline.seconds_left < 0.9 * search.options.time_limit_s
    return 0 if running_late and not search.best else MOST_NODES
