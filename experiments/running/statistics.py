"""Means and paired differences with 95% confidence intervals."""

from math import nan, sqrt

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from feeders.arrays import Floats
from sim.measures.table import PERCENT_OF

MOST_RUNS_ADVISED = 1000


def interval(values: Floats) -> tuple[float, float, float]:
    """The mean of the values that exist, and Student's t interval around it."""
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return float(known[0]) if len(known) else nan, nan, nan
    mean = float(known.mean())
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1)) / sqrt(len(known))
    return mean, mean - half, mean + half


def runs_to_settle(differences: Floats) -> int | None:
    """How many paired runs would show, four times in five, that a difference of this mean and
    spread is not 0. None if that is more than can be advised."""
    runs = np.arange(len(differences) + 1, MOST_RUNS_ADVISED + 1)
    t = stdtrit(runs - 1, 0.975) + stdtrit(runs - 1, 0.8)
    enough = t * differences.std(ddof=1) / np.sqrt(runs) <= abs(differences.mean())
    return int(runs[enough][0]) if enough.any() else None


def summarise(values: dict[str, Floats], metrics: list[str], baseline: str) -> pd.DataFrame:
    """A row for each policy and metric. Each policy's values are by run and metric.

    Policies met the same draws in a run, so differences are taken run by run.
    """
    rows, of_baseline = [], dict(zip(metrics, values[baseline].T, strict=True))
    for policy, table in values.items():
        for metric, own, base in zip(metrics, table.T, values[baseline].T, strict=True):
            difference = own - base
            whole = of_baseline.get(PERCENT_OF.get(metric, metric), base)
            percent = 100 * difference / np.abs(whole) if whole.all() else nan * whole
            missing, pairs = int(np.isnan(own).sum()), int(np.isfinite(difference).sum())
            head = policy, metric, len(own), missing, *interval(own)
            rows.append((*head, baseline, pairs, *interval(difference), *interval(percent)))
    columns = [
        "policy",
        "metric",
        "runs",
        "missing",
        "mean",
        "ci_low",
        "ci_high",
        "baseline",
        "pairs",
    ]
    columns += [
        f"{kind}{end}" for kind in ("diff", "diff_pct") for end in ("", "_ci_low", "_ci_high")
    ]
    return pd.DataFrame(rows, columns=columns)
