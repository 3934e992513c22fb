"""Results as tables with a manifest, in memory or in a folder."""

import json
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.stored.files import atomically, read_csv, write_csv
from feeders.errors import InputError
from feeders.files.text import parse_json, read_text

FORMAT_VERSION = 2
"""Each version so far only adds columns to the last, so older results open as they are."""

MANIFEST = "manifest.json"
_WRITTEN = (".csv", ".png", ".pdf", ".tex", ".html", ".gif")
_PACKAGES = ("swapsim", "numpy", "scipy", "pandas", "simpy", "cvxpy", "ecos", "clarabel", "highspy")


class Results:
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

    def __repr__(self) -> str:
        return f"<Results of a {self.manifest['kind']}: {', '.join(self.manifest['tables'])}>"


def new_manifest(kind: str, **content: Any) -> dict[str, Any]:
    """A manifest with the format's and the libraries' versions."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    head = {"format_version": FORMAT_VERSION, "kind": kind, "finished": True}
    return head | content | {"versions": versions}


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Store a folder's manifest."""
    with atomically(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    """A folder's manifest, if this release can read its format."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder}: there is no {MANIFEST}, so no results of swapsim")
    manifest = parse_json(read_text(path, most_mb=200), path)
    if not isinstance(manifest, dict) or not {"format_version", "kind"} <= manifest.keys():
        raise InputError(f"{path}: not a manifest of swapsim")
    if manifest["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: has format version {manifest['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}; upgrade swapsim"
        )
    return manifest


def claim(folder: Path, kind: str) -> dict[str, Any] | None:
    """Make sure that results of this kind may go here. Returns the manifest that is there."""
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        if manifest["kind"] != kind:
            raise InputError(f"{folder}: holds the results of a {manifest['kind']}; choose another")
        return manifest
    try:
        folder.mkdir(parents=True, exist_ok=True)
        at_risk = [f.name for f in folder.iterdir() if f.suffix in _WRITTEN or f.name == "runs"]
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}") from None
    if at_risk:
        raise InputError(
            f"{folder}: holds other files, such as {min(at_risk)}; choose a new folder"
        )
    return None


def store(folder: str | Path, manifest: dict[str, Any], **tables: pd.DataFrame) -> Results:
    """Write tables and their manifest, in place of earlier results of the same kind."""
    if earlier := claim(folder := Path(folder), manifest["kind"]):
        names = [*(f"{table}.csv" for table in earlier["tables"]), *earlier.get("drawn", [])]
        for name in names:  # an old figure beside new tables would mislead
            (folder / Path(name).name).unlink(missing_ok=True)
    manifest = manifest | {"tables": list(tables)}
    write_manifest(folder, manifest | {"finished": False})
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_manifest(folder, manifest)
    return Results(manifest, tables, folder)


def load_results(folder: str | Path) -> Results:
    """The results that a command or function stored in a folder."""
    manifest = read_manifest(Path(folder))
    if not manifest.get("finished"):
        raise InputError(f"{folder}: this {manifest['kind']} did not finish; run its command again")
    return Results(manifest, {}, Path(folder))
