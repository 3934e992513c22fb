"""The grid engine for OpenDSS circuits. OpenDSS judges, and the trunk says where to shed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from feeders.arrays import Floats
from feeders.errors import SolverError
from feeders.network.feeder import BusId, Feeder
from feeders.network.limits import excess_of
from feeders.opendss.feeder import CircuitFeeder, CircuitFlow
from feeders.opendss.session import Controls
from feeders.opendss.trunk import Trunk, trunk_of
from feeders.opf.ac_grid import AcGrid, GridEngine
from feeders.opf.dispatch import Dispatch
from feeders.opf.distflow_engine import NO_SHED_MW, DistFlowEngine
from feeders.opf.grid_cost import Grid
from feeders.opf.load_curve import Course, LoadCurve

HALVINGS = 7  # in the search for the most load that is carried
DOUBLINGS = 8


class CircuitGrid(AcGrid):
    """A circuit with its stations. As a `Grid` it is the trunk, calibrated where the stations
    reach the grid's limits together. Nothing is solved until it is asked for."""

    opf_is_exact = False

    def __init__(self, whole: CircuitFeeder, station_buses: Sequence[BusId]) -> None:
        self.whole, self.station_buses = whole, tuple(station_buses)
        self.places = tuple(map(whole.network.index, station_buses))

    def engine(self) -> GridEngine:
        """A fresh one."""
        return OpenDssEngine()

    @cached_property
    def _trunk(self) -> Trunk:
        return trunk_of(self.whole.network, self.places)

    @cached_property
    def feeder(self) -> Feeder:  # type: ignore[override]
        """The calibrated trunk."""
        strength = self.unlimited.strength
        load_mw = strength / strength.sum() * self.unlimited.layout.base_mw / 4
        return self.calibrated_toward(0 * load_mw, load_mw)

    @cached_property
    def unlimited(self) -> Grid:
        """The trunk with no limits."""
        return Grid(self._trunk.unlimited(self.whole), self.station_buses)

    def prepare(self, beyond_limits: bool = False) -> None:
        """See `Grid`."""
        self.unlimited.prepare(beyond_limits)

    def real_flow(self, load_mw: Floats) -> CircuitFlow | None:
        """OpenDSS's power flow, with the regulators and capacitors acting."""
        return self.whole.flow(self.places, load_mw)

    def cautious_flow(self, load_mw: Floats) -> CircuitFlow | None:
        """The worst that a load up to this one may meet. A little less load may just fail to move
        a tap or to switch a capacitor, so this flow does without the last step of each."""
        flow, start = self.real_flow(load_mw), self.whole.controls
        if flow is None or self._overvolts(flow):
            return flow
        taps = zip(start.taps, flow.controls.taps, self.whole.circuit.tap_steps, strict=True)
        banks = zip(start.capacitors, flow.controls.capacitors, strict=True)
        held = Controls(
            tuple(end - step if end > begin else end for begin, end, step in taps),
            tuple(min(states, key=sum) for states in banks),
        )
        return flow if held == flow.controls else self.whole.flow(self.places, load_mw, held)

    def is_strained(self, flow: CircuitFlow | None) -> bool:
        """Whether a limit is broken that less load would help to keep."""
        return flow is None or excess_of(self.whole, flow).from_load or self._overvolts(flow)

    def holds(self, load_mw: Floats, or_less: bool = False) -> bool:
        """See `CalibratedGrid`."""
        return not self.is_strained((self.cautious_flow if or_less else self.real_flow)(load_mw))

    def calibrated_toward(self, floor_mw: Floats, load_mw: Floats, or_less: bool = False) -> Feeder:
        """See `CalibratedGrid`."""
        flow_at = self.cautious_flow if or_less else self.real_flow
        inside_mw, outside_mw = _edge(lambda mw: self.holds(mw, or_less), floor_mw, load_mw)
        for at_mw in (inside_mw, floor_mw):  # the trunk may collapse where the circuit does not
            real = flow_at(at_mw)
            if model := real and self._trunk.calibrated(
                self.whole, at_mw, real, flow_at(outside_mw)
            ):
                return model
        return self.unlimited.feeder

    def least_shed(self, load_mw: Floats, floor_mw: Floats) -> Floats:
        """About what each station must shed of loads that strain the grid."""
        flow = self.cautious_flow(load_mw)
        if flow and not self._overvolts(flow):
            model = self._trunk.calibrated(self.whole, load_mw, flow)
            with suppress(SolverError):
                least = model and Grid(model, self.station_buses).distance(load_mw, floor_mw)
                if least and least.shed_mw.sum() > NO_SHED_MW:
                    return least.shed_mw
        # The trunk does not show what is wrong, so all stations shed alike.
        return load_mw - _edge(lambda mw: self.holds(mw, or_less=True), floor_mw, load_mw)[0]

    def _overvolts(self, flow: CircuitFlow) -> bool:
        """Whether the stations cause an overvoltage, as they can by raising a regulator's tap."""
        if not excess_of(self.whole, flow).over_pu.any():
            return False
        idle = self.real_flow(np.zeros(len(self.places)))
        return idle is not None and not excess_of(self.whole, idle).over_pu.any()


