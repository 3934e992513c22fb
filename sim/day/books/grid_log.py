"""Voltages, line loadings and binding limits, interval by interval."""

from math import nan

import numpy as np
import pandas as pd

from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opendss.feeder import CircuitFeeder
from feeders.opf.explain import BINDING_COLUMNS, binding_limits, line_columns


def grid_tables(feeders: list[Feeder], flows: list[PowerFlow | None]) -> dict[str, pd.DataFrame]:
    """From each interval's feeder and power flow, if it has one."""
    ids, unknown = feeders[0].network.bus_ids, feeders[0].load_mw * nan
    v_pu, flow_mva = (
        np.array([getattr(flow, key) if flow else unknown for flow in flows]).reshape(-1, len(ids))
        for key in ("v_pu", "flow_mva")
    )
    lines = line_columns(feeders[0], flow_mva)
    interval = np.repeat(np.arange(len(flows)), (feeders[0].network.parent >= 0).sum())
    binding = [
        (k, *row)
        for k, (feeder, flow) in enumerate(zip(feeders, flows, strict=False))
        for row in (binding_limits(feeder, flow) if flow else [])
    ]
    voltages = pd.DataFrame(v_pu, columns=[f"bus_{bus}" for bus in ids])
    if isinstance(feeders[0], CircuitFeeder):
        voltages = voltages.join(_phases(feeders[0], flows))
    return {
        "voltages": voltages.reset_index(names="interval"),
        "lines": pd.DataFrame({"interval": interval} | lines),
        "binding": pd.DataFrame(binding, columns=["interval", *BINDING_COLUMNS]),
    }


def dispatch_table(feeder: Feeder, flows: list[PowerFlow | None]) -> pd.DataFrame:
    """A row for each interval and each bus that has a generator or a substation."""
    places, of_generator = np.unique(feeder.generator_index, return_inverse=True)
    table = {
        "interval": np.repeat(np.arange(len(flows)), len(places)),
        "bus": [feeder.network.bus_ids[place] for place in places] * len(flows),
    }
    for key in ("p_gen_mw", "q_gen_mvar"):
        table[key] = np.ravel(
            [
                np.bincount(of_generator, getattr(flow, key)) if flow else places * nan
                for flow in flows
            ]
        )
    return pd.DataFrame(table)


def _phases(feeder: CircuitFeeder, flows: list[PowerFlow | None]) -> pd.DataFrame:
    """A column such as `phase_632.1` for each phase that a bus has."""
    buses, phases = np.nonzero(np.isfinite(feeder.circuit.voltmeters.base_volts))
    names = [f"phase_{feeder.circuit.buses[k]}.{n + 1}" for k, n in zip(buses, phases, strict=True)]
    v_pu = np.full((len(flows), len(names)), nan)
    for row, flow in zip(v_pu, flows, strict=True):
        if flow and flow.phase_pu is not None:
            row[:] = flow.phase_pu[buses, phases]
    return pd.DataFrame(v_pu, columns=names)
