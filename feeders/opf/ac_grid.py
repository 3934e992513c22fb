"""What any engine answers about a grid, and the grid that passes such questions on."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats
from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opf.dispatch import Dispatch
from feeders.opf.distflow_engine import DistFlowEngine
from feeders.opf.grid_cost import Grid
from feeders.opf.load_curve import Course, LoadCurve


class GridEngine(Protocol):
    """An AC power flow with its operator. It may start each answer from its last one, so an engine
    serves one run, and is not shared."""

    def dispatch(self, grid: Grid, station_mw: Floats) -> Dispatch:
        """The state of the grid under these loads. Its status is ok if every limit holds."""

    def load_to_shed(self, grid: Grid, station_mw: Floats, floor_mw: Floats) -> Floats | None:
        """About how many MW each station should shed, without going below `floor_mw`.

        None if the grid carries the loads, or if its limits break with or without them only
        because too much is generated.
        """

    def moved_controls(self, grid: Grid, station_mw: Callable[[], Floats]) -> PowerFlow | None:
        """A flow with the regulators where these loads leave them. None if the grid has none, and
        the loads are then not even asked for."""

    def follow(self, grid: Grid, curve: LoadCurve, surplus: bool) -> Course:
        """The grid over an interval. Without `surplus`, no load is too small to keep the limits."""


class AcGrid(Grid):
    """The relaxed OPF, and beside it single questions to the feeder's engine."""

    opf_is_exact = True  # whether the OPF is that of the feeder itself, and not of a stand-in

    def engine(self) -> GridEngine:
        """A fresh one."""
        return DistFlowEngine()

    def dispatch(self, load_mw: Floats) -> Dispatch:
        """The state of the grid under these station loads."""
        return self.engine().dispatch(self, load_mw)

    def real_flow(self, load_mw: Floats) -> PowerFlow | None:
        """The AC power flow under these station loads, with the controls acting."""
        if all(g.substation or g.fixed for g in self.feeder.generators):  # nothing to dispatch
            output = [
                0j if g.substation else complex(g.p_min_mw, g.q_min_mvar)
                for g in self.feeder.generators
            ]
            return self.flow(load_mw, np.array(output))
        return self.dispatch(load_mw).flow

    def carries(self, load_mw: ArrayLike) -> bool:
        """Whether these station loads keep every limit in AC, by the same test as the log."""
        return self.dispatch(np.asarray(load_mw, dtype=float)).status == "ok"

    def load_to_shed(self, load_mw: Floats, floor_mw: Floats) -> Floats | None:
        """See `GridEngine`."""
        return self.engine().load_to_shed(self, load_mw, floor_mw)


class CalibratedGrid(Protocol):
    """What a grid offers if its OPF is not exact: a balanced model, to plan on and calibrate."""

    @property
    def whole(self) -> Feeder:
        """The feeder itself."""

    @property
    def unlimited(self) -> Grid:
        """The model with no limits."""

    def real_flow(self, load_mw: Floats) -> PowerFlow | None:
        """See `AcGrid`."""

    def holds(self, load_mw: Floats, or_less: bool = False) -> bool:
        """Whether these loads strain nothing in the engine, nor smaller ones if `or_less`."""

    def calibrated_toward(self, floor_mw: Floats, load_mw: Floats, or_less: bool = False) -> Feeder:
        """The model, calibrated where the ray from `floor_mw` through `load_mw` meets a limit."""
