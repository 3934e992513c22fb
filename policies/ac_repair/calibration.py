"""Where the OPF is not exact: plan on a trunk, check in the grid's engine, and calibrate again."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.network.feeder import Feeder
from feeders.opf.ac_grid import CalibratedGrid
from policies.assignment.transport import cheapest_within
from policies.benders.problem import Problem, Proposal
from policies.counts import largest
from policies.deadline import Deadline
from policies.interface import WAIT, Decision, Options, Snapshot

MOST_ROUNDS = 5

Scheduler = Callable[[Snapshot, Options], Decision]
"""Schedules a snapshot whose feeder is balanced."""


def schedule_by_calibration(
    snapshot: Snapshot, options: Options, problem: Problem, admitted: Ints, plan: Scheduler
) -> Decision:
    """The decision that serves the most of the `admitted` EVs, and then costs least, of those
    found to hold in the engine. The trunk's bounds say nothing of the circuit, so none is given."""
    circuit, deadline = _Circuit(snapshot, problem), Deadline(options.time_limit_s)
    may_wait = options.on_grid_limit == "wait"
    if may_wait and not circuit.holds(0 * snapshot.stock):
        return Decision({}, status="infeasible")

    tried: list[Proposal] = []
    trunk = circuit.grid.unlimited.feeder  # where the grid has room, one round is enough
    while True:
        left = replace(options, time_limit_s=deadline.seconds_left)
        planned = plan(replace(snapshot, feeder=trunk), left)
        deadline.reached |= planned.status == "time_limit"
        proposal = _proposal(problem, admitted, planned)
        repeats = any(np.array_equal(proposal.counts, earlier.counts) for earlier in tried)
        tried.append(proposal)
        if circuit.serves_all(tried[0]) or repeats or len(tried) == MOST_ROUNDS:
            break
        if not deadline.allows_more():
            break
        trunk = circuit.trunk_toward(proposal.counts)

    if may_wait:
        starts = list(map(circuit.cut_back, tried))
        if not any(map(circuit.serves_all, starts)):  # the strongest station alone may take more
            starts.append(problem.serving_nobody())
        found = [circuit.filled(start, deadline) for start in starts]
    else:
        found = list(filter(circuit.serves_all, tried))
    best = min(found, key=lambda p: (-p.counts.sum(), circuit.cost(p)), default=proposal)
    assignment = np.full(len(snapshot.ev_ids), WAIT)
    assignment[admitted[: best.counts.sum()]] = best.assignment
    status = "time_limit" if deadline.reached else "feasible" if found else "least_violation"
    return Decision(assignment, status=status, trace=planned.trace)


def _proposal(problem: Problem, admitted: Ints, decision: Decision) -> Proposal:
    """A schedule serves the first so many of the admitted EVs."""
    if len(decision.assignment) == 0:
        return problem.serving_nobody()
    stations = np.asarray(decision.assignment)[admitted]
    served = stations[stations != WAIT]
    return problem.first(len(served)).proposal(served)


class _Circuit:
    """Puts questions about numbers of EVs to the engine."""

    def __init__(self, snapshot: Snapshot, problem: Problem) -> None:
        self._snapshot, self._problem = snapshot, problem
        self.grid = cast(CalibratedGrid, snapshot.grid)
        self._in_a_day = snapshot.forecast is not None  # where batteries may draw less than planned

    def holds(self, counts: Floats | Ints) -> bool:
        """Whether these counts keep the limits."""
        return self.grid.holds(self._snapshot.load_mw(counts), or_less=self._in_a_day)

    def serves_all(self, proposal: Proposal) -> bool:
        """Whether it holds, and leaves no EV waiting for the grid."""
        return proposal.counts.sum() == self._problem.evs and self.holds(proposal.counts)

    def cost(self, proposal: Proposal) -> float:
        """Generation and travel in $, for a proposal that holds."""
        flow = self.grid.real_flow(self._snapshot.load_mw(proposal.counts))
        assert flow
        generation = self.grid.whole.hourly_cost(flow.p_gen_mw) * self._snapshot.interval_h
        return generation + proposal.travel_cost

    def trunk_toward(self, counts: Floats | Ints) -> Feeder:
        """The trunk, calibrated where EVs in these proportions reach a limit."""
        loads = self._snapshot.load_mw(0), self._snapshot.load_mw(counts)
        return self.grid.calibrated_toward(*loads, or_less=self._in_a_day)

    def cut_back(self, proposal: Proposal) -> Proposal:
        """The proposal for as many of its first EVs as hold."""
        assignment = proposal.assignment
        assert assignment is not None

        def first(evs: int) -> Proposal:
            return self._problem.first(evs).proposal(assignment[:evs])

        return first(largest(lambda evs: self.holds(first(evs).counts), 0, len(assignment)))

    def filled(self, proposal: Proposal, deadline: Deadline) -> Proposal:
        """With further EVs, for as long as some station has room for them. Large steps come first,
        since more load may hold where less does not, by moving a tap."""
        problem, stations = self._problem, np.argsort(-self.grid.unlimited.strength, kind="stable")
        step = 1 << int(problem.evs - proposal.counts.sum()).bit_length()
        while step and proposal.counts.sum() < problem.evs and deadline.allows_more():
            for station in stations:
                counts = proposal.counts + step * (np.arange(len(stations)) == station)
                if counts.sum() > problem.evs or not problem.allows(counts):
                    continue
                evs = problem.first(counts.sum())
                if self.holds(counts) and (more := cheapest_within(evs, counts)):
                    proposal = more
                    break
            else:
                step //= 2
        return proposal
