"""When coordinating swaps pays: the built-in day, with one condition changed at a time."""

from pathlib import Path
from typing import Any

import pandas as pd

from experiments import load_results, sweep
from experiments.figures import labels
from experiments.figures.style import GREY, Chart, legend, panels, policy_looks
from experiments.figures.sweeps import DIFFERENCE, MEAN
from experiments.reports.findings import findings
from experiments.reports.page import Section
from experiments.reports.table import Table
from experiments.stored.results import claim, new_manifest, store

POLICIES = ["unaided", "nearest", "capped", "benders", "posted"]
WARMUP = {"day.warmup_hours": 3}
METRICS = {"total_cost": DIFFERENCE, "vdv_hours": MEAN, "late_evs": MEAN}


def _stock(*batteries: int) -> dict[str, int]:
    return {f"stations.{j}.batteries": count for j, count in enumerate(batteries)}


CONDITIONS: dict[str, dict[str, dict[str, Any]]] = {
    "Taxis": {"400": {"evs": 400}, "600": {"evs": 600}, "800": {}, "900": {"evs": 900}},
    "Batteries at buses 5 and 16": {
        "130, 80": {},
        "93, 93": _stock(93, 93, 92, 92),
        "80, 130": _stock(80, 130, 80, 80),
    },
    "Interval (min)": {"5": {"interval_min": 5}, "15": {}, "30": {"interval_min": 30}},
    "Work while waiting": {"no": {}, "yes": {"fleet.work_while_waiting": True}},
}


def measure(out: Path, seed: int, runs: int, **options: Any) -> int:
    """A sweep for each condition, in its own folder. Returns how many runs failed."""
    command = f"swapsim coordination --runs {runs} --seed {seed}"
    manifest = new_manifest("coordination", command=command, seed=seed, runs=runs)
    claim(out, "coordination")
    summaries, all_runs, failed = [], [], 0
    for number, (factor, levels) in enumerate(CONDITIONS.items()):
        for level, keys in levels.items():
            name = f"{number}-{level.replace(', ', '-')}" if keys else "default"
            results = sweep(
                "day", POLICIES, vary=WARMUP | keys, seed=seed, runs=runs, out=out / name, **options
            )
            failed += results.manifest["failed"]
            summaries.append(results.summary.assign(factor=factor, level=level))
            all_runs.append(results.runs.assign(condition=f"{factor}: {level}" if keys else name))
    every = pd.concat(all_runs).drop_duplicates(["condition", "policy", "run"])
    store(out, manifest, summary=pd.concat(summaries), runs=every)
    return failed


def show(out: Path) -> Section:
    """One figure, with a column for each factor."""
    results = load_results(out)
    data = results.summary[results.summary["metric"].isin(METRICS)]
    factors = list(data["factor"].unique())
    figure, axes = panels(len(METRICS), len(factors), 5.4, wide=True, sharex="col", sharey="row")
    for ax, (metric, factor) in zip(axes, ((m, f) for m in METRICS for f in factors), strict=True):
        for shift, (policy, look) in enumerate(policy_looks(POLICIES).items(), -2):
            own = data.query("metric == @metric and factor == @factor and policy == @policy")
            mean, low, high = own[list(METRICS[metric])].to_numpy(dtype=float).T
            at = [n + 0.07 * shift for n in range(len(own))]
            ax.errorbar(at, mean, [mean - low, high - mean], **look, elinewidth=0.8, label=policy)
        ax.axhline(0, color=GREY, linewidth=0.6, zorder=1)
        ax.set_xticks(range(len(own)), own["level"])
        against = "\nminus unaided's" if METRICS[metric] == DIFFERENCE else ""
        ax.set(xlabel=factor, ylabel=labels.label(metric) + against)
        ax.margins(x=0.12)
        ax.label_outer()
    legend(figure, axes[0], columns=5)
    caption = (
        "The built-in day with one condition changed at a time, with 95% confidence intervals. "
        "The default has 800 taxis, 130, 80, 80 and 80 batteries, 15-minute intervals, and taxis "
        "that stand while they wait."
    )
    chart = Chart("coordination", caption, figure, data)
    terms = [labels.measure(key) for key in (*METRICS, "idle_hours", "empty_km", "energy_debt")]
    tables = [_table(data, metric) for metric in METRICS]
    return Section("Results", out, findings(results.runs, ["condition"]), [chart], tables, terms)


def _table(data: pd.DataFrame, metric: str) -> Table:
    rows, sign = data[data["metric"] == metric], "+" if METRICS[metric] == DIFFERENCE else ""
    cells = [
        labels.with_interval(mean, low, high, sign)
        for mean, low, high in rows[list(METRICS[metric])].to_numpy()
    ]
    rows = rows.assign(cell=cells, Condition=rows["factor"] + ": " + rows["level"].astype(str))
    wide = rows.pivot_table("cell", "Condition", "policy", aggfunc="first", sort=False)
    against = ", minus unaided's" if sign else ""
    return Table(metric, f"{labels.label(metric)}{against} ± 95% interval.", wide.reset_index())
