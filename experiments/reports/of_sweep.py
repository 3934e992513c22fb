"""What a sweep shows."""

from collections.abc import Iterator
from math import ceil
from typing import Any

from experiments.figures.labels import setting_words
from experiments.figures.measures import plot_measure
from experiments.figures.style import Chart, legend, literal, panels
from experiments.reports.overview import findings_of, main_measures, tables_of
from experiments.reports.page import Section
from experiments.stored.results import StoredResults

MOST_CHARTS = 12  # of a kind; the tables hold every setting
BELOW = "outside lower center"


def sweep_section(results: StoredResults) -> Section:
    """Trends over whatever was varied, or a comparison if nothing was."""
    varied, measures = results.varied, _telling(results)
    if not varied:
        charts = [_comparison(results, [*measures, "seconds"])]
    else:
        by_size = sorted(varied, key=lambda key: (key == "alpha", -results.summary[key].nunique()))
        x, by = by_size[0], "alpha" if "alpha" in by_size[1:] else next(iter(by_size[1:]), None)
        facets = _facets(results, [key for key in varied if key not in (x, by)])
        charts = [_trend(results, measures[:6], x, *facet) for facet in facets]
    if "alpha" in varied:
        facets = _facets(results, [key for key in varied if key != "alpha"])
        charts += [_tradeoff(results, *facet) for facet in facets]
    terms = [*main_measures(results), *["energy_debt"] * results.is_day, "alpha"]
    return Section(
        "Results", findings_of(results), charts, tables_of(results), terms, results.is_day
    )


def _telling(results: StoredResults) -> list[str]:
    """The cost, and the other measures that are neither all zero nor the same as one before."""
    kept: dict[bytes, str] = {}
    for key in [*main_measures(results), *results.manifest.get("metrics", [])]:
        means = results.summary.loc[results.summary["metric"] == key, "mean"].astype(float)
        if not kept or means.abs().max() > 0:
            kept.setdefault(means.to_numpy().tobytes(), key)
    return list(kept.values())


def _facets(results: StoredResults, keys: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    combinations = results.summary[keys].drop_duplicates().to_dict("records") if keys else [{}]
    for number, where in enumerate(combinations[:MOST_CHARTS], 1):
        yield f"_{number}" if keys else "", where


def _title(results: StoredResults, where: dict[str, Any]) -> str:
    """All that a figure needs to stand without its caption."""
    fixed = {k: v for k, v in results.manifest["settings"][0].items() if k not in results.varied}
    words = [
        results.manifest["scenario"]["name"],
        *(setting_words(*p) for p in (fixed | where).items()),
    ]
    runs = results.manifest["runs"]
    means = f"Means of {runs} runs with 95% confidence intervals" if runs > 1 else "One run"
    return f"{literal(', '.join(words), 70)}\n{means}"


def _is_paired(results: StoredResults) -> bool:
    return len(results.manifest["policies"]) > 1


def _trend(
    results: StoredResults, measures: list[str], x: str, suffix: str, where: dict[str, Any]
) -> Chart:
    columns = min(len(measures), 2 if len(measures) == 4 else 3)
    rows = ceil(len(measures) / columns)
    figure, axes = panels(rows, columns, 1.1 + 1.9 * rows, wide=columns > 1)
    for ax, key in zip(axes, measures, strict=False):
        paired = key == measures[0] and _is_paired(results)
        plot_measure(results, key, x, where=where, difference=paired, ax=ax)
    for ax in axes[len(measures) :]:
        ax.remove()
    figure.suptitle(_title(results, where), fontsize="medium")
    legend(figure, *axes[: len(measures)], columns=4, side=BELOW)
    caption = "Measures that are zero throughout are left out."
    return Chart(f"trend{suffix}", caption, figure)


def _comparison(results: StoredResults, measures: list[str]) -> Chart:
    columns = min(len(measures), 4 if len(measures) in (4, 7, 8) else 3)
    rows, policies = ceil(len(measures) / columns), len(results.manifest["policies"])
    figure, axes = panels(rows, columns, 0.4 + rows * (0.7 + 0.17 * policies), True, sharey=True)
    for ax, key in zip(axes, measures, strict=False):
        paired = key == measures[0] and _is_paired(results)
        plot_measure(results, key, "policy", where={}, difference=paired, ax=ax)
    for ax in axes[len(measures) :]:
        ax.remove()
    figure.suptitle(_title(results, {}), fontsize="medium")
    legend(figure, *axes[: len(measures)], side=BELOW)
    return Chart("comparison", "Measures that are zero throughout are left out.", figure)


def _tradeoff(results: StoredResults, suffix: str, where: dict[str, Any]) -> Chart:
    figure, (ax,) = panels(1, 1, 3.2)
    distance = "empty_km" if "empty_km" in results.leading_measures else "travel_km"
    paired = _is_paired(results)
    plot_measure(
        results, "generation_cost", distance, "alpha", where=where, difference=paired, ax=ax
    )
    figure.suptitle(_title(results, where), fontsize="medium")
    legend(figure, ax, side=BELOW)
    return Chart(f"tradeoff{suffix}", "Generation cost against distance as α varies.", figure)
