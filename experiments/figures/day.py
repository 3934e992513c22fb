"""A day, interval by interval."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from experiments.figures.labels import moment
from experiments.figures.style import GREY, axes_for, finished, literal, policy_looks, station_look
from experiments.stored.results import StoredResults
from feeders.errors import InputError, suggestion
from sim.measures.measure import Measure, by_name
from sim.measures.table import MEASURES, OF_A_STATION

_DERIVED = by_name(
    OF_A_STATION["stock"],
    OF_A_STATION["queue"],
    Measure("least_stock", "Least stock"),
    Measure("idle_evs", "Idle EVs"),
    Measure("added_cost", "Charging cost", "$/h"),
)
MOST_TICKS = 6
_VOLTAGE_LIMITS = {"min_voltage_pu": ("v_min_pu", "min"), "max_voltage_pu": ("v_max_pu", "max")}


def plot_day(
    results: StoredResults,
    measure: str = "charging_mw",
    policies: str | Sequence[str] | None = None,
    by_station: bool = False,
    *,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw a measure over the hours of a day, with a line for each policy.

    Parameters
    ----------
    results : Results
        The results of `run`, for a day.
    measure : str
        A column of `results.intervals`, such as `"min_voltage_pu"`, or one of these: `"stock"` and
        `"queue"`, summed over the stations; `"least_stock"`, that of the emptiest station;
        `"idle_evs"`, the mean number of EVs out of work; `"added_cost"`, the generation cost above
        that of base load in $/h.
    policies : str or list of str, optional
        The policies to draw. By default all of them.
    by_station : bool
        Whether `measure` is a column of `results.stations`, with a line for each station.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, in your own Matplotlib settings. By default pyplot makes new ones.
    legend : bool
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.run("day", "nearest", evs=50, overrides={"day.hours": 1})
    >>> swapsim.plot_day(results, "stock", by_station=True).get_ylabel()
    'Charged batteries'
    """
    chosen, table = policies_of(results, policies), day_series(results, by_station)
    if measure not in (known := list(table.select_dtypes("number"))):
        hint = "it is by station" if measure in results.stations else suggestion(measure, known)
        raise InputError(f"a day has no such series as {measure}; {hint}")
    keys = ["policy", "station"] if by_station else ["policy"]
    data = table.loc[table["policy"].isin(chosen), [*keys, "hour", measure]]
    ax = axes_for(data.rename(columns={measure: "value"}).assign(measure=measure), ax)

    looks = policy_looks(list(results.manifest["policies"]))
    for _, own in data.groupby(keys, sort=False):
        look, name = looks[policy := own["policy"].iloc[0]], policy
        if by_station:
            station = own["station"].iloc[0]
            look = station_look(station) | (
                {key: look[key] for key in ("linestyle", "marker")} if chosen[1:] else {}
            )
            name = ", ".join([*[policy] * (len(chosen) > 1), str(results.sites["name"][station])])
        if own[measure].notna().any():
            ax.plot(
                own["hour"],
                own[measure],
                **look,
                markevery=max(len(own) // 12, 1),
                label=literal(name),
            )
        if measure in _VOLTAGE_LIMITS and len(gaps := own.loc[own[measure].isna(), "hour"]):
            bottom: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(
                gaps, np.zeros(len(gaps)), "x", color=look["color"], **bottom, label="no power flow"
            )
    if measure in _VOLTAGE_LIMITS:
        column, end = _VOLTAGE_LIMITS[measure]
        if np.isfinite(limit := results.filled("buses")[column].agg(end)):
            ax.axhline(limit, color=GREY, linewidth=0.8, label="voltage limit")

    time_axis(ax, results)
    if pd.api.types.is_integer_dtype(data[measure]):
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    named = OF_A_STATION if by_station else _DERIVED | MEASURES
    label = named[measure].label if measure in named else measure
    ax.set_ylabel(literal(label, 60))
    ax.margins(x=0.01)
    return finished(ax, legend)


def time_axis(ax: Axes, results: StoredResults) -> None:
    """Mark the hours of a day along the x axis."""
    least_h = results.manifest["scenario"]["day"]["hours"] / MOST_TICKS
    step_h = next(h for h in (0.25, 0.5, 1, 2, 3, 6, 12, 24 * ceil(least_h / 24)) if h >= least_h)
    ax.xaxis.set_major_locator(MultipleLocator(step_h))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda hour, _: moment(results, hour).replace(" on ", "\n"))
    )
    ax.set_xlabel("Time of day")


def day_series(results: StoredResults, by_station: bool = False) -> pd.DataFrame:
    """The log's columns, and a few that follow from them."""
    if results.manifest["kind"] != "run" or not results.is_day:
        raise InputError("only the run of a day has hours to plot")
    if by_station:
        return results.stations
    stations = results.stations.groupby(["policy", "interval"], sort=False, as_index=False)
    totals = stations.agg(
        least_stock=("stock", "min"), stock=("stock", "sum"), queue=("queue", "sum")
    )
    table = results.intervals.merge(
        totals, on=["policy", "interval"], suffixes=("", "_at_stations")
    )
    hours = results.manifest["scenario"]["interval_min"] / 60
    table["added_cost"] = (table["generation_cost"] - table["base_cost"]) / hours
    table["idle_evs"] = results.filled("intervals")["idle_hours"] / hours
    return table


def policies_of(results: StoredResults, policies: str | Sequence[str] | None) -> list[str]:
    """Those of a run that are asked for, or all."""
    if not isinstance(results, StoredResults):
        raise InputError("figures are drawn from the results of run() or load_results()")
    if results.manifest["kind"] != "run":
        raise InputError(f"this figure is of a run, not of a {results.manifest['kind']}")
    known = list(results.manifest["policies"])
    chosen = (
        known if policies is None else [policies] if isinstance(policies, str) else list(policies)
    )
    for policy in [policy for policy in chosen if policy not in known]:
        raise InputError(f"these results have no policy {policy}; {suggestion(policy, known)}")
    return chosen
