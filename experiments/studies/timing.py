"""Computation time against the number of EVs."""

from pathlib import Path
from typing import Any

from experiments import Results, load_results, sweep
from experiments.figures.style import Chart, legend, panels, policy_looks
from experiments.figures.sweeps import band
from experiments.reports.page import Section
from experiments.studies import as_script

EVS = range(50, 401, 50)
POLICIES = ["benders-paper", "benders"]


def measure(out: Path, seed: int, **options: Any) -> Results:
    return sweep("paper", POLICIES, evs=EVS, seed=seed, out=out, **options)


def show(out: Path) -> Section:
    times = load_results(out).timing
    figure, (ax,) = panels(1, 1, 2.5)
    columns = ["mean_seconds", "ci_low_seconds", "ci_high_seconds"]
    for policy, look in policy_looks(POLICIES).items():
        band(ax, times[times["policy"] == policy], "evs", columns, policy, look)
    ax.set(yscale="log", ylabel="Time to the proven optimum (s)")
    ax.set_ylim(times["mean_seconds"].min() / 3, times["mean_seconds"].max() * 3)
    legend(figure, ax)
    printed, fast = times[times["evs"] == max(EVS)]["mean_seconds"]
    finding = (
        f"At {max(EVS)} EVs, Benders as printed takes {printed:.2g} s and benders {fast:.2g} s."
    )
    chart = Chart("time", "Mean computation time, with 95% confidence bands.", figure, times)
    return Section("Computation time", out, [finding], [chart])


if __name__ == "__main__":
    as_script(measure, show)
