"""The figure of a day."""

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from experiments.figures.labels import clock
from experiments.figures.style import GREY, Chart, legend, literal, panels, policy_looks
from experiments.stored.results import Results

_PANELS = {
    "min_voltage_pu": "Lowest voltage (p.u.)",
    "charging_mw": "Station load, all stations (MW)",
    "least_stock": "Charged batteries, emptiest station",
    "queue": "EVs queueing at stations",
    "idle_evs": "Taxis idle for a swap",
    "added_cost": r"Generation cost above base load (\$ an interval)",
}


def day_chart(results: Results) -> Chart:
    """Six measures, interval by interval, for each policy."""
    stations = results.stations.groupby(["policy", "interval"], sort=False, as_index=False)
    data = results.intervals.merge(
        stations.agg(least_stock=("stock", "min"), queue=("queue", "sum"))
    )
    data["added_cost"] = data["generation_cost"] - data["base_cost"]
    interval_h = results.manifest["scenario"]["interval_min"] / 60
    data["idle_evs"] = data["idle_hours"] / interval_h if "idle_hours" in data else np.nan
    data = data[["policy", "hour", *_PANELS]]
    figure, axes = panels(3, 2, 4.8, wide=True, sharex=True)
    for policy, look in policy_looks(list(results.manifest["policies"])).items():
        own = data[data["policy"] == policy]
        for ax, key in zip(axes, _PANELS, strict=True):
            ax.plot(
                own["hour"],
                own[key],
                **look,
                markevery=max(len(own) // 12, 1),
                label=literal(policy),
            )
        if len(gaps := own.loc[own["min_voltage_pu"].isna(), "hour"]):
            bottom = axes[0].get_xaxis_transform()
            axes[0].plot(
                gaps,
                np.zeros(len(gaps)),
                "x",
                color=look["color"],
                transform=bottom,
                clip_on=False,
                label="no power flow",
            )
    axes[0].axhline(
        results.buses["v_min_pu"].min(), color=GREY, linewidth=0.8, label="voltage limit"
    )
    for ax, (key, title) in zip(axes, _PANELS.items(), strict=True):
        ax.set_title(title)
        if key in ("least_stock", "queue", "idle_evs"):
            ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
            ax.set_ylim(top=max(ax.get_ylim()[1], 1), bottom=-0.03 * max(ax.get_ylim()[1], 1))
    for ax in axes[-2:]:
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 1.2, 2, 2.4, 3, 6, 10]))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda hour, _: clock(hour)))
        ax.set_xlabel("Time of day")
        ax.margins(x=0.01)
    legend(figure, axes[0], columns=5)
    caption = "The day, interval by interval. Stock and queues are those at each interval's end."
    return Chart("day", caption, figure, data)
