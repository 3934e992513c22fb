"""Dispatch one load after another, each from the optimum of the one before."""

from contextlib import suppress
from functools import partial

import numpy as np

from feeders.arrays import Floats
from feeders.errors import SolverError
from feeders.network.limits import excess_of
from feeders.opf.dispatch import Dispatch, dispatch, load_to_shed
from feeders.opf.grid_cost import Grid, Tangent
from feeders.opf.load_curve import LoadCurve, vdv_over_time
from feeders.opf.restriction import least_shed
from feeders.opf.voltage_estimate import VoltageEstimate

# Of the greatest load. A smaller need to shed is a close call, if it is estimated or solved for.
DOUBTFUL_SHARE, CLOSE_SHARE = 5e-3, 5e-4
NO_SHED_MW = 1e-7


class Redispatch:
    """Gives what `dispatch` gives, to the solvers' accuracy.

    The OPF without lower voltage limits is smooth, so Newton's method follows it from load to
    load. Only where its voltages are too low must it be settled whether any dispatch keeps them.
    """

    def __init__(self) -> None:
        self._free: Tangent | None = None
        self._latest: tuple[Grid, Dispatch] | None = None
        self._shed: Tangent | None = None
        self._grid: Grid | None = None
        self._carried: list[Floats] = []  # loads that hold on this grid
        self._tangents: list[tuple[Floats, float, Floats]] = []  # of the MW that others must shed

    def dispatch(self, grid: Grid, station_mw: Floats) -> Dispatch:
        """The whole state of the grid."""
        free = self._without_v_min(grid, station_mw)
        holds = not free or grid.keeps_v_min(free.optimum) or self._carries(grid, station_mw, True)
        self._latest = grid, dispatch(grid, station_mw, free, too_much=not holds)
        return self._latest[1]

    def vdv_over(self, grid: Grid, curve: LoadCurve) -> tuple[float, float]:
        """VDV's integral in p.u. hours, and its peak. Tight solutions need no power flow."""
        most_mw, least_mw = curve.load_mw.max(axis=0), curve.load_mw.min(axis=0)
        if self._is_safe(grid, most_mw):
            return 0.0, 0.0
        before, top = self._free, self._without_v_min(grid, most_mw)
        if top and (grid.keeps_v_min(top.optimum) or self._carries(grid, most_mw, careful=True)):
            return 0.0, 0.0
        if not top or not (bottom := self._without_v_min(grid, least_mw, before)):
            return vdv_over_time(curve, lambda load_mw: self.dispatch(grid, load_mw).vdv)
        net, solve = grid.feeder.network, partial(self._without_v_min, grid)
        v_min_pu = np.where(net.parent >= 0, net.v_min_pu, 0.0)
        squared_voltages = VoltageEstimate(top, bottom, v_min_pu, solve)

        def vdv(load_mw: Floats) -> float:
            if (v := squared_voltages.at(load_mw)) is None:
                return dispatch(grid, load_mw).vdv
            short = float(np.maximum(v_min_pu - np.sqrt(v), 0.0).sum())
            return 0.0 if not short or self._carries(grid, load_mw, careful=False) else short

        return vdv_over_time(curve, vdv)

    def load_to_shed(self, grid: Grid, station_mw: Floats, floor_mw: Floats) -> Floats | None:
        """As the function of that name, but with a margin, so that no answer is a close call."""
        if free := self._without_v_min(grid, station_mw):
            if grid.keeps_v_min(free.optimum):
                return None
            with suppress(SolverError):
                more_mw = (1 + DOUBTFUL_SHARE) * station_mw
                if shed := least_shed(grid, more_mw, (1 + DOUBTFUL_SHARE) * floor_mw, self._shed):
                    self._shed, shed_mw = shed, shed.scale * shed.optimum["shed"]
                    return shed_mw if shed_mw.sum() > NO_SHED_MW else None
        return load_to_shed(grid, station_mw, floor_mw)

    def _is_safe(self, grid: Grid, station_mw: Floats) -> bool:
        """Whether the latest dispatch keeps all limits, and does so with these loads too."""
        if self._latest is None or self._latest[0] is not grid:
            return False
        if (latest := self._latest[1]).status != "ok" or not (flow := latest.flow):
            return False
        held = grid.flow(station_mw, flow.p_gen_mw + 1j * flow.q_gen_mvar)
        return held is not None and excess_of(grid.feeder, held).status == "ok"

    def _without_v_min(
        self, grid: Grid, station_mw: Floats, near: Tangent | None = None
    ) -> Tangent | None:
        """That optimum, if there is one and it is tight."""
        with suppress(SolverError):
            free = grid.cost_at_any_drop(station_mw, near=near or self._free)
            if free and grid.is_tight(free.optimum):
                self._free = free
                return free
        return None

    def _carries(self, grid: Grid, station_mw: Floats, careful: bool) -> bool:
        """Whether some dispatch keeps all limits. Less load than one that does, does too.

        If `careful`, a close call is left to `dispatch`, by which policies check their loads.
        """
        if grid is not self._grid:
            self._grid, self._carried, self._tangents = grid, [], []
        if any((station_mw <= load_mw).all() for load_mw in self._carried):
            return True
        doubtful_mw = DOUBTFUL_SHARE * (greatest_mw := np.abs(station_mw).max())
        if any(
            mw + slope @ (station_mw - at_mw) > doubtful_mw for at_mw, mw, slope in self._tangents
        ):
            return False
        shed = None
        with suppress(SolverError):
            shed = least_shed(grid, station_mw, station_mw.clip(max=0), self._shed)
        shed_mw = shed.scale * shed.optimum["shed"].sum() if shed else np.inf
        holds, self._shed = shed_mw <= NO_SHED_MW, shed or self._shed
        if not holds and (shed is None or (careful and shed_mw <= CLOSE_SHARE * greatest_mw)):
            holds = dispatch(grid, station_mw).status == "ok"
        if holds:
            self._carried.append(station_mw)
        elif shed:
            self._tangents.append((station_mw, shed_mw, shed.slope))
        return bool(holds)
