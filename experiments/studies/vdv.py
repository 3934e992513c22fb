"""Voltage drop violation against the number of EVs."""

import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, sweep, write_report

EVS = range(240, 401, 20)
POLICIES = ["nearest", "benders"]


def measure(out: Path, seed: int, **options: Any) -> list[Results]:
    return [sweep("paper", POLICIES, evs=EVS, seed=seed, out=out, **options)]


def show(out: Path) -> dict[str, Any]:
    results, figure = load_results(out), Figure((3.5, 2.5), layout="constrained")
    results.plot("vdv", "evs", ax=figure.subplots())
    vdv = results.summary.query("metric == 'vdv'")
    nearest, optimal = (vdv[vdv["policy"] == policy]["mean"] for policy in POLICIES)
    finding = (
        f"Nearest-station's mean VDV goes from {nearest.iloc[0]:.4f} p.u. at {EVS[0]} EVs to "
        f"{nearest.iloc[-1]:.4f} at {EVS[-1]}. The optimum's is at most {optimal.max():.2g}."
    )
    return {
        "title": "Voltage drop violation",
        "findings": [finding],
        "charts": [("vdv", "Mean voltage drop violation, with 95% confidence bands.", figure)],
        "tables": [("means", "Means ± 95% confidence interval.", results.table())],
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/vdv")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
