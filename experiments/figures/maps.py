"""Maps of the city: who went to which station."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from experiments.figures.day import policies_of
from experiments.figures.style import axes_for, finished, literal, station_look
from experiments.stored.files import stack
from experiments.stored.results import StoredResults
from sim.day.books.tracks import SEGMENT

LAYERS = 24


def segments(table: pd.DataFrame) -> list[np.ndarray]:
    """Rows of x1, y1, x2, y2 as Matplotlib takes them."""
    return list(table[SEGMENT].to_numpy(dtype=float).reshape(-1, 2, 2))


def draw_streets(ax: Axes, results: StoredResults) -> None:
    """Behind all else."""
    ax.add_collection(
        LineCollection(segments(results.streets), colors="#dddddd", linewidths=0.3, zorder=0)
    )


def draw_city(ax: Axes, results: StoredResults) -> None:
    """Streets behind, and named stations in front."""
    draw_streets(ax, results)
    for site in results.sites.to_dict("records"):
        place, colour = (site["x_km"], site["y_km"]), station_look(site["station"])["color"]
        ax.plot(
            *place,
            "*",
            markersize=11,
            color=colour,
            markeredgecolor="black",
            markeredgewidth=0.8,
            zorder=5,
        )
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
        ax.annotate(
            literal(site["name"], 20),
            place,
            (0, 7),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            bbox=box,
            zorder=6,
        )
    ax.set_aspect("equal")
    ax.grid(False)


def plot_map(
    results: StoredResults,
    policy: str | None = None,
    *,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw the city: each EV's station in a single interval, or the routes driven over a day.

    EVs and routes have the colours of their stations.

    Parameters
    ----------
    results : Results
        The results of `run`.
    policy : str, optional
        The policy to draw. By default the last one.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, in your own Matplotlib settings. By default pyplot makes new ones.
    legend : bool
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.run("paper", "nearest", evs=50)
    >>> swapsim.plot_map(results).get_title()
    'nearest: 0 of 50 EVs rerouted'
    """
    name = policies_of(results, policy)[-1]
    tables = [results.flows] if results.is_day else [results.swaps, results.waiting]
    own = [table[table["policy"] == name] for table in tables]
    draw_city(ax := axes_for(stack(own), ax), results)
    if results.is_day:
        _routes(ax, own[0], results)
        note = f"{(results.swaps['policy'] == name).sum():,} swaps"
    else:
        note = f"{_assignment(ax, *own):,} of {sum(map(len, own)):,} EVs rerouted"
    ax.set(title=f"{literal(name, 28)}: {note}", xlabel="East (km)", ylabel="North (km)")
    return finished(ax, legend)


def _assignment(ax: Axes, served: pd.DataFrame, waiting: pd.DataFrame) -> int:
    """Returns how many EVs are not at their nearest station."""
    for station, evs in served.groupby("station"):
        look = station_look(station)
        ax.scatter(evs["x_km"], evs["y_km"], 9, look["color"], marker=look["marker"], linewidths=0)
    if len(moved := served[served["station"] != served["nearest_station"]]):
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.6}
        ax.scatter(moved["x_km"], moved["y_km"], 32, **ring, label="not at its nearest station")
    if len(waiting):
        ax.scatter(
            waiting["x_km"],
            waiting["y_km"],
            12,
            "black",
            marker="x",
            linewidths=0.7,
            label="unserved",
        )
    return len(moved)


def _routes(ax: Axes, flows: pd.DataFrame, results: StoredResults) -> None:
    """On streets, a line's width grows with its use."""
    flows, on_streets = flows.sort_values("evs", kind="stable"), len(results.streets) > 0
    faint = np.clip(len(flows) / 2000, 0.25, 1.0)  # many straight lines would hide each other
    for station, own in flows.groupby("station"):
        if on_streets:
            widths = 0.3 + 3 * np.sqrt(own["evs"] / results.flows["evs"].max())
            lines = LineCollection(segments(own), linewidths=widths)
        else:
            lines = LineCollection(_layers(own), linewidths=0.3 / faint**0.5)
            lines.set_alpha(0.35 / faint**0.7)
        lines.set(color=station_look(station)["color"], capstyle="round")
        ax.add_collection(lines)
    ax.autoscale_view()


def _layers(table: pd.DataFrame) -> list[np.ndarray]:
    """Segments as a few broken lines, which are drawn far faster, and still darken where many
    overlap."""
    ends = np.pad(segments(table), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return [ends[first::LAYERS].reshape(-1, 2) for first in range(min(LAYERS, len(ends)))]
