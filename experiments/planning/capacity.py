"""The hosting capacity of every bus of a feeder, or of a scenario at its highest base load."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feeders.engine import grid_of
from feeders.network.feeder import BusId, Feeder
from feeders.network.limits import excess_of, limits_reached, violations
from feeders.network.powerflow import PowerFlow
from feeders.notes import note
from feeders.opf.ac_grid import AcGrid
from sim.scenarios.loading import ScenarioLike, as_scenario
from sim.scenarios.scenario import Scenario

BUSES_AT_ONCE = 40  # which share one compiled OPF, or one session of OpenDSS
WITHIN = 0.002  # of the capacity
LEAST_MW, FIRST_MW, MOST_MW = 1e-4, 0.5, 1e4
SMALLER_LOADS = 8


def hosting_capacity(source: ScenarioLike | Feeder, **overrides: Any) -> pd.DataFrame:
    """Find the most that a station at each bus can draw, if it is the only one.

    The capacities do not add up, since stations share lines. Regulators act, and generators are
    dispatched.

    Parameters
    ----------
    source : str, Path, dict, Scenario or Feeder
        A feeder, as for `load_feeder`, or a scenario, which is taken at its highest base load.
    **overrides
        Scenario keys to change, also for a feeder: `**{"grid.existing_violations": "tolerate"}`.

    Returns
    -------
    pandas.DataFrame
        A row for each bus that can take a station, with `bus` and `capacity_mw`, and with the
        `limit` that stops more, `where` it is and its `bound`. `plot_feeder` draws it.

    Examples
    --------
    >>> import swapsim
    >>> capacity = swapsim.hosting_capacity("sce56", **{"grid.v_min_pu": 0.9}).set_index("bus")
    >>> capacity.loc[16, "limit"]
    'v_min_pu'
    """
    scenario = as_scenario(source, **overrides)
    ids = scenario.feeder.network.bus_ids
    return capacities(scenario, [ids[k] for k in np.flatnonzero(scenario.feeder.takes_station)])


def capacities(scenario: Scenario, buses: Sequence[BusId]) -> pd.DataFrame:
    """Of these buses, in the interval with the most load and, of several, the least sun."""
    settings, profiles = scenario.settings, scenario.profiles
    of_run = range(settings.warmup_intervals, settings.intervals)
    k = max(of_run, key=lambda k: (profiles.load[k], -profiles.pv[k]))
    net_mw = {i: _net_load_mw(scenario.feeders[i]) for i in of_run}
    if net_mw[worst := max(of_run, key=net_mw.__getitem__)] > net_mw[k] + 1e-9:
        at, other = (settings.first_hour + i * settings.interval_min / 60 for i in (k, worst))
        note(
            f"{settings.name}: capacities are those at hour {at:g}, when base load is highest. At "
            f"hour {other:g} less is generated, so they may be lower; set day.start_hour and "
            "day.hours to see that hour"
        )
    feeder, rows = scenario.feeders[k].after(scenario.base_states[k].flow), []
    for first in range(0, len(buses), BUSES_AT_ONCE):
        grid = grid_of(feeder, some := tuple(buses[first : first + BUSES_AT_ONCE]))
        rows += [(bus, *capacity_at(grid, feeder, j)) for j, bus in enumerate(some)]
    return pd.DataFrame(rows, columns=["bus", *Capacity._fields])


def _net_load_mw(feeder: Feeder) -> float:
    local_mw = sum(
        g.p_max_mw for g in feeder.generators if not g.substation and g.p_max_mw < np.inf
    )
    return float(feeder.load_mw.sum() - local_mw)


class Capacity(NamedTuple):
    """`limit` is a key such as v_min_pu, or no_power_flow. It is None if no load is too much."""

    capacity_mw: float
    limit: str | None
    where: str | None = None
    bound: float = nan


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
            return Capacity(inf, None)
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
) -> tuple[str, str | None, float]:
    """The gravest of those that break just outside the capacity. One that the dispatch holds at its
    bound just inside comes first, since the dispatch outside gives up all voltage limits."""
    if outside is None or not (broken := violations(feeder, outside)):
        return "no_power_flow", None, nan
    binding = {limit[:2] for limit in limits_reached(feeder, inside)} if inside else set()
    first = next((limit for limit in broken if limit[:2] in binding), broken[0])
    return first.limit, first.where, first.bound
