"""Turn lists of buses, lines and generators into a checked, oriented radial feeder."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, isclose, isfinite, isnan

import numpy as np

from feeders.arrays import read_only
from feeders.errors import InputError
from feeders.network.feeder import Bus, BusId, Feeder, Generator, Line, Network
from feeders.sizes import check_size


def build_feeder(
    name: str,
    buses: Sequence[Bus],
    lines: Sequence[Line],
    generators: Sequence[Generator],
) -> Feeder:
    """Check the parts and join them. Raises `InputError` with every problem, under `name`."""
    check_size(name, "buses", len(buses))
    problems = list(_bad_parts(buses, lines, generators))
    if problems:
        raise InputError(*(f"{name}: {problem}" for problem in problems))

    ids = tuple(bus.id for bus in buses)
    index = {bus: position for position, bus in enumerate(ids)}
    leak = np.array([bus.leak_mw for bus in buses], dtype=complex)
    for line in lines:
        half = complex(line.g_pu, line.b_pu) / 2
        leak[index[line.from_bus]] += half / line.tap**2
        leak[index[line.to_bus]] += half

    roots = [g.bus for g in generators if g.substation]
    feeds = _orient(name, ids, _merge_parallel(name, _fuse_busbars(lines)), roots)
    rows = [feeds.get(bus, Line(bus, bus, 0.0, 0.0)) for bus in ids]
    network = Network(
        bus_ids=ids,
        parent=read_only([index[r.from_bus] if r.to_bus in feeds else -1 for r in rows], int),
        r_pu=read_only([row.r_pu for row in rows]),
        x_pu=read_only([row.x_pu for row in rows]),
        tap=read_only([row.tap for row in rows]),
        limit_mva=read_only([row.limit_mva for row in rows]),
        shunt_mw=read_only([bus.shunt_mw for bus in buses]),
        shunt_mvar=read_only(leak.imag + [bus.shunt_mvar for bus in buses]),
        leak_mw=read_only(leak.real),
        v_min_pu=read_only([bus.v_min_pu for bus in buses]),
        v_max_pu=read_only([bus.v_max_pu for bus in buses]),
    )
    load_mw = read_only([bus.load_mw for bus in buses])
    load_mvar = read_only([bus.load_mvar for bus in buses])
    return Feeder(name, network, load_mw, load_mvar, tuple(generators))


def generator_problems(g: Generator) -> Iterator[str]:
    """What is wrong with one generator, whatever feeder it stands on."""
    for low, high in [("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")]:
        least, most = getattr(g, low), getattr(g, high)
        if not least <= most or least == inf or most == -inf:
            yield f"{low} = {least:g} and {high} = {most:g} leave no room"
    costs = (g.cost_per_mw2h, g.cost_per_mwh, g.cost_per_h)
    if not all(map(isfinite, (*costs, g.p_set_mw, g.q_set_mvar))):
        yield "its costs and set points must be finite numbers"
    if g.cost_per_mw2h < 0:
        yield "its quadratic cost is negative, so not convex"
    if g.v_set_pu is None and g.substation:
        yield "a substation needs a voltage set point"
    if g.v_set_pu is not None and not 0.5 <= g.v_set_pu <= 1.5:
        yield f"its voltage set point {g.v_set_pu:g} is not between 0.5 and 1.5 p.u."


def _bad_parts(
    buses: Sequence[Bus], lines: Sequence[Line], generators: Sequence[Generator]
) -> Iterator[str]:
    known = {bus.id for bus in buses}
    for label, count in Counter(str(bus.id) for bus in buses).items():
        if count > 1:
            yield f"bus {label} is listed {count} times"
    for bus in buses:
        if not all(map(isfinite, (bus.load_mw, bus.load_mvar, bus.shunt_mw, bus.shunt_mvar))):
            yield f"bus {bus.id}: its load and shunt must be finite numbers"
        if not (0 <= bus.v_min_pu <= bus.v_max_pu and bus.v_min_pu < 1.5 and bus.v_max_pu > 0):
            yield f"bus {bus.id}: {bus.v_min_pu:g} to {bus.v_max_pu:g} p.u. is no voltage range"
    for line in lines:
        for problem in _line_problems(line, known):
            yield f"line {line.from_bus}-{line.to_bus}: {problem}"
    for g in generators:
        unknown = [] if g.bus in known else ["there is no such bus"]
        for problem in [*unknown, *generator_problems(g)]:
            yield f"generator at bus {g.bus}: {problem}"
    substations = Counter(g.bus for g in generators if g.substation)
    if not substations:
        yield "there is no substation (slack bus)"
    yield from (f"bus {bus} has {n} substations" for bus, n in substations.items() if n > 1)
    if not lines:
        yield "there are no lines in service"


def _line_problems(line: Line, known: set[BusId]) -> Iterator[str]:
    yield from (
        f"there is no bus {end}" for end in (line.from_bus, line.to_bus) if end not in known
    )
    if line.from_bus == line.to_bus:
        yield "it joins a bus to itself"
    if not all(map(isfinite, (line.r_pu, line.x_pu, line.g_pu, line.b_pu))):
        yield "its impedance and charging must be finite numbers"
    if line.r_pu < 0:
        yield "its resistance is negative"
    if not 1e-3 < line.tap < 1e3:
        yield f"its tap {line.tap:g} is no turns ratio"
    if isnan(line.limit_mva) or line.limit_mva <= 0:
        yield f"its limit must be above 0 MVA, not {line.limit_mva:g}"


def _reverse(line: Line) -> Line:
    """The same series branch seen from its other end, with the tap moved through it."""
    r, x = line.r_pu * line.tap**2, line.x_pu * line.tap**2
    ends = line.to_bus, line.from_bus
    return Line(*ends, r, x, 0.0, 0.0, 1 / line.tap, line.limit_mva, -line.shift_degree)


def _fuse_busbars(lines: Sequence[Line]) -> list[Line]:
    """Buses that ideal couplers join are one busbar, so rings of couplers are no loops, and
    branches between the same two busbars are parallel. Those get the ends of the first."""
    busbars: dict[BusId, list[BusId]] = {}
    kept, branches = [], []
    for line in lines:
        a, b = (busbars.setdefault(end, [end]) for end in (line.from_bus, line.to_bus))
        if line.r_pu or line.x_pu or (line.tap, line.limit_mva, line.shift_degree) != (1, inf, 0):
            branches.append(line)
        elif a is not b:
            small, large = sorted((a, b), key=len)
            large += small
            busbars.update(dict.fromkeys(small, large))
            kept.append(line)
    first: dict[frozenset[BusId], dict[BusId, BusId]] = {}
    for line in branches:
        start, end = busbars[line.from_bus][0], busbars[line.to_bus][0]
        if start != end:
            ends = first.setdefault(
                frozenset((start, end)), {start: line.from_bus, end: line.to_bus}
            )
            kept.append(replace(line, from_bus=ends[start], to_bus=ends[end]))
        elif line.tap != 1 or line.shift_degree:  # otherwise it carries nothing
            kept.append(line)
    return kept


def _merge_parallel(name: str, lines: Sequence[Line]) -> list[Line]:
    """One equivalent for each bundle of lines; it is full when its first member is."""
    merged: dict[frozenset[BusId], Line] = {}
    for line in lines:
        ends = frozenset((line.from_bus, line.to_bus))
        if ends not in merged:
            merged[ends] = line
            continue
        a = merged[ends]
        b = line if line.from_bus == a.from_bus else _reverse(line)
        za, zb = complex(a.r_pu, a.x_pu), complex(b.r_pu, b.x_pu)
        if (a.shift_degree - b.shift_degree) % 360:
            ends_named = f"{a.from_bus}-{a.to_bus}"
            raise InputError(f"{name}: the parallel branches {ends_named} differ in phase shift")
        if not isclose(a.tap, b.tap, rel_tol=1e-9) or (za != 0 and za + zb == 0):
            raise InputError(
                f"{name}: the parallel branches {a.from_bus}-{a.to_bus} form a loop in which "
                "current circulates (unequal taps or opposite impedances); open one of them"
            )
        share = zb / (za + zb) if za + zb else 0.5  # of the current, in a
        sides = [(a.limit_mva, abs(share)), (b.limit_mva, abs(1 - share))]
        limit = min(limit / part for limit, part in sides if part > 0)
        z = za * share
        merged[ends] = replace(a, r_pu=z.real, x_pu=z.imag, limit_mva=limit)
    return list(merged.values())


def _orient(
    name: str, ids: Sequence[BusId], lines: Sequence[Line], roots: Sequence[BusId]
) -> dict[BusId, Line]:
    """The line that feeds each bus, pointing away from the substation."""
    leaving: dict[BusId, list[Line]] = {bus: [] for bus in ids}
    for line in lines:
        leaving[line.from_bus].append(line)
        leaving[line.to_bus].append(_reverse(line))

    feeds: dict[BusId, Line] = {}
    loops: dict[frozenset[BusId], Line] = {}
    reached, queue = set(roots), deque(roots)
    while queue:
        bus = queue.popleft()
        for line in leaving[bus]:
            if line.to_bus not in reached:
                feeds[line.to_bus] = line
                reached.add(line.to_bus)
                queue.append(line.to_bus)
            elif bus not in feeds or feeds[bus].from_bus != line.to_bus:
                loops.setdefault(frozenset((bus, line.to_bus)), line)

    problems = [_describe_loop(line, feeds) for line in list(loops.values())[:10]]
    if len(loops) > 10:
        problems.append(f"there are {len(loops) - 10} more loops")
    if islanded := [str(bus) for bus in ids if bus not in reached]:
        more = f" and {len(islanded) - 30} more" if len(islanded) > 30 else ""
        problems.append(f"islanded: no substation feeds bus {', '.join(islanded[:30])}{more}")
    if problems:
        raise InputError(*(f"{name}: {problem}" for problem in problems))
    return feeds


def _describe_loop(closing: Line, feeds: dict[BusId, Line]) -> str:
    left, right = [closing.from_bus], [closing.to_bus]
    for path in (left, right):
        while path[-1] in feeds:
            path.append(feeds[path[-1]].from_bus)
    while len(left) > 1 and len(right) > 1 and left[-2] == right[-2]:
        del left[-1], right[-1]
    buses = " - ".join(map(str, [*reversed(left), *right]))
    what = "a loop" if left[-1] == right[-1] else "a loop between two substations"
    return f"the network is meshed, not radial: buses {buses} form {what}; open one of its lines"
