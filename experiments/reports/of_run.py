"""What a single run shows."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from experiments.figures.convergence import (
    BOUNDS,
    RESIDUALS,
    SMALLEST_MW,
    plot_convergence,
    tracing,
)
from experiments.figures.day import LEADING_SERIES, day_series, hours_figure, input_charts, plot_day
from experiments.figures.maps import plot_map, segments
from experiments.figures.style import Chart, legend, literal, panels
from experiments.figures.voltage_profile import plot_voltage_profile, worst_interval
from experiments.labels import moment
from experiments.reports.of_sweep import costs_chart
from experiments.reports.overview import findings_of, shown_measures, tables_of
from experiments.reports.page import Section
from experiments.stored.results import StoredResults

_SERIES = ["charging_mw", "idle_evs", "overvoltage", "least_stock", "queue", "added_cost"]
MOST_PANELS = 15
MOST_STATIONS = 9  # beyond this their lines cannot be told apart


def run_section(results: StoredResults) -> Section:
    """The figures of a day or of one interval."""
    if results.is_day:
        title, charts = "The day", [_day(results), costs_chart(results, "costs", {})]
        charts += [*_stations(results), _maps(results), _profile(results), *input_charts(results)]
    else:
        title, charts = "The interval", [_maps(results), _profile(results), *_rounds(results)]
    terms = shown_measures(results.summary.to_dict("records"))
    return Section(title, findings_of(results), charts, tables_of(results), terms, results.is_day)


def _day(results: StoredResults) -> Chart:
    """The leading measures and the voltage, and then the others that are not all zero."""
    table = day_series(results)
    voltage = "worst_voltage_pu" if "worst_voltage_pu" in table else "min_voltage_pu"
    first = [key for key in [*LEADING_SERIES, voltage] if key in table and table[key].notna().any()]
    others = [key for key in [*_SERIES, *results.manifest["metrics"]] if key in table]
    others = [key for key in others if table[key].abs().max() > 1e-6]
    figure = hours_figure(results, table, [*first, *others][:MOST_PANELS] or [voltage])
    caption = "The day, interval by interval. Stock and queues are those at each interval's end."
    return Chart("day", caption, figure)


def _stations(results: StoredResults) -> Iterator[Chart]:
    if not 1 < len(results.sites) <= MOST_STATIONS:
        return
    policies = list(results.manifest["policies"])[:MOST_PANELS]
    columns = 2 if len(policies) == 4 else min(len(policies), 3)
    rows = ceil(len(policies) / columns)
    figure, axes = panels(rows, columns, 0.7 + 1.5 * rows, columns > 1, sharex=True, sharey=True)
    for ax, policy in zip(axes, policies, strict=False):
        plot_day(results, "charging_mw", policy, by_station=True, ax=ax, legend=False)
        ax.set_title(literal(policy, 28))
        ax.label_outer()
    for ax in axes[len(policies) :]:
        ax.remove()
    legend(figure, axes[0], columns=5)
    yield Chart("station_loads", "Each station's mean load in each interval, by policy.", figure)


def _maps(results: StoredResults) -> Chart:
    policies = list(results.manifest["policies"])
    columns = len(policies) if len(policies) <= 2 else 2 if len(policies) == 4 else 3
    rows, corners = ceil(len(policies) / columns), np.reshape(segments(results.streets), (-1, 2))
    width, height = np.ptp(corners, axis=0) if len(corners) else (1.0, 1.0)
    inches = np.clip(height / max(width, 1e-6), 0.5, 1.8) * (3.1 if columns < 3 else 2.1) + 0.5
    figure, axes = panels(
        rows, columns, rows * inches + 0.45, columns > 1, sharex=True, sharey=True
    )
    for ax, policy in zip(axes, policies, strict=False):
        plot_map(results, policy, ax=ax, legend=False).label_outer()
    for ax in axes[len(policies) :]:
        ax.remove()
    legend(figure, *axes[: len(policies)])
    if results.is_day:
        use = " Width grows with use." if len(corners) else ""
        return Chart("map", f"Routes to the stations, in each station's colour.{use}", figure)
    return Chart("assignment", "Each EV in the colour and shape of its station.", figure)


def _profile(results: StoredResults) -> Chart:
    figure, (ax,) = panels(1, 1, 2.6)
    legend(figure, plot_voltage_profile(results, ax=ax, legend=False))
    when = ""
    if results.is_day:
        hour = results.intervals["hour"][worst_interval(results)]
        when = f" at {moment(results, hour)}, when it is worst, at the stations' mean power"
    return Chart("voltage_profile", f"Voltage along the feeder{when}.", figure)


def _rounds(results: StoredResults) -> Iterator[Chart]:
    for name, series, caption in [
        ("bounds", BOUNDS, "Bounds by round. One is missing until an assignment suits the grid."),
        ("residuals", RESIDUALS, f"Residuals by round. Zero is drawn at {SMALLEST_MW:g} MW."),
    ]:
        if policies := tracing(results, series):
            figure, axes = panels(len(policies), 1, 0.7 + 1.7 * len(policies))
            for ax, policy in zip(axes, policies, strict=True):
                plot_convergence(results, policy, ax=ax).set_title(literal(policy))
            yield Chart(name, caption, figure)
