"""Charts of a sweep's summary, with 95% confidence intervals."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.figures.labels import label
from experiments.figures.style import GREY, Chart, legend, literal, panels, policy_looks

MEAN = ("mean", "ci_low", "ci_high")
DIFFERENCE = ("diff", "diff_ci_low", "diff_ci_high")
PERCENT = ("diff_pct", "diff_pct_ci_low", "diff_pct_ci_high")


def band(
    ax: Axes, rows: pd.DataFrame, x: str, columns: Sequence[str], name: str, look: dict[str, Any]
) -> None:
    """A line with its confidence band. A point is ringed if some of its runs have no value."""
    numeric = pd.api.types.is_numeric_dtype(rows[x]) and rows[x].dtype != bool
    rows = rows.sort_values(x) if numeric else rows
    at = rows[x] if numeric else rows[x].map(lambda value: literal(value, 14))
    mean, low, high = (rows[column].astype(float) for column in columns)
    ax.plot(at, mean, **look, label=literal(name))
    ax.fill_between(at, low, high, color=look["color"], alpha=0.2, linewidth=0)
    if (partial := _partial(rows, columns)).any():
        ax.plot(at[partial], mean[partial], **_RING)
    if pd.api.types.is_integer_dtype(rows[x]):
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    ax.set_xlabel(literal(label(x)))


_RING: dict[str, Any] = {
    "marker": "o", "linestyle": "", "markersize": 8, "markerfacecolor": "none", "color": "black",
    "markeredgewidth": 0.6, "label": "some runs have no value",
}  # fmt: skip


def _partial(rows: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    if "missing" not in rows:
        return pd.Series(False, rows.index)
    return rows["missing"] > 0 if columns == MEAN else rows["pairs"] < rows["runs"]


def trend_chart(rows: pd.DataFrame, x: str, metrics: list[str], name: str, where: str) -> Chart:
    """Metrics against one setting. The first, a cost, is shown against the baseline's."""
    figure, axes = panels(len(metrics), 1, 0.6 + 1.2 * len(metrics), sharex=True)
    looks = policy_looks(list(rows["policy"].unique()))
    for ax, metric in zip(axes, metrics, strict=True):
        paired = metric == metrics[0] and len(looks) > 1
        for policy, look in looks.items():
            own = rows[(rows["policy"] == policy) & (rows["metric"] == metric)]
            band(ax, own, x, DIFFERENCE if paired else MEAN, policy, look)
        against = f", minus {rows['baseline'].iloc[0]}" if paired else ""
        ax.set_title(literal(label(metric) + against, 55))
        ax.label_outer()
    legend(figure, *axes)
    caption = f"Means with 95% confidence bands{where}."
    return Chart(name, caption, figure, rows[rows["metric"].isin(metrics)])


def comparison_chart(rows: pd.DataFrame, metrics: list[str]) -> Chart:
    """Policies side by side at a single setting."""
    looks = policy_looks(list(rows["policy"].unique()))
    across = 4 if len(metrics) == 8 else 3
    lines = -(-len(metrics) // across)
    figure, axes = panels(lines, across, lines * (0.75 + 0.17 * len(looks)), wide=True, sharey=True)
    for ax, metric in zip(axes, metrics, strict=False):
        columns = DIFFERENCE if metric == metrics[0] and len(looks) > 1 else MEAN
        own = rows[rows["metric"] == metric].reset_index(drop=True)
        for y, (policy, mean, low, high) in enumerate(own[["policy", *columns]].to_numpy()):
            ax.plot([low, high], [y, y], color=looks[policy]["color"])
            ax.plot(mean, y, **looks[policy], markersize=4.5)
        if (partial := _partial(own, columns)).any():
            ax.plot(own.loc[partial, columns[0]], own.index[partial], **_RING)
        against = (
            f"\nminus {literal(rows['baseline'].iloc[0], 20)}" if columns == DIFFERENCE else ""
        )
        ax.set_xlabel(literal(label(metric)) + against)
        ax.xaxis.set_major_locator(MaxNLocator(3))
        if against:
            ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    for ax in axes[len(metrics) :]:
        ax.remove()
    axes[0].set_yticks(range(len(looks)), [literal(policy, 24) for policy in looks])
    axes[0].set_ylim(len(looks) - 0.5, -0.5)
    legend(figure, *axes[: len(metrics)])
    caption = "Means with 95% confidence intervals. The times are in timing.csv."
    shown = rows["metric"].isin(metrics) & (rows["metric"] != "seconds")
    return Chart("comparison", caption, figure, rows[shown])


def tradeoff_chart(rows: pd.DataFrame, name: str, where: str) -> Chart:
    """Generation cost against distance as alpha varies, with unserved EVs and VDV beneath."""
    figure, axes = panels(3, 1, 4.6, height_ratios=[2.6, 1, 1])
    looks = policy_looks(list(rows["policy"].unique()))
    columns = DIFFERENCE if len(looks) > 1 else MEAN
    for policy, look in looks.items():
        own = rows[rows["policy"] == policy].sort_values("alpha")
        km, cost = (own[own["metric"] == metric] for metric in ("travel_km", "generation_cost"))
        x, y = km[columns[0]].to_numpy(), cost[columns[0]].to_numpy()
        spread = {"xerr": km[columns[2]] - x, "yerr": cost[columns[2]] - y}
        axes[0].errorbar(x, y, **spread, **look, elinewidth=0.6, label=literal(policy))
        if len(set(x)) > 1:
            for alpha, *place in zip(km["alpha"], x, y, strict=True):
                axes[0].annotate(
                    f"α = {alpha:g}", tuple(place), (4, 4), textcoords="offset points", fontsize=6.5
                )
        for ax, metric in zip(axes[1:], ("vdv", "unserved"), strict=True):
            band(ax, own[own["metric"] == metric], "alpha", MEAN, policy, look)
            ax.set_title(label(metric))
    less = f", minus {literal(rows['baseline'].iloc[0], 18)}" if len(looks) > 1 else ""
    axes[0].set(xlabel=f"Distance (km){less}", title=rf"Generation cost (\$){less}")
    axes[0].margins(0.15)
    axes[1].set_xlabel("")
    legend(figure, *axes[1:])
    data = rows[rows["metric"].isin(["travel_km", "generation_cost", "vdv", "unserved"])]
    return Chart(name, f"The trade-off over α{where}, with 95% confidence intervals.", figure, data)
