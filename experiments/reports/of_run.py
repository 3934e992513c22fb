"""What a single run shows."""

from pathlib import Path

import pandas as pd

from experiments.figures.convergence import bounds_chart, residual_chart
from experiments.figures.day import day_chart
from experiments.figures.feeder import profile_chart
from experiments.figures.maps import assignment_chart, flow_chart
from experiments.figures.style import Chart
from experiments.metrics import TROUBLE, label, side_by_side
from experiments.reports.page import Section
from experiments.results import Results
from experiments.table import number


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
    for row in rows:
        keys = [
            k for k in ("objective", "vdv", "unserved", "travel_km", "mean_wait_min") if k in row
        ]
        first = "" if row is rows[0] else f" Against {rows[0]['policy']}: "
        values = "; ".join(f"{label(key)} {number(row[key], 4)}" for key in keys)
        changes = ", ".join(
            f"{label(key).split(' (')[0]} {row[key] / rows[0][key] - 1:+.1%}"
            for key in keys
            if rows[0][key] > 0 and pd.notna(row[key])
        )
        findings.append(
            f"{row['policy']}: {values}.{f'{first}{changes}.' if first and changes else ''}"
        )
        findings += [
            f"{row['policy']}: {label(k)} {number(row[k])}." for k in TROUBLE if row.get(k, 0) > 0
        ]
    return [*findings, "This is one draw of demand. A sweep gives confidence intervals."]
