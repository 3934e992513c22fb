"""Writing to a folder of results so that nothing is lost: not by a second writer, not by a full
disk, and not a file of the user's."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from filelock import AcquireReturnProxy, FileLock, SoftFileLock, Timeout

from experiments.stored.files import table_digest, text_columns, write_csv
from experiments.stored.manifest import MANIFEST, read_manifest, write_manifest
from experiments.stored.migration import migrate
from experiments.stored.results import StoredResults
from experiments.stored.stage import STAGE, new_stage, restore, swap_in
from feeders.errors import InputError

R = TypeVar("R", bound=StoredResults)
_WRITTEN = (".csv", ".png", ".pdf", ".tex", ".html", ".gif")
LOCK, MARKER = ".swapsim-lock", ".swapsim-writing"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_RECLAIM_SECONDS = 0.2  # removing a dead process's marker and setting one's own may take two tries


@contextmanager
def claimed(folder: Path, kind: str, files: Iterable[str] = ()) -> Iterator[dict[str, Any] | None]:
    """Hold a folder for results of this kind, and give the manifest that is there.

    If one of `files` is the user's, that is refused now and not after the work is done.
    """
    if not (folder / STAGE).exists():
        _check(folder, kind, files)  # so that a refused folder does not even get a lock file
    with locked(folder, kind):
        restore(folder)
        yield _check(folder, kind, files)


def store(folder: Path, results: R) -> R:
    """Put results in the place of the earlier ones, in a folder that is claimed."""
    tables = {name: getattr(results, name) for name in results.manifest["tables"]}
    texts = {name: text_columns(table) for name, table in tables.items()}
    manifest = results.manifest | {"text_columns": texts}
    with staged(folder, manifest) as stage:
        for name, table in tables.items():
            write_csv(table, stage / f"{name}.csv")
    return type(results)(manifest, tables, folder)


@contextmanager
def staged(folder: Path, manifest: dict[str, Any]) -> Iterator[Path]:
    """A folder for new tables, which afterwards replace the old. `manifest` is read only then,
    and gains the tables' digests.

    The old figures go too, since they would mislead beside new tables.
    """
    try:
        yield (stage := new_stage(folder))
        earlier = _present(folder) or {}
        _refuse_others(folder, earlier, os.listdir(stage))
        manifest["table_digests"] = {
            name: table_digest((stage / f"{name}.csv").read_bytes()) for name in manifest["tables"]
        }
        write_manifest(stage, manifest)
        swap_in(folder, owned_files(earlier))
    finally:
        restore(folder)


def reserve(folder: Path, files: list[str]) -> None:
    """List files that are about to be drawn as swapsim's, unless one of them is the user's."""
    _refuse_others(folder, _present(folder) or {}, files)
    stored = read_manifest(folder)  # in its own format, like the tables beside it
    write_manifest(folder, stored | {"drawn": sorted({*stored.get("drawn", []), *files})})


def owned_files(manifest: dict[str, Any]) -> set[str]:
    """The files that swapsim wrote for this manifest. None is outside of its folder."""
    tables = manifest.get("tables", []) if manifest.get("finished") else []
    names = [*(f"{table}.csv" for table in tables), *manifest.get("drawn", [])]
    return {name for name in names if not Path(name).anchor and ".." not in Path(name).parts}


def _present(folder: Path) -> dict[str, Any] | None:
    return migrate(read_manifest(folder), folder) if (folder / MANIFEST).exists() else None


def _refuse_others(folder: Path, manifest: dict[str, Any], files: Iterable[str]) -> None:
    for name in sorted(set(files) - owned_files(manifest)):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: is not part of these results; move it away first")


def _check(folder: Path, kind: str, files: Iterable[str]) -> dict[str, Any] | None:
    if manifest := _present(folder):
        if manifest["kind"] != kind:
            raise InputError(f"{folder}: holds the results of a {manifest['kind']}; choose another")
        _refuse_others(folder, manifest, files)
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


@contextmanager
def locked(folder: Path, kind: str) -> Iterator[None]:
    """Hold the folder, unless another process does."""
    try:
        held = _acquire(folder)
    except Timeout:
        marker = folder / MARKER
        advice = f", or if none is, delete {marker}" if marker.exists() else ""
        raise InputError(
            f"{folder}: another {kind} is writing there; choose a new folder{advice}"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}") from None
    with held:
        yield


def _acquire(folder: Path) -> AcquireReturnProxy:
    """The system's lock ends with its process. Where there is none, as on many clusters, a marker
    file names the process, and is reclaimed on the same machine once that is gone.

    filelock's own fallback knows only ENOSYS, and takes a lock file left by `flock` for a marker.
    """
    try:
        return FileLock(folder / LOCK, fallback_to_soft=False).acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    return SoftFileLock(folder / MARKER).acquire(timeout=_RECLAIM_SECONDS)
