"""What a policy is scored on. Published scores name the version, so that they can be compared."""

from typing import Any

SCORE_VERSION = 2
"""Raise it when the conditions, the built-in days, their costing or the references change."""

REFERENCES = ("informed", "least-cost")

# The third generation of Ghiara/PSS_Simulation_Platform, from where it falls below the rate
_CURVE = [[0.681, 74], [0.787, 61], [0.84, 46], [0.895, 31], [0.95, 26]]

CONDITIONS: dict[str, dict[str, Any]] = {
    "day": {"extends": "day"},
    "day-900": {"extends": "day", "evs": 900},
    "day-even": {"extends": "day", "stations.batteries": 98},
    "day-30min": {"extends": "day", "interval_min": 30},
    "day-tou": {"extends": "day-tou"},
    "day-error": {"extends": "day-tou", "forecast.error": 0.3},
    "day-cars": {"extends": "day-cars", "day.hindsight": True},
    "day-working": {"extends": "day-working"},
    "day-real": {
        "extends": "day-cars",
        "charging": {"starts": "return", "full_soc": 0.95, "curve": _CURVE},
        "packs": [
            {"name": "75 kWh", "kwh": 75, "share": 0.5},
            {"name": "75 kWh, aged", "kwh": 75, "share": 0.2, "health": 0.85},
            {"name": "100 kWh", "kwh": 100, "share": 0.3},
        ],
        "costs.demand_per_kw_month": 15,
    },
}

ALL = "all"
"""The name under which each run's days are summed over the conditions."""
