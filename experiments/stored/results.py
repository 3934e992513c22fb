"""Results as tables with a manifest, in memory or in a folder."""

from math import nan
from pathlib import Path
from typing import Any, Self

import pandas as pd

from experiments.stored.files import read_csv
from experiments.stored.manifest import read_manifest
from experiments.stored.migration import migrate
from feeders.errors import InputError
from sim.measures.table import LEADING, LEADING_OF_AN_INTERVAL


class StoredResults:
    """Each table is an attribute: `results.summary`, `results.intervals`, `results.runs`, ...

    `manifest["tables"]` lists them. Stored ones are read when first used.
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

    @classmethod
    def open(cls, folder: Path) -> Self:
        """What is stored in a folder."""
        manifest = read_manifest(folder)
        if not manifest.get("finished"):
            kind = manifest["kind"]
            raise InputError(f"{folder}: this {kind} did not finish; run its command again")
        return cls(migrate(manifest, folder), {}, folder)

    def filled(self, table: str) -> pd.DataFrame:
        """A table in the present format. Columns that it was stored without have no values."""
        lacking = self.manifest.get("lacking_columns", {}).get(table, [])
        return getattr(self, table).assign(**dict.fromkeys(lacking, nan))

    @property
    def leading_measures(self) -> list[str]:
        """The few measures that policies are compared by. The first one ranks them."""
        usual = LEADING if self.is_day else LEADING_OF_AN_INTERVAL
        return list(self.manifest.get("leading_measures", usual))

    @property
    def is_day(self) -> bool:
        """Whether they are of simulated days, and not of single intervals."""
        return bool(self.manifest.get("scenario", {}).get("day"))

    @property
    def varied(self) -> list[str]:
        """The keys that take several values in a sweep."""
        keys = self.manifest.get("settings", [{}])[0]
        return [key for key in keys if self.summary[key].nunique(dropna=False) > 1]
