"""`Results`, the face that users hold: stored tables that can print, judge and plot themselves."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.reports.overview import as_html, as_text, findings_of, table_of
from experiments.stored.results import StoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(StoredResults):
    """Each table is an attribute: `results.summary`, `results.intervals`, `results.runs`, ..."""

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def findings(self) -> list[str]:
        """The verdict, in a few sentences."""
        return findings_of(self)

    def table(
        self, measures: Sequence[str] | None = None, difference: bool | str = False
    ) -> pd.DataFrame:
        """A table to print. A sweep's cells are means, or paired differences from the baseline,
        which may be in "percent", each with its 95% interval."""
        return table_of(self, measures, difference).data

    def plot(
        self,
        measure: str,
        x: str | None = None,
        by: str | None = None,
        *,
        where: Mapping[str, Any] | None = None,
        difference: bool | str = False,
        ax: "Axes | None" = None,
        legend: bool = True,
    ) -> "Axes":
        """Draw a measure against a swept key, with 95% bands, or over the hours of a day.

        Each policy and each value of `by` gets a line. `where` picks values, as in
        `{"alpha": 0.02, "policy": ["benders"]}`. `difference` is True or "percent" for the paired
        difference from the baseline. Returns the axes, which are new if none are given.
        """
        from experiments.figures.measures import plot_measure  # Matplotlib is slow to load

        return plot_measure(
            self, measure, x, by, where=where or {}, difference=difference, ax=ax, legend=legend
        )


def load_results(folder: str | Path) -> Results:
    """The results that a command or function stored in a folder."""
    return Results.open(Path(folder))
