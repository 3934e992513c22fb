"""From a snapshot to a decision: admit EVs, search, and fall back when the grid falls short."""

from collections.abc import Callable
from dataclasses import replace
from math import isfinite
from time import perf_counter

import numpy as np

from feeders.opf.distflow import Goal
from policies.exact.admission import admit
from policies.exact.search import Search
from policies.exact.subproblem import Subproblem
from policies.interface import WAIT, Decision, Options, Snapshot

PENALISED_GAP = 1e-6  # relative; penalties make the objective too large for an absolute gap


def schedule(
    snapshot: Snapshot, options: Options, method: Callable[[Search], None], quick: bool = True
) -> Decision:
    """Serve the longest prefix of the admitted EVs that `method` can assign."""
    deadline = perf_counter() + options.time_limit_s
    admitted = admit(snapshot.in_range, snapshot.stock, snapshot.priority)
    cost = np.where(snapshot.stock > 0, snapshot.travel_cost[admitted], np.inf)
    subproblem = Subproblem(snapshot, Goal.COST, quick)
    searches: list[Search] = []

    def serve(evs: int) -> Search | None:
        searches.append(search := Search(cost[:evs], subproblem, options, deadline))
        if evs:
            method(search)
        else:
            search.offer(np.zeros(0, dtype=np.int64))
            search.raise_lower(search.upper)
        return None if search.best is None else search

    found = serve(len(admitted))
    if found is None and options.on_grid_limit == "serve":
        subproblem = Subproblem(snapshot, Goal.LEAST_VIOLATION, quick)
        options = replace(options, relative_gap=max(options.relative_gap, PENALISED_GAP))
        found = serve(len(admitted))
    if found is None and len(admitted):
        found = _longest(serve, min(subproblem.most_evs, len(admitted) - 1))

    assignment = np.full(len(snapshot.ev_ids), WAIT)
    if found is None or found.best is None:
        return Decision(assignment, status="infeasible")
    assignment[admitted[: len(found.best)]] = found.best
    if subproblem.goal is not Goal.COST:
        return Decision(assignment, status="least_violation")
    status = "optimal" if found.lower >= found.good_enough else "feasible"
    if any(search.timed_out for search in searches):
        status = "time_limit"
    elif not found.converged:
        status = "not_converged"
    bound = found.lower if isfinite(found.lower) else None
    return Decision(assignment, status=status, lower_bound=bound, trace=found.trace)


def _longest(serve: Callable[[int], Search | None], most: int) -> Search | None:
    """Try `most`, which is nearly always right; then step down ever further, then bisect."""
    evs, too_many, step = most, most + 1, 1
    while (found := serve(evs)) is None:
        if evs == 0:
            return None
        evs, too_many, step = max(evs - step, 0), evs, 2 * step
    while too_many - evs > 1:
        middle = (evs + too_many) // 2
        if longer := serve(middle):
            evs, found = middle, longer
        else:
            too_many = middle
    return found
