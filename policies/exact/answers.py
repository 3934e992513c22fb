"""Assignments as the AC power flow finds them, and the best so far."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.opf.dispatch import Dispatch, closest_to_limits, dispatch
from feeders.opf.grid_cost import Tangent
from feeders.opf.restriction import penalty
from policies.exact.subproblem import Subproblem
from policies.exact.transport import cheapest_assignment
from policies.interface import WAIT


@dataclass(frozen=True, eq=False)
class Candidate:
    """Stations for the first so many EVs. `breach` is the penalty in $ for broken limits, and
    infinite if even the relaxation breaks them. Where that is tight, no `dispatch` is needed."""

    assignment: Ints
    objective: float
    breach: float = 0.0
    dispatch: Dispatch | None = None

    @property
    def rank(self) -> tuple[bool, int, float, float]:
        """Lower is better: keep the limits, serve the most, break them least, cost the least."""
        return self.breach > 0, -len(self.assignment), float(f"{self.breach:.5g}"), self.objective


class Answers:
    """`cost` is by admitted EV, in order of priority, and by station."""

    def __init__(self, cost: Floats, subproblem: Subproblem) -> None:
        self.cost, self.subproblem, self.snapshot = cost, subproblem, subproblem.snapshot
        self.best: Candidate | None = None
        self.near_miss: Candidate | None = None  # the latest that was too much
        self._dispatches: dict[bytes, Dispatch | None] = {}

    @property
    def served(self) -> int:
        """By the best answer that keeps all limits; -1 without one."""
        return len(self.best.assignment) if self.best and not self.best.breach else -1

    @cached_property
    def breach_is_unavoidable(self) -> bool:
        """Whether there is too much generation with nobody served, which load can only ease."""
        return dispatch(self.snapshot.grid, self.snapshot.load_mw(0)).from_surplus

    def place(self, counts: Ints, evs: int) -> Ints:
        """The cheapest assignment within these counts, for as many of the first `evs` as fit."""
        assignment = cheapest_assignment(self.cost[:evs], counts, np.arange(evs))
        left_out = np.flatnonzero(assignment == WAIT)
        return self.place(counts, int(left_out[0])) if len(left_out) else assignment

    def check(self, assignment: Ints) -> Candidate:
        """Price an assignment in AC, and keep it if it is the best."""
        snapshot, counts = self.snapshot, self.snapshot.counts(assignment)
        travel = float(self.cost[np.arange(len(assignment)), assignment].sum())
        relaxed = self.subproblem.optimum(counts)
        if relaxed and snapshot.grid.is_tight(relaxed.optimum):
            found = Candidate(assignment, relaxed.value * snapshot.interval_h + travel)
        elif (state := self._dispatch(counts, relaxed)) and state.flow:
            breach = penalty(snapshot.grid, state.flow) if state.from_surplus else inf
            breach = 0.0 if state.status == "ok" else breach * snapshot.interval_h
            found = Candidate(
                assignment, state.cost_per_h * snapshot.interval_h + travel, breach, state
            )
        else:
            found = Candidate(assignment, inf, inf)

        if found.breach and not (found.breach < inf and self.breach_is_unavoidable):
            self.near_miss = found
        elif self.best is None or found.rank < self.best.rank:
            self.best = found
        return found

    def _dispatch(self, counts: Ints, relaxed: Tangent | None) -> Dispatch | None:
        if (key := counts.tobytes()) not in self._dispatches:
            grid, state = self.snapshot.grid, None
            if relaxed:
                state = closest_to_limits(grid, relaxed)
            elif self.breach_is_unavoidable:
                state = dispatch(grid, self.snapshot.load_mw(counts))
            self._dispatches[key] = state
        return self._dispatches[key]
