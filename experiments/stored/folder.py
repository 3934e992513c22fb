"""Writing to a folder of results so that nothing is lost: not by a second writer, not by a full
disk, and not a file of the user's."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from experiments.stored.files import write_csv
from experiments.stored.manifest import MANIFEST, read_manifest, write_manifest
from experiments.stored.results import StoredResults
from feeders.errors import InputError

R = TypeVar("R", bound=StoredResults)
LOCK, STAGE = ".lock", ".partial"
_WRITTEN = (".csv", ".png", ".pdf", ".tex", ".html", ".gif")


@contextmanager
def claimed(folder: Path, kind: str, files: Iterable[str] = ()) -> Iterator[dict[str, Any] | None]:
    """Hold a folder for results of this kind, which will write these `files`. Gives the manifest
    that is there. The system releases the lock if the process dies."""
    _check(folder, kind, files)  # so that a refused folder does not even get a lock file
    try:
        held = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder}: another {kind} is writing there; choose a new folder"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}") from None
    with held:
        yield _check(folder, kind, files)


def owned_files(manifest: dict[str, Any]) -> set[str]:
    """The files that swapsim wrote beside this manifest."""
    names = [*(f"{table}.csv" for table in manifest.get("tables", [])), *manifest.get("drawn", [])]
    return {Path(name).name for name in names}


def refuse_others(folder: Path, manifest: dict[str, Any], files: Iterable[str]) -> None:
    """Stop if any of these files is there, and is not swapsim's."""
    if taken := sorted(
        name for name in set(files) - owned_files(manifest) if (folder / name).exists()
    ):
        raise InputError(f"{folder / taken[0]}: is not part of these results; move it away first")


def store(folder: Path, results: R) -> R:
    """Put results in the place of the earlier ones, which go only once all is safely written."""
    earlier = read_manifest(folder) if (folder / MANIFEST).exists() else {}
    manifest, tables = (
        results.manifest,
        {t: getattr(results, t) for t in results.manifest["tables"]},
    )
    with staged(folder, manifest, earlier) as stage:
        for name, table in tables.items():
            write_csv(table, stage / f"{name}.csv")
    return type(results)(manifest, tables, folder)


@contextmanager
def staged(folder: Path, manifest: dict[str, Any], earlier: dict[str, Any]) -> Iterator[Path]:
    """A folder for new tables. Afterwards they replace the old by renaming, which needs no room.
    `manifest` is read only then."""
    shutil.rmtree(stage := folder / STAGE, ignore_errors=True)
    (stage / "before").mkdir(parents=True)
    try:
        yield stage
        write_manifest(stage, manifest)
        both = sorted(owned_files(earlier) | owned_files(manifest))
        write_manifest(stage / "before", manifest | {"finished": False, "drawn": both})
        (stage / "before" / MANIFEST).replace(folder / MANIFEST)
        for name in both:  # an old figure beside new tables would mislead
            if (stage / name).exists():
                (stage / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        (stage / MANIFEST).replace(folder / MANIFEST)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _check(folder: Path, kind: str, files: Iterable[str]) -> dict[str, Any] | None:
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        if manifest["kind"] != kind:
            raise InputError(f"{folder}: holds the results of a {manifest['kind']}; choose another")
        refuse_others(folder, manifest, files)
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
