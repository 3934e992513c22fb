"""What a sweep shows."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from experiments.figures.labels import TROUBLE, label, number, phrase, with_interval
from experiments.figures.style import Chart
from experiments.figures.sweeps import (
    DIFFERENCE,
    MEAN,
    comparison_chart,
    tradeoff_chart,
    trend_chart,
)
from experiments.reports.page import Section
from experiments.reports.table import Table
from experiments.stored.results import Results

MOST_CHARTS = 12  # of a kind; the tables hold every setting
_INTERVAL = ["objective", "vdv", "unserved", "travel_km"]
_DAY = ["settled_objective", "vdv", "unserved", "km_per_swap", "mean_wait_min", "max_wait_min"]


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
        for suffix, where, rows in _facets(summary, [key for key in varied if key != x]):
            charts.append(trend_chart(rows, x, metrics[:5], f"trend{suffix}", where))
    if "alpha" in varied:
        for suffix, where, rows in _facets(summary, [key for key in varied if key != "alpha"]):
            charts.append(tradeoff_chart(rows, f"tradeoff{suffix}", where))
    return Section("Results", folder, list(_findings(results)), charts, sweep_tables(results))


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


def _metrics(results: Results) -> list[str]:
    wanted = (
        [*_DAY, "charging_cost", "trips_lost"] if results.manifest["scenario"]["day"] else _INTERVAL
    )
    present = set(results.summary["metric"])
    return [metric for metric in wanted if metric in present] if wanted[0] in present else _INTERVAL


def _estimate(row: dict, columns: Sequence[str]) -> str:
    mean, low, high = (row[column] for column in columns)
    return with_interval(mean, low, high, sign="" if columns == MEAN else "+")


def _where(row: dict, keys: list[str]) -> str:
    return " at " + ", ".join(f"{key} = {row[key]}" for key in keys) if keys else ""


def _facets(summary: pd.DataFrame, keys: list[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    groups = [rows for _, rows in summary.groupby(keys, sort=False)] if keys else [summary]
    for n, rows in enumerate(groups[:MOST_CHARTS], 1):
        yield f"_{n}" if keys else "", _where(rows.to_dict("records")[0], keys), rows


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
        table[label(metric)] = list(map(cell, rows[rows["metric"] == metric].to_dict("records")))
    return pd.DataFrame(table)


def _findings(results: Results) -> Iterator[str]:
    manifest, summary, varied = results.manifest, results.summary, _varied(results)
    metrics, total = _metrics(results), manifest["runs"] * len(manifest["settings"])
    if manifest["failed"]:
        yield f"{manifest['failed']} runs failed, the first with {manifest['first_failure']}."
    for policy, own in summary.groupby("policy", sort=False):
        if missing := own.loc[own["metric"] == metrics[0], "missing"].sum():
            yield (
                f"{policy}: {missing} of {total} runs have no objective (no power flow, an "
                "overload or a failure). Means cover only the other runs, and so may flatter it."
            )
        by_metric = [own[own["metric"] == metric] for metric in metrics[:5]]
        if len(manifest["policies"]) == 1:
            yield f"{policy}: {'; '.join(_size(rows, MEAN, varied) for rows in by_metric)}."
        elif policy != manifest["baseline"]:
            yield f"{policy} against {manifest['baseline']}: {_differences(by_metric, varied)}."
    trouble = summary[summary["metric"].isin(TROUBLE) & (summary["mean"] > 0)]
    for metric, rows in trouble.groupby("metric", sort=False):
        worst = rows.groupby("policy", sort=False)["mean"].max()
        listed = ", ".join(f"{policy} {number(mean, 2)}" for policy, mean in worst.items())
        yield f"{label(str(metric))}, mean a run{' at worst' if varied else ''}: {listed}."


def _size(rows: pd.DataFrame, columns: Sequence[str], varied: list[str]) -> str:
    """One metric where it is largest."""
    name, sizes = phrase(rows["metric"].iloc[0]), rows[columns[0]].abs()
    if sizes.isna().all():
        return f"{name} has no value"
    largest = rows.loc[[sizes.idxmax()]].to_dict("records")[0]
    return f"{name} {'up to ' * bool(varied)}{_estimate(largest, columns)}{_where(largest, varied)}"


def _differences(by_metric: list[pd.DataFrame], varied: list[str]) -> str:
    """The differences whose intervals exclude zero, and then the names of the rest."""
    clear, unclear = [], []
    for rows in by_metric:
        found = rows[(rows["diff_ci_high"] < 0) | (rows["diff_ci_low"] > 0)]
        if len(found):
            lower = int((found["diff"] < 0).sum())
            counts = (
                f" (lower in {lower} and higher in {len(found) - lower} of {len(rows)} settings)"
            )
            clear.append(_size(found, DIFFERENCE, varied) + counts * bool(varied))
        else:
            unclear.append(phrase(rows["metric"].iloc[0]).split(" (")[0])
    return "; ".join(clear + [f"no clear difference in {', '.join(unclear)}"] * bool(unclear))
