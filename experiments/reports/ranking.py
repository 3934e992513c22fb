"""The order of policies that met the same draws, and the scorecard that shows it."""

from collections.abc import Mapping, Sequence
from math import inf, isnan, nan
from typing import Any

import pandas as pd

from experiments.labels import label, number, with_interval
from experiments.reports.comparison import Comparison, Estimate, broken_limits
from experiments.reports.table import ReportTable

MEANS = (
    *("total_cost", "late_evs", "abandoned", "late_or_abandoned", "regret", "seconds"),
    "unserved_requests",
)
CAPTION = (
    "Controllable cost in percent above (+) or below (−) that of {}, {}. "
    "A policy that fails or breaks the grid's limits in any run is marked, and ranks below the "
    "others."
)


def by_policy(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each policy's runs at one setting, indexed by run."""
    return {str(name): own for name, own in runs.set_index("run").groupby("policy", sort=False)}


def cheapest_first(policies: Mapping[str, pd.DataFrame], cost: str) -> list[str]:
    """A policy that has no cost in more runs comes later, since its mean leaves out the hard ones.
    Those that lack equally many are compared on the runs that they share."""
    costs = pd.DataFrame({name: runs[cost] for name, runs in policies.items()}, dtype=float)
    missing = costs.isna().sum()

    def place(name: str) -> tuple[int, float]:
        mean = costs.loc[:, missing == missing[name]].dropna()[name].mean()
        return missing[name], inf if isnan(mean) else mean

    return sorted(policies, key=place)


def ranked(policies: Mapping[str, pd.DataFrame], cost: str) -> list[str]:
    """Those that keep the grid's limits, then those that break them, and then those that fail."""
    return sorted(
        cheapest_first(policies, cost),
        key=lambda name: (policies[name][cost].isna().sum(), bool(broken_limits(policies[name]))),
    )


def percent_above(own: pd.DataFrame, reference: pd.DataFrame) -> Estimate:
    """The extra total cost, run by run, in percent of the reference's controllable cost. There is
    none unless both have a cost in every run."""
    comparison = Comparison.paired(own, reference, "total_cost")
    return comparison.percent if len(comparison.own) == len(own) else Estimate(nan, nan, nan)


def percent_text(mean: float, low: float, high: float) -> str:
    """With its sign, and with its interval if it has one."""
    if isnan(low) and not isnan(mean):
        return f"{mean:+z.1f}"
    return with_interval(mean, low, high, sign="+")


def percent_columns(reference: str) -> list[str]:
    """The names in a scorecard of the mean of `percent_above`, and of its interval's ends."""
    return [f"vs_{reference.replace('-', '_')}_pct{end}" for end in ("", "_ci_low", "_ci_high")]


def scorecard(runs: pd.DataFrame, keys: list[str], references: Sequence[str]) -> pd.DataFrame:
    """A row for each policy at each setting of the `keys`, in the order of their rank."""
    rows = []
    for values, setting in runs.groupby(keys, sort=False, dropna=False) if keys else [((), runs)]:
        policies = by_policy(setting)
        for rank, name in enumerate(ranked(policies, "total_cost"), 1):
            own = policies[name]
            row: dict[str, Any] = dict(zip(keys, values, strict=True))
            row |= {"rank": rank, "policy": name, "runs": len(own)}
            row["failed_runs"] = own["total_cost"].isna().sum()
            row["breaking_runs"] = sum(bool(broken_limits(own.loc[[run]])) for run in own.index)
            for reference in references:
                estimate = percent_above(own, policies[reference])
                row |= zip(percent_columns(reference), estimate, strict=True)
            rows.append(row | own.reindex(columns=MEANS).mean(skipna=False).to_dict())
    return pd.DataFrame(rows)


def scorecard_table(card: pd.DataFrame, keys: list[str], references: Sequence[str]) -> ReportTable:
    """The same for people to read."""
    table = {label(key): card[key].map(str).tolist() for key in keys}
    table |= {"Policy": card["policy"].tolist(), "Rank": card["rank"].tolist()}
    table["Mark"] = [_mark(row) for row in card.to_dict("records")]
    for reference in references:
        estimates = card[percent_columns(reference)].to_numpy(dtype=float)
        table[f"Against {reference} (%)"] = [
            "" if policy == reference else percent_text(mean, low, high)
            for policy, (mean, low, high) in zip(card["policy"], estimates, strict=True)
        ]
    titles = {"unserved_requests": "Unserved", "late_evs": "Late", "abandoned": "Gave up"}
    for key, title in (titles | {"regret": "Regret ($)"}).items():
        if key in card and card[key].notna().any():
            table[title] = ["" if isnan(mean) else number(mean, 2) for mean in card[key]]
    table["Time (s)"] = ["" if isnan(mean) else f"{mean:,.2f}" for mean in card["seconds"]]
    runs = card["runs"].max()
    basis = f"± the 95% confidence interval of {runs} paired runs" if runs > 1 else "in one run"
    caption = CAPTION.format(" and ".join(references), basis)
    return ReportTable("scorecard", caption, pd.DataFrame(table), len(keys) + 1)


def _mark(row: dict[str, Any]) -> str:
    for words, key in (("fails", "failed_runs"), ("breaks", "breaking_runs")):
        if row[key]:
            return f"{words} {row[key]}/{row['runs']}"
    return ""
