"""The series that a day took from its tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.figures.day import time_axis
from experiments.figures.style import GREY, Chart, axes_for, literal, panels
from experiments.stored.results import StoredResults


def input_charts(results: StoredResults) -> Iterator[Chart]:
    """One chart with a panel for each table of times, if the results record any."""
    tables = [table for table in results.manifest.get("tables_read", []) if "series" in table]
    if not tables:
        return
    keys = results.manifest["scenario"]
    figure, axes = panels(len(tables), 1, 0.5 + 1.3 * len(tables), wide=True, sharex=True)
    for ax, table in zip(axes, tables, strict=True):
        values = table["series"]
        hours = keys["day"]["start_hour"] + np.arange(len(values) + 1) * keys["interval_min"] / 60
        axes_for(pd.DataFrame({"input": table["key"], "hour": hours[:-1], "value": values}), ax)
        ax.stairs(values, hours, baseline=None, color=GREY, linewidth=1.2)
        ax.set(title=literal(f"{table['key']}, from {table['file']}", 90))
        ax.set_ylabel(literal(table["unit"]))
        ax.margins(x=0.01)
    time_axis(axes[-1], results, keys["day"]["hours"])
    yield Chart("inputs", "What the run took from its tables, as each interval's mean.", figure)
