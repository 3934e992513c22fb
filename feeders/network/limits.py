"""How far a power flow lies beyond the feeder's limits, in numbers and in words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Floats, read_only
from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow, power_flow

VOLTAGE_TOLERANCE_PU = 1e-6
POWER_TOLERANCE_MVA = 1e-5
BINDS_WITHIN = 1e-5  # p.u., MW, Mvar or MVA
BINDING_COLUMNS = ["limit", "where", "value", "bound"]
TOLERATED_PU, TOLERATED_SHARE = 0.01, 0.05  # the room beyond a violation that is tolerated


@dataclass(frozen=True, eq=False)
class Excess:
    """Each limit's excess, which is 0 within the tolerances. A substation's bus is held at its
    set point, so its voltage limits do not count."""

    under_pu: Floats  # by bus; their sum is the voltage drop violation, VDV
    over_pu: Floats
    line_mva: Floats  # by the bus that the line feeds
    substation_mva: Floats  # by generator
    from_load: bool  # whether a limit is broken that less load would help to keep

    @property
    def status(self) -> str:
        """The gravest kind of breach, or ok."""
        if self.over_pu.any():
            return "overvoltage"
        if self.line_mva.any() or self.substation_mva.any():
            return "overloaded"
        return "voltage_violation" if self.under_pu.any() else "ok"


def excess_of(feeder: Feeder, flow: PowerFlow) -> Excess:
    """Measure a power flow against every limit."""
    net, fed = feeder.network, feeder.network.parent >= 0
    beyond, drawn = np.zeros(len(feeder.generators)), 0.0
    for i, g in enumerate(feeder.generators):
        if g.substation:
            p, q = flow.p_gen_mw[i], flow.q_gen_mvar[i]
            drawn = max(drawn, p - g.p_max_mw, q - g.q_max_mvar)
            beyond[i] = np.hypot(
                max(p - g.p_max_mw, g.p_min_mw - p, 0.0),
                max(q - g.q_max_mvar, g.q_min_mvar - q, 0.0),
            )

    def counted(excess: Floats, tolerance: float) -> Floats:
        return np.maximum(excess, 0.0) * (excess.max() > tolerance)

    under = counted(np.where(fed, net.v_min_pu - flow.v_pu, 0.0), VOLTAGE_TOLERANCE_PU)
    over = counted(np.where(fed, flow.highest_pu - net.v_max_pu, 0.0), VOLTAGE_TOLERANCE_PU)
    lines = counted(flow.flow_mva - net.limit_mva, POWER_TOLERANCE_MVA)
    from_load = under.any() or drawn > POWER_TOLERANCE_MVA or lines[flow.sent_mva.real > 0].any()
    return Excess(under, over, lines, counted(beyond, POWER_TOLERANCE_MVA), bool(from_load))


def broken_limits(feeder: Feeder, *flows: PowerFlow) -> list[str]:
    """The worst breach of each kind of limit in any of these power flows, in words."""
    by_kind = zip(*(_breaches(feeder, flow) for flow in flows), strict=True)
    return [words for by, words in map(max, by_kind) if by]


def _breaches(feeder: Feeder, flow: PowerFlow) -> Iterator[tuple[float, str]]:
    """For each kind of limit, the largest excess and its words."""
    net, ids, excess = feeder.network, feeder.network.bus_ids, excess_of(feeder, flow)
    for side, v_pu, limit, by in [
        ("below", flow.v_pu, net.v_min_pu, excess.under_pu),
        ("above", flow.highest_pu, net.v_max_pu, excess.over_pu),
    ]:
        bus = int(by.argmax())
        yield by[bus], f"bus {ids[bus]} is at {v_pu[bus]:.4f} p.u., {side} its {limit[bus]:g}"
    overload = excess.line_mva / net.limit_mva.clip(min=POWER_TOLERANCE_MVA)
    bus = int(overload.argmax())
    yield (
        overload[bus],
        f"line {ids[net.parent[bus]]}-{ids[bus]} carries {flow.flow_mva[bus]:.4g} MVA, "
        f"above its {net.limit_mva[bus]:.4g}",
    )
    g = feeder.generators[i := int(excess.substation_mva.argmax())]
    yield (
        excess.substation_mva[i],
        f"the substation at bus {g.bus} supplies {flow.p_gen_mw[i]:.4g} MW and "
        f"{flow.q_gen_mvar[i]:.4g} Mvar, outside its {g.p_min_mw:g} to {g.p_max_mw:g} MW and "
        f"{g.q_min_mvar:g} to {g.q_max_mvar:g} Mvar",
    )


class Limit(NamedTuple):
    """One limit of one bus, line or generator, and the value that it limits."""

    limit: str  # such as v_min_pu, line_mva or p_max_mw
    where: str
    value: float
    bound: float
    position: int  # in the arrays of buses, or among the generators

    @property
    def side(self) -> int:
        """1 for an upper limit, and -1 for a lower one."""
        return -1 if "_min_" in self.limit else 1

    @property
    def gravity(self) -> float:
        """How far it is passed, in steps of 0.01 p.u. or of 5% of its rating."""
        return self.side * (self.value - self.bound) / self._step

    @property
    def tolerated(self) -> float:
        """The bound that lies one such step beyond the value."""
        return self.value + self.side * self._step

    @property
    def _step(self) -> float:
        if self.limit.endswith("_pu"):
            return TOLERATED_PU
        return TOLERATED_SHARE * (abs(self.bound) or abs(self.value) or 1.0)

    def as_tolerated(self) -> str:
        """Its violation and its new bound, in words."""
        return f"{self}, and may reach {self.tolerated:.4g}"

    def __str__(self) -> str:
        if self.limit == "line_mva":
            return f"{self.where} is at {self.value / self.bound:.0%} of its {self.bound:.4g} MVA"
        side = "above" if self.side > 0 else "below"
        return f"{self.where} is at {self.value:.4f}, {side} its {self.limit} of {self.bound:g}"


def limits_reached(feeder: Feeder, flow: PowerFlow, within: float = BINDS_WITHIN) -> list[Limit]:
    """Each limit that is passed, or that is no further off than this."""
    net, ids, found = feeder.network, feeder.network.bus_ids, []
    for limit, value, bound, side in [
        ("v_min_pu", flow.v_pu, net.v_min_pu, -1),
        ("v_max_pu", flow.highest_pu, net.v_max_pu, 1),
        ("line_mva", flow.flow_mva, net.limit_mva, 1),
    ]:
        for k in np.flatnonzero((net.parent >= 0) & (side * (value - bound) > -within)).tolist():
            where = f"line {ids[net.parent[k]]}-{ids[k]}" if "line" in limit else f"bus {ids[k]}"
            found.append(Limit(limit, where, value.item(k), bound.item(k), k))
    for i, g in enumerate(feeder.generators):
        where = f"{'substation' if g.substation else 'generator'} at bus {g.bus}"
        for low, high, output in [
            ("p_min_mw", "p_max_mw", flow.p_gen_mw.item(i)),
            ("q_min_mvar", "q_max_mvar", flow.q_gen_mvar.item(i)),
        ]:
            if g.substation or getattr(g, low) < getattr(g, high):  # a fixed output is no choice
                for limit, side in [(low, -1), (high, 1)]:
                    if side * (output - getattr(g, limit)) > -within:
                        found.append(Limit(limit, where, output, float(getattr(g, limit)), i))
    return found


def violations(feeder: Feeder, *flows: PowerFlow) -> list[Limit]:
    """Each limit that is broken in any of these power flows, at its worst; the gravest first."""
    broken = [
        limit
        for flow in flows
        for limit in limits_reached(feeder, flow, -VOLTAGE_TOLERANCE_PU)
        if limit.limit.endswith("_pu") or abs(limit.value - limit.bound) > POWER_TOLERANCE_MVA
        if not limit.where.startswith("generator")  # the dispatch sets those
    ]
    worst: dict[tuple[str, int], Limit] = {}
    for limit in sorted(broken, key=lambda limit: -limit.gravity):
        worst.setdefault((limit.limit, limit.position), limit)
    return list(worst.values())


def tolerating(feeder: Feeder, broken: list[Limit]) -> Feeder:
    """The feeder with these limits moved beyond their violations, and all others as they are."""
    arrays = {"v_min_pu": "v_min_pu", "v_max_pu": "v_max_pu", "line_mva": "limit_mva"}
    bounds = {name: getattr(feeder.network, name).copy() for name in arrays.values()}
    generators = list(feeder.generators)
    for limit in broken:
        if limit.limit in arrays:
            bounds[arrays[limit.limit]][limit.position] = limit.tolerated
        else:
            moved: dict[str, Any] = {limit.limit: limit.tolerated}
            generators[limit.position] = replace(generators[limit.position], **moved)
    changes: dict[str, Any] = {name: read_only(bound) for name, bound in bounds.items()}
    return replace(feeder, network=replace(feeder.network, **changes), generators=tuple(generators))


def line_columns(feeder: Feeder, flow_mva: np.ndarray) -> dict[str, Any]:
    """A row for each line and each row of `flow_mva`, which goes by the bus that a line feeds."""
    net, states = feeder.network, len(flow_mva)
    fed, ids = np.flatnonzero(net.parent >= 0), np.array(net.bus_ids, dtype=object)
    limit = np.where(np.isfinite(net.limit_mva), net.limit_mva, np.nan)[fed]
    return {
        "from_bus": np.tile(ids[net.parent[fed]], states),
        "to_bus": np.tile(ids[fed], states),
        "flow_mva": flow_mva[:, fed].ravel(),
        "limit_mva": np.tile(limit, states),
        "loading": (flow_mva[:, fed] / limit).ravel(),
    }


def why_no_power_flow(feeder: Feeder) -> str:
    """That there is none, and the slip of units that would explain it."""
    mw = feeder.load_mw.sum()
    if (flow := power_flow(feeder.at(1e-3))) and flow.v_pu.min() < 0.99:
        return f"there is no power flow; are its {mw:,.0f} MW of load meant as kW?"
    return "there is no power flow; are its impedances, base voltage and loads in the right units?"
