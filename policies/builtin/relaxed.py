"""Solve the convex problem in which an EV may be split among stations, then round."""

from math import inf

import numpy as np

from policies.exact.branch_and_cut import WHOLE_WITHIN, branch_and_cut
from policies.exact.master import Master, Plan
from policies.exact.schedule import schedule
from policies.exact.search import Search
from policies.exact.warm_start import guess_prices
from policies.interface import Decision, Options, Snapshot


def relaxed(snapshot: Snapshot, options: Options) -> Decision:
    """`lower_bound` is the convex problem's optimum."""
    return schedule(snapshot, options, _relax_and_round)


def _relax_and_round(search: Search) -> None:
    if (prices := guess_prices(search)) is None:
        return
    master = Master(search.cost, prices, search.subproblem.cuts)
    plan = _relax(search, master)
    if plan is None:
        return
    trace, search.trace = search.trace, []

    # Round each count up or down, whichever is cheapest within stock, range and grid limits.
    # Where the grid's limits leave no such rounding, look ever further away.
    low = np.floor(plan.counts + WHOLE_WITHIN).astype(int)
    high = np.ceil(plan.counts - WHOLE_WITHIN).astype(int)
    for reach in [0, *4 ** np.arange(len(search.cost).bit_length() // 2 + 2)]:
        search.lower = -inf  # a bound within one box says nothing of the next
        limits = np.maximum(low - reach, 0), np.minimum(high + reach, search.stock)
        branch_and_cut(search, master, *limits)
        if search.best is not None or not search.deadline.seconds_left:
            break
    if not search.impossible or search.deadline.reached:
        search.lower = min(plan.value, search.upper)
    search.trace = trace


def _relax(search: Search, master: Master) -> Plan | None:
    """Add cuts at fractional counts until the master's value is the true one."""
    for _ in range(search.options.max_rounds):
        plan = master.solve(0 * search.stock, search.stock)
        if plan is None:
            search.raise_lower(inf)
            return None
        generation = search.subproblem.cost(plan.counts)
        value = inf if generation is None else generation + plan.travel_cost
        search.trace.append({"lower_bound": plan.value, "upper_bound": value})
        if generation is not None and value - plan.value <= search.gap_at(value):
            return plan
        if not search.deadline.allows_more():
            return plan
    search.converged = False
    return plan
