"""Computation time against the number of EVs."""

import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, sweep, write_report

EVS = range(50, 401, 50)
POLICIES = ["benders-paper", "benders"]


def measure(out: Path, seed: int, **options: Any) -> list[Results]:
    return [sweep("paper", POLICIES, evs=EVS, seed=seed, out=out, **options)]


def show(out: Path) -> dict[str, Any]:
    results, figure = load_results(out), Figure((3.5, 2.5), layout="constrained")
    seconds = results.timing["mean_seconds"]
    ax = results.plot("seconds", "evs", ax=figure.subplots())
    ax.set(yscale="log", ylim=(seconds.min() / 3, seconds.max() * 3))
    printed, fast = seconds[results.timing["evs"] == max(EVS)]
    finding = (
        f"At {max(EVS)} EVs, Benders as printed takes {printed:.2g} s and benders {fast:.2g} s."
    )
    charts = [("time", "Mean time to the proved optimum, with 95% confidence bands.", figure)]
    return {"title": "Computation time", "findings": [finding], "charts": charts}


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/timing")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
