"""The tables and findings of a run or a sweep, for a terminal, a notebook and the report."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import pandas as pd

from experiments.figures.labels import MEASURES, TROUBLE, clock, label, with_interval
from experiments.reports.findings import findings
from experiments.reports.table import Table
from experiments.results import Results
from feeders.errors import InputError, suggestion
from policies.interface import UNSETTLED
from sim.day.log import LEADING

_INTERVAL = ["objective", "vdv", "unserved", "travel_km"]
_DAY = [*LEADING, "mean_wait_min", "max_wait_min", "charging_cost", "trips_lost"]
_DAY_OF_FORMAT_1 = ["settled_objective", "vdv", "unserved", "km_per_swap", *_DAY[-4:]]
_OF_STATIONS = {
    "size": "The stations.",
    "host": "Where requests are missed just beyond that demand.",
}
MOST_ROWS_PRINTED = 60


def as_text(results: Results) -> str:
    """For a terminal."""
    tables = [f"{table.caption}\n{table.text()}" for table in _printed(results)]
    return "\n\n".join(filter(None, [_title(results), *tables, "\n".join(findings_of(results))]))


def as_html(results: Results) -> str:
    """For a notebook."""
    items = "".join(f"<li>{escape(finding)}</li>" for finding in findings_of(results))
    tables = "".join(table.html() for table in _printed(results))
    # The classes keep MathJax from reading two dollar signs as a formula.
    head = f"<p><b>{escape(_title(results))}</b></p><ul>{items}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{head}{tables}</div>'


def findings_of(results: Results) -> list[str]:
    """The verdict, and what went wrong."""
    manifest = results.manifest
    if manifest["kind"] == "sweep":
        failed = f"{manifest['failed']} runs failed, the first with {manifest['first_failure']}."
        return findings(results.runs, results.varied) + [failed] * bool(manifest["failed"])
    if manifest["kind"] != "run":
        return list(manifest.get("findings", []))
    runs = results.summary.assign(run=0)
    if not results.is_day:
        runs["inexact_intervals"] = runs["status"] == "inexact"
        runs["unsettled_intervals"] = runs["policy_status"].isin(UNSETTLED)
    return findings(runs, []) + list(_worst_breaches(results))


def tables_of(results: Results) -> list[Table]:
    """A run's summary; or a sweep's means and, if there are several policies, their differences."""
    kind, several = results.manifest["kind"], len(results.manifest.get("policies", ())) > 1
    if kind in _OF_STATIONS and len(results.stations):
        names = {key: key.replace("_", " ").capitalize() for key in results.stations}
        return [
            Table(
                "stations",
                _OF_STATIONS[kind],
                results.stations.astype({"bus": str}).rename(columns=names),
            )
        ]
    kinds = {"run": [False], "sweep": [False, True] if several else [False]}.get(kind, [])
    return [table_of(results, None, difference) for difference in kinds]


def table_of(results: Results, measures: Sequence[str] | None, difference: bool | str) -> Table:
    """`Results.table`."""
    if difference not in (False, True, "percent"):
        raise InputError(f"difference is True, False or 'percent', not {difference!r}")
    if results.manifest["kind"] not in ("run", "sweep"):
        raise InputError(f"these results have the tables {', '.join(results.manifest['tables'])}")
    own = results.manifest.get("metrics", [])
    if results.manifest["kind"] == "run":
        if difference:
            raise InputError("only a sweep has paired differences")
        rows = results.summary.to_dict("records")
        return side_by_side(rows, results.is_day, own, _known(measures, list(rows[0])))

    rows, baseline = results.summary, results.manifest["baseline"]
    measures = _known(measures, [*rows["metric"].unique(), *["seconds"] * (not difference)])
    rows = rows[rows["policy"] != baseline] if difference else rows
    first = rows[rows["metric"] == results.summary["metric"].iloc[0]]
    table = {"Policy": first["policy"].tolist()}
    table |= {label(key): first[key].map(str).tolist() for key in results.varied}
    shown = measures or [*leading_measures(results), *([] if difference else own)]
    for key in [key for key in shown if key != "seconds"]:
        cells = rows[rows["metric"] == key].to_dict("records")
        name = label(key, results.is_day)
        table[f"{name.partition(' (')[0]} (%)" if difference == "percent" else name] = [
            _cell(row, difference) for row in cells
        ]
    if difference:
        caption = f"Paired differences from {baseline} ± 95% confidence interval."
        return Table("differences", caption, pd.DataFrame(table))
    if measures is None or "seconds" in measures:
        times = results.timing[["mean_seconds", "ci_low_seconds", "ci_high_seconds"]]
        table[label("seconds")] = [with_interval(*row) for row in times.to_numpy(dtype=float)]
    caption = f"Means of {results.manifest['runs']} runs ± 95% confidence interval."
    return Table("means", caption, pd.DataFrame(table))


def leading_measures(results: Results) -> list[str]:
    """What a sweep is shown by."""
    present = set(results.summary["metric"])
    wanted = next((keys for keys in (_DAY, _DAY_OF_FORMAT_1) if keys[0] in present), _INTERVAL)
    occurs = set(results.summary.loc[results.summary["mean"] > 0, "metric"])
    rare = [key for key in ("abandoned", "overvoltage", "overvoltage_hours") if key in occurs]
    return [key for key in wanted if key in present] + rare


def side_by_side(
    rows: list[dict[str, Any]], day: bool, own: Sequence[str], keys: Sequence[str] | None = None
) -> Table:
    """A column for each policy's row. `own` names the policies' own metrics."""
    keys = keys or [*shown_measures(rows), *own]
    columns = {row["policy"]: [row[key] for key in keys] for row in rows}
    data = pd.DataFrame({"Measure": [label(key, day) for key in keys]} | columns, dtype=object)
    return Table("summary", "One run.", data)


def shown_measures(rows: list[dict[str, Any]]) -> list[str]:
    """Those of a run's measures that have something to say."""
    quiet = [key for key in TROUBLE if not any(row.get(key, 0) > 1e-7 for row in rows)]
    if all(row.get("status") == row.get("policy_status") for row in rows):
        quiet.append("policy_status")
    return [key for key in MEASURES if key in rows[0] and key not in quiet]


