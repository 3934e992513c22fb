"""The hosting capacity of every bus of a feeder, or of a scenario at its highest base load."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from feeders.capacity import Capacity, capacity_at
from feeders.engine import grid_of
from feeders.network.feeder import BusId, Feeder
from feeders.notes import note
from sim.scenarios.loading import ScenarioLike, as_scenario
from sim.scenarios.scenario import Scenario

BUSES_AT_ONCE = 40  # which share one compiled OPF, or one session of OpenDSS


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
        `limit` that stops more and `where` it is. `plot_feeder` draws it.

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
