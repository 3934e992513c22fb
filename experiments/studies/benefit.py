"""How much the optimum lowers the objective, for several weights on distance."""

from pathlib import Path
from typing import Any

from experiments import Results, load_results, sweep
from experiments.figures import labels
from experiments.figures.style import Chart, legend, look, panels
from experiments.figures.sweeps import PERCENT, band, tradeoff_chart
from experiments.reports.of_sweep import sweep_tables
from experiments.reports.page import Section
from experiments.studies import as_script

EVS = range(50, 401, 50)
ALPHAS = (0.005, 0.01, 0.02, 0.04)
TRADEOFF_EVS = 300


def measure(out: Path, seed: int, **options: Any) -> Results:
    return sweep(
        "paper", ["nearest", "benders"], evs=EVS, alpha=ALPHAS, seed=seed, out=out, **options
    )


def show(out: Path) -> Section:
    results = load_results(out)
    summary = results.summary
    saved = summary.query("policy == 'benders' and metric == 'objective'").copy()
    saved[["reduction_pct", "high", "low"]] = -saved[list(PERCENT)]
    figure, (ax,) = panels(1, 1, 2.6)
    for n, (alpha, rows) in enumerate(saved.groupby("alpha")):
        band(ax, rows, "evs", ["reduction_pct", "low", "high"], f"α = {alpha} $/km", look(n + 3))
    ax.set_ylabel("Objective below nearest-station's (%)")
    legend(figure, ax, columns=2)

    best, unserved = (
        saved.loc[saved["reduction_pct"].idxmax()],
        summary.query("metric == 'unserved'"),
    )
    finding = (
        f"The optimum lowers the objective by at most {best['reduction_pct']:.2f}% ({best['evs']} "
        f"EVs, α = {best['alpha']}), with at most {unserved['mean'].max():g} EVs unserved."
    )
    caption = "Relative reduction, with 95% bands. The table gives VDV and unserved EVs beside it."
    tradeoff = tradeoff_chart(
        summary[summary["evs"] == TRADEOFF_EVS], "tradeoff", f" at {TRADEOFF_EVS} EVs"
    )
    charts = [Chart("reduction", caption, figure, saved), tradeoff]
    terms = [labels.measure(key) for key in ("objective", "alpha", "vdv", "unserved")]
    return Section("Benefit", out, [finding], charts, sweep_tables(results)[1:], terms)


if __name__ == "__main__":
    as_script(measure, show)
