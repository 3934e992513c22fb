"""From a master file to a feeder: solve the base case, and fit a balanced equivalent to it."""

from dataclasses import replace
from math import sqrt
from pathlib import Path

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.network.feeder import DEFAULT_PRICE_PER_MWH, Bus, Generator, Line
from feeders.network.topology import build_feeder
from feeders.notes import note
from feeders.opendss.feeder import Circuit, CircuitFeeder
from feeders.opendss.script import Script, read_script
from feeders.opendss.session import Conditions, DssSession
from feeders.opendss.wiring import (
    PHASES,
    Ammeters,
    Branch,
    Element,
    Voltmeters,
    branches_from,
    bus_of,
    delta_buses,
    elements_of,
    neutral_nodes,
)

DEFAULT_AMPS = 400.0
DEAD_VOLTS = 1.0
FAR_PU = 0.12
SAME_WITHIN_PU = 2e-4  # OpenDSS stops an inverter's control within 1e-4 by default
NO_IMPEDANCE_PU = 1e-6  # a switch's, which would only trouble the cone solvers
_GENERATING = ("generator.", "pvsystem.", "storage.", "isource.")


def read_opendss(master: Path) -> CircuitFeeder:
    """The circuit that a script defines. The source's bus comes first, and parents before their
    children."""
    script = read_script(master)
    session = DssSession(script)
    source, elements = _source(script, session), elements_of(session, script.rated)
    branches = branches_from(source, elements)
    buses = tuple(dict.fromkeys([source, *(branch.bus for branch in branches)]))
    _check_radial(script, buses, branches)
    base_kv, delta = _base_kv(script, session, buses), delta_buses(branches)
    base = session.solve(Conditions(1.0, 1.0, session.base_controls))
    if base is None or session.plain is None:
        raise InputError(
            f"{master}: in the base case OpenDSS finds no power flow, or its controls never "
            "settle. If they need over 100 steps, raise Set MaxControlIter in the script"
        )

    neutrals = neutral_nodes(session, base_kv)
    by_node = {
        node: v
        for node, v in zip(session.nodes, base.volts, strict=True)
        if node in neutrals or int(node.rpartition(".")[2]) in PHASES
    }
    _check_against_plain(script, by_node, session.plain, base_kv)
    voltmeters = Voltmeters.at(base_kv, delta, by_node)
    ammeters = Ammeters.on(branches, base_kv, voltmeters.nodes)
    volts = np.array([0.0, *by_node.values()])
    v_pu = dict(zip(buses, _mean_voltages(script, buses, voltmeters.read(volts)), strict=True))
    sent_mva = ammeters.read(volts, base.amps)[1]
    lines = [
        _line(session, branch, base_kv[branch.bus], v_pu, sent_mva[k], ammeters.limit_mva[k])
        for k, branch in enumerate(branches, 1)
    ]
    generators = _generators(session, v_pu)
    substation = Generator(
        source, cost_per_mwh=DEFAULT_PRICE_PER_MWH, v_set_pu=v_pu[source], substation=True
    )
    balanced = build_feeder(
        str(master), _buses(session, elements, v_pu), lines, [substation, *generators.values()]
    )
    _note_voltages(script, base_kv, v_pu, by_node)
    _note_default_ratings(script, session, branches)
    if not session.controls_act:
        note(f"{master}: it sets ControlMode=off, so regulators and capacitors stay as they are")
    circuit = Circuit(
        script,
        buses,
        tuple(base_kv.values()),
        frozenset(delta),
        voltmeters,
        ammeters,
        generators=tuple((name, str(g.bus)) for name, g in generators.items()),
        transformers=frozenset(k for k, b in enumerate(branches, 1) if _has_transformer(b)),
        tap_steps=tuple(session.tap_steps),
    )
    return CircuitFeeder(**vars(balanced), circuit=circuit, controls=session.base_controls)


