"""A digest of a user's policy that changes with its code and state, and with nothing else.

A pickle would not do: it differs from one process to the next, and names imported code only.
"""

import ast
import hashlib
import os
import pickle
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from policies.builtin import BUILT_IN
from policies.registry import PolicyLike, policy_file, split_name

_PACKAGES = ("feeders", "policies", "sim", "experiments", "swapsim.py")
_UNTELLING = {"__module__", "__dict__", "__weakref__", "__doc__", "__firstlineno__", "_abc_impl"}
_UNTELLING |= {"__slotnames__", "__dataclass_fields__", "__dataclass_params__", "__annotations__"}


class Fingerprint:
    """`files` has the SHA-256 of each source file that a worker will read for the policy, and
    `modules` the user's modules that a policy object draws on."""

    def __init__(self, policy: PolicyLike) -> None:
        self.files: dict[str, str] = {}
        self.modules: dict[str, ModuleType] = {}
        self._seen: dict[int, tuple[int, object]] = {}
        if isinstance(policy, str) and policy in BUILT_IN:
            self.digest = f"built-in {policy}"
            return
        if isinstance(policy, str):
            where, *words = split_name(policy)
            if path := policy_file(policy) or _source_of(where, sys.path):
                self._add_file(path)
            else:
                words.append(where)
        else:
            words = list(self._words(policy))
        self.digest = _sha256("\0".join([*words, *sorted(self.files.values())]).encode())

    def _add_file(self, path: Path) -> None:
        """... and those of the user's files that it imports, at any depth."""
        if str(path := path.resolve()) in self.files:
            return
        self.files[str(path)] = _sha256(source := path.read_bytes())
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    self._add_imports(node, path.parent)
                elif isinstance(node, ast.Constant):
                    self._add_named(node.value, [*sys.path, str(path.parent)])

    def _add_named(self, text: object, places: list[str]) -> None:
        """A text may name a policy to load, or a module to import."""
        if isinstance(text, str) and (found := re.match(r"(.+\.py):\w|([\w.]+)(:\w|$)", text)):
            path = Path(found[1]) if found[1] else _source_of(found[2], places)
            if path and os.path.isfile(path) and _is_users(str(path)) and not _is_script(path):
                self._add_file(path)

    def _add_imports(self, node: ast.Import | ast.ImportFrom, folder: Path) -> None:
        names, places = [alias.name for alias in node.names], [str(folder), *sys.path]
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module or ''}.{name}".strip(".") for name in names]
            places = [str([folder, *folder.parents][node.level - 1])] if node.level else places
        for parts in (name.split(".") for name in names):
            for depth in range(1, len(parts) + 1):
                if (path := _source_of(".".join(parts[:depth]), places)) and _is_users(str(path)):
                    self._add_file(path)

    def _words(self, value: Any) -> Iterator[str]:
        """A value's content as text, through everything of the user's that it refers to."""
        if value is None or isinstance(value, bool | int | float | complex | str | bytes):
            self._add_named(value, sys.path)
            yield repr(value)
        elif isinstance(value, tuple | list):
            yield from self._of_items(value)
        elif id(value) in self._seen:
            yield f"again {self._seen[id(value)][0]}"
        else:
            self._seen[id(value)] = len(self._seen), value
            yield type(value).__qualname__
            yield from self._of_object(value)

    def _of_items(self, items: Any) -> Iterator[str]:
        yield f"{len(items)} items"
        for item in items:
            yield from self._words(item)

    def _of_object(self, value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            yield from self._of_items(list(value.items()))
        elif isinstance(value, set | frozenset):
            yield from sorted(Fingerprint([item]).digest for item in value)  # type: ignore[arg-type]
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{_sha256(value.tobytes())}"
        elif isinstance(value, pd.DataFrame | pd.Series):
            yield value.to_csv()
        elif isinstance(value, CodeType):
            yield from self._of_items([value.co_code, value.co_names, value.co_consts])
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._note(value):
                yield from self._words({k: v for k, v in vars(value).items() if k[:2] != "__"})
        elif isinstance(value, FunctionType | type):
            yield from self._of_definition(value)
        elif isinstance(value, property | staticmethod | classmethod):
            yield from self._words(getattr(value, "fget", None) or value.__func__)  # type: ignore[union-attr]
        else:
            yield from self._of_definition(type(value))
            with suppress(Exception):  # what cannot be pickled is known by its type alone
                state = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
                if isinstance(state, str):  # a wrapped function, such as one with a cache
                    state = state, getattr(value, "__wrapped__", None)
                yield from self._of_items(
                    [list(p) if isinstance(p, Iterator) else p for p in state]
                )

    def _of_definition(self, value: FunctionType | type) -> Iterator[str]:
        yield value.__qualname__
        module = sys.modules.get(value.__module__)
        if module and module.__name__ != "__main__" and not self._note(module):
            yield module.__name__
            if isinstance(value, type) or "<locals>" not in value.__qualname__:
                return  # a library's
        if isinstance(value, type):
            if (
                self._seen.setdefault(-id(value), (len(self._seen), value))[0]
                == len(self._seen) - 1
            ):
                own = {key: v for key, v in vars(value).items() if key not in _UNTELLING}
                yield from self._of_items([value.__bases__, own])
            return
        cells = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):
                cells.append(cell.cell_contents)
        names = sorted(set(_names(value.__code__)))
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used, vars(value)]
        yield from self._of_items(parts)

    def _note(self, module: ModuleType) -> bool:
        if users := _is_users(getattr(module, "__file__", None) or ""):
            self.modules[module.__name__] = module
        return users


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _source_of(name: str, places: list[str]) -> Path | None:
    """A module's file, found without importing anything."""
    spec = None
    for part in name.split("."):
        if not part or (spec := PathFinder.find_spec(part, places)) is None:
            return None
        places = list(spec.submodule_search_locations or [])
    return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None


@cache
def _is_users(file: str) -> bool:
    """Whether a source file is neither Python's, an installed library's nor swapsim's."""
    path, root = Path(file).resolve(), Path(__file__).resolve().parents[2]
    libraries = [Path(sysconfig.get_path("stdlib")).resolve(), *(root / name for name in _PACKAGES)]
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return file.endswith(".py") and not installed and not any(map(path.is_relative_to, libraries))


def _is_script(path: Path) -> bool:
    return path.resolve() == Path(getattr(sys.modules["__main__"], "__file__", "")).resolve()


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
