"""Where EVs go under the nearest-station policy and under the optimum."""

from pathlib import Path
from typing import Any

from experiments import Results, load_results, run
from experiments.figures.maps import assignment_chart
from experiments.reports.page import Section
from experiments.studies import as_script

EVS = (100, 300)


def measure(out: Path, seed: int, **_: Any) -> Results:
    results = [
        run("paper", ["nearest", "benders"], evs=evs, seed=seed, out=out / f"{evs}") for evs in EVS
    ]
    return results[-1]


def show(out: Path) -> Section:
    charts, rerouted = [], []
    for evs in EVS:
        results = load_results(out / f"{evs}")
        charts.append(assignment_chart(results, f"assignment_{evs}"))
        moved = results.swaps.query("policy == 'benders' and station != nearest_station")
        rerouted.append(f"{len(moved)} of {evs}")
    finding = f"The optimum sends {' and '.join(rerouted)} EVs past their nearest station."
    return Section("Assignments", out, [finding], charts)


if __name__ == "__main__":
    as_script(measure, show)
