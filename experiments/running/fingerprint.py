"""A digest of a user's policy that changes with its code and state, and with nothing else.

A policy given by name is known by its source files. An object is taken apart, and its parts in
turn, until only numbers and texts are left. A digest of its pickle would not do: that differs from
one process to the next, and holds imported code by name only.
"""

import dis
import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.user_files import (
    file_digest,
    file_named,
    is_installed,
    is_users,
    module_file,
    with_imports,
    with_packages,
)
from policies.builtin import BUILT_IN
from policies.registry import PolicyLike, policy_file, split_name

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
# What Python keeps in a class for itself. Some of it changes when a line moves or a copy is made.
_BOOKKEEPING = {
    *("__module__", "__dict__", "__weakref__", "__doc__", "__firstlineno__", "__annotations__"),
    *("__slotnames__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


class Fingerprint:
    """`files` has the SHA-256 of each source file that a worker will read for the policy, and
    `modules` the user's modules that a policy object draws on."""

    def __init__(self, policy: PolicyLike) -> None:
        self.files: dict[str, str] = {}
        self.modules: dict[str, ModuleType] = {}
        if isinstance(policy, str) and policy in BUILT_IN:
            self.digest = f"built-in {policy}"  # the manifest's versions cover its source
            return
        if isinstance(policy, str):
            where, attribute, arguments = split_name(policy)
            path = policy_file(policy) or module_file(where, sys.path)
            values, paths = [attribute, arguments, None if path else where], [path]
        else:
            values = list(self._plain_values(policy))
            texts = {value for value in values if isinstance(value, str)}
            paths = [file_named(text, sys.path) for text in texts]
        self.files = with_imports([path for path in paths if path])
        self.digest = _sha256(ascii([values, sorted(self.files.values())]).encode())

    def _plain_values(self, policy: object) -> Iterator[Any]:
        """Depth first. An object that is met again is given by its number."""
        met: dict[int, tuple[int, object]] = {}  # holding each object keeps its id from reuse
        pending = [policy]
        while pending:
            value = pending.pop()
            if type(value) in _PLAIN:
                yield value
            elif id(value) in met:
                yield "again", met[id(value)][0]
            else:
                if type(value) is not tuple:  # Python shares equal tuples as it sees fit
                    met[id(value)] = len(met), value
                parts = self._parts(value)
                yield type(value).__qualname__, len(parts)
                pending += parts

    def _parts(self, value: Any) -> list[Any]:
        """What determines a value."""
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, FunctionType | type):
            return self._definition_parts(value)
        return _data_parts(value)

    def _module_parts(self, module: ModuleType) -> list[Any]:
        if not self._is_users(module):
            return _library_parts(module)
        return [{name: value for name, value in vars(module).items() if not name.startswith("__")}]

    def _definition_parts(self, value: FunctionType | type) -> list[Any]:
        """A library's is known by its name, unless it was made in a call and so may hold state."""
        module = sys.modules.get(value.__module__)
        made_in_a_call = "<locals>" in value.__qualname__
        if module and not self._is_users(module) and not made_in_a_call:
            return [value.__qualname__, module]
        if isinstance(value, FunctionType):
            return _function_parts(value)
        attributes = {name: v for name, v in vars(value).items() if name not in _BOOKKEEPING}
        return [value.__qualname__, value.__bases__, attributes]

    def _is_users(self, module: ModuleType) -> bool:
        """If so, it is noted in `modules`. A script or notebook travels to workers in any case."""
        if module is sys.modules["__main__"]:
            return True
        if is_users(_file_of(module)):
            self.modules[module.__name__] = module
        return module.__name__ in self.modules


def _file_of(module: ModuleType) -> Path:
    """A folder without an `__init__.py` is a package too, and is judged as if it had one."""
    if file := vars(module).get("__file__"):
        return Path(file)
    folders = list(vars(module).get("__path__", ()))
    return Path(folders[0], "__init__.py") if folders else Path()


def _library_parts(module: ModuleType) -> list[Any]:
    """An installed package may be the user's own, and be installed again after an edit."""
    path = _file_of(module)
    installed = is_installed(path) and path.suffix == ".py" and path.is_file()
    return [module.__name__, file_digest(path) if installed else None]


def _function_parts(function: FunctionType) -> list[Any]:
    codes = list(_with_inner(function.__code__))
    names = sorted({name for code in codes for name in code.co_names} & function.__globals__.keys())
    package = function.__globals__.get("__package__")
    return [
        function.__qualname__,
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        function.__closure__,
        vars(function),
        {name: function.__globals__[name] for name in names},
        [name for code in codes for name in _imports(code, package)],
    ]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    """The full name of each module that the code may import when it is called."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # An import takes three steps: its number of leading dots, the names after `import`, itself.
    for dots, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):  # calling it will say so
                module = resolve_name("." * dots.argval + step.argval, package)
                for name in [module, *(f"{module}.{name}" for name in names.argval or ())]:
                    yield from with_packages(name)


def _data_parts(value: Any) -> list[Any]:
    kind = type(value)
    if kind in (list, tuple):
        return list(value)
    if kind in (dict, MappingProxyType):
        return list(value.items())
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if kind is CodeType:  # without its file and line numbers
        names = value.co_names, value.co_varnames
        return [value.co_code, value.co_exceptiontable, value.co_consts, *names]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    with suppress(Exception):  # what cannot be pickled is known by its class alone
        return [kind, _state(value)]
    return [kind]


def _state(value: Any) -> Any:
    """An object's data. A class whose pickle holds more than matters says what does matter in a
    method `_fingerprint_`."""
    if hasattr(type(value), "_fingerprint_"):
        return value._fingerprint_()
    if isinstance(value, CellType):
        return value.cell_contents
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return str(value.dtype), value.shape, _sha256(value.tobytes())
    if hasattr(type(value), "__dlpack__") and not isinstance(value, np.ndarray):
        with suppress(Exception):  # a dense tensor, whose pickle holds its address in memory
            return str(value.dtype), _sha256(pickle.dumps(value.tolist(), protocol=5))
    pickled = value.__reduce_ex__(4)
    if isinstance(pickled, str):  # a wrapped function, such as one with a cache
        return pickled, getattr(value, "__wrapped__", None)
    return [list(part) if isinstance(part, Iterator) else part for part in pickled]


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
