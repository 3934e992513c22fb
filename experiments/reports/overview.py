"""The tables and findings of a run or a sweep, for a terminal, a notebook and the report."""

from collections.abc import Iterator, Sequence
from html import escape
from math import isnan
from typing import Any

import pandas as pd

from experiments.labels import (
    duration,
    label,
    measure,
    moment,
    percent_unit,
    scenario_words,
    with_interval,
)
from experiments.reports.comparison import mean_of
from experiments.reports.console import paragraph
from experiments.reports.findings import Findings
from experiments.reports.ranking import scorecard, scorecard_table
from experiments.reports.table import ReportTable
from experiments.stored.results import StoredResults
from feeders.errors import InputError, suggestion
from policies.interface import UNSETTLED
from sim.measures.table import LEADING, LEADING_OF_AN_INTERVAL, MEASURES

_ALSO_OF_DAYS = [
    *("total_cost", "charging_cost", "idle_hours", "decision_wait_hours", "empty_km", "late_evs"),
    *("peak_vdv", "worst_voltage_pu", "mean_wait_min", "max_wait_min", "trips_lost"),
]
_ALSO_OF_INTERVALS = ["generation_cost", "travel_km"]
_RARE = ["regret", "abandoned", "overvoltage", "overvoltage_hours", "demand_cost", "co2_t"]
_OF_STATIONS = {
    "size": "The stations.",
    "site": "The chosen stations, with the hosting capacity of each one's bus.",
    "host": "Where requests are missed just beyond that demand.",
}
_NOUNS = {"site": "siting", "size": "sizing", "host": "hosting study"}
RUNNERS_UP = 6
MOST_ROWS_PRINTED = 12  # of a sweep, so that they fit on a screen below its findings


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
    manifest = results.manifest
    if manifest["kind"] not in ("run", "sweep"):
        return list(manifest.get("findings", []))
    runs, worst = results.each_run, {}
    if manifest["kind"] == "run":
        worst = dict(_worst_moments(results))
        if not results.is_day:
            runs["inexact_intervals"] = runs["status"] == "inexact"
            runs["unsettled_intervals"] = runs["policy_status"].isin(UNSETTLED)
    findings = Findings(runs, results.varied, results.leading_measures, results.baseline)
    found = findings.sentences(worst, _clock_keys(results))
    if manifest.get("failed"):
        found.append(
            f"{manifest['failed']} runs failed, the first with {manifest['first_failure']}."
        )
    return found


def _clock_keys(results: StoredResults) -> list[str]:
    """The settings that would spare EVs the wait for a control instant, unless one is made."""
    keys = results.manifest["scenario"]
    if not results.is_day or keys["day"].get("decide") == "request":
        return []
    works = keys["fleet"].get("work_while_waiting") or not keys["evs"]
    return ['day.decide = "request"', *["fleet.work_while_waiting = true"] * (not works)]


def tables_of(results: StoredResults) -> list[ReportTable]:
    """The leading measures; for a sweep their differences too; and then the other measures."""
    kind = results.manifest["kind"]
    if kind in _OF_STATIONS and len(results.stations):
        stations = results.stations.astype({"bus": str}).drop(
            columns=["x_km", "y_km"], errors="ignore"
        )
        names = {
            key: key.replace("_", " ").capitalize().replace(" mw", " (MW)") for key in stations
        }
        table = ReportTable("stations", _OF_STATIONS[kind], stations.rename(columns=names))
        return [table, *([_runners_up(results)] if kind == "site" else [])]
    if kind == "score":
        return [scorecard_of(results)]
    if kind == "run":
        return [leading_table(results)._replace(name="leading"), table_of(results, None, False)]
    if kind != "sweep":
        return []
    tables, leading = [leading_table(results)], results.leading_measures[:3]
    if len(results.manifest["policies"]) > 1:
        tables.append(table_of(results, leading, True))
    others = [key for key in main_measures(results) if key not in leading]
    others = [key for key in others if results.runs[key].abs().max() > 0]
    details = table_of(results, [*others, "seconds"], False)
    tables.append(details._replace(name="details", caption=f"Further measures. {details.caption}"))
    return tables + ([scorecard_of(results)] if has_scorecard(results) else [])


