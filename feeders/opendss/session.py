"""One instance of the OpenDSS engine, with a script's circuit in it."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Complexes
from feeders.errors import InputError
from feeders.opendss.language import in_quotes
from feeders.opendss.script import Command, Script

_ACCURACY = "set tolerance=1e-8 maxiterations=200"
_CONTROL_ITERATIONS = 100, 5000  # the script's own number holds between these
_CONTROLS_DO_NOT_SETTLE = 485  # OpenDSS's error number
_STATIC, _OFF = 0, -1  # its control modes
_STEPPING = ("regcontrol", "capcontrol")
_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")

# Elements whose whole state `DssSession.solve` sets. The second group has more with some settings.
_WITHOUT_MEMORY = {
    *("vsource", "isource", "line", "reactor", "transformer", "autotrans", "capacitor", "load"),
    *("energymeter", "sensor", *_PROTECTION),
}
_WITHOUT_MEMORY_IF: dict[str, Callable[[Callable[[str], str]], bool]] = {
    "regcontrol": lambda setting: setting("reversible") == setting("cogen") == "No",
    "capcontrol": lambda setting: setting("voltoverride") == "No",
    "pvsystem": lambda setting: setting("%cutin") == setting("%cutout"),
    "generator": lambda setting: setting("model") != "3",  # which holds a voltage
}
_idle_engines: list[Any] = []  # dss-python never frees one, so each is used again


class Controls(NamedTuple):
    """All that one power flow hands on to the next."""

    taps: tuple[float, ...]  # of each regulator, in p.u.
    capacitors: tuple[tuple[int, ...], ...]  # of each switched bank: 1 for each closed step, phase


class Conditions(NamedTuple):
    """All that a power flow depends on. Its regulators start from `controls`."""

    load_scale: float
    pv: float
    controls: Controls
    station_mw: tuple[float, ...] = ()
    controls_act: bool = True  # those of the regulators and capacitors


class Solution(NamedTuple):
    """A power flow as OpenDSS gives it."""

    volts: Complexes  # by `DssSession.nodes`
    amps: Complexes  # into each conductor of each terminal of each line, transformer or shunt
    source_mva: complex
    loss_mw: float
    controls: Controls  # where they have settled


class DssSession:
    """No `solve` leaves a trace in the next. It sets the loads, taps and capacitors. If an element
    may remember anything else, as an inverter's control does, it runs the whole script again.

    `plain` is each node's voltage in the script's own power flow, or None if it has none.
    """

    def __init__(self, script: Script, additions: Sequence[str] = ()) -> None:
        self._dss, self._error = _idle_engine(script.name)
        weakref.finalize(self, _idle_engines.append, self._dss)
        self.circuit: Any = self._dss.ActiveCircuit
        self._script, self._additions, self._solution = script, additions, self.circuit.Solution
        self._build()
        self._has_memory = any(map(self._may_remember, self.circuit.AllElementNames))

    def solve(self, conditions: Conditions) -> Solution | None:
        """None if OpenDSS finds no power flow. The stations are the loads that were added."""
        if self._has_memory:
            self._build()
        circuit = self.circuit
        self._solution.LoadMult = self._load_mult * conditions.load_scale
        for index, (kw, kvar) in self._fixed_loads.items():  # LoadMult leaves these out
            circuit.Loads.idx = index
            circuit.Loads.kW = kw * conditions.load_scale
            circuit.Loads.kvar = kvar * conditions.load_scale
        for solar, irradiance in zip(circuit.PVSystems, self._irradiance, strict=True):
            solar.Irradiance = irradiance * conditions.pv
        self._set_stations(conditions.station_mw)
        self._restore(conditions.controls)
        acting = self.controls_act and (conditions.controls_act or self._has_memory)
        if acting and not conditions.controls_act:  # but an inverter's control goes on
            self._dss.Text.Commands([f"batchedit {kind}..* enabled=no" for kind in _STEPPING])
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
        return complex(self._element(element).Powers.view(complex).sum()) / 1e3

    def _build(self) -> None:
        """Run the script, solve its base case, and make the additions."""
        circuit, script = self.circuit, self._script
        self._dss.Text.Commands(["clear", "set defaultbasefrequency=60"])
        self._run(script.commands)
        if not self._dss.NumCircuits:
            raise InputError(f"{script.name}: it defines no circuit; name the master file")
        self.controls_act = self._solution.ControlMode != _OFF
        self._solution.ControlMode = _STATIC if self.controls_act else _OFF
        self._add([])
        plain = zip(circuit.YNodeOrder, circuit.YNodeVarray.view(complex), strict=True)
        self.plain = {node.lower(): v for node, v in plain} if self._solution.Converged else None

        self._load_mult = self._solution.LoadMult
        self._fixed_loads = {
            load.idx: (load.kW, load.kvar) for load in circuit.Loads if load.Status
        }
        self._irradiance = [solar.Irradiance for solar in circuit.PVSystems]
        self._windings = [(r.Transformer.lower(), r.TapWinding) for r in circuit.RegControls]
        self._autotransformers = {n for n, _ in self._windings} - {*circuit.Transformers.AllNames}
        self._banks = [control.Capacitor for control in circuit.CapControls]
        self.base_controls = self._controls()
        self.tap_steps = [self._tap_step(*winding) for winding in self._windings]
        self._first_station = circuit.Loads.Count + 1
        # Switches stay as the base case leaves them. A trial load must not blow a fuse.
        self._add([*(f"batchedit {kind}..* enabled=no" for kind in _PROTECTION), *self._additions])
        self._base_volts = [0.0, 0.0, *circuit.YNodeVarray.tolist()]  # the ground comes first
        self.nodes = [name.lower() for name in circuit.YNodeOrder]

    def _may_remember(self, name: str) -> bool:
        kind = name.partition(".")[0].lower()
        if kind in _WITHOUT_MEMORY_IF:
            return not _WITHOUT_MEMORY_IF[kind](lambda key: self._element(name).Properties(key).Val)
        return kind not in _WITHOUT_MEMORY

    def _element(self, name: str) -> Any:
        self.circuit.SetActiveElement(name)
        return self.circuit.ActiveCktElement

    def _set_stations(self, station_mw: Sequence[float]) -> None:
        loads = self.circuit.Loads
        for j, mw in enumerate(station_mw):
            loads.idx = self._first_station + j
            loads.kW = 1e3 * mw

    def _solved(self) -> Solution | None:
        circuit = self.circuit
        if not self._settle():
            return None
        return Solution(
            circuit.YNodeVarray.view(complex),
            circuit.PDElements.AllCurrents.view(complex),
            -self.power_mva(f"vsource.{next(iter(circuit.Vsources)).Name}"),
            circuit.Losses[0] / 1e6,
            self._controls(),
        )

    def _run(self, commands: Sequence[Command]) -> None:
        for text, place in commands:
            try:
                if text == "solve":
                    self._dss.Text.Command = _ACCURACY
                    iterations = np.clip(self._solution.MaxControlIterations, *_CONTROL_ITERATIONS)
                    self._solution.MaxControlIterations = int(iterations)
                    self._settle()
                else:
                    self._dss.Text.Command = text
            except self._error as error:
                cause = str(error.args[-1]).split("Description:")[-1].split("Probable Cause")[0]
                raise InputError(f"{place}: OpenDSS says: {' '.join(cause.split())}") from None

    def _add(self, commands: Sequence[str]) -> None:
        """Run commands of our own, and solve with a matrix that is built anew."""
        self._run([Command(text, self._script.name) for text in [*commands, "buildy", "solve"]])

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

    def _winding(self, transformer: str, number: int) -> Any:
        """The properties of a regulated winding, as text. An autotransformer has no others."""
        kind = "autotrans" if transformer in self._autotransformers else "transformer"
        self._dss.Text.Command = f"edit {in_quotes(f'{kind}.{transformer}')} wdg={number}"
        return self._element(f"{kind}.{transformer}").Properties

    def _tap_step(self, transformer: str, number: int) -> float:
        winding = self._winding(transformer, number)
        high, low, taps = (float(winding(key).Val) for key in ("maxtap", "mintap", "numtaps"))
        return (high - low) / taps

    def _bank(self, name: str) -> tuple[Any, Any]:
        """Its steps and its switch."""
        self.circuit.Capacitors.Name = name
        return self.circuit.Capacitors, self.circuit.ActiveCktElement

    def _controls(self) -> Controls:
        taps = (float(self._winding(*winding)("tap").Val) for winding in self._windings)
        banks = (
            (
                *steps.States.tolist(),
                *(1 - switch.IsOpen(1, p + 1) for p in range(switch.NumPhases)),
            )
            for steps, switch in map(self._bank, self._banks)
        )
        return Controls(tuple(round(tap, 10) for tap in taps), tuple(banks))

    def _restore(self, controls: Controls) -> None:
        self.circuit.CtrlQueue.ClearQueue()
        for group in (self.circuit.RegControls, self.circuit.CapControls):
            for control in group:
                control.Reset()
        for winding, tap in zip(self._windings, controls.taps, strict=True):
            self._winding(*winding)("tap").Val = str(tap)
        for name, closed in zip(self._banks, controls.capacitors, strict=True):
            steps, switch = self._bank(name)
            steps.States = list(closed[: steps.NumSteps])
            for phase, is_closed in enumerate(closed[steps.NumSteps :], 1):
                (switch.Close if is_closed else switch.Open)(1, phase)


def _idle_engine(name: str) -> tuple[Any, type[Exception]]:
    """An engine that no session uses, and the class of its errors."""
    try:
        from dss import DSS, DSSException
    except ImportError:
        raise InputError(
            f'{name}: an OpenDSS script needs the OpenDSS engine: pip install ".[dss]" in a clone, '
            "or pip install dss-python"
        ) from None
    allowed, DSS.AllowChangeDir = DSS.AllowChangeDir, False  # a new engine would change the folder
    try:
        return _idle_engines.pop(), DSSException
    except IndexError:
        return DSS.NewContext(), DSSException
    finally:
        DSS.AllowChangeDir = allowed
