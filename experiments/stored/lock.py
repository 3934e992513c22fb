"""One writer at a time in a folder of results."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import AcquireReturnProxy, FileLock, SoftFileLock, Timeout

from feeders.errors import InputError

LOCK, MARKER = ".swapsim-lock", ".swapsim-writing"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_RECLAIM_SECONDS = 0.2  # removing a dead process's marker and setting one's own may take two tries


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
