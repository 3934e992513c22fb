"""Can the grid carry this load? Every log, policy and planner asks through `GridEngine`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats
from feeders.network.feeder import BusId, Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opendss.engine import CircuitGrid, OpenDssEngine
from feeders.opendss.feeder import CircuitFeeder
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


def engine_for(feeder: Feeder) -> GridEngine:
    """A fresh engine of the kind that this feeder needs."""
    return OpenDssEngine() if isinstance(feeder, CircuitFeeder) else DistFlowEngine()


class AcGrid(Grid):
    """The relaxed OPF, and beside it single questions to the feeder's engine."""

    def engine(self) -> GridEngine:
        """A fresh one."""
        return DistFlowEngine()

    def dispatch(self, load_mw: Floats) -> Dispatch:
        """The state of the grid under these station loads."""
        return self.engine().dispatch(self, load_mw)

    def carries(self, load_mw: ArrayLike) -> bool:
        """Whether these station loads keep every limit in AC, by the same test as the log."""
        return self.dispatch(np.asarray(load_mw, dtype=float)).status == "ok"

    def load_to_shed(self, load_mw: Floats, floor_mw: Floats) -> Floats | None:
        """See `GridEngine`."""
        return self.engine().load_to_shed(self, load_mw, floor_mw)


class OpenDssGrid(CircuitGrid, AcGrid):
    """The relaxed OPF of a circuit's trunk, and beside it single questions to OpenDSS."""

    def engine(self) -> GridEngine:
        """A fresh one."""
        return OpenDssEngine()


@lru_cache(maxsize=1024)
def grid_of(feeder: Feeder, station_buses: tuple[BusId, ...]) -> AcGrid:
    """The one grid of this feeder and these stations, so that it is set up once."""
    if isinstance(feeder, CircuitFeeder):
        return OpenDssGrid(feeder, station_buses)
    return AcGrid(feeder, station_buses)
