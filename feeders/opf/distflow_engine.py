"""The grid engine for balanced feeders: the DistFlow OPF, each solve started from the last."""

from collections.abc import Callable
from functools import partial

import numpy as np

from feeders.arrays import Floats
from feeders.errors import SolverError
from feeders.opf.dispatch import Dispatch, closest_to_limits, dispatch
from feeders.opf.grid_cost import Grid, Tangent
from feeders.opf.load_curve import Course, LoadCurve, vdv_over_time
from feeders.opf.restriction import least_shed

NO_SHED_MW = 1e-7
CLOSE_CALL = 5e-4  # of the greatest load; a smaller need to shed is checked by a full dispatch
CLEARLY_TOO_MUCH = 5e-3  # likewise; a greater need, read off a tangent, needs no solve
STRAIGHT_WITHIN = 5e-4  # of |V|^2

Solve = Callable[[Floats, Tangent], Tangent | None]
"""The optimum at these loads, from one that is near."""


class DistFlowEngine:
    """Gives what `dispatch` gives, to the solvers' accuracy, in two quick steps where it can.

    1. The OPF without lower voltage limits is smooth, so Newton's method follows it from load to
       load. If its voltages are high enough, it is the answer.
    2. If they are not, the least load to shed tells whether any dispatch keeps the limits.
    """

    def __init__(self) -> None:
        self._cheapest: Tangent | None = None  # the latest answer of step 1
        self._shed: Tangent | None = None  # and of step 2
        self._feasibility_cuts: dict[
            Grid, list[Tangent]
        ] = {}  # all its answers for the latest grid

    def dispatch(self, grid: Grid, station_mw: Floats) -> Dispatch:
        """See `GridEngine`."""
        return self._dispatch(grid, station_mw, self._without_v_min(grid, station_mw))

    def _dispatch(self, grid: Grid, station_mw: Floats, cheapest: Tangent | None) -> Dispatch:
        breaks_v_min = cheapest is not None and not self._keeps_v_min(grid, cheapest)
        return dispatch(grid, station_mw, cheapest, breaks_v_min)

    def load_to_shed(self, grid: Grid, station_mw: Floats, floor_mw: Floats) -> Floats | None:
        """See `GridEngine`."""
        if (cheapest := self._without_v_min(grid, station_mw)) is None:
            return _shed_from_scratch(grid, station_mw, floor_mw)
        if grid.keeps_v_min(cheapest.optimum):
            return None
        return self._least_shed(grid, station_mw, floor_mw)

    def moved_controls(self, grid: Grid, station_mw: Callable[[], Floats]) -> None:
        """See `GridEngine`."""

    def follow(self, grid: Grid, curve: LoadCurve, surplus: bool) -> Course:
        """See `GridEngine`. A limit breaks first at one of the heaviest or the lightest steps."""
        most_mw, loads_mw = curve.load_mw.max(axis=0), list(curve.heaviest_mw)
        before, top = self._cheapest, self._without_v_min(grid, most_mw)
        if top and len(loads_mw) > 1:  # no other limit than the lower voltage is in doubt
            loads_mw = list(_with_the_lowest_voltages(grid, top, np.array(loads_mw)))
        vdv_hours = peak_vdv = 0.0
        if not (top and self._keeps_v_min(grid, top)):  # or it carries all stations' peaks at once
            vdv_hours, peak_vdv, at_peak_mw = self._vdv_over(grid, curve, top, before)
            loads_mw += [at_peak_mw] if peak_vdv else []
        loads_mw += list(curve.lightest_mw) if surplus else []
        extremes = [
            self._dispatch(grid, mw, top) if (mw == most_mw).all() else self.dispatch(grid, mw)
            for mw in {mw.tobytes(): mw for mw in loads_mw}.values()
        ]
        if peak_vdv > 0 and all(state.vdv == 0 for state in extremes):  # it was a close call
            vdv_hours = peak_vdv = 0.0
        return Course(vdv_hours, peak_vdv, extremes)

    def _vdv_over(
        self, grid: Grid, curve: LoadCurve, top: Tangent | None, near: Tangent | None
    ) -> tuple[float, float, Floats]:
        """See `vdv_over_time`. `top` is step 1 at each station's greatest load."""
        if not top or not (bottom := self._without_v_min(grid, curve.load_mw.min(axis=0), near)):
            return vdv_over_time(curve, lambda load_mw: self.dispatch(grid, load_mw).vdv)
        net, solve = grid.feeder.network, partial(self._without_v_min, grid)
        v_min_pu = np.where(net.parent >= 0, net.v_min_pu, 0.0)
        squared_voltages = VoltageEstimate(top, bottom, v_min_pu, solve)

        def vdv(load_mw: Floats) -> float:
            if (v := squared_voltages.at(load_mw)) is None:
                return dispatch(grid, load_mw).vdv
            short = float(np.maximum(v_min_pu - np.sqrt(v), 0.0).sum())
            return short if short and self._must_shed(grid, load_mw, close_call=0.0) else 0.0

        return vdv_over_time(curve, vdv)

    def _without_v_min(
        self, grid: Grid, station_mw: Floats, near: Tangent | None = None
    ) -> Tangent | None:
        """Step 1: that optimum, if there is one and it is tight."""
        found = _if_solved(lambda: grid.cost_without_v_min(station_mw, near=near or self._cheapest))
        if found and grid.is_tight(found.optimum):
            self._cheapest = found
            return found
        return None

    def _keeps_v_min(self, grid: Grid, cheapest: Tangent) -> bool:
        """Whether some dispatch keeps the lower voltage limits at the loads of this answer."""
        return grid.keeps_v_min(cheapest.optimum) or not self._must_shed(grid, cheapest.load_mw)

    def _must_shed(self, grid: Grid, station_mw: Floats, close_call: float = CLOSE_CALL) -> bool:
        for known in self._feasibility_cuts.get(grid, []):
            estimate_mw = known.shed_mw.sum() + known.slope @ (station_mw - known.load_mw)
            if estimate_mw > CLEARLY_TOO_MUCH * np.abs(station_mw).max():
                return True
        return self._least_shed(grid, station_mw, station_mw.clip(max=0), close_call) is not None

    def _least_shed(
        self, grid: Grid, station_mw: Floats, floor_mw: Floats, close_call: float = CLOSE_CALL
    ) -> Floats | None:
        """Step 2."""
        if least := _if_solved(lambda: least_shed(grid, station_mw, floor_mw, self._shed)):
            self._shed = least
            if least.shed_mw.sum() <= NO_SHED_MW:
                return None
            if least.shed_mw.sum() > close_call * np.abs(station_mw).max():
                self._feasibility_cuts = {grid: [*self._feasibility_cuts.get(grid, []), least]}
                return least.shed_mw
        return _shed_from_scratch(grid, station_mw, floor_mw)


