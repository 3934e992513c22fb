"""Where EVs go under the nearest-station policy and under the optimum."""

import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, plot_map, run, write_report

EVS = (100, 300)
POLICIES = ["nearest", "benders"]


def measure(out: Path, seed: int, **_: Any) -> list[Results]:
    return [run("paper", POLICIES, evs=evs, seed=seed, out=out / f"{evs}") for evs in EVS]


def show(out: Path) -> dict[str, Any]:
    charts, rerouted = [], []
    for evs in EVS:
        results, figure = load_results(out / f"{evs}"), Figure((7.16, 4), layout="constrained")
        for ax, policy in zip(figure.subplots(1, 2, sharey=True), POLICIES, strict=True):
            plot_map(results, policy, ax=ax, legend=False).label_outer()
        figure.legend(loc="outside upper center")
        charts.append((f"assignment_{evs}", "Each EV in the colour of its station.", figure))
        moved = results.swaps.query("policy == 'benders' and station != nearest_station")
        rerouted.append(f"{len(moved)} of {evs}")
    finding = f"The optimum sends {' and '.join(rerouted)} EVs past their nearest station."
    return {"title": "Assignments", "findings": [finding], "charts": charts}


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/assignments")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
