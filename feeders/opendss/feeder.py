"""A feeder whose power flow is OpenDSS's."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import sqrt
from threading import Lock

import numpy as np

from feeders.arrays import Bools, Floats, read_only
from feeders.errors import InputError
from feeders.network.feeder import BusId, Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opendss.language import in_quotes
from feeders.opendss.script import Script
from feeders.opendss.session import Conditions, Controls, DssSession, Solution
from feeders.opendss.wiring import NEUTRAL, Ammeters, Voltmeters

COLLAPSE_PU = 0.5  # below this OpenDSS no longer holds a station's power constant
TRIAL_MW = 1e-3  # with which each station's draw is checked
_NO_GROWTH = "swapsim_no_growth"


@dataclass(frozen=True, eq=False)
class Circuit:
    """What is known of a script's circuit. Buses go by their place in the feeder's arrays."""

    script: Script
    buses: tuple[str, ...]
    base_kv: tuple[float, ...]  # to neutral
    delta: frozenset[str]
    voltmeters: Voltmeters
    ammeters: Ammeters
    generators: tuple[tuple[str, str], ...]  # element and bus, in the feeder's order, source apart
    transformers: frozenset[int]  # the buses that one feeds
    tap_steps: tuple[float, ...]  # of each regulator, in p.u.

    @cached_property
    def phases(self) -> Bools:
        """Which of the three each bus has."""
        return read_only(np.isfinite(self.voltmeters.base_volts), bool)


@dataclass(frozen=True, eq=False)
class CircuitFlow(PowerFlow):
    """`v_pu` is each bus's lowest phase. `Ammeters` says what `flow_mva` is."""

    controls: Controls = field(kw_only=True)  # where they have settled


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitFeeder(Feeder):
    """A circuit at one moment. The fields of `Feeder` hold its limits, its prices and a balanced
    equivalent. Its regulators and capacitors start each power flow from `controls`."""

    circuit: Circuit
    controls: Controls
    load_scale: float = 1.0
    pv: float = 1.0
    switched_off: frozenset[BusId] = frozenset()  # the buses whose generators are out

    solved_by = "OpenDSS"

    @property
    def phases(self) -> Bools:
        """See `Feeder`."""
        return self.circuit.phases

    @property
    def script(self) -> Script:
        """See `Feeder`."""
        return self.circuit.script

    def content(self) -> list[bytes]:
        """See `Feeder`."""
        commands = [command.text for command in self.script.commands]
        own = commands, self.controls, self.load_scale, self.pv
        return [*super().content(), repr(own).encode()]

    def at(self, load_scale: float, pv: float = 1.0, price: float | None = None) -> "CircuitFeeder":
        """See `Feeder`."""
        scaled = super().at(load_scale, pv, price)
        return replace(scaled, load_scale=self.load_scale * load_scale, pv=self.pv * pv)

    def without(self, buses: frozenset[BusId]) -> "CircuitFeeder":
        """See `Feeder`."""
        off = self.switched_off | buses
        return replace(super().without(buses), switched_off=off) if buses else self

    def after(self, flow: object) -> "CircuitFeeder":
        """See `Feeder`."""
        if isinstance(flow, CircuitFlow) and flow.controls != self.controls:
            return _starting_from(self, flow.controls)
        return self

    def balanced(self) -> Feeder:
        """The balanced equivalent alone, with the taps and capacitors of the base case."""
        return Feeder(self.name, self.network, self.load_mw, self.load_mvar, self.generators)

    def flow(
        self,
        stations: Sequence[int] = (),
        station_mw: Floats | Sequence[float] = (),
        held: Controls | None = None,
    ) -> CircuitFlow | None:
        """The power flow with stations at these bus positions, or None if there is none.

        The regulators and capacitors act, unless they are `held` somewhere.
        """
        loads = tuple(map(float, station_mw))
        conditions = Conditions(self.load_scale, self.pv, held or self.controls, loads, not held)
        return _solved(self.circuit, tuple(stations), self.switched_off, conditions)

    def flows_in_turn(self, stations: Sequence[int], steps_mw: Floats) -> list[CircuitFlow | None]:
        """A power flow for each row of station loads, with the controls carrying on."""
        first = Conditions(self.load_scale, self.pv, self.controls, tuple(steps_mw[0].tolist()))
        solver = _solver(self.circuit, tuple(stations), self.switched_off)
        return solver.solve_in_turn(first, steps_mw[1:])


