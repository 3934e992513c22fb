"""How a circuit's nodes and conductors make up buses and branches, and what is measured at each."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain, combinations
from math import inf, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Complexes, Floats, Ints
from feeders.opendss.session import DssSession

PHASES = (1, 2, 3)
NEUTRAL = 4


class Terminal(NamedTuple):
    """Where one end of an element is connected."""

    bus: str
    nodes: tuple[int, ...]  # by conductor; 0 is the ground
    first: int  # the place of its first conductor in `Solution.amps`
    has_neutral: bool  # a transformer's winding that is not between phases

    @property
    def phases(self) -> list[str]:
        """Its nodes that are phases, such as 632.1."""
        return [f"{self.bus}.{node}" for node in self.nodes if node in PHASES]


class Element(NamedTuple):
    """A line, transformer, capacitor or reactor that is in service."""

    name: str
    terminals: tuple[Terminal, ...]  # those that are closed, and on a phase
    amps: float  # the rating at its first terminal; infinite if it has none

    @property
    def is_transformer(self) -> bool:
        """Whether it has windings."""
        return self.name.startswith(("transformer.", "autotrans."))

    def at(self, bus: str) -> list[Terminal]:
        """Its terminals at a bus. A centre-tapped transformer has two."""
        return [terminal for terminal in self.terminals if terminal.bus == bus]

    def feeding(self, parent: str, bus: str) -> Terminal:
        """Its terminal from which it feeds a bus. That is at the parent, but for a second route."""
        return (self.at(parent) or [end for end in self.terminals if end.bus != bus])[0]


class Branch(NamedTuple):
    """All the elements that feed a bus, such as a bank of single-phase regulators. Some may come
    from another bus than the parent, on phases of their own."""

    parent: str
    bus: str
    elements: list[Element]


def bus_of(connection: str) -> str:
    """The bus of a connection such as 632.1.2."""
    return connection.partition(".")[0].lower()


def elements_of(session: DssSession, rated: set[str]) -> list[Element]:
    """Those that deliver power, in the order of their currents. A reactor or capacitor has a
    rating only if it is `rated` in the script, since OpenDSS's default is meant for shunts."""
    circuit, elements, first = session.circuit, [], 0
    for name in map(str.lower, circuit.PDElements.AllNames) if circuit.PDElements.Count else ():
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        width = element.NumConductors
        if element.Enabled:
            unrated = name.startswith(("reactor.", "capacitor.")) and name not in rated
            amps = inf if unrated or element.NormalAmps <= 0 else element.NormalAmps
            elements.append(Element(name, _terminals(circuit, first), amps))
        first += element.NumTerminals * width
    return elements


def _terminals(circuit: Any, first: int) -> tuple[Terminal, ...]:
    element, terminals = circuit.ActiveCktElement, []
    width, phases = element.NumConductors, range(1, element.NumPhases + 1)
    nodes = element.NodeOrder.reshape(-1, width).tolist()
    for t, (connection, own) in enumerate(zip(element.BusNames, nodes, strict=True)):
        has_neutral = own[-1] not in PHASES
        if element.Name.lower().startswith("transformer.") and len(phases) > 1:
            circuit.Transformers.Name, circuit.Transformers.Wdg = element.Name[12:], t + 1
            has_neutral = not circuit.Transformers.IsDelta
        is_open = all(element.IsOpen(t + 1, phase) for phase in phases)
        if set(own) & set(PHASES) and not is_open:  # an open tie may be parked on spare nodes
            terminals.append(
                Terminal(bus_of(connection), tuple(own), first + t * width, has_neutral)
            )
    return tuple(terminals)


def branches_from(source: str, elements: list[Element]) -> list[Branch]:
    """The branches that the source reaches, each after the one that feeds it."""
    between: dict[str, dict[str, list[Element]]] = defaultdict(lambda: defaultdict(list))
    for element in elements:
        buses = list(dict.fromkeys(terminal.bus for terminal in element.terminals))
        for other in buses[1:]:
            between[buses[0]][other].append(element)
            between[other][buses[0]].append(element)
    second_routes = _take_second_routes(source, between)
    branches, reached, queue = [], {source}, [source]
    for parent in queue:
        for bus, own in between.pop(parent, {}).items():
            if bus in between:  # and if it is reached already, this branch closes a loop
                branches.append(Branch(parent, bus, own + second_routes[bus]))
            if bus not in reached:
                reached.add(bus)
                queue.append(bus)
    return branches


