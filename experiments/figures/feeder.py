"""The voltage profile along the feeder."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from experiments.figures.style import GREY, Chart, legend, literal, panels, policy_looks
from experiments.stored.results import Results
from feeders.arrays import Floats


def voltages(results: Results, policy: str) -> Floats:
    """One policy's voltages, by interval and bus."""
    table = results.voltages[results.voltages["policy"] == policy]
    return table.drop(columns=["policy", "interval"]).to_numpy(dtype=float)


def branches(buses: pd.DataFrame, v_pu: Floats) -> list[Floats]:
    """Each line, from its parent's point on the profile to its own."""
    points, parent = np.column_stack([buses["impedance_pu"], v_pu]), buses["parent_row"].to_numpy()
    return list(np.stack([points[parent], points], axis=1)[parent >= 0])


def draw_limit(ax: Axes, buses: pd.DataFrame) -> None:
    """The axes' names, and the lowest of the buses' lower limits."""
    ax.axhline(buses["v_min_pu"].min(), color=GREY, linewidth=0.8, label="limit")
    ax.set(xlabel="Impedance from the substation (p.u. on 1 MVA)", ylabel="Voltage (p.u.)")


def profile_chart(results: Results) -> Chart:
    """Every bus under every policy, in the interval with the lowest voltage of all."""
    lowest = results.intervals.groupby("interval")["min_voltage_pu"].min().fillna(np.inf)
    interval, buses = int(lowest.idxmin()), results.buses
    figure, (ax,) = panels(1, 1, 2.6)
    data = buses[["bus", "impedance_pu", "v_min_pu"]].copy()
    for policy, look in policy_looks(list(results.manifest["policies"])).items():
        v_pu = data[f"v_pu {policy}"] = voltages(results, policy)[interval]
        lines = LineCollection(branches(buses, v_pu), colors=look["color"], linewidths=0.8)
        ax.add_collection(lines)
        size = 2.5 if len(buses) < 150 else 1.2
        ax.plot(
            buses["impedance_pu"],
            v_pu,
            look["marker"],
            color=look["color"],
            markersize=size,
            label=literal(policy),
        )
    if np.isfinite(lowest[interval]):
        worst = data.iloc[:, 3:].min(axis=1).idxmin()
        place = buses["impedance_pu"][worst], lowest[interval]
        ax.annotate(
            literal(f"bus {buses['bus'][worst]}"),
            place,
            (-3, -9),
            textcoords="offset points",
            ha="right",
            fontsize=7,
        )
    draw_limit(ax, buses)
    ax.margins(y=0.1)
    legend(figure, ax)
    when = f", in interval {interval}, when it is lowest" if len(lowest) > 1 else ""
    return Chart("voltage_profile", f"Voltage along the feeder{when}.", figure, data)
