"""A finished day, and the figures that sum it up."""

from dataclasses import dataclass
from math import nan
from typing import Any

import pandas as pd

from policies.interface import UNSETTLED
from policies.rules import with_metrics

LEADING = ("total_cost", "idle_hours", "empty_km", "late_evs", "vdv_hours", "peak_vdv")
"""The measures that every summary of a day starts with."""

_TOTALLED = [
    *LEADING,
    *("overvoltage_hours", "relaxation_gap", "not_tight"),
    *("generation_cost", "energy_debt", "idle_cost", "distance_cost"),
    *("wear_cost", "abandoned_cost", "abandoned", "late_or_abandoned", "in_time"),
    *("objective", "travel_km", "unserved", "vdv", "requests", "swaps", "stranded"),
    *("trips", "trips_lost", "trips_lost_to_swaps", "rounds", "messages", "seconds"),
]


@dataclass(frozen=True, eq=False)
class DayLog:
    """One policy's day, and the $/MWh at which the energy left at its end is valued."""

    tables: dict[str, pd.DataFrame]
    interval_h: float
    leftover_price_per_mwh: float
    metrics: list[str]  # the policy's own

    def figures(self) -> dict[str, Any]:
        """The summary. Each of the policy's own metrics has its sum and its mean in it."""
        own = self.tables["intervals"][self.metrics]
        metrics = dict(own.sum(min_count=1)) | dict(own.mean().add_suffix("_mean"))
        return with_metrics(self.tables["intervals"]["policy"].iloc[0], self._totals(), metrics)

    def _totals(self) -> dict[str, Any]:
        """One interval without a value leaves its total without one too."""
        intervals = self.tables["intervals"]
        total = {key: intervals[key].sum(skipna=False) for key in _TOTALLED if key in intervals}
        requests = [self.tables[k] for k in ("swaps", "waiting", "abandoned")]
        wait, queue = (
            pd.Series([minutes for table in requests for minutes in table[k]], dtype=float)
            for k in ("wait_min", "queue_min")
        )
        added = total["generation_cost"] - intervals["base_cost"].sum(skipna=False)
        return total | {
            "peak_vdv": intervals["peak_vdv"].max(skipna=False),
            "charging_cost": added + total["energy_debt"],
            "settled_objective": total["objective"] + total["energy_debt"],
            "leftover_price_per_mwh": self.leftover_price_per_mwh,
            "charged_mwh": intervals["charging_mw"].sum() * self.interval_h,
            "exported_mwh": intervals["export_mw"].sum() * self.interval_h,
            "peak_mw": intervals["peak_mw"].max(),
            **{key: intervals[key].mean() for key in ("charger_use", "bay_use", "battery_use")},
            "km_per_swap": total["travel_km"] / total["swaps"] if total["swaps"] else nan,
            "mean_wait_min": wait.mean(),
            "p95_wait_min": wait.quantile(0.95),
            "max_wait_min": wait.max(),
            "mean_queue_min": queue.mean(),
            "min_voltage_pu": intervals["min_voltage_pu"].min(skipna=False),
            "max_voltage_pu": intervals["max_voltage_pu"].max(skipna=False),
            "open_requests": len(self.tables["waiting"]),
            "overloaded_intervals": (intervals["status"] == "overloaded").sum(),
            "inexact_intervals": (intervals["status"] == "inexact").sum(),
            "no_value_intervals": intervals[["vdv", "peak_vdv"]].isna().any(axis=1).sum(),
            "unsettled_intervals": intervals["policy_status"].isin(UNSETTLED).sum(),
        }
