"""Results as tables with a manifest, in memory or in a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.stored.files import read_csv
from experiments.stored.manifest import read_manifest
from feeders.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results:
    """Each table is an attribute: `results.summary`, `results.intervals`, `results.runs`, ...

    `manifest["tables"]` lists them. Stored ones are read when first used. The methods import
    their parts late, since Matplotlib takes a while to load.
    """

    def __init__(
        self, manifest: dict[str, Any], tables: dict[str, pd.DataFrame], folder: Path | None = None
    ) -> None:
        self.manifest: dict[str, Any] = {"tables": list(tables)} | manifest
        self.folder, self._tables = folder, tables

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in vars(self).get("manifest", {}).get("tables", ()):
            raise AttributeError(f"these results have no table '{name}'")
        if name not in self._tables and self.folder:
            self._tables[name] = read_csv(self.folder / f"{name}.csv")
        return self._tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.manifest["tables"]]

    def __repr__(self) -> str:
        from experiments.reports.overview import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from experiments.reports.overview import as_html

        return as_html(self)

    @property
    def is_day(self) -> bool:
        """Whether they are of simulated days, and not of single intervals."""
        return bool(self.manifest.get("scenario", {}).get("day"))

    @property
    def varied(self) -> list[str]:
        """The keys that take several values in a sweep."""
        keys = self.manifest.get("settings", [{}])[0]
        return [key for key in keys if self.summary[key].nunique(dropna=False) > 1]

    @property
    def findings(self) -> list[str]:
        """The verdict, in a few sentences."""
        from experiments.reports.overview import findings_of

        return findings_of(self)

    def table(
        self, measures: Sequence[str] | None = None, difference: bool | str = False
    ) -> pd.DataFrame:
        """A table to print. A sweep's cells are means, or paired differences from the baseline,
        which may be in "percent", each with its 95% interval."""
        from experiments.reports.overview import table_of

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
        from experiments.figures.measures import plot_measure

        return plot_measure(self, measure, x, by, where or {}, difference, ax, legend)


def load_results(folder: str | Path) -> Results:
    """The results that a command or function stored in a folder."""
    manifest = read_manifest(Path(folder))
    if not manifest.get("finished"):
        raise InputError(f"{folder}: this {manifest['kind']} did not finish; run its command again")
    return Results(manifest, {}, Path(folder))