def _source(script: Script, session: DssSession) -> str:
    """The bus of the one three-phase source."""
    element = session.circuit.ActiveCktElement
    sources = {
        f"Vsource.{source.Name}": (bus_of(element.BusNames[0]), element.NumPhases)
        for source in session.circuit.Vsources
    }
    if [phases for _, phases in sources.values()] != [3]:
        found = [f"{name} with {phases} at bus {bus}" for name, (bus, phases) in sources.items()]
        raise InputError(
            f"{script.name}: policies can plan only on a circuit with one Vsource of 3 phases, "
            f"and this has {', '.join(found) or 'none'}. New Circuit makes Vsource.source, which "
            "Edit can change"
        )
    return next(iter(sources.values()))[0]


def _check_against_plain(
    script: Script, ours: dict[str, complex], plain: dict[str, complex], base_kv: dict[str, float]
) -> None:
    """Setting the loads and the controls to what they are must change nothing."""
    pu = {node: 1e3 * base_kv[bus_of(node)] for node in ours if bus_of(node) in base_kv}
    node = max(pu, key=lambda node: abs(ours[node] - plain[node]) / pu[node])
    if (off_pu := abs(ours[node] - plain[node]) / pu[node]) > SAME_WITHIN_PU:
        raise InputError(
            f"{script.name}: swapsim cannot repeat this script's own power flow. Node {node} is at "
            f"{abs(plain[node]) / pu[node]:.4f} p.u. there, and would move by {off_pu:.4f} p.u. "
            "Do its controls come to rest in one Solve?"
        )


def _check_radial(script: Script, buses: tuple[str, ...], branches: list[Branch]) -> None:
    """Raise the errors that any feeder gets for its loops or its size."""
    lines = [Line(branch.parent, branch.bus, 1.0, 1.0) for branch in branches]
    source = Generator(buses[0], v_set_pu=1.0, substation=True)
    build_feeder(script.name, list(map(Bus, buses)), lines, [source])


def _base_kv(script: Script, session: DssSession, buses: tuple[str, ...]) -> dict[str, float]:
    base_kv = {}
    for bus in buses:
        session.circuit.SetActiveBus(bus)
        base_kv[bus] = session.circuit.ActiveBus.kVBase
        if not base_kv[bus] > 0:
            raise InputError(
                f"{script.name}: bus {bus} has no base voltage. End the script with "
                "Set VoltageBases=[...], which lists each level in kV, and CalcVoltageBases"
            )
    return base_kv


def _mean_voltages(script: Script, buses: tuple[str, ...], phase_pu: Floats) -> list[float]:
    v_pu = (np.nansum(phase_pu, axis=1) / np.isfinite(phase_pu).sum(axis=1).clip(1)).tolist()
    for bus, v in zip(buses, v_pu, strict=True):
        if not 0.5 <= v <= 1.5:
            raise InputError(
                f"{script.name}: bus {bus} is at {v:.3g} p.u. in the base case. Is its level in "
                "Set VoltageBases, and is it fed on the nodes 1, 2 or 3 that it uses?"
            )
    return v_pu


def _has_transformer(branch: Branch) -> bool:
    return any(element.is_transformer for element in branch.elements)


def _line(
    session: DssSession,
    branch: Branch,
    kv: float,
    v_pu: dict[str, float],
    sent: complex,
    limit: float,
) -> Line:
    """A transformer's tap is the one at which (6b) gives the mean voltages of the base case."""
    z = _impedance_pu(session, branch, kv)
    line = Line(branch.parent, branch.bus, max(z.real, 0.0), z.imag, limit_mva=float(limit))
    if not _has_transformer(branch):
        return line
    b = v_pu[branch.bus] ** 2 + 2 * (z * sent.conjugate()).real
    v_sent = (b + sqrt(max(b**2 - 4 * abs(z * sent) ** 2, 0.0))) / 2
    return replace(line, tap=v_pu[branch.parent] / sqrt(v_sent))


