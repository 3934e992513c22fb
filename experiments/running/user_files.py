"""Find the source files that a user's policy will read, without running any of them."""

import ast
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path

from experiments.stored.origin import ROOT

_NOT_THE_USERS = [
    Path(sysconfig.get_path("stdlib")).resolve(),
    *(ROOT / name for name in ("feeders", "policies", "sim", "experiments", "swapsim.py")),
]
_POLICY_OR_MODULE = re.compile(r"(?P<file>.+\.py):\w|(?P<module>[\w.]+)(:\w|$)")


def is_installed(path: Path) -> bool:
    """Whether a file is part of an installed package."""
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def is_users(path: Path) -> bool:
    """Whether a file is source that is neither Python's, an installed package's nor swapsim's."""
    path = path.resolve()
    others = is_installed(path) or any(map(path.is_relative_to, _NOT_THE_USERS))
    return path.suffix == ".py" and not others


def file_digest(path: Path) -> str:
    """SHA-256 of a file."""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def module_file(name: str, places: list[str]) -> Path | None:
    """The source file of a module, looked for in these folders."""
    spec = None
    for part in name.split("."):
        if not part or (spec := PathFinder.find_spec(part, places)) is None:
            return None
        places = list(spec.submodule_search_locations or [])
    return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None


def file_named(text: str, places: list[str]) -> Path | None:
    """The user's file, if any, that a text names as a policy to load or as a module to import.

    The running script does not count, since it also says how many runs to do.
    """
    if not (found := _POLICY_OR_MODULE.match(text)):
        return None
    path = Path(found["file"]) if found["file"] else module_file(found["module"], places)
    if not (path and os.path.isfile(path) and is_users(path)):
        return None
    script = Path(getattr(sys.modules["__main__"], "__file__", ""))
    return None if path.resolve() == script.resolve() else path


def with_imports(paths: list[Path]) -> dict[str, str]:
    """The SHA-256 of these files, and of the user's files that they use, at any depth."""
    digests: dict[str, str] = {}
    pending = list(paths)
    while pending:
        path = pending.pop().resolve()
        if str(path) not in digests:
            digests[str(path)] = file_digest(path)
            pending += [used for used in _files_used(path) if used and is_users(used)]
    return digests


def _files_used(path: Path) -> Iterator[Path | None]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # running it will say so
        return
    places = [str(path.parent), *sys.path]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from (module_file(name, places) for name in with_packages(alias.name))
        elif isinstance(node, ast.ImportFrom):
            start = [str(path.parents[node.level - 1])] if node.level else places
            for alias in node.names:
                inner = f"{node.module or ''}.{alias.name}".strip(".")
                yield from (module_file(name, start) for name in with_packages(inner))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield file_named(node.value, places)


def with_packages(name: str) -> list[str]:
    """Importing a.b.c runs a and a.b too."""
    parts = name.split(".")
    return [".".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
