"""Benders' upper and lower bounds, round by round."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments import Results, load_results, run
from experiments.figures.convergence import bounds_chart
from experiments.reports.page import Section
from experiments.studies import as_script

EVS = (100, 300)


def measure(out: Path, seed: int, **_: Any) -> Results:
    policies = ["benders-paper", "benders"]
    return [run("paper", policies, evs=evs, seed=seed, out=out / f"{evs}") for evs in EVS][-1]


def show(out: Path) -> Section:
    charts, rounds = [], []
    for evs in EVS:
        results = load_results(out / f"{evs}")
        if chart := bounds_chart(results, f"bounds_{evs}"):
            charts.append(replace(chart, caption=f"{evs} EVs. {chart.caption}"))
        rounds.append(f"{results.summary['rounds'][0]} rounds for {evs} EVs")
    finding = f"Benders as printed closes its gap in {' and '.join(rounds)}."
    return Section("Convergence", out, [finding], charts)


if __name__ == "__main__":
    as_script(measure, show)
