"""The report of a score: its findings, its scorecard as dots, and one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.figures.style import GREY, Chart, legend, literal, panels, policy_looks
from experiments.reports.overview import findings_of, tables_of
from experiments.reports.page import Section
from experiments.reports.ranking import percent_columns
from experiments.stored.results import StoredResults

TERMS = ["total_cost", "controllable_cost", "late_evs", "abandoned", "regret", "seconds"]
MOST_LINEAR_PCT = 50
_CAN_BE_HOLLOW = {"x": "X", "1": "H"}


def score_section(results: StoredResults) -> Section:
    """The scorecard, drawn and as a table."""
    manifest = results.manifest
    columns = {name: percent_columns(name) for name in manifest["references"]}
    figure = scorecard_figure(results.summary, columns, list(manifest["policies"]))
    runs = manifest["runs"]
    basis = f"means of {runs} paired runs, with 95% confidence intervals" if runs > 1 else "one run"
    caption = (
        f"Score version {manifest['score_version']}: {basis}. Costs are in percent of the other "
        "policy's controllable cost. Requests and times are those of a day, and for all are summed."
    )
    chart = Chart("score", caption, figure, results.summary)
    return Section("Results", findings_of(results), [chart], tables_of(results), TERMS, day=True)


def scorecard_figure(
    card: pd.DataFrame, references: Mapping[str, list[str]], policies: Sequence[str]
) -> Figure:
    """`references` names the columns of the cost against each: its mean, low end and high end."""
    conditions = list(card["condition"].unique())
    height_in = 1.0 + len(conditions) * (0.1 + 0.07 * len(policies))
    figure, axes = panels(1, len(references) + 2, height_in, wide=True, sharey=True)
    *costs, missed, time = axes
    for n, (policy, look) in enumerate(policy_looks(policies).items()):
        own = card[card["policy"] == policy]
        y = own["condition"].map(conditions.index) + 0.75 * ((n + 0.5) / len(policies) - 0.5)
        look |= {"linestyle": "", "marker": _CAN_BE_HOLLOW.get(look["marker"], look["marker"])}
        for ax, (reference, (mean, low, high)) in zip(costs, references.items(), strict=True):
            if policy != reference:
                ax.hlines(y, own[low], own[high], color=look["color"], linewidth=0.8)
                _dots(ax, own[mean], y, own, look)
        _dots(missed, own["late_or_abandoned"], y, own, look)
        _dots(time, own["seconds"], y, own, look)
        time.plot([], [], **look, label=literal(policy))
        for row in y[own["failed_runs"] > 0]:
            words = costs[0].text(0.98, row, "fails", color=look["color"], fontsize="small")
            words.set(transform=costs[0].get_yaxis_transform(), ha="right", va="center")
    if card["breaking_runs"].any():
        time.plot([], [], "o", color=GREY, markerfacecolor="white", label="hollow: breaks limits")

    for ax, reference in zip(costs, references, strict=True):
        ax.axvline(0, color=GREY, linewidth=0.6, zorder=1)
        ax.set_xlabel(f"Cost against\n{reference} (%)")
    missed.set_xlabel("Late or abandoned\nrequests")
    most = max(card["late_or_abandoned"].max(), 1)
    missed.set_xlim(-0.08 * most, 1.08 * most)
    time.set(xlabel="Policy's\ntime (s)", xscale="log")
    for ax in (*costs, missed):
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=ax is missed))
    for ax in [ax for ax in costs if ax.get_xlim()[1] > MOST_LINEAR_PCT]:
        ax.set_xscale("symlog", linthresh=10)  # or one dear policy would hide all other differences
        ax.autoscale_view()
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlabel(f"{ax.get_xlabel()}\nlog scale beyond 10")
    for ax in axes:
        ax.grid(visible=False, axis="y")
        ax.tick_params(axis="y", length=0)
        for row in np.arange(0, len(conditions), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="#f5f5f5", linewidth=0, zorder=0)
    time.set_yticks(range(len(conditions)), conditions)
    time.set_ylim(len(conditions) - 0.5, -0.5)
    legend(figure, time, columns=5)
    return figure


def _dots(ax: Axes, x: pd.Series, y: pd.Series, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    breaks = rows["breaking_runs"] > 0
    ax.plot(x[~breaks], y[~breaks], **look)
    ax.plot(x[breaks], y[breaks], **look, markerfacecolor="white")
