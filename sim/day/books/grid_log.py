"""Voltages, line loadings and binding limits, interval by interval."""

from math import nan

import numpy as np
import pandas as pd

from feeders.arrays import Bools
from feeders.network.feeder import BusId, Feeder
from feeders.network.limits import BINDING_COLUMNS, limits_reached, line_columns
from feeders.network.powerflow import PowerFlow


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
        (k, *row[:4])
        for k, (feeder, flow) in enumerate(zip(feeders, flows, strict=False))
        for row in (limits_reached(feeder, flow) if flow else [])
    ]
    voltages = pd.DataFrame(v_pu, columns=[f"bus_{bus}" for bus in ids])
    if (phases := feeders[0].phases) is not None:
        voltages = voltages.join(_phases(ids, phases, flows))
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


def _phases(ids: tuple[BusId, ...], has: Bools, flows: list[PowerFlow | None]) -> pd.DataFrame:
    """A column such as `phase_632.1` for each phase that a bus has."""
    buses, phases = np.nonzero(has)
    names = [f"phase_{ids[k]}.{n + 1}" for k, n in zip(buses, phases, strict=True)]
    v_pu = np.full((len(flows), len(names)), nan)
    for row, flow in zip(v_pu, flows, strict=True):
        if flow and flow.phase_pu is not None:
            row[:] = flow.phase_pu[buses, phases]
    return pd.DataFrame(v_pu, columns=names)