def _take_second_routes(
    source: str, between: dict[str, dict[str, list[Element]]]
) -> dict[str, list[Element]]:
    """Remove the connections that close a loop of buses, but of no phase. They are returned by the
    bus that they feed. Those with the most phases are joined first, so they stay in the tree."""
    from scipy.cluster.hierarchy import DisjointSet  # here, so that balanced feeders need not wait

    pairs = [(a, b) for a in between for b in between[a] if a < b]
    ends = {(a, b): [end for each in between[a][b] for end in each.terminals] for a, b in pairs}
    buses, nodes = DisjointSet(between), DisjointSet([source])
    routes: dict[str, list[Element]] = defaultdict(list)

    def join(*these: str) -> None:
        for node in these:
            nodes.add(node)
            nodes.merge(these[0], node)

    join(source, *(f"{source}.{phase}" for phase in PHASES))
    loops = []
    for a, b in sorted(pairs, key=lambda pair: -sum(len(end.phases) for end in ends[pair])):
        if not buses.merge(a, b):
            loops.append((a, b))
            continue
        for element in between[a][b]:
            phases = [end.phases for end in element.terminals]
            for joined in (
                [chain(*phases)] if element.is_transformer else zip(*phases, strict=False)
            ):
                join(*joined)
    for a, b in loops:
        for bus in (a, b):
            its_phases = [node for end in ends[a, b] if end.bus == bus for node in end.phases]
            if not any(node in nodes and nodes.connected(source, node) for node in its_phases):
                join(source, *its_phases)
                routes[bus] += between[a].pop(b)
                del between[b][a]
                break
    return routes


def neutral_nodes(session: DssSession, base_kv: dict[str, float]) -> set[str]:
    """Node 4 is a bus's neutral if some element has it beside a phase, and it is not live."""
    circuit, neutrals = session.circuit, set()
    volts = dict(zip(session.nodes, circuit.YNodeVarray.view(complex), strict=True))
    for name in circuit.AllElementNames:
        circuit.SetActiveElement(name)
        for connection in circuit.ActiveCktElement.BusNames:
            bus, *nodes = connection.lower().split(".")
            if str(NEUTRAL) in nodes and set(nodes) & set(map(str, PHASES)) and bus in base_kv:
                neutrals.add(f"{bus}.{NEUTRAL}")
    return {n for n in neutrals if abs(volts.get(n, inf)) < 1e3 * base_kv[bus_of(n)] / 2}


def delta_buses(branches: list[Branch]) -> set[str]:
    """Those where voltages to ground mean nothing. Lines join buses into sections, and a section
    has a neutral if the source or any transformer's winding gives it one."""
    source = branches[0].parent
    section, grounded = {source: source}, {source}
    for parent, bus, elements in branches:
        transformers = [element for element in elements if element.is_transformer]
        section[bus] = bus if transformers == elements else section[parent]
        ends = (end for each in transformers for end in each.at(parent) + each.at(bus))
        grounded |= {section[end.bus] for end in ends if end.has_neutral}
    return {bus for bus in section if section[bus] not in grounded}


