"""What each policy's cost is made of."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.figures.measures import rows_where
from experiments.figures.style import axes_for, finished, literal
from experiments.labels import label, setting_words
from experiments.stored.results import StoredResults
from feeders.errors import InputError
from sim.measures.terms import cost_parts, decision_wait_cost

WAITING = "idle time before a station is given"
VISIBLE_SHARE = 1e-3  # of the longest bar
_FILLS = [
    *[("#0060A0", ""), ("#E69F00", ""), ("#F5DDA6", "//////"), ("#000000", "")],
    *[
        ("#9FD3F2", "xxxxx"),
        ("#CC79A7", "\\\\\\\\\\\\"),
        ("#DDDDDD", "....."),
        ("#009E73", "|||||"),
    ],
    *[("#D55E00", "-----"), ("#FFFFFF", "+++++"), ("#999933", "ooo"), ("#882255", "***")],
]


def plot_costs(results: StoredResults, *, ax: Axes | None = None) -> Axes:
    """Draw each policy's controllable cost as a bar, stacked by its parts.

    A sweep has a bar for each policy and setting, with the means of its runs. A single interval
    shows its objective, which is generation and distance.

    Parameters
    ----------
    results : Results
        The results of `run` or `sweep`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, in your own Matplotlib settings. By default pyplot makes new ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.run("day", ["nearest", "informed"], evs=50, overrides={"day.hours": 2})
    >>> swapsim.plot_costs(results).get_legend().texts[0].get_text()
    'charging'
    """
    if not isinstance(results, StoredResults) or results.manifest["kind"] not in ("run", "sweep"):
        raise InputError("costs are drawn from the results of run() or sweep()")
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "fontsize": "small"}
    return finished(draw_costs(results, {}, ax), legend=True, **above)


def draw_costs(results: StoredResults, where: Mapping[str, Any], ax: Axes | None) -> Axes:
    """A bar for each policy at each of the chosen settings. Negative parts stand left of 0."""
    runs, keys = results.each_run, [*results.varied, "policy"]
    parts = cost_parts(runs)
    if "idle time" in parts:
        parts.insert(parts.columns.get_loc("idle time") + 1, WAITING, decision_wait_cost(runs))
        parts["idle time"] -= parts[WAITING]
    parts = parts.where(parts.notna().all(axis=1), axis=0)  # a run without a cost has no parts
    by_bar = parts.groupby([runs[key] for key in keys], sort=False, dropna=False)
    means, counted = by_bar.mean(), by_bar.count().iloc[:, 0]
    shown = means.abs().max() > VISIBLE_SHARE * means.sum(axis=1).abs().max()
    bars = rows_where(results, means.assign(runs=counted).reset_index(), where).reset_index(
        drop=True
    )
    ax = axes_for(bars, ax)

    named = [key for key in results.varied if bars[key].nunique(dropna=False) > 1]
    policies = len(results.manifest["policies"])
    y = bars.index + 0.6 * (bars.index // policies)  # with a gap between settings
    right, left = pd.Series(0.0, bars.index), pd.Series(0.0, bars.index)
    for part, (colour, hatch) in zip(parts, cycle(_FILLS)):
        amount = bars[part].fillna(0.0)
        if shown[part]:
            name = "other idle time" if part == "idle time" and shown[WAITING] else part
            name = name.removeprefix("the ")
            style: dict[str, Any] = {
                "color": colour,
                "hatch": hatch,
                "edgecolor": "black",
                "linewidth": 0.3,
            }
            ax.barh(y, amount, left=right.where(amount >= 0, left), label=name, **style)
        right, left = right + amount.clip(lower=0), left + amount.clip(upper=0)
    if (left < -VISIBLE_SHARE * right.max()).any():
        ax.plot(right + left, y, "D", color="white", markeredgecolor="black", label="sum")
    for row in bars.index[bars["runs"] < (every := runs["run"].nunique())]:
        words = f" {bars['runs'][row]} of {every} runs" if bars["runs"][row] else " no value"
        ax.annotate(words, (right[row], y[row]), va="center", fontsize="small")

    names = [
        ", ".join([row["policy"], *(setting_words(key, row[key]) for key in named)])
        for row in bars.to_dict("records")
    ]
    ax.set_yticks(y, [literal(name, 48) for name in names])
    ax.set_ylim(y[-1] + 0.7, -0.7)
    ax.grid(axis="y", visible=False)
    ax.xaxis.set_major_locator(MaxNLocator(3))
    ax.set_xlabel(literal(label("controllable_cost" if "total_cost" in runs else "objective")))
    return ax
