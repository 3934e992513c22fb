"""The voltage profile along the feeder."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from experiments.figures.day import policies_of
from experiments.figures.style import GREY, axes_for, finished, literal, policy_looks
from experiments.stored.results import StoredResults
from feeders.arrays import Floats
from feeders.errors import InputError

_DASHES = {"": "solid", "phase 1": "solid", "phase 2": "dashed", "phase 3": "dotted"}


def voltages(results: StoredResults, policy: str) -> Floats:
    """One policy's voltages, by interval and bus."""
    table = results.voltages[results.voltages["policy"] == policy]
    return table.filter(regex="^bus_").to_numpy(dtype=float)


def phase_voltages(results: StoredResults, policy: str, interval: int) -> pd.DataFrame:
    """By bus, a column for each phase of an OpenDSS feeder. A balanced feeder has just one."""
    table = results.voltages[results.voltages["policy"] == policy]
    if (phases := table.filter(regex="^phase_").iloc[interval]).empty:
        return pd.DataFrame({"": voltages(results, policy)[interval]})
    by_phase = {
        f"phase {n}": [phases.get(f"phase_{bus}.{n}", np.nan) for bus in results.buses["bus"]]
        for n in (1, 2, 3)
    }
    return pd.DataFrame(by_phase)


def branches(buses: pd.DataFrame, v_pu: Floats) -> list[Floats]:
    """Each line, from its parent's point on the profile to its own."""
    points, parent = np.column_stack([buses["impedance_pu"], v_pu]), buses["parent_row"].to_numpy()
    return list(np.stack([points[parent], points], axis=1)[parent >= 0])


def draw_limit(ax: Axes, buses: pd.DataFrame) -> None:
    """The axes' names, and the lowest of the buses' lower limits."""
    ax.axhline(buses["v_min_pu"].min(), color=GREY, linewidth=0.8, label="voltage limit")
    ax.set(xlabel="Impedance from the substation (p.u. on 1 MVA)", ylabel="Voltage (p.u.)")


def plot_voltage_profile(
    results: StoredResults,
    policies: str | Sequence[str] | None = None,
    interval: int | None = None,
    *,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw every bus's voltage against its impedance from the substation.

    On an OpenDSS feeder each phase has its own line.

    Parameters
    ----------
    results : Results
        The results of `run`.
    policies : str or list of str, optional
        The policies to draw. By default all of them.
    interval : int, optional
        The interval's number, from 0. By default it is the one that is furthest beyond a voltage
        limit, or else nearest to the lower one.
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
    >>> results = swapsim.run("paper", "nearest", evs=300)
    >>> ax = swapsim.plot_voltage_profile(results)
    >>> ax.texts[0].get_text()  # the lowest voltage is marked
    'bus 16'
    """
    chosen, buses = policies_of(results, policies), results.filled("buses")
    interval = worst_interval(results) if interval is None else interval
    if interval not in set(results.intervals["interval"]):
        raise InputError(f"the intervals run from 0 to {results.intervals['interval'].max()}")
    phases = {policy: phase_voltages(results, policy, interval) for policy in chosen}
    v_pu = pd.DataFrame(
        {f"{policy} {n}".rstrip(): own[n] for policy, own in phases.items() for n in own}
    )
    ax = axes_for(buses[["bus", "impedance_pu", "v_min_pu"]].join(v_pu.add_prefix("v_pu ")), ax)

    looks, size = policy_looks(list(results.manifest["policies"])), 2.5 if len(buses) < 150 else 1.2
    for policy, own in phases.items():
        colour, marker = looks[policy]["color"], looks[policy]["marker"]
        for phase in own:
            lines = branches(buses, own[phase].to_numpy())
            ax.add_collection(
                LineCollection(lines, colors=colour, linewidths=0.8, linestyles=_DASHES[phase])
            )
        points = np.repeat(buses["impedance_pu"], own.shape[1]), own.to_numpy().ravel()
        ax.plot(*points, marker, color=colour, markersize=size, label=literal(policy))
    for phase in filter(None, phases[chosen[0]]):
        ax.plot([], [], color="black", linewidth=1.5, linestyle=_DASHES[phase], label=phase)
    if (lowest := v_pu.min(axis=1)).notna().any():
        place = buses["impedance_pu"][worst := lowest.idxmin()], lowest[worst]
        name = literal(f"bus {buses['bus'][worst]}")
        ax.annotate(
            name,
            place,
            (-3, -3),
            textcoords="offset points",
            ha="right",
            va="top",
            fontsize="small",
        )
    draw_limit(ax, buses)
    if v_pu.max(axis=None) > buses["v_max_pu"].max() - 0.01:
        ax.axhline(buses["v_max_pu"].max(), color=GREY, linewidth=0.8)
    ax.margins(y=0.1)
    return finished(ax, legend)


def worst_interval(results: StoredResults) -> int:
    """That with the most overvoltage if that exceeds any VDV, else that with the lowest voltage."""
    by_interval = results.filled("intervals").groupby("interval")
    over = by_interval["overvoltage"].max()
    if over.max() > by_interval["vdv"].max().max():
        return int(over.idxmax())
    return int(by_interval["min_voltage_pu"].min().fillna(np.inf).idxmin())
