"""How far a power flow lies beyond the feeder's limits, in numbers and in words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats
from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow, power_flow

VOLTAGE_TOLERANCE_PU = 1e-6
POWER_TOLERANCE_MVA = 1e-5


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
    bus = int(excess.line_mva.argmax())
    yield (
        excess.line_mva[bus],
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


def why_no_power_flow(feeder: Feeder) -> str:
    """That there is none, and the slip of units that would explain it."""
    mw = feeder.load_mw.sum()
    if (flow := power_flow(feeder.at(1e-3))) and flow.v_pu.min() < 0.99:
        return f"there is no power flow; are its {mw:,.0f} MW of load meant as kW?"
    return "there is no power flow; are its impedances, base voltage and loads in the right units?"
