"""The global optimum of the paper's problem, by generalized Benders decomposition."""

from policies.exact.schedule import schedule
from policies.exact.search import Search
from policies.exact.tree import aimed_master, branch_and_cut
from policies.interface import Decision, Options, Snapshot


def benders(snapshot: Snapshot, options: Options) -> Decision:
    """The grid sees only how many EVs each station gets, so the search runs over those counts."""
    return schedule(snapshot, options, _search_counts)


def _search_counts(search: Search) -> None:
    branch_and_cut(search, aimed_master(search), 0 * search.stock, search.stock)
