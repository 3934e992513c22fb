"""What a sweep shows."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from experiments.figures.labels import label, measure, with_interval
from experiments.figures.style import Chart
from experiments.figures.sweeps import (
    DIFFERENCE,
    MEAN,
    comparison_chart,
    tradeoff_chart,
    trend_chart,
)
from experiments.reports.findings import findings, where
from experiments.reports.page import Section
from experiments.reports.table import Table
from experiments.stored.results import Results
from sim.day.log import LEADING

MOST_CHARTS = 12  # of a kind; the tables hold every setting
_INTERVAL = ["objective", "vdv", "unserved", "travel_km"]
_DAY = [*LEADING, "mean_wait_min", "max_wait_min", "charging_cost", "trips_lost"]
_DAY_OF_FORMAT_1 = ["settled_objective", "vdv", "unserved", "km_per_swap", *_DAY[-4:]]


def sweep_section(results: Results, folder: Path) -> Section:
    """Trends over whatever was varied, or a comparison if nothing was."""
    summary, varied, metrics = results.summary, _varied(results), _metrics(results)
    charts: list[Chart] = []
    if not varied:
        charts.append(
            comparison_chart(pd.concat([summary, _times(results)]), [*metrics, "seconds"])
        )
    else:
        x = max(varied, key=lambda key: summary[key].nunique())
        for suffix, at, rows in _facets(summary, [key for key in varied if key != x]):
            charts.append(trend_chart(rows, x, metrics[:5], f"trend{suffix}", at))
    if "alpha" in varied:
        for suffix, at, rows in _facets(summary, [key for key in varied if key != "alpha"]):
            charts.append(tradeoff_chart(rows, f"tradeoff{suffix}", at))
    terms = [
        measure(key, _is_day(results)) for key in [*metrics, *["energy_debt"] * _is_day(results)]
    ]
    return Section("Results", folder, sweep_findings(results), charts, sweep_tables(results), terms)


def sweep_findings(results: Results) -> list[str]:
    """The verdict, and any failures."""
    manifest = results.manifest
    failed = f"{manifest['failed']} runs failed, the first with {manifest['first_failure']}."
    return findings(results.runs, _varied(results)) + [failed] * bool(manifest["failed"])


def sweep_tables(results: Results) -> list[Table]:
    """Means, and paired differences if there is more than one policy."""
    manifest, metrics = results.manifest, _metrics(results)
    means = _table(results, results.summary, metrics, MEAN)
    times = _times(results)[list(MEAN)].to_numpy(dtype=float)
    means[label("seconds")] = [with_interval(*row) for row in times]
    tables = [Table("means", f"Means of {manifest['runs']} runs ± 95% confidence interval.", means)]
    if len(others := results.summary[results.summary["policy"] != manifest["baseline"]]):
        caption = f"Paired differences from {manifest['baseline']} ± 95% confidence interval."
        tables.append(Table("differences", caption, _table(results, others, metrics, DIFFERENCE)))
    return tables


def _times(results: Results) -> pd.DataFrame:
    """The timing table in the summary's form."""
    times = results.timing.rename(columns=lambda name: name.removesuffix("_seconds"))
    return times.assign(metric="seconds", missing=0)


def _varied(results: Results) -> list[str]:
    return [key for key in results.manifest["settings"][0] if results.summary[key].nunique() > 1]


def _is_day(results: Results) -> bool:
    return bool(results.manifest["scenario"]["day"])


def _metrics(results: Results) -> list[str]:
    present = set(results.summary["metric"])
    wanted = next((keys for keys in (_DAY, _DAY_OF_FORMAT_1) if keys[0] in present), _INTERVAL)
    occurs = set(results.summary.loc[results.summary["mean"] > 0, "metric"])
    overvoltage = [key for key in ("overvoltage", "overvoltage_hours") if key in occurs]
    return [metric for metric in wanted if metric in present] + overvoltage


def _estimate(row: dict, columns: Sequence[str]) -> str:
    mean, low, high = (row[column] for column in columns)
    return with_interval(mean, low, high, sign="" if columns == MEAN else "+")


def _facets(summary: pd.DataFrame, keys: list[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    groups = [rows for _, rows in summary.groupby(keys, sort=False)] if keys else [summary]
    for n, rows in enumerate(groups[:MOST_CHARTS], 1):
        yield f"_{n}" if keys else "", where(rows.to_dict("records")[0], keys), rows


def _table(
    results: Results, rows: pd.DataFrame, metrics: list[str], columns: Sequence[str]
) -> pd.DataFrame:
    def cell(row: dict) -> str:
        missing = row["missing"] if columns == MEAN else row["runs"] - row["pairs"]
        text = _estimate(row, columns)
        return f"{text} ({missing} of {row['runs']} missing)" if missing else text

    first = rows[rows["metric"] == metrics[0]]
    table = {"Policy": first["policy"].tolist()} | {
        label(k): first[k].map(str).tolist() for k in _varied(results)
    }
    for metric in metrics:
        table[label(metric, _is_day(results))] = list(
            map(cell, rows[rows["metric"] == metric].to_dict("records"))
        )
    return pd.DataFrame(table)
