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
    leading_table,
    scorecard_of,
    table_of,
)
from experiments.stored.results import StoredResults
from feeders.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(StoredResults):
    """The tables of a run, a sweep, `score` or a planning command, with findings and plots.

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
        """The verdict against the baseline, which in a run is the first policy.

        Returns
        -------
        list of str
            A few short paragraphs: who keeps the grid's limits and who serves more, by how much,
            what each policy costs and why, and how sure that is.

        Examples
        --------
        >>> import swapsim
        >>> swapsim.run("paper", ["nearest", "benders"], evs=300).findings[0]
        "Only benders keeps the grid's limits, and every EV is served."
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
            The table. For plain numbers use `results.summary`, and for a paper `to_latex`.

        Examples
        --------
        >>> import swapsim
        >>> results = swapsim.run("paper", ["nearest", "benders"], evs=50)
        >>> results.table(["unserved"])
                Measure nearest benders
        0  Unserved EVs       0       0
        """
        return table_of(self, measures, difference).data

    def to_latex(
        self, measures: Sequence[str] | None = None, difference: bool | str = False
    ) -> str:
        """Make a table for a paper, which compiles with the package `booktabs` alone.

        One that would not fit a journal's page is split into several, one below the other.

        Parameters
        ----------
        measures : list of str, optional
            The measures to show, by their column names. By default they are the cost, the VDV,
            the unserved EVs and the policies' own metrics.
        difference : bool or "percent"
            As for `table`.

        Returns
        -------
        str
            A `tabular`, to put inside a `table` with your own caption.

        Examples
        --------
        >>> import swapsim
        >>> results = swapsim.run("paper", ["nearest", "benders"], evs=50)
        >>> "Unserved EVs & 0 & 0" in results.to_latex()
        True
        """
        if measures is None and self.manifest["kind"] in ("run", "sweep"):
            if not difference:
                return leading_table(self).latex()
            measures = self.leading_measures[:3]
        return table_of(self, measures, difference).latex()

    def scorecard(self) -> pd.DataFrame:
        """Rank the policies of a score, or of a sweep of days, in a table to print.

        Each setting has a row for each policy, with its cost against the baseline in percent of the
        controllable cost, its unserved, late and lost requests, its regret and its time. A policy
        that fails or breaks the grid's limits is marked, and ranks below those that do not.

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
        measure: str | Sequence[str],
        x: str | None = None,
        by: str | None = None,
        *,
        where: Mapping[str, Any] | None = None,
        difference: bool | str = False,
        ax: "Axes | None" = None,
        legend: bool = True,
    ) -> Any:
        """Draw a measure against a swept key, with 95% bands, or over the hours of a day.

        Nothing is averaged over settings. Each policy gets a line for each value of `by` and of any
        other swept key, or a single line if the key changes nothing for it.

        Parameters
        ----------
        measure : str or list of str
            The measure's column name, such as `"total_cost"`. A list gives a whole figure like the
            first of a report, with a row for each measure and a column for each value of `by`.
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
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The axes that were drawn on, or for a list of measures the new figure.

        Examples
        --------
        >>> import swapsim
        >>> results = swapsim.sweep("paper", "nearest", evs=[240, 300], runs=2, jobs=1)
        >>> ax = results.plot("vdv", x="evs")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('EVs', 'VDV (p.u.)')
        """
        from experiments.figures.measures import plot_measure  # Matplotlib is slow to load

        if not isinstance(measure, str):
            from experiments.figures.panels import plot_measures

            if ax is not None or not measure or self.manifest["kind"] not in ("run", "sweep"):
                raise InputError("a list of measures of a run or a sweep makes a figure of its own")
            return plot_measures(self, measure, where or {}, x, by, difference)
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