@lru_cache(maxsize=256)  # equal feeders are one object, and so share one grid
def _starting_from(feeder: CircuitFeeder, controls: Controls) -> CircuitFeeder:
    return replace(feeder, controls=controls)


class Solver:
    """A session with stations added and generators switched off, read by the circuit's meters."""

    def __init__(self, circuit: Circuit, stations: tuple[int, ...], off: frozenset[BusId]) -> None:
        self._circuit, self._stations, self._lock = circuit, list(stations), Lock()
        self._running = [bus not in off and name for name, bus in circuit.generators]
        additions = [f"new growthshape.{_NO_GROWTH} npts=1 year=[0] mult=[1]"]
        additions += [_station(circuit, j, bus) for j, bus in enumerate(stations)]
        additions += [
            f"disable {in_quotes(name)}" for name, bus in circuit.generators if bus in off
        ]
        self._session = DssSession(circuit.script, additions)
        places = {node: k for k, node in enumerate(self._session.nodes)}
        self._places = np.array([places.get(node, -1) for node in circuit.voltmeters.nodes])
        self._check_draws()

    def _check_draws(self) -> None:
        """Nothing in a script may change what a station draws."""
        trial_mw = (TRIAL_MW,) * len(self._stations)
        if self._session.solve(Conditions(1.0, 1.0, self._session.base_controls, trial_mw)):
            for j, bus in enumerate(self._stations):
                drawn = self._session.power_mva(f"load.swapsim_station_{j}")
                if abs(drawn / TRIAL_MW - 1) > 1e-3:
                    raise InputError(
                        f"{self._circuit.script.name}: a station at bus {self._circuit.buses[bus]} "
                        f"would draw {abs(drawn) / TRIAL_MW:.1%} of its load in this circuit"
                    )

    def solve(self, conditions: Conditions) -> CircuitFlow | None:
        """The power flow, if there is one."""
        with self._lock:  # a Dask worker may have several threads
            return self._measured(self._session.solve(conditions))

    def solve_in_turn(self, first: Conditions, later_mw: Floats) -> list[CircuitFlow | None]:
        """The first power flow, and one for each later row of loads, until there is none."""
        with self._lock:
            flows = [self._measured(self._session.solve(first))]
            for station_mw in later_mw.tolist():
                if flows[-1]:
                    flows.append(self._measured(self._session.solve_next(station_mw)))
        return flows

    def _measured(self, solution: Solution | None) -> CircuitFlow | None:
        if solution is None:
            return None
        made = [-self._session.power_mva(name) if name else 0j for name in self._running]
        volts = np.append(solution.volts, 0.0)[self._places]  # the place -1 is the ground
        phase_pu = self._circuit.voltmeters.read(volts)
        if (phase_pu[self._stations] < COLLAPSE_PU).any():
            return None
        flow_mva, sent_mva = self._circuit.ammeters.read(volts, solution.amps)
        flow_mva[0], sent_mva[0] = abs(solution.source_mva), solution.source_mva
        output = np.array([solution.source_mva, *made])
        return CircuitFlow(
            v_pu=np.fmin.reduce(phase_pu, axis=1),
            p_gen_mw=output.real,
            q_gen_mvar=output.imag,
            flow_mva=flow_mva,
            loss_mw=solution.loss_mw,
            sent_mva=sent_mva,
            phase_pu=phase_pu,
            controls=solution.controls,
        )


_solver = lru_cache(maxsize=8)(Solver)


@lru_cache(maxsize=256)
def _solved(
    circuit: Circuit, stations: tuple[int, ...], off: frozenset[BusId], conditions: Conditions
) -> CircuitFlow | None:
    return _solver(circuit, stations, off).solve(conditions)


def _station(circuit: Circuit, number: int, bus: int) -> str:
    """A balanced three-phase load of constant power, which the load profile leaves alone."""
    name = circuit.buses[bus]
    if not circuit.phases[bus].all():
        raise InputError(f"{circuit.script.name}: bus {name} does not have three phases")
    nodes = f"1.2.3.{NEUTRAL}" if f"{name}.{NEUTRAL}" in circuit.voltmeters.nodes else "1.2.3"
    return (
        f"new load.swapsim_station_{number} bus1={in_quotes(f'{name}.{nodes}')} phases=3 "
        f"conn={'delta' if name in circuit.delta else 'wye'} kv={circuit.base_kv[bus] * sqrt(3)} "
        f"kw=0 pf=1 model=1 vminpu={COLLAPSE_PU} vmaxpu=2 status=fixed growth={_NO_GROWTH}"
    )
