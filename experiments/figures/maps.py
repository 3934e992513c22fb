"""Maps of the city: who went to which station."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from experiments.figures.style import Chart, legend, literal, look, panels
from experiments.stored.files import stack
from experiments.stored.results import Results
from sim.day.tracks import SEGMENT

_STATION_LOOKS = (1, 0, 4, 5, 3, 6, 7, 8, 9)


def station_look(station: int) -> dict:
    """Never black, which marks rerouted EVs."""
    return look(_STATION_LOOKS[int(station) % len(_STATION_LOOKS)])


def segments(table: pd.DataFrame) -> list[np.ndarray]:
    """Rows of x1, y1, x2, y2 as Matplotlib takes them."""
    return list(table[SEGMENT].to_numpy(dtype=float).reshape(-1, 2, 2))


def draw_city(ax: Axes, results: Results) -> None:
    """Streets behind, and named stations in front."""
    ax.add_collection(
        LineCollection(segments(results.streets), colors="#dddddd", linewidths=0.3, zorder=0)
    )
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
            fontsize=6.5,
            bbox=box,
            zorder=6,
        )
    ax.set_aspect("equal")
    ax.grid(False)


def assignment_chart(results: Results, name: str = "assignment") -> Chart:
    """Each EV of one interval in the colour of its station."""
    figure, axes = _maps(results)
    for ax, policy in zip(axes, results.manifest["policies"], strict=False):
        own, left = (table[table["policy"] == policy] for table in (results.swaps, results.waiting))
        for station, evs in own.groupby("station"):
            style = station_look(station)
            ax.scatter(
                evs["x_km"],
                evs["y_km"],
                s=9,
                color=style["color"],
                marker=style["marker"],
                linewidths=0,
            )
        moved = own[own["station"] != own["nearest_station"]]
        if len(moved):
            ax.scatter(
                moved["x_km"],
                moved["y_km"],
                s=32,
                facecolors="none",
                edgecolors="black",
                linewidths=0.6,
                label="not at its nearest station",
            )
        if len(left):
            ax.scatter(
                left["x_km"],
                left["y_km"],
                s=12,
                color="black",
                marker="x",
                linewidths=0.7,
                label="unserved",
            )
        ax.set_title(f"{literal(policy, 28)}: {len(moved)} rerouted")
    legend(figure, *axes)
    data = stack([results.swaps, results.waiting])
    evs = len(data) // len(results.manifest["policies"])
    return Chart(
        name, f"Assignment of {evs:,} EVs. Colour and shape show the station.", figure, data
    )


def flow_chart(results: Results) -> Chart:
    """The routes that EVs took to each station over a day."""
    figure, axes = _maps(results)
    flows, on_streets = results.flows, len(results.streets) > 0
    for ax, policy in zip(axes, results.manifest["policies"], strict=False):
        own = flows[flows["policy"] == policy].sort_values("evs", kind="stable")
        colours = [station_look(station)["color"] for station in own["station"]]
        widths = (
            0.3 + 3 * np.sqrt(own["evs"] / flows["evs"].max()) if on_streets and len(own) else 0.3
        )
        lines = LineCollection(segments(own), colors=colours, linewidths=widths, capstyle="round")
        lines.set(alpha=1.0 if on_streets else 0.35, rasterized=not on_streets)
        ax.add_collection(lines)
        ax.autoscale_view()
        swaps = results.swaps[results.swaps["policy"] == policy]
        ax.set_title(f"{literal(policy, 28)}: {len(swaps):,} swaps")
    width = (
        f" Width grows with use, up to {flows['evs'].max()} EVs."
        if on_streets and len(flows)
        else ""
    )
    return Chart("map", f"Routes to the stations, in each station's colour.{width}", figure, flows)


def _maps(results: Results) -> tuple[Figure, list[Axes]]:
    count = len(results.manifest["policies"])
    columns = count if count <= 2 else 2 if count == 4 else 3
    rows, corners = ceil(count / columns), np.reshape(segments(results.streets), (-1, 2))
    shape = (
        np.clip(np.ptp(corners[:, 1]) / max(np.ptp(corners[:, 0]), 1e-6), 0.5, 1.8)
        if len(corners)
        else 1.0
    )
    height = rows * (shape * (3.1 if columns < 3 else 2.1) + 0.5) + 0.45
    figure, axes = panels(rows, columns, height, wide=count > 1, sharex=True, sharey=True)
    for ax in axes[:count]:
        draw_city(ax, results)
        ax.set(xlabel="East (km)", ylabel="North (km)")
        ax.label_outer()
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]
