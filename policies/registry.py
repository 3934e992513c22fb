"""Find a policy by name: a built-in one, `path/to/file.py:Name` or `module:Name`."""

import hashlib
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from feeders.errors import InputError, suggestion
from policies.builtin.admm import admm
from policies.builtin.benders import benders
from policies.builtin.benders_paper import benders_paper
from policies.builtin.capped import capped
from policies.builtin.dual import dual
from policies.builtin.lookahead import Lookahead
from policies.builtin.min_distance import min_distance
from policies.builtin.nearest import nearest
from policies.builtin.nearest_available import nearest_available
from policies.builtin.posted import Posted
from policies.builtin.relaxed import relaxed
from policies.builtin.unaided import unaided
from policies.interface import Options, Policy

BUILT_IN: dict[str, Callable[[Options], Policy]] = {
    "unaided": lambda _: unaided,
    "nearest": lambda _: nearest,
    "nearest-available": lambda _: nearest_available,
    "min-distance": lambda _: min_distance,
    "capped": lambda _: capped,
    "posted": lambda _: Posted(),
    "benders": lambda options: partial(benders, options=options),
    "benders-paper": lambda options: partial(benders_paper, options=options),
    "relaxed": lambda options: partial(relaxed, options=options),
    "admm": lambda options: partial(admm, options=options),
    "dual": lambda options: partial(dual, options=options),
    "lookahead": Lookahead,
}


def load_policy(name: str, options: Options | None = None) -> Policy:
    """A fresh policy. A class is made anew and a file is run anew, so no state carries over."""
    if name in BUILT_IN:
        return BUILT_IN[name](options or Options())
    where, _, attribute = name.rpartition(":")
    if not where or not attribute.isidentifier():
        raise InputError(
            f"unknown policy '{name}'; {suggestion(name, BUILT_IN)} "
            "(your own is named path/to/file.py:Name or module:Name)"
        )
    path = policy_file(name)
    try:
        module = _run_file(path) if path else import_module(where)
        found = getattr(module, attribute, None)
        policy = found() if isinstance(found, type) else found
    except (Exception, SystemExit) as error:
        raise InputError(f"policy {name}: {type(error).__name__}: {error}") from error
    if found is None:
        own = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{where}: there is no '{attribute}'; {suggestion(attribute, own)}")
    if not callable(policy):
        raise InputError(f"{where}: '{attribute}' cannot be called with a snapshot")
    return policy


def policy_name(policy: str | Policy) -> str:
    """What results call a policy."""
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def resolve(policy: str | Policy, options: Options) -> tuple[str, Policy]:
    """The name and the callable of a policy that is given as either, or as a class."""
    if isinstance(policy, str):
        return policy, load_policy(policy, options)
    return policy_name(policy), policy() if isinstance(policy, type) else policy


def policy_file(name: str) -> Path | None:
    """The file of a policy that is named by path, or by a module in the working folder."""
    where = name.rpartition(":")[0]
    if where.endswith(".py"):
        if not (path := Path(where).expanduser()).is_file():
            raise InputError(f"policy {name}: there is no file {where}")
        return path
    local = PathFinder.find_spec(where, [str(Path.cwd())]) if where.isidentifier() else None
    return (
        Path(local.origin)
        if local and local.origin and not local.submodule_search_locations
        else None
    )


def _run_file(path: Path) -> ModuleType:
    """Under a private name, so that the file may be called policies.py."""
    digest = hashlib.sha256(str(path.resolve()).encode()).hexdigest()[:12]
    module = sys.modules[f"_swapsim_policy_{digest}"] = ModuleType(f"_swapsim_policy_{digest}")
    module.__file__ = str(path)
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # last, so that its neighbours can be imported but hide nothing
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
