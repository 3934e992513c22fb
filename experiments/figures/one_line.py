"""A one-line diagram of a scenario's feeder."""

from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from experiments.figures.style import GREY, axes_for, capacity_dots, finished, literal, station_look
from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.network.feeder import Feeder, Network
from sim.scenarios.loading import ScenarioLike, as_scenario

MOST_NUMBERED = 80
NAME_SIZE = np.array([0.08, 0.035])  # its width and height, as shares of a map


def plot_feeder(
    scenario: ScenarioLike | Feeder,
    *,
    capacity: pd.DataFrame | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw a one-line diagram of a scenario's feeder, with its generators and stations.

    The buses stand at an OpenDSS script's coordinates if it has any. Otherwise they form a tree,
    with the substation on the left.

    Parameters
    ----------
    scenario : str, Path, dict, Scenario or Feeder
        A built-in name, a TOML file, a dict of keys or a loaded scenario; or a feeder alone.
    capacity : pandas.DataFrame, optional
        The table of `hosting_capacity`, by which the buses are then coloured.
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
    >>> ax = swapsim.plot_feeder("paper")
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['substation', 'generator', 'station']
    """
    loaded = as_scenario(scenario)
    net, mapped = loaded.feeder.network, _map_layout(loaded.feeder)
    at = _tree_layout(net) if mapped is None else mapped
    data = pd.DataFrame({"bus": net.bus_ids, "x": at[:, 0], "y": at[:, 1]})
    if capacity is not None:
        capacity = capacity if "bus" in capacity else capacity.reset_index()
        if not {"bus", "capacity_mw"} <= {*capacity} or not all(b in net for b in capacity["bus"]):
            raise InputError(f"capacity must be the hosting_capacity of {loaded.feeder.name}")
        by_position = capacity.set_axis([net.index(bus) for bus in capacity["bus"]])
        data = data.join(by_position.drop(columns="bus"))
    ax = axes_for(data, ax)
    fed = np.flatnonzero(net.parent >= 0)
    corners = np.column_stack([at[net.parent[fed], 0], at[fed, 1]]) if mapped is None else at[fed]
    lines = np.stack([at[net.parent[fed]], corners, at[fed]], axis=1)
    ax.add_collection(LineCollection(list(lines), colors=GREY, linewidths=0.8))
    ax.plot(*at.T, ".", color=GREY, markersize=3.5 if len(at) <= MOST_NUMBERED else 1)
    if capacity is not None:
        shown = data.dropna(subset="capacity_mw")
        capacity_dots(ax, shown["x"], shown["y"], shown["capacity_mw"])

    for substation, marker, name in [(True, "s", "substation"), (False, "o", "generator")]:
        buses = [net.index(g.bus) for g in loaded.feeder.generators if g.substation == substation]
        if buses:
            ax.plot(
                *at[buses].T,
                marker,
                color="black",
                markerfacecolor="white",
                markersize=7 if capacity is None else 9,
                label=name,
            )
    pairs = zip(loaded.station_buses, loaded.batteries, strict=True)
    stations = [net.index(bus) for bus, batteries in pairs if batteries or loaded.evs]
    if stations:
        colours = [station_look(j)["color"] for j in range(len(stations))]
        star: dict[str, Any] = {
            "marker": "*",
            "edgecolors": "black",
            "linewidths": 0.6,
            "zorder": 3,
        }
        if capacity is None:
            ax.scatter(at[stations, 0], at[stations, 1], 130, colours, **star, label="station")
        else:
            ax.scatter(at[stations, 0], at[stations, 1], 220, "none", **star, label="station")
    named = list(range(len(at))) if len(at) <= MOST_NUMBERED else stations
    for bus in named if mapped is None else far_apart(at, stations + named):
        name = literal(net.bus_ids[bus], 8 if mapped is None else 12)
        ax.annotate(name, at[bus], (4, 3), textcoords="offset points", fontsize="small")
    ax.set_axis_off()
    if mapped is None:
        return finished(ax, legend, loc="lower right")
    ax.set_aspect("equal", adjustable="datalim")
    return finished(ax, legend, loc="best")


def far_apart(at: Floats, buses: list[int], size: Floats = NAME_SIZE) -> list[int]:
    """Those whose names would not cover the name of an earlier one."""
    kept: list[int] = []
    for bus in buses:
        if (np.abs(at[kept] - at[bus]) > size * np.ptp(at, axis=0).max()).any(axis=1).all():
            kept.append(bus)
    return kept


def _map_layout(feeder: Feeder) -> Floats | None:
    """The script's coordinates. A bus without any stands at its parent, or else at a child."""
    if not feeder.script:
        return None
    known, parent = feeder.script.coordinates, feeder.network.parent
    at = np.array([known.get(str(bus), (np.nan, np.nan)) for bus in feeder.network.bus_ids])
    fed = np.flatnonzero(parent >= 0)  # parents come first
    for bus, neighbour in [
        *zip(fed, parent[fed], strict=True),
        *zip(parent[fed[::-1]], fed[::-1], strict=True),
    ]:
        if not np.isfinite(at[bus]).all():
            at[bus] = at[neighbour]
    return at if np.ptp(at, axis=0).max() > 0 else None


def _tree_layout(net: Network) -> Floats:
    """The longest branch runs straight on. Each other gets a row of its own, so no lines cross."""
    depth = np.array([len(net.path(bus)) - 1 for bus in range(len(net.parent))])
    reach = depth.copy()  # the greatest depth beyond each bus
    for bus in np.argsort(-depth):
        if net.parent[bus] >= 0:
            reach[net.parent[bus]] = max(reach[net.parent[bus]], reach[bus])
    children: list[list[int]] = [[] for _ in depth]
    for bus in np.argsort(-reach, kind="stable"):
        if net.parent[bus] >= 0:
            children[net.parent[bus]].append(int(bus))

    row, rows = np.zeros(len(depth)), count()
    pending = [(int(root), True) for root in np.flatnonzero(net.parent < 0)[::-1]]
    while pending:
        bus, branches_off = pending.pop()
        row[bus] = next(rows) if branches_off else row[net.parent[bus]]
        pending += [(child, n > 0) for n, child in reversed(list(enumerate(children[bus])))]
    return np.column_stack([depth, -row])