def _impedance_pu(session: DssSession, branch: Branch, kv: float) -> complex:
    """What a balanced current meets between a bus and its parent, in p.u. on 1 MVA."""
    admittance = np.zeros((len(PHASES), len(PHASES)), dtype=complex)
    for element in branch.elements:
        session.circuit.SetActiveElement(element.name)
        y = session.circuit.ActiveCktElement.Yprim.view(complex)
        y = y.reshape(2 * [round(sqrt(len(y)))])
        terminal = element.at(branch.bus)[0]
        joins = np.zeros((len(y), len(PHASES)))  # each conductor to its phase
        first = terminal.first - element.terminals[0].first
        joins[first : first + len(terminal.nodes)] = np.equal.outer(terminal.nodes, PHASES)
        admittance += joins.T @ y @ joins
    current = np.exp(-2j * np.pi / 3 * np.array(PHASES)) * admittance.any(axis=1)
    # A delta winding passes no zero sequence, so its matrix has no true inverse.
    ohms = current.conj() @ np.linalg.pinv(admittance, rcond=1e-6) @ current
    z = complex(ohms / (max(int(np.count_nonzero(current)), 1) * kv) ** 2)
    return z if abs(z) > NO_IMPEDANCE_PU else 0j


def _buses(session: DssSession, elements: list[Element], v_pu: dict[str, float]) -> list[Bus]:
    """Each with what its loads and its shunts draw in the base case."""
    load, shunt = dict.fromkeys(v_pu, 0j), dict.fromkeys(v_pu, 0j)
    for name, bus in _in_service(session, ("load.",), v_pu).items():
        load[bus] += session.power_mva(name)
    for element in elements:
        buses = {terminal.bus for terminal in element.terminals}
        if len(buses) == 1 and (bus := buses.pop()) in v_pu:
            shunt[bus] += session.power_mva(element.name) / v_pu[bus] ** 2
    return [Bus(k, load[k].real, load[k].imag, shunt[k].real, -shunt[k].imag) for k in v_pu]


def _generators(session: DssSession, v_pu: dict[str, float]) -> dict[str, Generator]:
    """By element, each fixed at its output in the base case."""
    generators = {}
    for name, bus in _in_service(session, _GENERATING, v_pu).items():
        made = -session.power_mva(name)
        p, q, solar = made.real, made.imag, name.startswith("pvsystem.")
        generators[name] = Generator(bus, p, p, q, q, p_set_mw=p, q_set_mvar=q, solar=solar)
    return generators


def _in_service(
    session: DssSession, kinds: tuple[str, ...], fed: dict[str, float]
) -> dict[str, str]:
    """The bus of each element of these kinds that the source reaches."""
    circuit, found = session.circuit, {}
    for name in map(str.lower, circuit.AllElementNames):
        if name.startswith(kinds):
            circuit.SetActiveElement(name)
            element = circuit.ActiveCktElement
            if element.Enabled and (bus := bus_of(element.BusNames[0])) in fed:
                found[name] = bus
    return found


def _note_voltages(
    script: Script, base_kv: dict[str, float], v_pu: dict[str, float], volts: dict[str, complex]
) -> None:
    """Of those that point to a slip in the script."""
    if cut_off := sorted(set(map(bus_of, volts)) - set(base_kv)):
        note(f"{script.name}: the source does not reach {_some('bus', cut_off)}; left out")
    phases = (f"{bus}.{phase}" for bus in base_kv for phase in PHASES)
    if dead := [node for node in phases if node in volts and abs(volts[node]) < DEAD_VOLTS]:
        note(f"{script.name}: nothing feeds {_some('node', dead)}, so no load there is served")
    if far := [bus for bus, v in v_pu.items() if abs(v - 1) > FAR_PU]:
        note(
            f"{script.name}: the voltage is more than {FAR_PU:.0%} off its base at "
            f"{_some('bus', far)}. Is that level in Set VoltageBases?"
        )


def _note_default_ratings(script: Script, session: DssSession, branches: list[Branch]) -> None:
    used = {element.name for branch in branches for element in branch.elements}
    if unrated := [
        line.Name
        for line in session.circuit.Lines
        if line.NormAmps == DEFAULT_AMPS
        and f"line.{line.Name}" in used
        and not (line.Geometry or line.Spacing)
        and not script.rated & {f"line.{line.Name}", f"linecode.{line.LineCode}"}
    ]:
        note(
            f"{script.name}: OpenDSS's default rating of {DEFAULT_AMPS:g} A is the only limit of "
            f"{_some('line', unrated)}. Give NormAmps in the script, or raise all ratings with "
            "grid.line_limit_scale"
        )


def _some(kind: str, names: list[str]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return f"{kind} {', '.join(names[:3])}{more}"