def _edge(
    holds: Callable[[Floats], bool], floor_mw: Floats, load_mw: Floats
) -> tuple[Floats, Floats]:
    """Loads just inside and just outside the limits, on the ray from one load through another."""
    inside_mw, outside_mw = floor_mw, load_mw
    for _ in range(DOUBLINGS):
        if not holds(outside_mw):
            break
        inside_mw, outside_mw = outside_mw, 2 * outside_mw - floor_mw
    for _ in range(HALVINGS):
        middle_mw = (inside_mw + outside_mw) / 2
        inside_mw, outside_mw = (
            (middle_mw, outside_mw) if holds(middle_mw) else (inside_mw, middle_mw)
        )
    return inside_mw, outside_mw


class OpenDssEngine:
    """The `GridEngine` of a `CircuitGrid`. The taps that it starts from are the grid's."""

    def __init__(self) -> None:
        self._pricing = DistFlowEngine()

    def dispatch(self, grid: Grid, station_mw: Floats) -> Dispatch:
        """See `GridEngine`. The marginal prices alone are the trunk's."""
        assert isinstance(grid, CircuitGrid)
        state = _measured(grid, grid.real_flow(station_mw))
        if state.flow is None:
            return state
        return replace(state, optimum=self._pricing.dispatch(grid.unlimited, station_mw).optimum)

    def load_to_shed(self, grid: Grid, station_mw: Floats, floor_mw: Floats) -> Floats | None:
        """See `GridEngine`. The answer limits charging, so smaller loads must be carried too."""
        assert isinstance(grid, CircuitGrid)
        if grid.holds(station_mw, or_less=True):
            return None
        return grid.least_shed(station_mw, floor_mw)

    def moved_controls(self, grid: Grid, station_mw: Callable[[], Floats]) -> CircuitFlow | None:
        """See `GridEngine`."""
        assert isinstance(grid, CircuitGrid)
        return grid.real_flow(station_mw())

    def follow(self, grid: Grid, curve: LoadCurve, surplus: bool) -> Course:
        """See `GridEngine`. Taps make VDV rise and fall with load, so each step is solved."""
        assert isinstance(grid, CircuitGrid)
        flows = grid.whole.flows_in_turn(grid.places, curve.load_mw)
        states = [_measured(grid, flow) for flow in flows]
        vdv = np.array([state.vdv for state in states])
        return Course(float(np.diff(curve.edges_h) @ vdv), float(vdv.max()), states)


def _measured(grid: CircuitGrid, flow: CircuitFlow | None) -> Dispatch:
    if flow is None:
        return Dispatch("no_power_flow")
    excess = excess_of(grid.whole, flow)
    return Dispatch(excess.status, flow, excess, grid.whole.hourly_cost(flow.p_gen_mw))
