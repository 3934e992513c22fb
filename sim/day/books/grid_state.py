"""What an interval's charging does to the grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isnan, nan

import numpy as np

from feeders.engine import engine_for, grid_of
from feeders.network.feeder import Feeder
from feeders.network.limits import broken_limits
from feeders.network.powerflow import PowerFlow
from feeders.opf.dispatch import Dispatch
from feeders.opf.load_curve import Course, LoadCurve
from sim.day.world.chargers import Charging, Session
from sim.scenarios.scenario import Scenario

_GRAVEST_FIRST = (
    *("solver_failure", "no_power_flow", "overvoltage", "overloaded", "inexact"),
    *("voltage_violation", "ok"),
)


def gravest(statuses: Iterable[str]) -> str:
    """Of several states of the grid, the status that says most is wrong."""
    return min(statuses, key=_GRAVEST_FIRST.index)


@dataclass(frozen=True, eq=False)
class GridState:
    """`at_mean` is the dispatch for the stations' mean power, which sets the cost. Limits are
    judged by the worst moment."""

    feeder: Feeder
    charging: list[Charging]  # at each station
    curve: LoadCurve
    at_mean: Dispatch
    course: Course

    @property
    def _states(self) -> list[Dispatch]:
        return [self.at_mean, *self.course.extremes]

    @property
    def status(self) -> str:
        """It is ok only if every limit holds at every moment."""
        no_flow = ["no_power_flow"] if isnan(self.course.peak_vdv) else []
        return gravest([*no_flow, *(state.status for state in self._states)])

    @property
    def worst_voltage_pu(self) -> float:
        """The lowest voltage of any bus at any moment."""
        return float(np.min([s.flow.v_pu.min() if s.flow else nan for s in self._states]))

    @property
    def broken_limits(self) -> str | None:
        """The worst breach of each kind of limit, in words. None if no power flow is known."""
        if not any(state.flow for state in self._states):
            return None
        flows = [state.flow for state in self._states if state.flow and state.status != "ok"]
        return "; ".join(broken_limits(self.feeder, *flows))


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
        at_mean = self._engine.dispatch(grid, curve.mean_mw)
        # Too little load breaks a limit only if having no stations does, or by feeding back.
        surplus = scenario.base_states[k].status != "ok" or bool((curve.load_mw < 0).any())
        course = self._engine.follow(grid, curve, surplus)
        self.latest_flow = at_mean.flow or self.latest_flow
        return GridState(scenario.feeders[k], charging, curve, at_mean, course)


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
