"""A day, interval by interval."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from experiments.figures.style import (
    GREY,
    Chart,
    axes_for,
    finished,
    fold_label,
    literal,
    panels,
    policy_looks,
    station_look,
)
from experiments.figures.style import legend as one_legend
from experiments.labels import moment
from experiments.stored.results import StoredResults
from feeders.errors import InputError, suggestion
from sim.measures.measure import Measure, by_name
from sim.measures.table import MEASURES, OF_A_STATION, OVER_A_DAY

_DERIVED = by_name(
    OF_A_STATION["stock"],
    OF_A_STATION["queue"],
    Measure("least_stock", "Least stock"),
    Measure("idle_evs", "Idle EVs"),
    Measure("added_cost", "Charging cost", "$/h"),
    Measure("cost_so_far", "Controllable cost so far", "$"),
    Measure("unserved_so_far", "Unserved EVs so far"),
    Measure("unserved", "EVs that miss the interval"),
    OVER_A_DAY["min_voltage_pu"],
)
LEADING_SERIES = ["cost_so_far", "peak_vdv", "unserved_so_far"]
MOST_TICKS = 4
_VOLTAGE_LIMITS = {
    "worst_voltage_pu": ("v_min_pu", "min"),
    "min_voltage_pu": ("v_min_pu", "min"),
    "max_voltage_pu": ("v_max_pu", "max"),
}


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
        A column of `results.intervals`, such as `"worst_voltage_pu"`, or one of these: `"stock"`
        and `"queue"`, summed over the stations; `"least_stock"`, that of the emptiest station;
        `"idle_evs"`, the mean number of EVs out of work; `"added_cost"`, the generation cost above
        that of base load in $/h; `"cost_so_far"` and `"unserved_so_far"`, the running totals of
        the controllable cost and of unserved EVs.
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
    return finished(_draw(results, table[table["policy"].isin(chosen)], measure, ax), legend)


def hours_figure(results: StoredResults, table: pd.DataFrame, series: list[str]) -> Figure:
    """A panel for each of these columns, of a table with a row for each policy and interval."""
    rows = ceil(len(series) / 3)
    figure, axes = panels(rows, 3, 0.6 + 1.55 * rows, wide=True, sharex=True)
    for n, (ax, key) in enumerate(zip(axes, series, strict=False)):
        _draw(results, table, key, ax).tick_params(labelbottom=n + 3 >= len(series))
        fold_label(ax)
        ax.set_xlabel(ax.get_xlabel() if n + 3 >= len(series) else "")
    for ax in axes[len(series) :]:
        ax.remove()
    one_legend(figure, *axes[: len(series)], columns=6)
    return figure


def _draw(results: StoredResults, table: pd.DataFrame, measure: str, ax: Axes | None) -> Axes:
    by_station, several = "station" in table, table["policy"].nunique() > 1
    keys = ["policy", "station"] if by_station else ["policy"]
    data = table[[*keys, "hour", measure]]
    ax = axes_for(data.rename(columns={measure: "value"}).assign(measure=measure), ax)

    looks = policy_looks(list(results.manifest["policies"]))
    for _, own in data.groupby(keys, sort=False):
        look, name = looks[policy := own["policy"].iloc[0]], policy
        if by_station:
            station = own["station"].iloc[0]
            look = station_look(station) | (
                {key: look[key] for key in ("linestyle", "marker")} if several else {}
            )
            name = ", ".join([*[policy] * several, str(results.sites["name"][station])])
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

    time_axis(ax, results, float(np.ptp(data["hour"])))
    if pd.api.types.is_integer_dtype(data[measure]):
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    named = OF_A_STATION if by_station else MEASURES | _DERIVED
    label = named[measure].label if measure in named else measure
    ax.set_ylabel(literal(label, 60))
    ax.margins(x=0.01)
    return ax


def time_axis(ax: Axes, results: StoredResults, hours: float) -> None:
    """Mark the time of day along an x axis that spans so many hours."""
    least_h = hours / MOST_TICKS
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
    return with_series(table, results.manifest["scenario"]["interval_min"])


def with_series(intervals: pd.DataFrame, interval_min: float) -> pd.DataFrame:
    """With the rates and running totals that follow from those columns that it has."""
    columns = ["generation_cost", "base_cost", "total_cost", "idle_hours", "unserved_requests"]
    generation, base, total, idle, unserved = map(intervals.reindex(columns=columns).get, columns)
    return intervals.assign(
        added_cost=(generation + intervals.get("co2_cost", 0.0) - base) * 60 / interval_min,
        idle_evs=idle * 60 / interval_min,
        cost_so_far=(total - base).groupby(intervals["policy"]).cumsum(skipna=False),
        unserved_so_far=unserved.groupby(intervals["policy"]).cumsum(),
    )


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


def input_charts(results: StoredResults) -> Iterator[Chart]:
    """One chart with a panel for each table of times, if the results record any."""
    tables = [table for table in results.manifest.get("tables_read", []) if "series" in table]
    if not tables:
        return
    keys = results.manifest["scenario"]
    figure, axes = panels(len(tables), 1, 0.5 + 1.3 * len(tables), wide=True, sharex=True)
    for ax, table in zip(axes, tables, strict=True):
        values = table["series"]
        hours = keys["day"]["start_hour"] + np.arange(len(values) + 1) * keys["interval_min"] / 60
        axes_for(pd.DataFrame({"input": table["key"], "hour": hours[:-1], "value": values}), ax)
        ax.stairs(values, hours, baseline=None, color=GREY, linewidth=1.2)
        ax.set(title=literal(f"{table['key']}, from {table['file']}", 90))
        ax.set_ylabel(literal(table["unit"]))
        ax.margins(x=0.01)
    time_axis(axes[-1], results, keys["day"]["hours"])
    yield Chart("inputs", "What the run took from its tables, as each interval's mean.", figure)
