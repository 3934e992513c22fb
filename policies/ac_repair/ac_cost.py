"""The generation cost under the AC equations, which is the relaxation's wherever that is tight."""

from functools import cached_property

from feeders.arrays import Floats, Ints
from feeders.opf.dispatch import Dispatch, closest_to_limits
from feeders.opf.grid_cost import Grid, Tangent
from feeders.opf.restriction import penalty
from policies.assignment.charging_limits import most_charging
from policies.benders.subproblem import Subproblem
from policies.interface import Snapshot


class AcAnswers:
    """What has been worked out in AC, which is slow at the grid's limits. EVs that ask in one
    interval meet the same grid and often the same loads, so their decisions can share this."""

    def __init__(self) -> None:
        self._closest: dict[tuple[Grid, bytes], Dispatch | None] = {}
        self._room: dict[tuple[Grid, bytes, bytes], Ints] = {}

    def closest_to_limits(self, grid: Grid, relaxed: Tangent) -> Dispatch | None:
        """The dispatch for the loads of a relaxation that is not tight."""
        if (key := (grid, relaxed.load_mw.tobytes())) not in self._closest:
            self._closest[key] = closest_to_limits(grid, relaxed)
        return self._closest[key]

    def room(self, snapshot: Snapshot, wanted: Ints) -> Ints:
        """How many of the wanted EVs the grid can carry at each station."""
        standing = snapshot.charging
        if (key := (snapshot.grid, standing.tobytes(), wanted.tobytes())) not in self._room:
            carried = most_charging(snapshot, standing + wanted, first=standing)
            self._room[key] = (carried - standing).clip(0)
        return self._room[key]


class AcCost:
    """Prices counts for a `Search`. It is nowhere below the relaxation's cost."""

    def __init__(self, subproblem: Subproblem, known: AcAnswers) -> None:
        self.subproblem, self._snapshot, self._known = subproblem, subproblem.snapshot, known
        self._dispatches: dict[bytes, Dispatch | None] = {}

    def __call__(self, counts: Floats | Ints) -> float | None:
        """The cost in $, or None if a limit breaks. A breach that is there with nobody served
        costs a penalty instead, so that the search makes it least."""
        hours = self._snapshot.interval_h
        if (state := self.dispatch(counts)) is None:
            return self.subproblem.cost(counts) if self._is_tight(counts) else None
        if state.status == "ok":
            return state.cost_per_h * hours
        if state.flow and state.from_surplus and self._breach_is_unavoidable:
            breach = self.penalty_weight * penalty(self._snapshot.grid, state.flow)
            return (state.cost_per_h + breach) * hours
        return None

    def dispatch(self, counts: Floats | Ints) -> Dispatch | None:
        """The AC dispatch that comes closest to keeping the limits. None if the relaxation
        settles the matter, by being tight or infeasible."""
        load_mw = self._snapshot.load_mw(counts)
        if (key := load_mw.tobytes()) not in self._dispatches:
            grid, relaxed, state = self._snapshot.grid, self.subproblem.optimum(counts), None
            if relaxed and not self._is_tight(counts):
                state = self._known.closest_to_limits(grid, relaxed)
            elif not relaxed and self._breach_is_unavoidable:
                state = grid.dispatch(load_mw)
            self._dispatches[key] = state
        return self._dispatches[key]

    def breaks_limits(self, counts: Floats | Ints) -> bool:
        """Whether the cost of these counts holds a penalty."""
        state = self.dispatch(counts)
        return state is not None and state.status != "ok"

    @cached_property
    def penalty_weight(self) -> float:
        """However dear distance is, it must not pay for a breach."""
        snapshot = self._snapshot
        longest_trip = snapshot.travel_cost[snapshot.in_range].max(initial=0.0)
        power = snapshot.grid.layout.base_price * snapshot.charge_rate_mw * snapshot.interval_h
        return max(1.0, float(longest_trip / power))

    @cached_property
    def _breach_is_unavoidable(self) -> bool:
        """Whether there is too much generation with nobody served, which load can only ease."""
        return self._snapshot.grid.dispatch(self._snapshot.load_mw(0)).from_surplus

    def _is_tight(self, counts: Floats | Ints) -> bool:
        relaxed = self.subproblem.optimum(counts)
        return relaxed is not None and self._snapshot.grid.is_tight(relaxed.optimum)
