"""What an interval's charging does to the grid."""

from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats
from feeders.engine import engine_for, grid_of
from feeders.network.powerflow import PowerFlow
from feeders.opf.dispatch import Dispatch
from feeders.opf.load_curve import LoadCurve
from sim.day.chargers import Charging, Session
from sim.scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False)
class GridState:
    """`at_mean` is the dispatch for the stations' mean power, which sets the cost."""

    charging: list[Charging]  # at each station
    curve: LoadCurve
    mean_mw: Floats  # less what is fed back
    at_mean: Dispatch
    vdv_hours: float
    peak_vdv: float


class GridMonitor:
    """Dispatches the load that occurs. Each solve starts from the last, within one day only."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._engine = engine_for(scenario.feeder)
        self.latest_flow: PowerFlow | None = None  # the next interval starts from its taps

    def during(self, k: int, charging: list[Charging]) -> GridState:
        """The grid in interval k, given each station's charging."""
        scenario = self._scenario
        grid = grid_of(scenario.feeders[k].after(self.latest_flow), scenario.station_buses)

        curve = load_curve([own.sessions for own in charging], scenario.settings.interval_min)
        at_mean = self._engine.dispatch(grid, mean_mw := curve.mean_mw)
        over_time = self._engine.vdv_over(grid, curve)
        self.latest_flow = at_mean.flow or self.latest_flow
        return GridState(charging, curve, mean_mw, at_mean, *over_time)


def load_curve(sessions: list[list[Session]], minutes: float) -> LoadCurve:
    """The sum of each station's sessions, as steps."""
    numbers = [number for own in sessions for session in own for number in session]
    from_min, to_min, kw, _ = np.reshape(numbers, (-1, 4)).T
    station = np.repeat(np.arange(len(sessions)), list(map(len, sessions)))
    edges_min = np.unique(np.concatenate([[0.0, minutes], from_min, to_min]))
    change_kw = np.zeros((len(edges_min), len(sessions)))
    np.add.at(change_kw, (edges_min.searchsorted(from_min), station), kw)
    np.subtract.at(change_kw, (edges_min.searchsorted(to_min), station), kw)
    return LoadCurve(edges_min / 60, change_kw.cumsum(axis=0)[:-1].round(9) / 1e3)
