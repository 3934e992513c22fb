"""When coordinating swaps pays: the built-in day, with one condition changed at a time."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, sweep, write_report

POLICIES = ["informed", "unaided", "benders", "posted", "least-cost"]
DAY = {"extends": "day", "day": {"warmup_hours": 3}}
PLACES = [(5, 1, 1), (16, 3, 1), (31, 1, 3), (43, 3, 3)]  # the stations' bus, x and y
SPLITS = {"bus 5": (130, 80, 80, 80), "even": (93, 93, 92, 92), "bus 16": (80, 130, 80, 80)}
STATIONS = [
    [
        {"bus": bus, "x_km": x, "y_km": y, "batteries": n}
        for (bus, x, y), n in zip(PLACES, split, strict=True)
    ]
    for split in SPLITS.values()
]
FACTORS: dict[str, tuple[str, list]] = {
    "evs": ("Taxis", [400, 600, 800, 900]),
    "stations": ("Largest stock", STATIONS),
    "interval_min": ("Control interval (min)", [5, 15, 30]),
    "fleet.work_while_waiting": ("Work while waiting", [False, True]),
}
NAMES = {"stations": list(SPLITS), "fleet.work_while_waiting": ["no", "yes"]}
MEASURES = ["total_cost", "vdv_hours", "late_evs"]


def measure(out: Path, seed: int, **options: Any) -> list[Results]:
    return [
        sweep(DAY, POLICIES, vary={key: values}, seed=seed, out=out / key, **options)
        for key, (_, values) in FACTORS.items()
    ]


def show(out: Path) -> dict[str, Any]:
    figure, findings, tables = Figure((7.16, 5.6), layout="constrained"), [], []
    grid = figure.subplots(len(MEASURES), len(FACTORS), sharex="col", sharey="row")
    for column, (key, (title, values)) in zip(grid.T, FACTORS.items(), strict=True):
        results, names = load_results(out / key), NAMES.get(key, values)
        for ax, measure_name in zip(column, MEASURES, strict=True):
            paired = measure_name == "total_cost"
            results.plot(measure_name, key, difference=paired, ax=ax, legend=False)
            ax.set_xticks(range(len(values)) if key in NAMES else values, names)
            ax.set_xlabel(title)
            ax.margins(x=0.12)
            ax.label_outer()
        table = results.scorecard()
        table.isetitem(0, np.repeat(names, len(results.manifest["policies"])))
        baseline = results.manifest["baseline"]
        about = f"{title}: cost against {baseline}, in percent of its controllable cost."
        tables.append((key, about, table.rename(columns={table.columns[0]: title})))
        findings.append(f"{title}: {' '.join(results.findings)}")

    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    caption = (
        "The built-in day with one condition changed at a time, with 95% confidence intervals. "
        "By default there are 800 taxis that stand while they wait, 15-minute intervals, and 370 "
        "batteries, of which 130 are at bus 5."
    )
    return {
        "title": "Results",
        "findings": findings,
        "charts": [("coordination", caption, figure)],
        "tables": tables,
        "terms": [*MEASURES, "controllable_cost", "abandoned", "seconds"],
        "day": True,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/coordination")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
