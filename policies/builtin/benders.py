"""The global optimum of the paper's problem, by generalized Benders decomposition."""

from functools import partial

from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Tangent
from policies.exact.branch_and_cut import branch_and_cut
from policies.exact.master import Master
from policies.exact.schedule import schedule
from policies.exact.search import Search
from policies.exact.warm_start import guess_prices, try_one_cut
from policies.interface import Decision, Options, Snapshot, begins_a_day

# The tree settles most cases in a few rounds. After so many, outer approximation has a turn.
MOST_ROUNDS = 400
MOST_ROUNDS_AT_LIMITS, MANY_STATIONS = 5, 8


class Benders:
    """The grid sees only how many EVs each station gets, so the search runs over those counts.

    In a day each instant's first cut is reached from the optimum of the instant before.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._before: Tangent | None = None

    def __call__(self, snapshot: Snapshot) -> Decision:
        if begins_a_day(snapshot):
            self._before = None
        return schedule(snapshot, self._options, self._search_counts)

    def _search_counts(self, search: Search) -> None:
        _search_counts(search, self._before)
        if search.subproblem.snapshot.forecast and search.subproblem.goal is Goal.COST:
            self._before = search.subproblem.latest or self._before


def _search_counts(search: Search, before: Tangent | None) -> None:
    if (prices := guess_prices(search, before)) is None:
        return
    try_one_cut(search)
    if search.goes_on():
        master = Master(search.cost, prices, search.subproblem.cuts)
        branch_and_cut(search, master, 0 * search.stock, search.stock, partial(_is_slow, search))
    search.conclude()


def _is_slow(search: Search, rounds: int) -> bool:
    hard = len(search.stock) >= MANY_STATIONS and search.subproblem.at_limits
    return not search.thorough and rounds >= (MOST_ROUNDS_AT_LIMITS if hard else MOST_ROUNDS)
