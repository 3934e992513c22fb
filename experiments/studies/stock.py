"""Uneven stock: two stations hold A/2 batteries each and two hold A/8, for A EVs."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, sweep, write_report

EVS = range(40, 401, 40)
RATIOS_AT = 200
SHARES = {"bus 5": 1 / 2, "bus 16": 1 / 2, "bus 31": 1 / 8, "bus 43": 1 / 8}
POLICIES = ["nearest", "benders"]


def measure(out: Path, seed: int, **options: Any) -> list[Results]:
    stock = {f"stations.{j}.batteries_per_ev": share for j, share in enumerate(SHARES.values())}
    return [sweep("paper", POLICIES, evs=EVS, vary=stock, seed=seed, out=out, **options)]


def show(out: Path) -> dict[str, Any]:
    results = load_results(out)
    lines, bars = (Figure((3.5, height), layout="constrained") for height in (3.4, 2.5))
    for ax, key in zip(lines.subplots(2, sharex=True), ("unserved", "vdv"), strict=True):
        results.plot(key, "evs", ax=ax, legend=key == "unserved").label_outer()

    summary, ax, used = results.summary, bars.subplots(), {}
    ratios = summary[
        summary["metric"].str.startswith("demand_ratio") & (summary["evs"] == RATIOS_AT)
    ]
    for shift, policy, line in zip((-0.2, 0.2), POLICIES, lines.axes[0].lines, strict=False):
        mean, high = 100 * ratios.loc[ratios["policy"] == policy, ["mean", "ci_high"]].to_numpy().T
        ax.bar(
            np.arange(4) + shift, mean, 0.38, yerr=high - mean, color=line.get_color(), label=policy
        )
        used[policy] = ", ".join(f"{percent:.1f}%" for percent in mean)
    ax.axhline(100, color="grey", linewidth=0.8)
    ax.set_xticks(range(4), list(SHARES))
    ax.set(xlabel="Station", ylabel="Demand over stock (%)")
    ax.legend()

    largest = summary[summary["evs"] == EVS[-1]].groupby("metric")["mean"].agg(list)
    most, vdv = largest["unserved"], largest["vdv"]
    finding = (
        f"With uneven stock and {RATIOS_AT} EVs, demand over stock is {used['nearest']} under "
        f"nearest-station and {used['benders']} under the optimum. Of {EVS[-1]} EVs, they leave "
        f"{most[0]:.1f} and {most[1]:.1f} unserved, with a VDV of {vdv[0]:.2g} and {vdv[1]:.2g}."
    )
    charts = [
        ("ratios", f"Demand over stock at {RATIOS_AT} EVs, with 95% intervals.", bars, ratios),
        ("unserved", "Unserved EVs and VDV, with 95% bands.", lines),
    ]
    return {"title": "Uneven stock", "findings": [finding], "charts": charts}


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/stock")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
