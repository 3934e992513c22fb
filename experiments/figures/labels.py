"""What each logged figure is called in front of people, and how its values are written."""

from math import floor, isfinite, log10
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from experiments.results import Results


class Measure(NamedTuple):
    """A column's name with its unit and, where that does not explain it, what it means."""

    label: str
    meaning: str = ""


MEASURES = {
    "evs": Measure("EVs"),
    "alpha": Measure("α ($/km)", "The weight on distance in the objective and in the total cost."),
    "interval_min": Measure("Control interval (min)"),
    "load_scale": Measure("Base load (factor)"),
    "charge_rate_mw": Measure("Charging rate (MW)"),
    "status": Measure("Status"),
    "policy_status": Measure("Policy's own status"),
    "total_cost": Measure(
        "Total cost ($)",
        "Generation for all load, the energy debt, α times the empty distance, idle time "
        "at its price, wear, and drivers who gave up. Broken grid limits are flagged, not priced.",
    ),
    "idle_hours": Measure(
        "Idle time (vehicle-hours)", "From the end of an EV's last trip to the end of its swap."
    ),
    "empty_km": Measure("Empty distance (km)", "Driven only to reach a station."),
    "late_evs": Measure(
        "Late EVs", "Requests that were idle for longer than service.late_after_min."
    ),
    "vdv_hours": Measure(
        "VDV over time (p.u. hours)",
        "The voltage drop violation (VDV) is the shortfall of the voltage below its limit, summed "
        "over the buses. This is its integral over time.",
    ),
    "peak_vdv": Measure("Peak VDV (p.u.)", "The largest VDV at any moment."),
    "overvoltage_hours": Measure(
        "Overvoltage over time (p.u. hours)",
        "The excess of the voltage above its limit, summed over the buses, times its duration.",
    ),
    "charging_cost": Measure(
        "Cost of charging ($)", "The generation cost above that of base load, and the energy debt."
    ),
    "energy_debt": Measure(
        "Energy debt ($)",
        "The energy that all batteries hold less at the end than at the start, at one price for "
        "all policies. A surplus is refunded at no more than it cost.",
    ),
    "objective": Measure(
        "Objective ($)",
        "The paper's measure: generation cost plus α times the served EVs' distance. It falls "
        "when fewer EVs are served.",
    ),
    "settled_objective": Measure(
        "Objective with the energy debt ($)", "It does not count the time that taxis lose."
    ),
    "generation_cost": Measure("Generation cost ($)"),
    "gap": Measure("Gap to the lower bound ($)"),
    "vdv": Measure(
        "VDV (p.u.)",
        "The voltage drop violation: the shortfall of the voltage below its limit, summed over "
        "the buses.",
    ),
    "overvoltage": Measure(
        "Overvoltage (p.u.)", "The excess of the voltage above its limit, summed over the buses."
    ),
    "min_voltage_pu": Measure("Lowest voltage (p.u.)"),
    "max_voltage_pu": Measure("Highest voltage (p.u.)"),
    "relaxation_gap": Measure(
        "Cost above the relaxation ($)",
        "Where the cone relaxation is not tight, what the AC dispatch costs above its bound.",
    ),
    "substation_overload_mva": Measure("Substation overload (MVA)"),
    "line_overload_mva": Measure("Line overload (MVA)"),
    "unserved": Measure("Unserved EVs", "EVs that get no battery in the interval."),
    "abandoned": Measure("Drivers who gave up"),
    "late_or_abandoned": Measure("Requests late or abandoned"),
    "exported_mwh": Measure("Energy fed back (MWh)"),
    "wear_cost": Measure("Wear from feeding back ($)"),
    "peak_mw": Measure("Peak power of all stations (MW)"),
    "charger_use": Measure("Share of chargers in use"),
    "bay_use": Measure("Share of bays in use"),
    "battery_use": Measure("Share of batteries in use"),
    "swaps": Measure("Swaps"),
    "stranded": Measure("Stranded EVs", "EVs that ran empty."),
    "travel_km": Measure("Distance (km)"),
    "km_per_swap": Measure("Distance after assignment, per swap (km)"),
    "mean_wait_min": Measure("Mean wait (min)", "From asking for a swap until it starts."),
    "p95_wait_min": Measure("95th percentile wait (min)"),
    "max_wait_min": Measure("Longest wait (min)"),
    "mean_queue_min": Measure("Mean time in a queue (min)"),
    "trips": Measure("Trips offered"),
    "trips_lost": Measure("Trips lost"),
    "trips_lost_to_swaps": Measure("Trips lost to swapping"),
    "overloaded_intervals": Measure("Intervals overloaded"),
    "inexact_intervals": Measure("Intervals with no feasible dispatch found"),
    "no_value_intervals": Measure("Intervals without a power flow"),
    "unsettled_intervals": Measure("Intervals that the policy did not finish solving"),
    "seconds": Measure("Policy time (s)"),
}
_OF_A_DAY = {
    "vdv": Measure(
        "VDV summed over intervals (p.u.)",
        "Taken at each interval's mean power. Shorter intervals make it larger.",
    ),
    "unserved": Measure(
        "Missed intervals (EV-intervals)",
        "An EV counts once for each whole interval in which it has no swap after asking. Shorter "
        "intervals make it larger.",
    ),
    "travel_km": Measure(
        "Distance after assignment (km)",
        "It includes the rest of a passenger's trip, so is larger for a policy that answers at "
        "once.",
    ),
}
TROUBLE = [
    key
    for key in MEASURES
    if key.endswith(("_intervals", "_overload_mva", "gap"))
    or "overv" in key
    or key in ("abandoned", "exported_mwh", "wear_cost")
]
"""Shown only where they are not zero."""


def measure(key: str, day: bool = False) -> Measure:
    """What a column holds. Some are sums, and so mean something else, over a whole `day`."""
    return (
        (_OF_A_DAY.get(key) if day else None)
        or MEASURES.get(key)
        or Measure(key.removeprefix("policy."))
    )


def label(key: str, day: bool = False) -> str:
    """A column's name with its unit."""
    return measure(key, day).label


def axis_label(results: "Results", key: str, difference: bool | str = False) -> str:
    """The name of an axis, on two lines if it is a difference from the baseline."""
    name = label(key, results.is_day)
    if not difference:
        return name
    baseline = results.manifest.get("baseline") or next(iter(results.manifest["policies"]))
    if difference == "percent":
        return f"{name.partition(' (')[0]}\nrelative to {baseline} (%)"
    return f"{name}\nminus {baseline}"


def setting_words(key: str, value: Any) -> str:
    """A swept key with one of its values."""
    return f"{'α' if key == 'alpha' else key.removeprefix('policy.')} = {value}"


def number(value: Any, digits: int = 5) -> str:
    """About this many significant digits, without an exponent. Text is left as it is."""
    if isinstance(value, str):
        return value
    if not isfinite(real := float(value)):
        return "no value"
    if 1e-9 < abs(real) < 10.0 ** (1 - digits):  # small, but not rounding noise
        return f"{real:.{1 - floor(log10(abs(real)))}f}"
    if real == round(real):
        return f"{round(real):,}"
    return f"{real:z,.{min(max(digits - 1 - floor(log10(abs(real))), 0), digits)}f}"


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
