"""Bring results of an older format up to the present one, once, as they are opened.

A step changes the manifest in memory. The files and the tables stay as they were stored, so a
published number never changes. To add a format, raise `FORMAT_VERSION`, add the step from the last
one to `_STEPS`, and keep a sample in tests/stored.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.stored.manifest import FORMAT_VERSION

Manifest = dict[str, Any]

_CHARTS_OF_FORMAT_1 = (
    *("day", "map", "assignment", "voltage_profile", "bounds", "residuals"),
    *("trend*", "tradeoff*", "comparison"),
)
_TEXTS_OF_FORMAT_2 = ("policy", "baseline", "ev", "scenario", "error", "name")


def migrate(manifest: Manifest, folder: Path) -> Manifest:
    """The manifest as this release reads it. `format_version` still says how it was stored."""
    for version in range(manifest["format_version"], FORMAT_VERSION):
        manifest = _STEPS[version](manifest, folder)
    return manifest


def _lacking(manifest: Manifest, **columns: list[str]) -> Manifest:
    """Note, by table, the later columns that figures and findings read. `StoredResults.filled`
    gives them without values."""
    lacking = dict(manifest.get("lacking_columns", {}))
    for table, names in columns.items():
        lacking[table] = [*lacking.get(table, []), *names]
    return manifest | {"lacking_columns": lacking}


def _from_1_to_2(manifest: Manifest, folder: Path) -> Manifest:
    """Format 1 had no total cost, no upper voltage limit and no metrics of a policy's own, and it
    did not list all that its report drew."""
    patterns = [f"{chart}.{end}" for chart in _CHARTS_OF_FORMAT_1 for end in ("png", "pdf", "csv")]
    patterns += ["table_*.csv", "table_*.tex", "report.html", "replay.gif"]
    drawn = {path.name for pattern in patterns for path in folder.glob(pattern)}
    manifest = manifest | {"metrics": [], "drawn": sorted({*manifest.get("drawn", []), *drawn})}
    if manifest.get("scenario", {}).get("day"):
        manifest["leading_measures"] = ["settled_objective", "vdv", "unserved", "km_per_swap"]
    return _lacking(
        manifest, buses=["v_max_pu"], intervals=["idle_hours", "overvoltage", "broken_limits"]
    )


def _from_2_to_3(manifest: Manifest, folder: Path) -> Manifest:
    """Format 2 did not say which columns are text, nor list what the report of studies drew."""
    metrics = manifest.get("metrics", [])
    texts = dict.fromkeys(name for name in _TEXTS_OF_FORMAT_2 if name not in metrics)
    drawn = set(manifest.get("drawn", []))
    for study in manifest.get("studies", []):
        charts = [path.stem for path in (folder / study).glob("*.pdf")]
        tables = [path.stem for path in (folder / study).glob("table_*.tex")]
        charts = [name for name in charts if (folder / study / f"{name}.csv").exists()]
        drawn |= {f"{study}/{name}.{end}" for name in charts for end in ("png", "pdf", "csv")}
        drawn |= {f"{study}/{name}.{end}" for name in tables for end in ("csv", "tex")}
        drawn.add("report.html")
    by_table = dict.fromkeys(manifest.get("tables", []), texts)
    return manifest | {"text_columns": by_table, "drawn": sorted(drawn)}


def _from_3_to_4(manifest: Manifest, folder: Path) -> Manifest:
    """Format 3 did not count each unserved request once, so its days lead with their late EVs. It
    judged an interval's voltage and status at the stations' mean power."""
    if manifest.get("scenario", {}).get("day"):
        cost = "controllable_cost" if manifest["format_version"] == 3 else "total_cost"
        return {"leading_measures": [cost, "vdv_hours", "late_evs"]} | manifest
    return manifest


_STEPS: dict[int, Callable[[Manifest, Path], Manifest]] = {
    1: _from_1_to_2,
    2: _from_2_to_3,
    3: _from_3_to_4,
}
"""By the format that each starts from."""
