"""The public `Results`: stored tables, with their findings, printed tables and plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.reports.console import paragraph
from experiments.reports.overview import (
    as_html,
    as_text,
    contents,
    findings_of,
    scorecard_of,
    table_of,
)
from experiments.stored.results import StoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(StoredResults):
    """The tables of a run, a sweep, `score`, `size` or `host`, with their findings and plots.

    Each table is a DataFrame attribute, such as `results.summary`, `results.intervals` or
    `results.runs`. Printing the results, also in a notebook, shows the findings and the few
    measures behind them. You get results from those functions or from `load_results`, and
    need not make them yourself.

    Parameters
    ----------
    manifest : dict
        How the results came about: the command, the seed, every scenario key and the versions. It
        is kept as `results.manifest`, where `"tables"` lists the tables.
    tables : dict of DataFrame
        The tables by name.
    folder : Path, optional
        Where they are stored.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.run("paper", ["nearest", "benders"], evs=50)
    >>> results.manifest["tables"][:3]
    ['summary', 'intervals', 'stations']
    >>> results.summary["unserved"].tolist()
    [0, 0]
    """

    def __repr__(self) -> str:
        return f"{as_text(self)}\n\n{paragraph(contents(self))}"

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def findings(self) -> list[str]:
        """The verdict: which policy costs least, how the others compare, and what qualifies that.

        Returns
        -------
        list of str
            A few sentences. The first is the answer.

        Examples
        --------
        >>> import swapsim
        >>> swapsim.run("paper", "nearest", evs=300).findings[1]
        'nearest breaks the lower voltage limit (VDV 0.034 p.u.).'
        """
        return findings_of(self)

    def table(
        self, measures: Sequence[str] | None = None, difference: bool | str = False
    ) -> pd.DataFrame:
        """Make a table to print, with labels and units.

        A run has a row for each measure and a column for each policy. A sweep has a row for each
        policy and setting, and each cell is a mean with its 95% confidence interval, as text.

        Parameters
        ----------
        measures : list of str, optional
            The measures to show, by their column names. By default a run shows all that have
            something to say, and a sweep the main ones.
        difference : bool or "percent"
            For a sweep, True gives the paired differences from the baseline, and `"percent"` gives
            them in percent of the baseline. That of `total_cost` is of its `controllable_cost`.

        Returns
        -------
        pandas.DataFrame
            The table. For plain numbers, use `results.summary`.

        Examples
        --------
        >>> import swapsim
        >>> results = swapsim.run("paper", ["nearest", "benders"], evs=50)
        >>> results.table(["unserved"])
                Measure nearest benders
        0  Unserved EVs       0       0
        """
        return table_of(self, measures, difference).data

    def scorecard(self) -> pd.DataFrame:
        """Rank the policies of a score, or of a sweep of days, in a table to print.

        Each setting has a row for each policy, with its cost against the baseline in percent of the
        controllable cost, its late and lost requests, its regret and its time. A policy that fails
        or breaks the grid's limits is marked, and ranks below those that do not.

        Returns
        -------
        pandas.DataFrame
            The table, as text.

        Examples
        --------
        >>> import swapsim
        >>> hour = {"extends": "day", "day": {"start_hour": 8, "hours": 1}}
        >>> results = swapsim.sweep(hour, ["nearest", "informed"], evs=100, runs=2, jobs=1)
        >>> results.scorecard()["Policy"].tolist()
        ['informed', 'nearest']
        """
        return scorecard_of(self).data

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

        Nothing is averaged over settings. Each policy gets a line for each value of `by` and of any
        other swept key, or a single line if the key changes nothing for it.

        Parameters
        ----------
        measure : str
            The measure's column name, such as `"total_cost"`.
        x : str, optional
            A swept key, such as `"evs"`. `"policy"` gives a dot for each policy. Another measure,
            such as `"travel_km"`, gives one against the other, with a point for each value of `by`.
            By default it is the key with the most values or, for the run of a day, the hour.
        by : str, optional
            A swept key whose values each get a line. For the run of a day it may be `"station"`.
        where : dict, optional
            The values to keep, as in `{"alpha": 0.02, "policy": ["benders"]}`.
        difference : bool or "percent"
            True draws the paired difference from the baseline, and `"percent"` makes it relative.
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
        >>> results = swapsim.sweep("paper", "nearest", evs=[240, 300], runs=2, jobs=1)
        >>> ax = results.plot("vdv", x="evs")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('EVs', 'VDV (p.u.)')
        """
        from experiments.figures.measures import plot_measure  # Matplotlib is slow to load

        return plot_measure(
            self, measure, x, by, where=where or {}, difference=difference, ax=ax, legend=legend
        )


def load_results(folder: str | Path) -> Results:
    """Open the results that a command or a function stored, in this or any earlier release.

    Parameters
    ----------
    folder : str or Path
        The folder that was given as `out`.

    Returns
    -------
    Results
        The tables, with the numbers and columns that were stored.

    Examples
    --------
    >>> import swapsim, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = swapsim.run("paper", "nearest", evs=20, out=folder)
    ...     swapsim.load_results(folder).summary["policy"].tolist()
    ['nearest']
    """
    return Results.open(Path(folder))
