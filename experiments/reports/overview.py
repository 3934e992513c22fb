"""The tables and findings of a run or a sweep, for a terminal, a notebook and the report."""

from collections.abc import Iterator, Sequence
from html import escape
from math import isnan
from typing import Any

import pandas as pd

from experiments.figures.labels import label, measure, moment, percent_unit, with_interval
from experiments.reports.comparison import mean_of
from experiments.reports.console import paragraph
from experiments.reports.findings import findings
from experiments.reports.ranking import scorecard, scorecard_table
from experiments.reports.table import ReportTable
from experiments.stored.results import StoredResults
from feeders.errors import InputError, suggestion
from policies.interface import UNSETTLED
from sim.measures.table import MEASURES

_ALSO_OF_DAYS = ["mean_wait_min", "max_wait_min", "charging_cost", "trips_lost"]
_RARE = ["regret", "abandoned", "overvoltage", "overvoltage_hours"]
_OF_STATIONS = {
    "size": "The stations.",
    "host": "Where requests are missed just beyond that demand.",
}
MOST_ROWS_PRINTED = 60


def as_text(results: StoredResults, shown: list[ReportTable] | None = None) -> str:
    """For a terminal: the verdict, and the few measures behind it or the tables to be `shown`."""
    verdict = "\n".join(paragraph(finding, "- ") for finding in findings_of(results))
    tables = [f"{paragraph(t.caption)}\n{t.text()}" for t in shown or _printed(results)]
    return "\n\n".join(filter(None, [paragraph(_title(results)), verdict, *tables]))


def as_html(results: StoredResults) -> str:
    """For a notebook."""
    items = "".join(f"<li>{escape(finding)}</li>" for finding in findings_of(results))
    tables = "".join(table.html() for table in _printed(results))
    # The classes keep MathJax from reading two dollar signs as a formula.
    head = f"<p><b>{escape(_title(results))}</b></p><ul>{items}</ul>"
    foot = f"<p>{escape(contents(results))}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{head}{tables}{foot}</div>'


def contents(results: StoredResults) -> str:
    """The names of the tables, for a user of Python."""
    return f"Tables: {', '.join(results.manifest['tables'])}."


def findings_of(results: StoredResults) -> list[str]:
    """The verdict, and what went wrong."""
    manifest, cost = results.manifest, results.leading_measures[0]
    if manifest["kind"] == "sweep":
        failed = f"{manifest['failed']} runs failed, the first with {manifest['first_failure']}."
        return findings(results.runs, results.varied, cost) + [failed] * bool(manifest["failed"])
    if manifest["kind"] != "run":
        return list(manifest.get("findings", []))
    runs = results.summary.assign(run=0)
    if not results.is_day:
        runs["inexact_intervals"] = runs["status"] == "inexact"
        runs["unsettled_intervals"] = runs["policy_status"].isin(UNSETTLED)
    return findings(runs, [], cost) + list(_worst_breaches(results))


def tables_of(results: StoredResults, brief: bool = False) -> list[ReportTable]:
    """A run's summary; or a sweep's means and, if there are several policies, their differences.

    `brief` ones have the leading measures alone, and the policies' own metrics.
    """
    kind = results.manifest["kind"]
    if kind in _OF_STATIONS and len(results.stations):
        names = {key: key.replace("_", " ").capitalize() for key in results.stations}
        stations = results.stations.astype({"bus": str}).rename(columns=names)
        return [ReportTable("stations", _OF_STATIONS[kind], stations)]
    if kind == "score":
        return [scorecard_of(results)]
    if kind not in ("run", "sweep"):
        return []
    few = [*results.leading_measures, *_rare(results)]
    tables = [table_of(results, [*few, *results.manifest["metrics"]] if brief else None, False)]
    if kind == "sweep" and len(results.manifest["policies"]) > 1:
        tables.append(table_of(results, few if brief else None, True))
        if has_scorecard(results) and not brief:
            tables.insert(0, scorecard_of(results))
    return tables


def has_scorecard(results: StoredResults) -> bool:
    """Whether they are a sweep of days that have a total cost."""
    return results.manifest["kind"] == "sweep" and not isnan(mean_of(results.runs, "total_cost"))


def scorecard_of(results: StoredResults) -> ReportTable:
    """`Results.scorecard`."""
    if results.manifest["kind"] == "score":
        return scorecard_table(results.summary, ["condition"], results.manifest["references"])
    if not has_scorecard(results):
        raise InputError("only a score and a sweep of days have a scorecard")
    keys, references = results.varied, [results.manifest["baseline"]]
    return scorecard_table(scorecard(results.runs, keys, references), keys, references)


