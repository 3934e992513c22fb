"""Solve the convex problem in which an EV may be split among stations, then round."""

from math import inf

import numpy as np

from feeders.arrays import Floats, Ints
from policies.ac_repair.relaxation import Ending
from policies.ac_repair.schedule import schedule
from policies.benders.branch_and_bound import BranchAndBound
from policies.benders.loop import Search, benders_loop
from policies.benders.master import WHOLE_WITHIN, Master
from policies.benders.problem import Proposal
from policies.benders.subproblem import Subproblem
from policies.benders.warm_start import WarmStart
from policies.builtin.benders import Benders
from policies.interface import Decision, Options, Snapshot


def relaxed(snapshot: Snapshot, options: Options) -> Decision:
    """`lower_bound` is the convex problem's optimum."""
    most = snapshot.charging + np.minimum(snapshot.stock, len(snapshot.ev_ids))
    if (most > snapshot.charging_limit).any():  # saturation is not convex, even for split EVs
        return Benders(options)(snapshot)
    return schedule(snapshot, options, _relax_and_round)


def _relax_and_round(search: Search, subproblem: Subproblem) -> Ending:
    if (prices := WarmStart().prices(search, subproblem)) is None:
        return Ending.FINISHED
    split = search.afresh()
    _solve_with_split_evs(split, subproblem, prices)
    search.raise_lower(split.lower)
    if split.tried and not split.is_infeasible:
        _round(search, subproblem, prices, (split.best or split.tried[-1]).counts)
    search.trace = split.trace
    return Ending.FINISHED if split.is_closed else Ending.ROUND_LIMIT


def _solve_with_split_evs(search: Search, subproblem: Subproblem, prices: Floats) -> None:
    """The Benders loop on the master's linear relaxation."""
    master = Master(search.problem, prices, subproblem.cuts)

    def solve_master() -> tuple[float, Proposal | None]:
        optimum = master.solve_lp()
        return (optimum.value, optimum.proposal) if optimum else (inf, None)

    benders_loop(search, solve_master, search.options.max_rounds)


def _round(search: Search, subproblem: Subproblem, prices: Floats, counts: Floats | Ints) -> None:
    """Round each count up or down, whichever is cheapest within stock, range and grid limits.
    Where the grid's limits leave no such rounding, look ever further away."""
    low = np.floor(counts + WHOLE_WITHIN).astype(np.int64)
    high = np.ceil(counts - WHOLE_WITHIN).astype(np.int64)
    for reach in [0, *4 ** np.arange(search.problem.evs.bit_length() // 2 + 2)]:
        box = np.maximum(low - reach, 0), np.minimum(high + reach, search.problem.most)
        nearby = search.afresh()  # a bound within the box says nothing of other counts
        benders_loop(nearby, BranchAndBound(nearby, subproblem, prices, box).solve_master)
        if nearby.best:
            search.offer(nearby.best)
        if not nearby.is_infeasible:
            return
    search.raise_lower(inf)  # the last box holds all counts
