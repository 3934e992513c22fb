"""What each logged figure is called in front of people, and how its values are written."""

from math import floor, isfinite, log10
from typing import Any

LABELS = {
    "evs": "EVs",
    "alpha": "α ($/km)",
    "status": "Status",
    "policy_status": "Policy's own status",
    "objective": "Objective ($)",
    "settled_objective": "Settled objective ($)",
    "charging_cost": "Cost of charging ($)",
    "generation_cost": "Generation cost ($)",
    "gap": "Gap to the lower bound ($)",
    "vdv": "VDV (p.u.)",
    "min_voltage_pu": "Lowest voltage (p.u.)",
    "substation_overload_mva": "Substation overload (MVA)",
    "line_overload_mva": "Line overload (MVA)",
    "unserved": "Unserved EVs",
    "swaps": "Swaps",
    "stranded": "Stranded EVs",
    "travel_km": "Distance (km)",
    "km_per_swap": "Distance a swap (km)",
    "mean_wait_min": "Mean wait (min)",
    "p95_wait_min": "95th percentile wait (min)",
    "max_wait_min": "Longest wait (min)",
    "mean_queue_min": "Mean time in a queue (min)",
    "trips": "Trips offered",
    "trips_lost": "Trips lost",
    "trips_lost_to_swaps": "Trips lost to swapping",
    "overloaded_intervals": "Intervals overloaded",
    "inexact_intervals": "Intervals with an inexact relaxation",
    "no_value_intervals": "Intervals without a power flow",
    "unsettled_intervals": "Intervals the policy did not settle",
    "seconds": "Policy time (s)",
}
TROUBLE = [key for key in LABELS if key.endswith(("_intervals", "_overload_mva"))]
"""Shown only where they are not zero."""


def label(key: str) -> str:
    """A column's name with its unit."""
    return LABELS.get(key, key)


def phrase(key: str) -> str:
    """The same in the middle of a sentence."""
    name = label(key)
    return name if name[:2].isupper() else name[0].lower() + name[1:]


def number(value: Any, digits: int = 5) -> str:
    """About this many significant digits, without an exponent. Text is left as it is."""
    if isinstance(value, str):
        return value
    if not isfinite(real := float(value)):
        return "no value"
    if real == round(real):
        return f"{round(real):,}"
    return f"{real:,.{min(max(digits - 1 - floor(log10(abs(real))), 0), digits)}f}"


def with_interval(mean: float, low: float, high: float, sign: str = "") -> str:
    """A mean and its interval's half width, to that width's second digit."""
    half = (high - low) / 2
    if not half > 1e-9 * abs(mean):
        return f"{'+' if sign and mean > 0 else ''}{number(mean, 4)}"
    places = min(max(1 - floor(log10(half)), 0), 6)
    return f"{mean:{sign},.{places}f} ± {half:,.{places}f}"


def clock(hour: float) -> str:
    """The time of day, as 18:45."""
    return "{:02}:{:02}".format(*divmod(round(hour * 60) % 1440, 60))