def _title(results: Results) -> str:
    manifest = results.manifest
    name = f" of {manifest['scenario']['name']}" if "scenario" in manifest else ""
    return f"Results of a {manifest['kind']}{name}. Tables: {', '.join(manifest['tables'])}."


def _printed(results: Results) -> Iterator[Table]:
    for table in tables_of(results):
        if len(table.data) > MOST_ROWS_PRINTED:
            caption = f"{table.caption} The first {MOST_ROWS_PRINTED} of {len(table.data)} rows."
            table = Table(table.name, caption, table.data[:MOST_ROWS_PRINTED])
        yield table


def _known(measures: Sequence[str] | None, known: list[str]) -> list[str] | None:
    listed = [measures] if isinstance(measures, str) else measures
    for key in [key for key in listed or () if key not in known]:
        raise InputError(f"these results have no measure {key}; {suggestion(key, known)}")
    return None if listed is None else list(listed)


def _cell(row: dict[str, Any], difference: bool | str) -> str:
    if difference:
        kind = "diff_pct" if difference == "percent" else "diff"
        text = with_interval(row[kind], row[f"{kind}_ci_low"], row[f"{kind}_ci_high"], sign="+")
    else:
        text = with_interval(row["mean"], row["ci_low"], row["ci_high"])
    missing = row["runs"] - row["pairs"] if difference else row["missing"]
    return f"{text} ({missing} of {row['runs']} missing)" if 0 < missing < row["runs"] else text


def _worst_breaches(results: Results) -> Iterator[str]:
    """Name the bus or line, in each policy's worst interval."""
    if "broken_limits" not in results.intervals:
        return
    broken = results.intervals.dropna(subset="broken_limits").query("broken_limits != ''")
    for policy, own in broken.groupby("policy", sort=False):
        sizes = own[["vdv", "overvoltage", "substation_overload_mva", "line_overload_mva"]]
        worst = own.loc[sizes.sum(axis=1).idxmax()]
        when = f" at {clock(worst['hour'])}" if "hour" in worst else ""
        yield f"Under {policy}{when}, {worst['broken_limits']}."