def _runners_up(results: StoredResults) -> ReportTable:
    trials = results.trials.query("keeps_limits")[:RUNNERS_UP]
    data = {"Design": trials["stations"].tolist()}
    if len(results.stations) > 3:  # long lists go by how they differ from the best
        best, *others = results.manifest["answer"]["designs"][: len(trials)]
        data["Design"] = ["The best"] + [
            "With "
            + "; ".join(n for n in own if n not in best)
            + " in place of "
            + "; ".join(n for n in best if n not in own)
            for own in others
        ]
    for title, key in [("Cost ($)", "controllable_cost"), ("Above the best ($)", "above_best")]:
        ends = trials[[key, f"{key}_low", f"{key}_high"]].to_numpy()
        data[title] = [with_interval(*row) for row in ends]
    caption = "The best designs that keep the limits: the swaps' cost a run, with 95% intervals."
    return ReportTable("designs", caption, pd.DataFrame(data))


def leading_table(results: StoredResults) -> ReportTable:
    """The cost, VDV and unserved EVs, and the policies' own metrics. In a sweep the cost has its
    difference from the baseline beside it."""
    cost, *others = results.leading_measures[:3]
    table = table_of(results, [cost, *others, *results.manifest["metrics"]], False)
    if results.manifest["kind"] == "sweep" and len(results.manifest["policies"]) > 1:
        percents = [
            "" if row["policy"] == results.baseline else _cell(row, "percent")
            for row in results.summary[results.summary["metric"] == cost].to_dict("records")
        ]
        title = f"Against {results.baseline} ({percent_unit(results, cost)})"
        table.data.insert(table.keys + 1, title, percents, allow_duplicates=True)
    return table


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
    runs = results.manifest["runs"]
    basis = f"Means of {runs} runs ± 95% confidence interval." if runs > 1 else "One run."
    basis += f" {scenario_words(results, {})}"
    if difference:
        caption = f"Differences from {baseline} on the same draws. {basis}"
        return ReportTable("differences", caption, pd.DataFrame(table), keys)
    if measures is None or "seconds" in measures:
        times = results.timing[["mean_seconds", "ci_low_seconds", "ci_high_seconds"]]
        table[label("seconds")] = [duration(*row) for row in times.to_numpy(dtype=float)]
    return ReportTable("means", basis, pd.DataFrame(table), keys)


def main_measures(results: StoredResults) -> list[str]:
    """What a sweep's report shows: the leading measures, a few more, and rare ones that occur."""
    present = set(results.summary["metric"])
    usual = [*results.leading_measures, *(_ALSO_OF_DAYS if results.is_day else _ALSO_OF_INTERVALS)]
    rare = [key for key in _RARE if mean_of(results.runs, key) > 0]
    return [key for key in dict.fromkeys(usual) if key in present] + rare


def side_by_side(
    rows: list[dict[str, Any]], day: bool, own: Sequence[str], keys: Sequence[str] | None = None
) -> ReportTable:
    """A column for each policy's row. `own` names the policies' own metrics."""
    keys = keys or list(dict.fromkeys([*shown_measures(rows), *own]))
    columns = {
        row["policy"]: [round(row[key], 3) if key == "seconds" else row[key] for key in keys]
        for row in rows
    }
    data = pd.DataFrame({"Measure": [label(key, day) for key in keys]} | columns, dtype=object)
    return ReportTable("summary", "One run.", data)


def shown_measures(rows: list[dict[str, Any]]) -> list[str]:
    """Those of a run's measures that have something to say."""
    shown = [key for key in rows[0] if key in MEASURES and _has_news(rows, key)]
    leading = LEADING if "swaps" in rows[0] else LEADING_OF_AN_INTERVAL
    shown.sort(key=lambda key: leading.index(key) if key in leading else len(leading))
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
    return f"Results of a {_NOUNS.get(manifest['kind'], manifest['kind'])}{name}{version}"


def _printed(results: StoredResults) -> list[ReportTable]:
    if results.manifest["kind"] not in ("run", "sweep"):
        return tables_of(results)
    table, policies = leading_table(results), len(results.manifest["policies"])
    rows = max(MOST_ROWS_PRINTED // policies, 1) * policies
    if results.manifest["kind"] == "sweep" and len(table.data) > rows:
        caption = f"{table.caption} The last {rows} of {len(table.data)} rows."
        table = table._replace(caption=caption, data=table.data[-rows:])
    return [table]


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


def _worst_moments(results: StoredResults) -> Iterator[tuple[str, str]]:
    """For each policy that breaks a limit, the bus or line in its worst interval."""
    broken = results.filled("intervals").dropna(subset="broken_limits").query("broken_limits != ''")
    for policy, own in broken.groupby("policy", sort=False):
        sizes = ["peak_vdv", "vdv", "overvoltage", "substation_overload_mva", "line_overload_mva"]
        worst = own.loc[own.filter(sizes).sum(axis=1).idxmax()]
        when = f"At {moment(results, worst['hour'])}" if "hour" in worst else "At worst"
        yield str(policy), f"{when}, {worst['broken_limits']}."
