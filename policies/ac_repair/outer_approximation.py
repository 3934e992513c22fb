"""Solve the master with the tangents of the AC power flow as further rows.

It takes over where Benders' cuts are too weak or not enough: on a full grid with many stations, and
where the relaxation is not tight. While only convex limits bind, this is the outer approximation of
Duran and Grossmann, and gives bounds. Otherwise it is a local search by successive linearisation.
"""

from dataclasses import replace
from math import inf

import numpy as np

from feeders.arrays import Bools
from policies.ac_repair.tangent_model import Linearisation, TangentModel
from policies.benders.loop import Search, benders_loop
from policies.benders.master import Master, MasterOptimum, reduced_costs
from policies.benders.problem import Proposal
from policies.counts import whole

MOST_ROUNDS = 30
SPLIT_ROUNDS, SPLIT_GAP = 12, 1e-5
FIRST_PAIRS, MOST_PAIRS = 800, 12_000  # of EV and station, besides each EV's cheapest
FIRST_NODES, ALL_NODES = 200, 10**9
LOCAL_GAP = 1e-5  # relative; where there is no proof to be had, nothing finer is worth the time
MARGIN_EVS = 1.0


def bound_with_split_evs(search: Search, model: TangentModel) -> None:
    """Cheap rounds on the linear relaxation, which put tangents near the optimum."""
    options = replace(search.options, gap=0.0, relative_gap=SPLIT_GAP)
    split = Search(search.problem, model.subproblem.cost, options, search.deadline)

    def solve_master() -> tuple[float, Proposal | None]:
        latest = split.tried or search.tried
        if latest:
            model.add_convex_tangents(latest[-1].counts)
        master = _new_master(search, model, latest)
        model.add_to(master)
        optimum = master.solve_lp()
        return (optimum.value, optimum.proposal) if optimum else (inf, None)

    benders_loop(split, solve_master, most_rounds=SPLIT_ROUNDS)
    search.raise_lower(split.lower)


def back_off(search: Search, model: TangentModel) -> None:
    """Offer counts near the last that were tried, but a little inside the grid's limits.

    Wasting power pays most right at a voltage limit, so these often hold where those did not.
    """
    here = model.linearise(search.tried[-1].counts)
    master = _new_master(search, model, search.tried)
    model.add_to(master, here, margin_evs=MARGIN_EVS)
    if inside := master.solve_lp():
        counts = whole(inside.proposal.counts)
        if proposal := Master(search.problem, inside.prices).cheapest_with(counts):
            search.offer(proposal)


def find_feasible(search: Search, model: TangentModel) -> None:
    """Look for any answer, with limited effort."""
    outer = _OuterApproximation(search, model, FIRST_NODES, soft=False)
    benders_loop(search, outer.solve_master, MOST_ROUNDS, until_feasible=True)


def descend(search: Search, model: TangentModel, start: Linearisation | None = None) -> None:
    """Look for cheaper answers until the master proposes nothing new."""
    outer = _OuterApproximation(search, model, ALL_NODES, soft=True, start=start)
    benders_loop(search, outer.solve_master, MOST_ROUNDS)


class _OuterApproximation:
    """It linearises at the best proposal, or without one at the latest, or else at `start`."""

    def __init__(
        self,
        search: Search,
        model: TangentModel,
        most_nodes: int,
        soft: bool,
        start: Linearisation | None = None,
    ) -> None:
        self._search, self._model, self._here, self._soft = search, model, start, soft
        self._pairs, self._nodes, self._most_nodes = FIRST_PAIRS, FIRST_NODES, most_nodes

    def solve_master(self) -> tuple[float, Proposal | None]:
        """Linearise at the last proposal, and solve the mixed-integer program."""
        search, model = self._search, self._model
        for tried in filter(None, [*search.tried[-1:], search.best]):
            self._here = model.linearise(tried.counts) or self._here
        master = _new_master(search, model, search.tried)
        model.add_to(master, self._here, self._soft)
        root = master.solve_lp()
        bound, proposal = self._solve_whole(master, root) if root else (inf, None)
        return bound if model.is_relaxation else -inf, proposal

    def _solve_whole(self, master: Master, root: MasterOptimum) -> tuple[float, Proposal | None]:
        """Begin with few pairs and few nodes, and allow more only if those give nothing new."""
        search, bound = self._search, root.value
        gap, cutoff = search.gap_at(root.value) / 10, search.cutoff
        if not self._model.is_relaxation:  # its values are estimates, and rule nothing out
            gap, cutoff = max(gap, LOCAL_GAP * abs(root.value)), inf
        while bound < cutoff and search.deadline.allows_more():
            pairs, bound_of_others = self._likely_pairs(root, cutoff)
            bound_of_pairs, proposal, finished = master.solve_mip(
                pairs, gap, mip_max_nodes=self._nodes, time_limit=search.deadline.seconds_left
            )
            bound = max(bound, min(bound_of_pairs, bound_of_others))
            if proposal and not search.has_tried(proposal):
                return bound, proposal
            if not finished and self._nodes < self._most_nodes:
                self._nodes = self._most_nodes
            elif finished and bound_of_others < bound_of_pairs and self._pairs < MOST_PAIRS:
                self._pairs *= 4
            else:
                break
        return bound, None

    def _likely_pairs(self, root: MasterOptimum, cutoff: float) -> tuple[Bools, float]:
        """The pairs of least reduced cost, and a bound on the assignments that use any other."""
        problem = self._search.problem
        reduced = reduced_costs(problem.cost, root.prices)
        pairs = np.zeros(reduced.shape, dtype=bool)
        pairs.flat[np.argsort(reduced, axis=None, kind="stable")[: problem.evs + self._pairs]] = 1
        pairs &= root.value + reduced < cutoff
        return pairs, root.value + float(reduced[~pairs].min(initial=inf))


def _new_master(search: Search, model: TangentModel, tried: list[Proposal]) -> Master:
    """A master that starts from the best assignment, and from the latest prices."""
    known = [model.subproblem.prices, *(p.prices for p in tried if p.prices is not None)]
    home = search.best.assignment if search.best else None
    return Master(search.problem, known[-1], model.subproblem.cuts, home)
