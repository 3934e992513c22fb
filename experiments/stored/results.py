"""Results as tables with a manifest, in memory or in a folder."""

from contextlib import suppress
from math import nan
from pathlib import Path
from typing import Any, Self

import pandas as pd

from experiments.stored.files import parse_csv, table_digest
from experiments.stored.manifest import MANIFEST, read_manifest
from experiments.stored.migration import migrate
from experiments.stored.stage import located
from feeders.errors import InputError
from feeders.notes import note
from sim.measures.table import LEADING, LEADING_OF_AN_INTERVAL


class StoredResults:
    """Each table is an attribute: `results.summary`, `results.intervals`, `results.runs`, ...

    `manifest["tables"]` lists them. Stored ones are read on opening, so they stay the same whatever
    becomes of the folder. They are parsed when first used, which takes far longer.
    """

    def __init__(
        self, manifest: dict[str, Any], tables: dict[str, pd.DataFrame], folder: Path | None = None
    ) -> None:
        self.manifest: dict[str, Any] = {"tables": list(tables)} | manifest
        self.folder, self._tables = folder, tables
        self._files: dict[str, bytes] = {}

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in vars(self).get("manifest", {}).get("tables", ()):
            raise AttributeError(f"these results have no table '{name}'")
        if name not in self._tables:
            self._tables[name] = self._parsed(name)
        return self._tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.manifest["tables"]]

    @classmethod
    def open(cls, folder: Path) -> Self:
        """What is stored in a folder."""
        stamp = _stamp(folder)
        manifest = read_manifest(located(folder, MANIFEST).parent)
        if not manifest.get("finished"):
            kind = manifest["kind"]
            raise InputError(f"{folder}: this {kind} did not finish; run its command again")
        results = cls(migrate(manifest, folder), {}, folder.absolute())
        for name in results.manifest["tables"]:
            with suppress(FileNotFoundError):  # a large table may have been deleted for room
                results._files[name] = located(folder, f"{name}.csv").read_bytes()
        if _stamp(folder) != stamp:
            raise InputError(f"{folder}: new results were stored while it was read; open it again")
        for name, digest in manifest.get("table_digests", {}).items():
            if name in results._files and table_digest(results._files[name]) != digest:
                note(
                    f"{folder / name}.csv: has changed since it was stored, so its numbers may "
                    "not be those of these results"
                )
        return results

    def _parsed(self, name: str) -> pd.DataFrame:
        problem = f"{Path(self.folder or '', f'{name}.csv')}: cannot be read as stored results"
        if name not in self._files:
            raise InputError(f"{problem} (there is no such file)")
        try:
            table = parse_csv(self._files[name], self.manifest["text_columns"][name])
        except ValueError as error:
            raise InputError(f"{problem} ({error})") from None
        del self._files[name]
        return table

    def filled(self, table: str) -> pd.DataFrame:
        """A table in the present format. Columns that it was stored without have no values."""
        lacking = self.manifest.get("lacking_columns", {}).get(table, [])
        return getattr(self, table).assign(**dict.fromkeys(lacking, nan))

    @property
    def leading_measures(self) -> list[str]:
        """The cost, the VDV and the unserved EVs that policies are compared by."""
        usual = LEADING if self.is_day else LEADING_OF_AN_INTERVAL
        return list(self.manifest.get("leading_measures", usual))

    @property
    def baseline(self) -> str:
        """The policy that the others are compared with. In a run it is the first."""
        return str(self.manifest.get("baseline") or next(iter(self.manifest["policies"])))

    @property
    def each_run(self) -> pd.DataFrame:
        """A row for each policy, setting and run, of a sweep or of a single run."""
        return self.summary.assign(run=0) if self.manifest["kind"] == "run" else self.runs

    @property
    def is_day(self) -> bool:
        """Whether they are of simulated days, and not of single intervals."""
        return bool(self.manifest.get("scenario", {}).get("day"))

    @property
    def varied(self) -> list[str]:
        """The keys that take several values in a sweep."""
        keys = self.manifest.get("settings", [{}])[0]
        return [key for key in keys if self.summary[key].nunique(dropna=False) > 1]


def _stamp(folder: Path) -> tuple[int, int, int] | None:
    """Changes when the manifest is moved or replaced, as it is before any table changes."""
    try:
        status = located(folder, MANIFEST).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns
