"""Voltages, line loadings and binding limits, interval by interval."""

from math import nan

import numpy as np
import pandas as pd

from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow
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
    return {
        "voltages": voltages.reset_index(names="interval"),
        "lines": pd.DataFrame({"interval": interval} | lines),
        "binding": pd.DataFrame(binding, columns=["interval", *BINDING_COLUMNS]),
    }
