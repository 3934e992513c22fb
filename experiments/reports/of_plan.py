"""The reports of the planning commands: `size`, `host`, `site` and the hosting capacity."""

from math import inf
from typing import Any

import numpy as np
import pandas as pd

from experiments.figures.maps import draw_streets
from experiments.figures.one_line import far_apart, plot_feeder
from experiments.figures.style import GREY, Chart, capacity_dots, legend, literal, look, panels
from experiments.labels import number
from experiments.reports.overview import RUNNERS_UP, tables_of
from experiments.reports.page import Section
from experiments.reports.table import ReportTable
from experiments.stored.results import StoredResults
from sim.scenarios.scenario import Scenario


def plan_section(results: StoredResults) -> Section:
    """Cost against service, or demand against service."""
    manifest, charts = results.manifest, []
    if len(trials := results.trials):
        sizing, target = manifest["kind"] == "size", manifest["target"]
        x = trials["cost"] / 1e6 if sizing else trials["scale"]
        figure, [ax] = panels(1, 1, 2.7)
        search, keeps = trials["stage"] == "search", trials["keeps_limits"]
        fresh = trials["stage"] == "confirmation"
        for name, chosen, style in [
            ("search", search & keeps, look(3)),
            ("breaks grid limits", (search | fresh) & ~keeps, look(6)),
            ("fresh days", fresh & keeps, look(2)),
        ]:
            if len(own := 100 * trials.loc[chosen, ["missed", "low", "high"]]):
                missed, low, high = own.to_numpy().T
                style |= {"linestyle": "", "elinewidth": 0.5}
                ax.errorbar(
                    x[chosen].to_numpy(), missed, [missed - low, high - missed], **style, label=name
                )
        ax.axhline(100 * target, color=GREY, linewidth=0.8, linestyle="--", label="target")
        ax.set_yscale("symlog", linthresh=200 * target)
        ticks = [0, *(100 * target * n for n in (1, 2, 5, 10, 20, 50) if target * n <= 1)]
        top = ax.get_ylim()[1]
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set(ylim=(0, top), ylabel="Late or abandoned (% of requests)")
        ax.set_xlabel(
            r"Cost of equipment (\$ million)" if sizing else "Demand (times the scenario's)"
        )
        legend(figure, ax, columns=2)
        caption = (
            "Each trial with its 95% interval. The scale is logarithmic above twice the target."
        )
        charts.append(Chart("service", caption, figure, trials))
    return Section("Results", manifest["findings"], charts, tables_of(results))


def site_section(results: StoredResults) -> Section:
    """The map of the candidates, and the best designs with their intervals."""
    charts = [_site_map(results)]
    if (
        len(results.stations)
        and len(trials := results.trials.query("keeps_limits")[:RUNNERS_UP]) > 1
    ):
        figure, [ax] = panels(1, 1, 2.2)
        mean, low, high = trials[["above_best", "above_best_low", "above_best_high"]].to_numpy().T
        ranks = range(1, len(trials) + 1)
        ax.errorbar(ranks, mean, [mean - low, high - mean], fmt="o", color=look(1)["color"])
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set(xticks=ranks, xlabel="Design, by its rank", ylabel=r"Cost above the best (\$ a run)")
        caption = "The designs of the table, with 95% intervals from paired days."
        charts.append(Chart("runners_up", caption, figure, trials))
    return Section("Results", results.manifest["findings"], charts, tables_of(results))


def _site_map(results: StoredResults) -> Chart:
    figure, [ax] = panels(1, 1, 3.3)
    candidates, demand = results.candidates, results.demand
    draw_streets(ax, results)
    ax.scatter(demand["x_km"], demand["y_km"], 1.5, "#bbbbbb", linewidths=0, label="request")
    capacity_dots(ax, candidates["x_km"], candidates["y_km"], candidates["capacity_mw"])
    for column, marker, size, name in [
        ("chosen", "o", 75, "chosen"),
        ("chosen_without_limits", "D", 105, "best without limits"),
    ]:
        ring: dict[str, Any] = {"edgecolors": "black" if column == "chosen" else look(6)["color"]}
        if len(own := candidates[candidates[column]]):
            ax.scatter(own["x_km"], own["y_km"], size, "none", marker=marker, **ring, label=name)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
    best = candidates["chosen"] | candidates["chosen_without_limits"]
    order = [*np.flatnonzero(best), *range(len(candidates) if len(candidates) <= 20 else 0)]
    places = candidates[["x_km", "y_km"]].to_numpy()
    for row in candidates.iloc[far_apart(places, order, np.array([0.25, 0.07]))].itertuples():
        text: dict[str, Any] = {"ha": "center", "fontsize": "small", "bbox": box}
        at = row.x_km, row.y_km
        ax.annotate(
            literal(row.name, 14),
            at,
            (0, 8),
            textcoords="offset points",
            **text,
        )
    ax.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
    ax.grid(False)
    ax.margins(0.08)
    legend(figure, ax, columns=2)
    caption = "The candidates, coloured by the hosting capacity of their buses, and the choice."
    return Chart("sites", caption, figure, candidates)


def capacity_section(scenario: Scenario, capacity: pd.DataFrame) -> Section:
    """Each bus's hosting capacity, on the feeder's diagram and as a table."""
    figure, [ax] = panels(1, 1, 4.2, wide=True)
    plot_feeder(scenario, capacity=capacity, ax=ax)
    limited = capacity[capacity["limit"].notna()]
    mw, stops = limited["capacity_mw"], limited.groupby(["limit", "where"]).size()
    findings = [
        f"One station can draw {number(mw.median(), 3)} MW at the median bus, and "
        f"{number(mw.min(), 3)} MW at the weakest. These do not add up, since stations share lines."
    ]
    if len(stops):
        (limit, where), of_all = stops.idxmax(), f"of the {len(capacity):,} buses"
        findings.append(f"At {stops.max():,} {of_all}, what stops more is {limit} of {where}.")
        if moved := stops[stops.index.isin([x[:2] for x in scenario.tolerated])].sum():
            findings.append(
                f"At {moved:,} {of_all} it is a limit that is broken already. Their capacity is "
                "only the margin that grid.existing_violations allows."
            )
    caption = "The most that a single station at each bus can draw, at the highest base load."
    shown = capacity.astype(object).astype({"bus": str})
    shown.loc[capacity["capacity_mw"] == inf, "capacity_mw"] = "no limit"
    table = ReportTable("capacity", caption, shown.where(shown.notna(), ""))
    return Section("Results", findings, [Chart("capacity", caption, figure)], [table])
