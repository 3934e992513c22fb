"""Which code computes results: swapsim's release and source, and the libraries' versions."""

import hashlib
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCE = "swapsim source"
_LIBRARIES = ("numpy", "scipy", "pandas", "simpy", "cvxpy", "ecos", "clarabel", "highspy", "qdldl")
_EXTRAS = ("dss-python", "dss-python-backend")  # a run that needs one fails without it
# Figures, reports and commands are left out, since they change no run.
_COMPUTING = ("feeders", "policies", "sim", "experiments/running", "experiments/learning")


def source_digest() -> str:
    """Of the source and data files that determine a run, as they are on disk now."""
    paths = [path for folder in _COMPUTING for path in (ROOT / folder).rglob("*")]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(ROOT).as_posix() for path in paths):
        if name.endswith((".py", ".csv", ".toml")) and "/." not in name:
            content = (ROOT / name).read_bytes().replace(b"\r\n", b"\n")  # as Git may on Windows
            digest.update(name.encode() + b"\0" + content)
    return digest.hexdigest()[:16]


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("swapsim", *_LIBRARIES, *_EXTRAS):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions | {SOURCE: source_digest()}


VERSIONS = _versions()
"""Taken on import, since a process goes on running the code that it imported."""


def other_code(versions: Mapping[str, str]) -> str | None:
    """How the code with these versions differs from that of this process, if it does.

    A solver that only one side has counts, since the other side then solves with another. The
    release does not, since a clone that is not installed has none, and the source says more.
    """
    if versions.get(SOURCE) != VERSIONS[SOURCE]:
        return "the source of swapsim's simulator or built-in policies differs"
    shared_extras = [name for name in _EXTRAS if name in versions and name in VERSIONS]
    for library in (*_LIBRARIES, *shared_extras):
        theirs, ours = (side.get(library, "not installed") for side in (versions, VERSIONS))
        if theirs != ours:
            return f"{library} {theirs} against {ours}"
    return None


def computing_code() -> list[str | None]:
    """The source and the libraries that every run uses, to name a run by."""
    return [VERSIONS.get(name) for name in (SOURCE, *_LIBRARIES)]
