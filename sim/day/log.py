"""A finished day, and the figures that sum it up."""

from dataclasses import dataclass
from math import nan
from typing import Any

import pandas as pd

from policies.interface import UNSETTLED

_SUMMED = [
    *(
        "objective",
        "generation_cost",
        "travel_km",
        "unserved",
        "vdv",
        "requests",
        "swaps",
        "stranded",
    ),
    *("trips", "trips_lost", "trips_lost_to_swaps", "rounds", "messages", "seconds"),
]


@dataclass(frozen=True, eq=False)
class DayLog:
    """One policy's day. `energy_debt` is the worth, in $, of the energy that the batteries
    hold less at the end than at the start, at the run's dearest price."""

    tables: dict[str, pd.DataFrame]
    energy_debt: float

    def figures(self) -> dict[str, Any]:
        """Totals. One interval without a value leaves its total without one too."""
        intervals = self.tables["intervals"]
        total = {key: intervals[key].sum(skipna=False) for key in _SUMMED if key in intervals}
        requests = self.tables["swaps"], self.tables["waiting"]
        wait, queue = (
            pd.Series([*requests[0][k], *requests[1][k]], dtype=float)
            for k in ("wait_min", "queue_min")
        )
        added = total["generation_cost"] - intervals["base_cost"].sum(skipna=False)
        return total | {
            "settled_objective": total["objective"] + self.energy_debt,
            "charging_cost": added + self.energy_debt,
            "energy_debt": self.energy_debt,
            "km_per_swap": total["travel_km"] / total["swaps"] if total["swaps"] else nan,
            "mean_wait_min": wait.mean(),
            "p95_wait_min": wait.quantile(0.95),
            "max_wait_min": wait.max(),
            "mean_queue_min": queue.mean(),
            "min_voltage_pu": intervals["min_voltage_pu"].min(skipna=False),
            "overloaded_intervals": (intervals["status"] == "overloaded").sum(),
            "inexact_intervals": (intervals["status"] == "inexact").sum(),
            "no_value_intervals": intervals["vdv"].isna().sum(),
            "unsettled_intervals": intervals["policy_status"].isin(UNSETTLED).sum(),
        }
