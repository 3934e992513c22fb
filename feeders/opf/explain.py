"""Why a dispatch is as it is: how full each line is, and which limits bind."""

from typing import Any

import numpy as np

from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow

BINDS_WITHIN = 1e-5  # p.u., MW, Mvar or MVA
BINDING_COLUMNS = ["limit", "where", "value", "bound"]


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


def binding_limits(feeder: Feeder, flow: PowerFlow) -> list[tuple[str, str, float, float]]:
    """Each limit that is reached or passed, with the columns above."""
    net, ids, found = feeder.network, feeder.network.bus_ids, []
    fed = net.parent >= 0
    for limit, value, bound, sign in [
        ("v_min_pu", flow.v_pu, net.v_min_pu, -1),
        ("v_max_pu", flow.highest_pu, net.v_max_pu, 1),
        ("line_mva", flow.flow_mva, net.limit_mva, 1),
    ]:
        for k in np.flatnonzero(fed & (sign * (value - bound) > -BINDS_WITHIN)):
            where = f"line {ids[net.parent[k]]}-{ids[k]}" if "line" in limit else f"bus {ids[k]}"
            found.append((limit, where, value.item(k), bound.item(k)))
    for g, p, q in zip(feeder.generators, flow.p_gen_mw, flow.q_gen_mvar, strict=True):
        where = f"{'substation' if g.substation else 'generator'} at bus {g.bus}"
        for low, high, output in [("p_min_mw", "p_max_mw", p), ("q_min_mvar", "q_max_mvar", q)]:
            if getattr(g, low) < getattr(g, high):  # a fixed output is no choice
                for limit, sign in [(low, -1), (high, 1)]:
                    if sign * (output - getattr(g, limit)) > -BINDS_WITHIN:
                        found.append((limit, where, float(output), float(getattr(g, limit))))
    return found
