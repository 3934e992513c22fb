"""Voltage drop violation against the number of EVs."""

from pathlib import Path
from typing import Any

from experiments import Results, load_results, sweep
from experiments.figures.labels import label
from experiments.figures.style import Chart, legend, panels, policy_looks
from experiments.figures.sweeps import MEAN, band
from experiments.reports.of_sweep import sweep_tables
from experiments.reports.page import Section
from experiments.studies import as_script

EVS = range(240, 401, 20)
POLICIES = ["nearest", "benders"]


def measure(out: Path, seed: int, **options: Any) -> Results:
    return sweep("paper", POLICIES, evs=EVS, seed=seed, out=out, **options)


def show(out: Path) -> Section:
    results = load_results(out)
    vdv = results.summary.query("metric == 'vdv'")
    figure, (ax,) = panels(1, 1, 2.5)
    for policy, look in policy_looks(POLICIES).items():
        band(ax, vdv[vdv["policy"] == policy], "evs", MEAN, policy, look)
    ax.set_ylabel(label("vdv"))
    legend(figure, ax)
    nearest, optimal = (vdv[vdv["policy"] == policy]["mean"] for policy in POLICIES)
    finding = (
        f"Nearest-station's mean VDV goes from {nearest.iloc[0]:.4f} p.u. at {EVS[0]} EVs to "
        f"{nearest.iloc[-1]:.4f} at {EVS[-1]}. The optimum's is at most {optimal.max():.2g}."
    )
    chart = Chart("vdv", "Mean voltage drop violation, with 95% confidence bands.", figure, vdv)
    return Section("Voltage drop violation", out, [finding], [chart], sweep_tables(results)[:1])


if __name__ == "__main__":
    as_script(measure, show)
