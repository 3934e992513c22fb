"""What a sweep shows: the three leading measures, the parts of the cost, α's trade-off, a day."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any, TypeVar

import numpy as np

from experiments.figures.costs import draw_costs
from experiments.figures.day import LEADING_SERIES, hours_figure, with_series
from experiments.figures.measures import plot_measure, rows_where
from experiments.figures.panels import columns_of, leading_difference, plot_measures, roles_of
from experiments.figures.style import Chart, legend, literal, panels
from experiments.labels import listed, measure, scenario_words, setting_words
from experiments.reports.overview import findings_of, main_measures, tables_of
from experiments.reports.page import Section
from experiments.stored.results import StoredResults

MOST_CHARTS = 12  # of a kind; the tables hold every setting
MOST_COLUMNS = 4
MOST_BARS = 30
Where = dict[str, Any]
T = TypeVar("T")


def sweep_section(results: StoredResults) -> Section:
    """Its figures and tables. If every run failed, there is nothing to draw."""
    charts, tables = [], []
    if results.manifest["failed"] < len(results.runs):
        first, *others = _pages(results)
        name = "trend" if results.varied else "comparison"
        suffixes = [f"_{n}" for n in range(1, len(others) + 2)] if others else [""]
        for suffix, where in zip(suffixes, [first, *others], strict=True):
            charts.append(_measures(results, name + suffix, results.leading_measures[:3], where))
            charts.append(costs_chart(results, f"costs{suffix}", where))
        charts += [*_tradeoff(results), *_one_day(results)]
        if own := results.manifest["metrics"][:4]:
            charts.append(_measures(results, "metrics", own, first))
        tables = tables_of(results)
    terms = [*main_measures(results), "alpha"]
    return Section("Results", findings_of(results), charts, tables, terms, results.is_day)


def _pages(results: StoredResults) -> list[Where]:
    """The settings of each figure: a few columns, and one value of each key that has no role."""
    _, across, rest = roles_of(results, {})
    pages = _combinations(results, rest)
    if across and len(values := list(results.runs[across].unique())) > MOST_COLUMNS:
        each = ceil(len(values) / ceil(len(values) / MOST_COLUMNS))
        parts = [values[n : n + each] for n in range(0, len(values), each)]
        pages = [where | {across: part} for where in pages for part in parts]
    return pages[:MOST_CHARTS]


def _combinations(results: StoredResults, keys: list[str]) -> list[Where]:
    return results.runs[keys].drop_duplicates().to_dict("records") if keys else [{}]


def _spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced and with the last."""
    places = np.linspace(len(items) - 1, 0, min(most, len(items))).round().astype(int)
    return [items[n] for n in places[::-1]]


def _means(results: StoredResults, intervals: bool = True) -> str:
    if (runs := results.manifest.get("runs", 1)) == 1:
        return "One run."
    return f"Means of {runs} runs{' with 95% confidence intervals' * intervals}."


def _measures(results: StoredResults, name: str, keys: list[str], where: Where) -> Chart:
    titles = [measure(key, results.is_day).title for key in keys]
    titles[1:] = [t if t[:2].isupper() else t[:1].lower() + t[1:] for t in titles[1:]]
    against = ""
    if leading_difference(results, keys[0]):
        against = f" The cost is relative to that of {results.baseline} on the same draws."
    if "unserved_requests" in keys:
        against += " A request counts as unserved if it was let down, however briefly."
    caption = f"{listed(titles)} of each policy.{against} {scenario_words(results, where)}"
    return Chart(name, f"{caption} {_means(results)}", plot_measures(results, keys, where))


def costs_chart(results: StoredResults, name: str, where: Where) -> Chart:
    """Bars for each policy, in the columns of the first figure."""
    (x, across, _), policies = roles_of(results, where), len(results.manifest["policies"])
    groups = (
        _spread(results.each_run[x].unique().tolist(), max(MOST_BARS // policies, 1)) if x else []
    )
    where = where | ({x: groups if groups[1:] else groups[0]} if x else {})
    columns, bars = columns_of(results, across, where), (policies + 0.6) * max(len(groups), 1)
    figure, axes = panels(
        1, len(columns), 1.1 + 0.16 * bars, wide=bool(x), sharex=True, sharey=True
    )
    for ax, (heading, chosen) in zip(axes, columns.items(), strict=True):
        draw_costs(results, chosen, ax).set_title(literal(heading, 80 // len(columns)))
    legend(figure, *axes, columns=5)
    cost = "controllable cost" if "total_cost" in results.each_run else "objective"
    caption = f"What the {cost} of each policy is made of. {scenario_words(results, where)}"
    return Chart(name, f"{caption} {_means(results, intervals=False)}", figure)


def _tradeoff(results: StoredResults) -> Iterator[Chart]:
    if "alpha" not in results.varied:
        return
    every = _combinations(results, [key for key in results.varied if key != "alpha"])
    shown, paired = _spread(every, 6), len(results.manifest["policies"]) > 1
    generation, distance = "generation_cost", "travel_km"
    if "empty_km" in results.runs:
        generation, distance = "charging_cost", "empty_km"
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = ceil(len(shown) / columns)
    figure, axes = panels(rows, columns, 0.5 + 2.2 * rows, wide=columns > 1)
    for n, (ax, where) in enumerate(zip(axes, shown, strict=False)):
        plot_measure(results, generation, distance, "alpha", where=where, difference=paired, ax=ax)
        ax.set_title(literal(", ".join(setting_words(*pair) for pair in where.items())))
        ax.set_ylabel("" if n % columns else ax.get_ylabel())
    for ax in axes[len(shown) :]:
        ax.remove()
    legend(figure, *axes[: len(shown)], columns=7)
    some = f" It shows {len(shown)} of {len(every)} settings." * (len(shown) < len(every))
    caption = (
        "The trade-off between distance and generation as α varies"
        f"{f', relative to {results.baseline} on the same draws' * paired}.{some}"
    )
    yield Chart("tradeoff", f"{caption} {scenario_words(results, {})} {_means(results)}", figure)


def _one_day(results: StoredResults) -> Iterator[Chart]:
    if "hours" not in results.manifest["tables"] or results.hours.empty:
        return
    where = results.hours[results.varied].iloc[-1:].to_dict("records")[0] if results.varied else {}
    minutes = where.get("interval_min", results.manifest["scenario"]["interval_min"])
    table = with_series(rows_where(results, results.hours, where), minutes)
    figure = hours_figure(
        results, table, [*LEADING_SERIES, "charging_mw", "idle_evs", "added_cost"]
    )
    yield Chart("day", f"The first run, over the hours. {scenario_words(results, where)}", figure)
