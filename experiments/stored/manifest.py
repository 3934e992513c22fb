"""The manifest: what a folder of results holds, and how it came about."""

import json
from pathlib import Path
from typing import Any

from experiments.stored.files import atomically
from experiments.stored.origin import VERSIONS
from feeders.errors import InputError
from feeders.files.text import parse_json, read_text

FORMAT_VERSION = 4
"""migration.py has a step from each earlier version."""

MANIFEST = "manifest.json"


def new_manifest(kind: str, **content: Any) -> dict[str, Any]:
    """A manifest with the versions of the format and of the code."""
    head = {"format_version": FORMAT_VERSION, "kind": kind, "finished": True}
    return head | content | {"versions": dict(VERSIONS)}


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
