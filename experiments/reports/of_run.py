"""What a single run shows."""

from pathlib import Path
from typing import Any

import pandas as pd

from experiments.figures.convergence import bounds_chart, residual_chart
from experiments.figures.day import day_chart
from experiments.figures.feeder import profile_chart
from experiments.figures.labels import LABELS, TROUBLE, label, number, phrase
from experiments.figures.maps import assignment_chart, flow_chart
from experiments.figures.style import Chart
from experiments.reports.page import Section
from experiments.reports.table import Table
from experiments.stored.results import Results


def run_section(results: Results, folder: Path) -> Section:
    """The figures of a day or of one interval."""
    charts: list[Chart | None]
    if results.manifest["scenario"]["day"]:
        title, charts = "The day", [day_chart(results), flow_chart(results), profile_chart(results)]
    else:
        title, charts = "The interval", [assignment_chart(results), profile_chart(results)]
        charts += [bounds_chart(results), residual_chart(results)]
    table = side_by_side(results.summary.to_dict("records"))
    return Section(title, folder, _findings(results), charts, [table])


def _findings(results: Results) -> list[str]:
    rows, findings = results.summary.to_dict("records"), []
    keys = [
        k for k in ("objective", "vdv", "unserved", "travel_km", "mean_wait_min") if k in rows[0]
    ]
    for row in rows:
        parts = [f"{phrase(key)} {number(row[key], 4)}{_change(row, rows[0], key)}" for key in keys]
        parts += [f"{phrase(key)} {number(row[key])}" for key in TROUBLE if row.get(key, 0) > 0]
        against = "" if row is rows[0] else f", against {rows[0]['policy']}"
        findings.append(f"{row['policy']}{against}: {'; '.join(parts)}.")
    return [*findings, "This is one draw of demand. A sweep gives confidence intervals."]


def _change(row: dict, first: dict, key: str) -> str:
    comparable = row is not first and first[key] > 0 and pd.notna(row[key])
    return f" ({row[key] / first[key] - 1:+z.1%})" if comparable else ""


def side_by_side(rows: list[dict[str, Any]]) -> Table:
    """A column for each policy's row, with the measures that have something to say."""
    quiet = [key for key in [*TROUBLE, "gap"] if not any(row.get(key, 0) > 0 for row in rows)]
    if all(row.get("status") == row.get("policy_status") for row in rows):
        quiet.append("policy_status")
    keys = [key for key in LABELS if key in rows[0] and key not in quiet]
    columns = {row["policy"]: [row[key] for key in keys] for row in rows}
    data = pd.DataFrame({"Measure": list(map(label, keys))} | columns, dtype=object)
    return Table("summary", "One run. Read each cost beside its unserved EVs and VDV.", data)