def _with_the_lowest_voltages(grid: Grid, near: Tangent, loads_mw: Floats) -> Floats:
    """Of these loads, by a tangent: that with the lowest voltage, and that which comes furthest
    below a bus's limit."""
    net, (v, slope) = grid.feeder.network, near.squared_voltages()
    v = (v + (loads_mw - near.load_mw) @ slope.T)[:, net.parent >= 0]
    above_limit = v - net.v_min_pu[net.parent >= 0] ** 2
    return loads_mw[sorted({v.min(axis=1).argmin(), above_limit.min(axis=1).argmin()})]


def _shed_from_scratch(grid: Grid, station_mw: Floats, floor_mw: Floats) -> Floats | None:
    """For close calls, other limits than the lower voltage, and relaxations that are not tight."""
    relaxed = grid.cost(station_mw)
    if relaxed and grid.is_tight(relaxed.optimum):
        return None
    if relaxed is None and (distance := grid.distance(station_mw, floor_mw)):
        return distance.shed_mw
    state = closest_to_limits(grid, relaxed) if relaxed else dispatch(grid, station_mw)
    if state and state.status == "ok":
        return None
    if state and state.from_surplus and dispatch(grid, 0 * floor_mw).from_surplus:
        return None
    least = least_shed(grid, station_mw, floor_mw)
    return least.shed_mw if least else station_mw - floor_mw


def _if_solved(quick_step: Callable[[], Tangent | None]) -> Tangent | None:
    """A quick step on which the solvers fail leaves the question to the full dispatch."""
    try:
        return quick_step()
    except SolverError:
        return None


class VoltageEstimate:
    """|V|^2 for loads between those of two optima.

    A parabola serves if, at the buses that are below their limit, the top's tangent alone all but
    meets the bottom. Otherwise some generator reaches a limit on the way, and the range is split
    at the first load that is asked for.
    """

    def __init__(self, top: Tangent, bottom: Tangent, v_min_pu: Floats, solve: Solve) -> None:
        self._top, self._bottom, self._v_min_pu, self._solve = top, bottom, v_min_pu, solve
        self._v, self._slope = top.squared_voltages()
        span_mw = bottom.load_mw - top.load_mw
        self._bend = bottom.optimum["v"] - self._v - self._slope @ span_mw
        self._span_mw = span_mw.sum() or 1.0
        low = self._v < v_min_pu**2
        self._straight = np.abs(self._bend[low]).max(initial=0.0) <= STRAIGHT_WITHIN
        self._middle: Tangent | None = None
        self._halves: dict[bool, VoltageEstimate] = {}

    def at(self, load_mw: Floats) -> Floats | None:
        """None where there is no such optimum."""
        if self._straight:
            moved_mw = load_mw - self._top.load_mw
            share = moved_mw.sum() / self._span_mw
            return self._v + self._slope @ moved_mw + self._bend * share**2
        for end in (self._top, self._bottom):
            if (load_mw == end.load_mw).all():
                return end.optimum["v"]
        if middle := self._middle:
            upper = bool((load_mw >= middle.load_mw).all())
            if upper or (load_mw <= middle.load_mw).all():
                if upper not in self._halves:
                    ends = (self._top, middle) if upper else (middle, self._bottom)
                    self._halves[upper] = VoltageEstimate(*ends, self._v_min_pu, self._solve)
                return self._halves[upper].at(load_mw)
        solved = self._solve(load_mw, middle or self._top)
        self._middle = middle or solved
        return solved.optimum["v"] if solved else None
