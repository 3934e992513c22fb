"""One instance of the OpenDSS engine, with a script's circuit in it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Complexes
from feeders.errors import InputError
from feeders.opendss.script import Command, Script

_ACCURACY = "set tolerance=1e-8 maxiterations=200 maxcontroliter=100"
_CONTROLS_DO_NOT_SETTLE = 485  # OpenDSS's error number
_STATIC, _OFF = 0, -1  # its control modes
_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")


class Controls(NamedTuple):
    """All that one power flow hands on to the next."""

    taps: tuple[float, ...]  # of each regulator, in p.u.
    capacitors: tuple[tuple[int, ...], ...]  # of each switched bank, whether each step is on


class Conditions(NamedTuple):
    """All that a power flow depends on. Its regulators start from `controls`."""

    load_scale: float
    pv: float
    controls: Controls
    station_mw: tuple[float, ...] = ()
    controls_act: bool = True


class Solution(NamedTuple):
    """A power flow as OpenDSS gives it."""

    volts: Complexes  # by `DssSession.nodes`
    amps: Complexes  # into each conductor of each terminal of each line, transformer or shunt
    source_mva: complex
    loss_mw: float
    controls: Controls  # where they have settled


class DssSession:
    """It has solved the script's base case. Each later `solve` sets all that it depends on, so none
    leaves a trace in another."""

    def __init__(self, script: Script, additions: Sequence[str] = ()) -> None:
        self._dss, self._error = _new_engine(script.name)
        self.circuit: Any = self._dss.ActiveCircuit
        self._solution = self.circuit.Solution
        self._run(script.commands)
        if not self._dss.NumCircuits:
            raise InputError(f"{script.name}: it defines no circuit; name the master file")
        self.controls_act = self._solution.ControlMode != _OFF
        self._solution.ControlMode = _STATIC if self.controls_act else _OFF
        self._add(script, [])
        self.converged = bool(self._solution.Converged)
        # Switches stay as the base case leaves them. A trial load must not blow a fuse.
        self._add(script, [f"batchedit {kind}..* enabled=no" for kind in _PROTECTION])
        self._load_scale = self._solution.LoadMult
        self._let_all_loads_vary()

        self._windings = [(r.Transformer, r.TapWinding) for r in self.circuit.RegControls]
        self._banks = [control.Capacitor for control in self.circuit.CapControls]
        self.base_controls = self._controls()
        self.tap_steps = [
            (winding.MaxTap - winding.MinTap) / winding.NumTaps
            for winding in map(self._winding, self._windings)
        ]
        self._first_station = self.circuit.Loads.Count + 1
        self._add(script, additions)
        self._irradiance = [solar.Irradiance for solar in self.circuit.PVSystems]
        self._base_volts = [0.0, 0.0, *self.circuit.YNodeVarray.tolist()]  # the ground comes first
        self.nodes = [name.lower() for name in self.circuit.YNodeOrder]

    def solve(self, conditions: Conditions) -> Solution | None:
        """None if OpenDSS finds no power flow. The stations are the loads that were added."""
        circuit = self.circuit
        self._solution.LoadMult = self._load_scale * conditions.load_scale
        self._set_stations(conditions.station_mw)
        for solar, irradiance in zip(circuit.PVSystems, self._irradiance, strict=True):
            solar.Irradiance = irradiance * conditions.pv
        self._restore(conditions.controls)
        acting = self.controls_act and conditions.controls_act
        self._solution.ControlMode = _STATIC if acting else _OFF
        # A stale matrix gives wrong flows, and some load models have two solutions. So the matrix
        # is built anew, and the iteration starts from the voltages of the base case.
        self._dss.Text.Command = "buildy"
        self._dss.YMatrix.GetVPointer()[0 : 2 * (circuit.NumNodes + 1)] = self._base_volts
        return self._solved()

    def solve_next(self, station_mw: Sequence[float]) -> Solution | None:
        """Go on from the latest power flow with other station loads, which is several times
        quicker."""
        self._set_stations(station_mw)
        return self._solved()

    def power_mva(self, element: str) -> complex:
        """What an element draws in the latest power flow."""
        self.circuit.SetActiveElement(element)
        return complex(self.circuit.ActiveCktElement.Powers.view(complex).sum()) / 1e3

    def _set_stations(self, station_mw: Sequence[float]) -> None:
        for j, mw in enumerate(station_mw):
            self.circuit.Loads.idx = self._first_station + j
            self.circuit.Loads.kW = 1e3 * mw

    def _solved(self) -> Solution | None:
        circuit = self.circuit
        if not self._settle():
            return None
        return Solution(
            circuit.YNodeVarray.view(complex),
            circuit.PDElements.AllCurrents.view(complex),
            -complex(*circuit.TotalPower) / 1e3,
            circuit.Losses[0] / 1e6,
            self._controls(),
        )

    def _run(self, commands: Sequence[Command]) -> None:
        for text, place in commands:
            try:
                if text == "solve":
                    self._dss.Text.Command = _ACCURACY
                    self._settle()
                else:
                    self._dss.Text.Command = text
            except self._error as error:
                cause = str(error.args[-1]).split("Description:")[-1].split("Probable Cause")[0]
                raise InputError(f"{place}: OpenDSS says: {' '.join(cause.split())}") from None

    def _add(self, script: Script, commands: Sequence[str]) -> None:
        """Run commands of our own, and solve with a matrix that is built anew."""
        self._run([Command(text, script.name) for text in [*commands, "buildy", "solve"]])

    def _settle(self) -> bool:
        """Solve, and say whether the voltages have converged and the controls have come to rest."""
        try:
            self._solution.Solve()
        except self._error as error:
            if error.args[0] != _CONTROLS_DO_NOT_SETTLE:
                raise
            self._dss.Text.Command = _ACCURACY  # any command lets it go on
            self._solution.Converged = False
        return bool(self._solution.Converged and np.isfinite(self.circuit.YNodeVarray).all())

    def _let_all_loads_vary(self) -> None:
        """The load profile scales every load of the script, also one whose status is fixed."""
        for load in self.circuit.Loads:
            if load.Status and self._load_scale:
                kw, kvar, load.Status = load.kW, load.kvar, 0
                load.kW, load.kvar = kw / self._load_scale, kvar / self._load_scale

    def _winding(self, which: tuple[str, int]) -> Any:
        transformers = self.circuit.Transformers
        transformers.Name, transformers.Wdg = which
        return transformers

    def _bank(self, name: str) -> Any:
        self.circuit.Capacitors.Name = name
        return self.circuit.Capacitors

    def _controls(self) -> Controls:
        return Controls(
            tuple(round(self._winding(which).Tap, 10) for which in self._windings),
            tuple(tuple(self._bank(name).States.tolist()) for name in self._banks),
        )

    def _restore(self, controls: Controls) -> None:
        self.circuit.CtrlQueue.ClearQueue()
        for group in (self.circuit.RegControls, self.circuit.CapControls):
            for control in group:
                control.Reset()
        for which, tap in zip(self._windings, controls.taps, strict=True):
            self._winding(which).Tap = tap
        for name, states in zip(self._banks, controls.capacitors, strict=True):
            self._bank(name).States = list(states)
            self._dss.Text.Command = f"{'close' if any(states) else 'open'} capacitor.{name} 1"


def _new_engine(name: str) -> tuple[Any, type[Exception]]:
    """An engine of our own, and the class of its errors."""
    try:
        from dss import DSS, DSSException
    except ImportError:
        raise InputError(
            f'{name}: an OpenDSS script needs the OpenDSS engine: pip install ".[dss]" in a clone, '
            "or pip install dss-python"
        ) from None
    allowed, DSS.AllowChangeDir = DSS.AllowChangeDir, False  # a new engine would change the folder
    try:
        return DSS.NewContext(), DSSException
    finally:
        DSS.AllowChangeDir = allowed
