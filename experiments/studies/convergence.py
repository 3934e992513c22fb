"""Benders' upper and lower bounds, round by round."""

import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, plot_convergence, run, write_report

EVS = (100, 300)
POLICIES = ["benders-paper", "benders"]


def measure(out: Path, seed: int, **_: Any) -> list[Results]:
    return [run("paper", POLICIES, evs=evs, seed=seed, out=out / f"{evs}") for evs in EVS]


def show(out: Path) -> dict[str, Any]:
    charts, rounds = [], []
    for evs in EVS:
        results, figure = load_results(out / f"{evs}"), Figure((3.5, 3.6), layout="constrained")
        for ax, policy in zip(figure.subplots(2, sharex=True), POLICIES, strict=True):
            plot_convergence(results, policy, ax=ax).set_title(f"{policy}, {evs} EVs")
            ax.label_outer()
        caption = "Bounds by round. One is missing until an assignment suits the grid."
        charts.append((f"bounds_{evs}", caption, figure))
        rounds.append(f"{results.summary['rounds'][0]} rounds for {evs} EVs")
    finding = f"Benders as printed closes its gap in {' and '.join(rounds)}."
    return {"title": "Convergence", "findings": [finding], "charts": charts}


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/convergence")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
