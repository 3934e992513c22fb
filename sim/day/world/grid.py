"""What an interval's charging does to the grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import isnan, nan

import numpy as np

from feeders.arrays import Floats
from feeders.engine import engine_for, grid_of
from feeders.network.feeder import Feeder
from feeders.network.limits import broken_limits
from feeders.network.powerflow import PowerFlow
from feeders.opf.ac_grid import AcGrid
from feeders.opf.dispatch import Dispatch
from feeders.opf.load_curve import Course, LoadCurve
from sim.day.world.chargers import Charging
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
    curve: LoadCurve  # at the stations' meters
    solar_mw: Floats  # the mean that each station uses or exports of its own plant's output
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
        self._latest_flow: PowerFlow | None = None  # the next interval starts from its taps

    def flow_ahead(self, k: int, mean_mw: Callable[[], Floats]) -> PowerFlow | None:
        """Where interval k would leave the grid's regulators under these loads, if it has any."""
        return (
            self._engine.moved_controls(self._grid_in(k), lambda: self._at_the_meter(k, mean_mw()))
            or self._latest_flow
        )

    def _at_the_meter(self, k: int, chargers_mw: Floats) -> Floats:
        """Less each station's solar. What it can neither use nor export is curtailed."""
        equipment = self._scenario.equipment_in(k)
        return np.maximum(
            chargers_mw - equipment.solar_mw, np.minimum(chargers_mw, -equipment.max_export_mw)
        )

    def _grid_in(self, k: int) -> AcGrid:
        scenario = self._scenario
        return grid_of(scenario.feeders[k].after(self._latest_flow), scenario.station_buses)

    def during(self, k: int, charging: list[Charging]) -> GridState:
        """The grid in interval k, given what each station's chargers did."""
        scenario, grid, of_chargers = self._scenario, self._grid_in(k), load_curve(charging)
        curve = LoadCurve(of_chargers.edges_h, self._at_the_meter(k, of_chargers.load_mw))
        solar_mw = of_chargers.mean_mw - curve.mean_mw
        at_mean = self._engine.dispatch(grid, curve.mean_mw)
        # Too little load breaks a limit only if having no stations does, or by feeding back.
        surplus = scenario.base_states[k].status != "ok" or bool((curve.load_mw < 0).any())
        course = self._engine.follow(grid, curve, surplus)
        self._latest_flow = at_mean.flow or self._latest_flow
        return GridState(scenario.feeders[k], charging, curve, solar_mw, at_mean, course)


def load_curve(charging: list[Charging]) -> LoadCurve:
    """What each station draws, less what it feeds back, as steps."""
    changes = [
        (j, minute, sign * kw)
        for j, own in enumerate(charging)
        for sign, those in ((+1, own.drawing), (-1, own.feeding))
        for minute, kw, _ in those
    ]
    station, minute, kw = np.array(changes).T
    minutes = round(charging[0].to_min - charging[0].from_min, 7)
    minute = (minute - charging[0].from_min).round(7).clip(0, minutes)  # merges equal moments
    edges_min, step = np.unique(np.append(minute, minutes), return_inverse=True)
    change_kw = np.zeros((len(edges_min), len(charging)))
    np.add.at(change_kw, (step[:-1], station.astype(int)), kw)
    return LoadCurve(edges_min / 60, change_kw.cumsum(axis=0)[:-1].round(9) / 1e3)
