"""What a single run shows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.figures.convergence import bounds_chart, residual_chart
from experiments.figures.day import day_chart
from experiments.figures.feeder import profile_chart
from experiments.figures.labels import MEASURES, TROUBLE, clock, label, measure
from experiments.figures.maps import assignment_chart, flow_chart
from experiments.figures.style import Chart
from experiments.reports.findings import findings
from experiments.reports.page import Section
from experiments.reports.table import Table
from experiments.stored.results import Results
from policies.interface import UNSETTLED


def run_section(results: Results, folder: Path) -> Section:
    """The figures of a day or of one interval."""
    charts: list[Chart | None]
    if day := bool(results.manifest["scenario"]["day"]):
        title, charts = "The day", [day_chart(results), flow_chart(results), profile_chart(results)]
    else:
        title, charts = "The interval", [assignment_chart(results), profile_chart(results)]
        charts += [bounds_chart(results), residual_chart(results)]
    rows = results.summary.to_dict("records")
    terms = [measure(key, day) for key in _shown(rows)]
    return Section(title, folder, run_findings(results), charts, [side_by_side(rows)], terms)


def run_findings(results: Results) -> list[str]:
    """The verdict."""
    runs = results.summary.assign(run=0)
    if "status" in runs:
        runs["inexact_intervals"] = runs["status"] == "inexact"
        runs["unsettled_intervals"] = runs["policy_status"].isin(UNSETTLED)
    return findings(runs, []) + list(_worst_breaches(results))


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


def side_by_side(rows: list[dict[str, Any]]) -> Table:
    """A column for each policy's row."""
    keys, day = _shown(rows), "status" not in rows[0]
    columns = {row["policy"]: [row[key] for key in keys] for row in rows}
    data = pd.DataFrame({"Measure": [label(key, day) for key in keys]} | columns, dtype=object)
    return Table("summary", "One run.", data)


def _shown(rows: list[dict[str, Any]]) -> list[str]:
    """The measures that have something to say."""
    quiet = [key for key in TROUBLE if not any(row.get(key, 0) > 1e-7 for row in rows)]
    if all(row.get("status") == row.get("policy_status") for row in rows):
        quiet.append("policy_status")
    return [key for key in MEASURES if key in rows[0] and key not in quiet]