@dataclass(frozen=True, eq=False)
class Voltmeters:
    """Up to three at each bus: from each phase to neutral, or in a delta system between lines."""

    between: Ints  # by bus and phase, two places in `nodes`
    base_volts: Floats  # by bus and phase; NaN where there is no such phase
    nodes: tuple[str, ...]

    @classmethod
    def at(
        cls, base_kv: dict[str, float], delta: set[str], volts: dict[str, complex]
    ) -> "Voltmeters":
        """For these buses, given their base to neutral and each phase's and neutral's voltage."""
        places = {node: k for k, node in enumerate(["ground", *volts])}
        between = np.zeros((len(base_kv), len(PHASES), 2), dtype=np.int64)
        base_volts = np.full((len(base_kv), len(PHASES)), nan)
        for k, (bus, kv) in enumerate(base_kv.items()):
            present = {phase: f"{bus}.{phase}" for phase in PHASES if f"{bus}.{phase}" in volts}
            if bus in delta and len(present) > 1:
                for a, b in combinations(present, 2):
                    a, b = (b, a) if b - a == 2 else (a, b)  # 1-2, 2-3 and 3-1
                    between[k, a - 1] = places[present[a]], places[present[b]]
                    base_volts[k, a - 1] = 1e3 * kv * sqrt(3)
                continue
            for phase in _supplying({phase: volts[node] for phase, node in present.items()}):
                between[k, phase - 1] = places[present[phase]], places.get(f"{bus}.{NEUTRAL}", 0)
                base_volts[k, phase - 1] = 1e3 * kv
        return cls(between, base_volts, tuple(places))

    def read(self, volts: Complexes) -> Floats:
        """Each bus's three voltages in p.u., from those of `nodes`."""
        return np.abs(volts[self.between[..., 0]] - volts[self.between[..., 1]]) / self.base_volts


def _supplying(volts: dict[int, complex]) -> list[int]:
    """The phases of a bus that serve loads to neutral. A dead one does not, nor does the high leg
    of a four-wire delta, which lies beside the two opposite halves of a centre-tapped winding."""
    highest = max(map(abs, volts.values()), default=0.0)
    live = [phase for phase, v in volts.items() if abs(v) > highest / 2]
    halves = [[a, b] for a, b in combinations(live, 2) if abs(volts[a] + volts[b]) < highest / 5]
    return halves[0] if halves else live


@dataclass(frozen=True, eq=False)
class Ammeters:
    """One on each phase conductor by which a branch leaves its parent.

    A branch's flow is what it would carry at nominal voltage if every conductor were as heavily
    loaded as the worst. It therefore reaches `limit_mva` when one conductor reaches its rating.
    """

    conductor: Ints  # its place in `Solution.amps`
    node: Ints  # its place in `Voltmeters.nodes`
    bus: Ints  # that the branch feeds
    mva_per_amp: Floats
    limit_mva: Floats  # by bus

    @classmethod
    def on(
        cls, branches: list[Branch], base_kv: dict[str, float], nodes: tuple[str, ...]
    ) -> "Ammeters":
        """For these branches of a tree. Branch k feeds bus k + 1."""
        places, limit_mva = {node: k for k, node in enumerate(nodes)}, [inf]
        meters, factors = [], list[float]()
        for k, (parent, bus, elements) in enumerate(branches, 1):
            amps = []
            for element in elements:
                terminal = element.feeding(parent, bus)
                for c, node in enumerate(terminal.nodes):
                    if node in PHASES:
                        meters.append((terminal.first + c, places[f"{terminal.bus}.{node}"], k))
                        amps.append(
                            element.amps * base_kv[element.terminals[0].bus] / base_kv[parent]
                        )
            limit_mva.append(sum(amps) * base_kv[parent] / 1e3 or inf)
            shares = [len(amps) if sum(amps) == inf else sum(amps) / own for own in amps]
            factors += [share * base_kv[parent] / 1e3 for share in shares]
        conductor, node_places, fed = np.array(meters, dtype=np.int64).reshape(-1, 3).T
        return cls(conductor, node_places, fed, np.array(factors), np.array(limit_mva))

    def read(self, volts: Complexes, amps: Complexes) -> tuple[Floats, Complexes]:
        """Each branch's flow, and the power that really enters it, in MVA."""
        flow, sent = np.zeros(len(self.limit_mva)), np.zeros(len(self.limit_mva), dtype=complex)
        np.maximum.at(flow, self.bus, np.abs(amps[self.conductor]) * self.mva_per_amp)
        np.add.at(sent, self.bus, volts[self.node] * amps[self.conductor].conj() / 1e6)
        return flow, sent
