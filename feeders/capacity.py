"""Hosting capacity: the most that one station at a bus can draw, and the limit that stops more."""

from math import inf
from typing import NamedTuple

import numpy as np

from feeders.network.feeder import Feeder
from feeders.network.limits import excess_of, limits_reached, violations
from feeders.network.powerflow import PowerFlow
from feeders.opf.ac_grid import AcGrid

WITHIN = 0.002  # of the capacity
LEAST_MW, FIRST_MW, MOST_MW = 1e-4, 0.5, 1e4
SMALLER_LOADS = 8


class Capacity(NamedTuple):
    """`limit` is a key such as v_min_pu, or no_power_flow. It is None if no load is too much."""

    capacity_mw: float
    limit: str | None
    where: str | None


def capacity_at(grid: AcGrid, feeder: Feeder, station: int) -> Capacity:
    """Of one of the grid's stations, while the others draw nothing. It is found by bisection.

    A load may hold only because it moves a tap. So smaller loads are tried too, and the search
    goes on below the first that fails.
    """
    alone = np.arange(len(grid.station_buses)) == station
    flows: dict[float, PowerFlow | None] = {}

    def holds(mw: float) -> bool:
        if mw not in flows:
            flows[mw] = grid.real_flow(mw * alone)
        flow = flows[mw]
        return flow is not None and excess_of(feeder, flow).status == "ok"

    if not holds(0.0):
        return Capacity(0.0, *_first_limit(feeder, None, flows[0.0]))
    inside, outside = 0.0, FIRST_MW
    while holds(outside):
        if outside > MOST_MW:
            return Capacity(inf, None, None)
        inside, outside = outside, 2 * outside
    while True:
        while outside - inside > max(WITHIN * inside, LEAST_MW):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if holds(middle) else (inside, middle)
        moves_controls = feeder.after(flows[inside]) is not feeder.after(flows[0.0])
        smaller = np.linspace(0, inside, SMALLER_LOADS + 2)[:-1].tolist() * moves_controls
        if (failing := next((k for k, mw in enumerate(smaller) if not holds(mw)), None)) is None:
            return Capacity(inside, *_first_limit(feeder, flows[inside], flows[outside]))
        inside, outside = smaller[failing - 1], smaller[failing]


def _first_limit(
    feeder: Feeder, inside: PowerFlow | None, outside: PowerFlow | None
) -> tuple[str, str | None]:
    """The gravest of those that break just outside the capacity. One that the dispatch holds at its
    bound just inside comes first, since the dispatch outside gives up all voltage limits."""
    if outside is None or not (broken := violations(feeder, outside)):
        return "no_power_flow", None
    binding = {limit[:2] for limit in limits_reached(feeder, inside)} if inside else set()
    first = next((limit for limit in broken if limit[:2] in binding), broken[0])
    return first.limit, first.where
