"""How much the optimum lowers the objective, for several weights on distance."""

import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, sweep, write_report

EVS = range(50, 401, 50)
ALPHAS = (0.005, 0.01, 0.02, 0.04)
TRADEOFF_EVS = 300


def measure(out: Path, seed: int, **options: Any) -> list[Results]:
    policies = ["nearest", "benders"]
    return [sweep("paper", policies, evs=EVS, alpha=ALPHAS, seed=seed, out=out, **options)]


def show(out: Path) -> dict[str, Any]:
    results, benders = load_results(out), {"policy": "benders"}
    reduction, tradeoff = (Figure((3.5, 2.7), layout="constrained") for _ in range(2))
    results.plot(
        "objective", "evs", "alpha", where=benders, difference="percent", ax=reduction.subplots()
    )
    results.plot(
        "generation_cost",
        "travel_km",
        "alpha",
        where=benders | {"evs": TRADEOFF_EVS},
        difference=True,
        ax=tradeoff.subplots(),
    )

    saved = results.summary.query("policy == 'benders' and metric == 'objective'")
    best = saved.loc[saved["diff_pct"].idxmin()]
    unserved = results.summary.query("metric == 'unserved'")["mean"].max()
    finding = (
        f"The optimum lowers the objective by at most {-best['diff_pct']:.2f}% ({best['evs']} "
        f"EVs, α = {best['alpha']}), with at most {unserved:g} EVs unserved."
    )
    caption = "Paired differences from nearest ± 95% confidence interval."
    return {
        "title": "Benefit",
        "findings": [finding],
        "charts": [
            ("reduction", "The optimum's objective, with 95% confidence bands.", reduction),
            ("tradeoff", f"The trade-off over α at {TRADEOFF_EVS} EVs.", tradeoff),
        ],
        "tables": [("differences", caption, results.table(difference=True))],
        "terms": ["objective", "alpha", "vdv", "unserved"],
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/benefit")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
