"""Uneven stock: two stations hold A/2 batteries each and two hold A/8, for A EVs."""

from pathlib import Path
from typing import Any

import numpy as np

from experiments import Results, load_results, sweep
from experiments.figures.style import GREY, Chart, legend, panels, policy_looks
from experiments.figures.sweeps import MEAN, band
from experiments.reports.page import Section
from experiments.studies import as_script

EVS = range(40, 401, 40)
RATIOS_AT = 200
SHARES = (1 / 2, 1 / 2, 1 / 8, 1 / 8)
POLICIES = ["nearest", "benders"]


def measure(out: Path, seed: int, **options: Any) -> Results:
    stock = {f"stations.{j}.batteries_per_ev": share for j, share in enumerate(SHARES)}
    return sweep("paper", POLICIES, evs=EVS, vary=stock, seed=seed, out=out, **options)


def show(out: Path) -> Section:
    summary = load_results(out).summary
    ratios = summary[
        summary["metric"].str.startswith("demand_ratio") & (summary["evs"] == RATIOS_AT)
    ]
    bars, (ax,) = panels(1, 1, 2.5)
    lines, axes = panels(2, 1, 3.4, sharex=True)
    used = {}
    for n, (policy, look) in enumerate(policy_looks(POLICIES).items()):
        mean, _, high = 100 * ratios[ratios["policy"] == policy][list(MEAN)].to_numpy().T
        ax.bar(
            np.arange(1, 5) + 0.4 * n - 0.2,
            mean,
            0.38,
            yerr=high - mean,
            color=look["color"],
            label=policy,
        )
        used[policy] = ", ".join(f"{percent:.1f}%" for percent in mean)
        for panel, metric, title in zip(
            axes, ("unserved", "vdv"), ("Unserved EVs", "VDV (p.u.)"), strict=True
        ):
            rows = summary[(summary["policy"] == policy) & (summary["metric"] == metric)]
            band(panel, rows, "evs", MEAN, policy, look)
            panel.set_ylabel(title)
            panel.label_outer()
    ax.axhline(100, color=GREY, linewidth=0.8)
    ax.set(xticks=range(1, 5), xlabel="Station", ylabel="Demand over stock (%)")
    legend(bars, ax)
    legend(lines, *axes)

    largest = summary[summary["evs"] == EVS[-1]].groupby("metric")["mean"].agg(list)
    most, vdv = largest["unserved"], largest["vdv"]
    finding = (
        f"With uneven stock and {RATIOS_AT} EVs, demand over stock is {used['nearest']} under "
        f"nearest-station and {used['benders']} under the optimum. Of {EVS[-1]} EVs, they leave "
        f"{most[0]:.1f} and {most[1]:.1f} unserved, with a VDV of {vdv[0]:.2g} and {vdv[1]:.2g}."
    )
    charts = [
        Chart("ratios", f"Demand over stock at {RATIOS_AT} EVs, with 95% intervals.", bars, ratios),
        Chart(
            "unserved",
            "Unserved EVs and VDV, with 95% bands.",
            lines,
            summary.query("metric in ('unserved', 'vdv')"),
        ),
    ]
    return Section("Uneven stock", out, [finding], charts)


if __name__ == "__main__":
    as_script(measure, show)
