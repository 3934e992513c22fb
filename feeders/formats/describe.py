"""A feeder's size and its base-load power flow, as `swapsim feeder` reports them."""

from pathlib import Path
from typing import Any

from feeders.engine import power_flow
from feeders.files.layout import TableOptions
from feeders.formats.any_format import PHASES, load_feeder
from feeders.network.limits import broken_limits, why_no_power_flow
from feeders.notes import collect_notes, note


def describe_feeder(source: str | Path, tables: TableOptions) -> dict[str, Any]:
    """Generators stay at their set points. Power is as the file gives it, per phase or in all."""
    with collect_notes() as warnings:
        feeder = load_feeder(source, tables=tables)
        flow = power_flow(feeder)
        for problem in broken_limits(feeder, flow) if flow else [why_no_power_flow(feeder)]:
            note(f"{feeder.name}: at base load, with generators at their set points, {problem}")
    ids, share = feeder.network.bus_ids, 1 / PHASES if feeder.per_phase else 1.0
    return {
        "name": feeder.name,
        "buses": len(ids),
        "substations": sum(g.substation for g in feeder.generators),
        "generators": sum(not g.substation for g in feeder.generators),
        "per_phase": feeder.per_phase,
        "load_mw": float(feeder.load_mw.sum()) * share,
        "load_mvar": float(feeder.load_mvar.sum()) * share,
        "loss_kw": flow and flow.loss_mw * 1e3 * share,
        "min_voltage_pu": flow and float(flow.v_pu.min()),
        "min_voltage_bus": flow and ids[flow.v_pu.argmin()],
        "max_voltage_pu": flow and float(flow.highest_pu.max()),
        "v_pu": flow and dict(zip(map(str, ids), flow.v_pu.tolist(), strict=True)),
        "warnings": warnings,
    }
