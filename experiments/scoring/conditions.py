"""What a policy is scored on. Published scores name the version, so that they can be compared."""

from typing import Any

SCORE_VERSION = 1
"""Raise it when the conditions, the built-in days, their costing or the references change."""

REFERENCES = ("informed", "least-cost")

CONDITIONS: dict[str, dict[str, Any]] = {
    "day": {"extends": "day"},
    "day-900": {"extends": "day", "evs": 900},
    "day-even": {"extends": "day", "stations.batteries": 98},
    "day-30min": {"extends": "day", "interval_min": 30},
    "day-tou": {"extends": "day-tou"},
    "day-error": {"extends": "day-tou", "forecast.error": 0.3},
    "day-cars": {"extends": "day-cars", "day.hindsight": True},
}

ALL = "all"
"""The name under which each run's days are summed over the conditions."""