def table_of(
    results: StoredResults, measures: Sequence[str] | None, difference: bool | str
) -> ReportTable:
    """`Results.table`."""
    if difference not in (False, True, "percent"):
        raise InputError(f"difference is True, False or 'percent', not {difference!r}")
    if results.manifest["kind"] == "score" and not measures and not difference:
        return scorecard_of(results)
    if results.manifest["kind"] not in ("run", "sweep"):
        raise InputError(f"these results have the tables {', '.join(results.manifest['tables'])}")
    own = results.manifest["metrics"]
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
    keys = len(table)
    shown = measures or [*main_measures(results), *([] if difference else own)]
    for key in [key for key in shown if key != "seconds"]:
        cells = rows[rows["metric"] == key].to_dict("records")
        named = measure(key, results.is_day)
        in_percent = f"{named.title} ({percent_unit(results, key)})"
        title = in_percent if difference == "percent" else named.label
        table[title] = [_cell(row, difference) for row in cells]
    if difference:
        caption = f"Paired differences from {baseline} ± 95% confidence interval."
        return ReportTable("differences", caption, pd.DataFrame(table), keys)
    if measures is None or "seconds" in measures:
        times = results.timing[["mean_seconds", "ci_low_seconds", "ci_high_seconds"]]
        table[label("seconds")] = [with_interval(*row) for row in times.to_numpy(dtype=float)]
    caption = f"Means of {results.manifest['runs']} runs ± 95% confidence interval."
    return ReportTable("means", caption, pd.DataFrame(table), keys)


def main_measures(results: StoredResults) -> list[str]:
    """What a sweep's report shows: the leading measures, a few more, and rare ones that occur."""
    present = set(results.summary["metric"])
    usual = [*results.leading_measures, *(_ALSO_OF_DAYS if results.is_day else [])]
    return [key for key in usual if key in present] + _rare(results)


def _rare(results: StoredResults) -> list[str]:
    """The measures that are usually zero or absent, but not in these results."""
    runs = results.runs if results.manifest["kind"] == "sweep" else results.summary
    return [key for key in _RARE if mean_of(runs, key) > 0]


def side_by_side(
    rows: list[dict[str, Any]], day: bool, own: Sequence[str], keys: Sequence[str] | None = None
) -> ReportTable:
    """A column for each policy's row. `own` names the policies' own metrics."""
    keys = keys or list(dict.fromkeys([*shown_measures(rows), *own]))
    columns = {row["policy"]: [row[key] for key in keys] for row in rows}
    data = pd.DataFrame({"Measure": [label(key, day) for key in keys]} | columns, dtype=object)
    return ReportTable("summary", "One run.", data)


def shown_measures(rows: list[dict[str, Any]]) -> list[str]:
    """Those of a run's measures that have something to say."""
    shown = [key for key in rows[0] if key in MEASURES and _has_news(rows, key)]
    if all(row.get("status") == row.get("policy_status") for row in rows):
        return [key for key in shown if key != "policy_status"]
    return shown


def _has_news(rows: list[dict[str, Any]], key: str) -> bool:
    if MEASURES[key].shown == "unless zero":
        return any(row[key] > 1e-7 for row in rows)
    return MEASURES[key].shown == "always"


def _title(results: StoredResults) -> str:
    manifest = results.manifest
    name = f" of {manifest['scenario']['name']}" if "scenario" in manifest else ""
    version = f", version {manifest['score_version']}" if "score_version" in manifest else ""
    return f"Results of a {manifest['kind']}{name}{version}"


def _printed(results: StoredResults) -> Iterator[ReportTable]:
    for table in tables_of(results, brief=True):
        if len(table.data) > MOST_ROWS_PRINTED:
            caption = f"{table.caption} The first {MOST_ROWS_PRINTED} of {len(table.data)} rows."
            table = table._replace(caption=caption, data=table.data[:MOST_ROWS_PRINTED])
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


def _worst_breaches(results: StoredResults) -> Iterator[str]:
    """Name the bus or line, in each policy's worst interval."""
    broken = results.filled("intervals").dropna(subset="broken_limits").query("broken_limits != ''")
    for policy, own in broken.groupby("policy", sort=False):
        sizes = own[["vdv", "overvoltage", "substation_overload_mva", "line_overload_mva"]]
        worst = own.loc[sizes.sum(axis=1).idxmax()]
        when = f" at {moment(results, worst['hour'])}" if "hour" in worst else ""
        yield f"Under {policy}{when}, {worst['broken_limits']}."
