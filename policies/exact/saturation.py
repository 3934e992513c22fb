"""Benders' method where stations may run out of chargers or of their connection.

Station j then charges y_j = min(c_j + n_j, K_j) batteries, which is concave in its EVs n_j. The
grid's cost is still convex in y, so the cuts are written in y, and the master program has a binary
for each station that says whether it is saturated.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.opf.dispatch import closest_to_limits, dispatch
from feeders.opf.distflow import Goal
from policies.exact.deadline import Deadline
from policies.exact.subproblem import Subproblem
from policies.exact.transport import cheapest_assignment
from policies.exact.transport_lp import transport_lp
from policies.interface import Decision, Options, Snapshot


class _Found(NamedTuple):
    stations: Ints | None
    objective: float
    bound: float  # infinite if the grid cannot carry so many EVs


def can_saturate(snapshot: Snapshot) -> bool:
    """Whether some assignment would leave a battery without a charger."""
    most = snapshot.charging + np.minimum(snapshot.stock, len(snapshot.ev_ids))
    return bool((most > snapshot.charging_limit).any())


class Saturation:
    """`cost` is by admitted EV, in order of priority, and by station."""

    def __init__(self, snapshot: Snapshot, cost: Floats, options: Options) -> None:
        self._snapshot, self._cost, self._options = snapshot, cost, options
        idle = replace(snapshot.without_limits(), charging=0 * snapshot.charging)
        self._grid = Subproblem(idle, Goal.COST, quick=True)
        self._deadline = Deadline(options.time_limit_s)
        self._trace: list[dict[str, float]] = []

    def decide(self) -> tuple[Ints, Decision] | None:
        """The cheapest stations for the most EVs that the grid can carry. None if its limits are
        to be broken as little as possible instead."""
        most = high = evs = len(self._cost)
        low, best = 0, None
        while low <= high:
            if (found := self._search(evs)).stations is not None:
                best, trace, low = found, self._trace, evs + 1
            elif self._options.on_grid_limit == "serve":
                return None
            else:
                most, high = evs - 1 if found.bound == inf else most, evs - 1
            evs = (low + high + 1) // 2
        if best is None or best.stations is None:
            if dispatch(self._snapshot.grid, self._snapshot.load_mw(0)).from_surplus:
                return None
            return np.zeros(0, dtype=np.int64), Decision({}, status="infeasible")
        proved = len(best.stations) == most and self._is_closed(best)
        status = "time_limit" if self._deadline.reached else "optimal" if proved else "feasible"
        bound = min(best.bound, best.objective) if best.bound > -inf else None
        return best.stations, Decision(
            {}, status=status, lower_bound=bound, trace=trace, most_served=most
        )

    def _search(self, evs: int) -> _Found:
        """From the shortest drives, alternate between the OPF and the master program."""
        cost, self._trace = self._cost[:evs], []
        counts: Ints | None = self._snapshot.stock
        found, seen = _Found(None, inf, -inf), set()
        while counts is not None:
            stations = cheapest_assignment(cost, counts, np.arange(evs))
            if (key := self._snapshot.counts(stations).tobytes()) in seen:
                break
            seen.add(key)
            travel = float(cost[np.arange(evs), stations].sum())
            if (objective := travel + self._generation(stations)) < found.objective:
                found = found._replace(stations=stations, objective=objective)
            if not self._deadline.allows_more():
                break
            counts, bound = self._master(cost)
            found = found._replace(bound=max(found.bound, bound))
            self._trace.append({"lower_bound": found.bound, "upper_bound": found.objective})
            if self._is_closed(found):
                break
        return found

    def _is_closed(self, found: _Found) -> bool:
        gap = max(self._options.gap, self._options.relative_gap * abs(found.objective))
        return found.objective < inf and found.objective - found.bound <= gap + 1e-9

    def _generation(self, stations: Ints) -> float:
        """Its cost in AC, or infinite if that breaks a limit. Finding it adds a cut."""
        snapshot = self._snapshot
        charging = snapshot.load_mw(snapshot.counts(stations)) / snapshot.charge_rate_mw
        if (relaxed := self._grid.optimum(charging)) is None:
            return inf
        if snapshot.grid.is_tight(relaxed.optimum):
            return relaxed.value * snapshot.interval_h
        state = closest_to_limits(snapshot.grid, relaxed)
        return state.cost_per_h * snapshot.interval_h if state and state.status == "ok" else inf

    def _master(self, cost: Floats) -> tuple[Ints | None, float]:
        """The best counts under the cuts so far, and a lower bound."""
        snapshot, cuts = self._snapshot, self._grid.cuts
        standing, most = (
            snapshot.charging,
            snapshot.charging + np.minimum(snapshot.stock, len(cost)),
        )
        limit, stations = np.minimum(snapshot.charging_limit, most), standing.shape
        lp, n = transport_lp(cost, np.isfinite(cost), snapshot.stock)
        y = lp.variables(stations, low=np.minimum(standing, limit), high=limit)
        saturated = lp.variables(stations, high=1, whole=True)
        lp.constrain(stations, (1, y), (-1, n), high=standing)
        lp.constrain(stations, (1, y), (-1, n), (most - limit, saturated), low=standing)
        lp.constrain(stations, (1, y), (-limit, saturated), low=0)
        priced = any(not cut.feasibility for cut in cuts)
        generation = lp.variables((), 1.0, low=-inf if priced else 0.0)
        for cut in cuts:
            lp.constrain((), (not cut.feasibility, generation), (-cut.slope, y), low=cut.constant)
        solution = lp.solve(
            mip_rel_gap=0.0,
            mip_abs_gap=self._options.gap / 10,
            mip_feasibility_tolerance=1e-8,
            time_limit=self._deadline.seconds_left,
        )
        self._deadline.reached |= solution.timed_out
        if solution.values is None:
            return None, solution.bound
        return np.rint(solution.values[n]).astype(np.int64), solution.bound if priced else -inf
