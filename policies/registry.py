"""Find a policy by name: a built-in one, `path/to/file.py:Name` or `module:Name(key=1)`."""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.machinery import PathFinder
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, cast

from feeders.errors import InputError, suggestion
from policies.builtin import BUILT_IN
from policies.interface import Decision, Options, Policy, Snapshot

PolicyLike: TypeAlias = str | type | Policy
_folders: list[Path] = []  # of policy files, the latest first


def load_policy(name: str, options: Options | None = None) -> Policy:
    """Make a policy from its name, to call or to build on. No state carries over from another.

    Parameters
    ----------
    name : str
        A built-in name, or `"file.py:Name"` or `"module:Name"`. Keyword arguments for a policy of
        your own may follow, as in `"mine.py:Reserve(level=0.3)"`.
    options : Options, optional
        The settings of a built-in policy, such as `gap` and `time_limit_s`. Without it the
        policy follows those of the scenario that each snapshot comes from.

    Returns
    -------
    callable
        A function from a `Snapshot` to a `Decision`.

    Examples
    --------
    >>> import swapsim
    >>> snapshot = swapsim.Day("day").snapshot
    >>> swapsim.load_policy("nearest")(snapshot).promised
    False
    """
    if options is None and isinstance(name, str) and name in BUILT_IN:
        return _FollowsScenario(name)
    return make_policy(name, options or Options(), {})


class _FollowsScenario:
    """A built-in policy that is made anew whenever a snapshot brings other options.

    It may be loaded before any scenario is, so the snapshot is its only way to learn them.
    """

    def __init__(self, name: str) -> None:
        self._name, self._options = name, Options()
        self._policy = BUILT_IN[name](self._options)
        self.__name__ = policy_name(self._policy)

    def __call__(self, snapshot: Snapshot) -> Decision:
        if snapshot.options != self._options:
            self._options, self._policy = snapshot.options, BUILT_IN[self._name](snapshot.options)
        return self._policy(snapshot)


def make_policy(policy: PolicyLike, options: Options, offered: Mapping[str, Any]) -> Policy:
    """The callable for one run, with those of the `offered` keyword arguments that it takes."""
    if isinstance(policy, str) and policy in BUILT_IN:
        return BUILT_IN[policy](options)
    target, given = _target(policy)
    arguments = {key: offered[key] for key in _open_keywords(target, given, offered)} | given
    try:
        if isinstance(target, type):
            made = target(**arguments)
        else:
            made = partial(target, **arguments) if arguments else target
            if arguments:
                signature(target).bind(None, **arguments)
    except (Exception, SystemExit) as error:
        name = policy_name(policy)
        raise InputError(f"policy {name}: {type(error).__name__}: {error}") from error
    if not callable(made):
        raise InputError(f"policy {policy_name(policy)} cannot be called with a snapshot")
    return cast(Policy, made)


def keywords_taken(policy: PolicyLike, offered: Iterable[str]) -> list[str]:
    """Those of a scenario's `policy` keys that reach this policy."""
    if isinstance(policy, str) and policy in BUILT_IN:
        return []
    return _open_keywords(*_target(policy), offered)


def check_keywords(policies: Iterable[PolicyLike], offered: Collection[str]) -> None:
    """Refuse a `policy` key that would have no effect."""
    taken = (
        {key for policy in policies for key in keywords_taken(policy, offered)} if offered else ()
    )
    if unused := [key for key in offered if key not in taken]:
        raise InputError(
            f"policy.{unused[0]}: none of the policies takes it. It goes to a class or a function "
            "with that keyword, not to an instance or to a policy that sets it already"
        )


def policy_name(policy: PolicyLike) -> str:
    """What results call a policy that has no label."""
    if isinstance(policy, partial):
        return policy_name(policy.func)
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def split_name(name: str) -> tuple[str, str, str]:
    """Where a user's policy is, what it is called there, and its arguments in their brackets."""
    found = re.fullmatch(r"(.+?):(\w+)\s*(\(.*\))?\s*", name, re.DOTALL)
    if found is None:
        plain = name.partition("(")[0]
        hint = (
            "set its options by scenario keys" if plain in BUILT_IN else suggestion(name, BUILT_IN)
        )
        raise InputError(
            f"unknown policy '{name}'; {hint} "
            "(your own is named path/to/file.py:Name or module:Name)"
        )
    return found[1], found[2], found[3] or ""


def _target(policy: PolicyLike) -> tuple[Any, dict[str, Any]]:
    """The class, function or instance, and the arguments that its name gives it."""
    if not isinstance(policy, str):
        return policy, {}
    (where, attribute, brackets), path = split_name(policy), policy_file(policy)
    given = _literals(policy, brackets or "()")
    try:
        module = _run_file(path) if path else import_module(where)
    except (Exception, SystemExit) as error:
        raise InputError(f"policy {policy}: {type(error).__name__}: {error}") from error
    if (found := getattr(module, attribute, None)) is None:
        own = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{where}: there is no '{attribute}'; {suggestion(attribute, own)}")
    return found, given


def _literals(name: str, brackets: str) -> dict[str, Any]:
    """Arguments are read as plain values, and never run as code."""
    with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        call = ast.parse(f"policy{brackets}", mode="eval").body
        plain = isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args
        if plain and all(keyword.arg for keyword in cast(ast.Call, call).keywords):
            return {str(k.arg): ast.literal_eval(k.value) for k in cast(ast.Call, call).keywords}
    raise InputError(f"policy {name}: write arguments as names with plain values: (level=0.3)")


def _open_keywords(target: Any, given: Mapping[str, Any], offered: Iterable[str]) -> list[str]:
    try:
        parameters = list(signature(target).parameters.values())
    except (TypeError, ValueError):
        return []
    parameters = parameters if isinstance(target, type) else parameters[1:]  # the snapshot
    named = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    fixed = {*given, *(target.keywords if isinstance(target, partial) else ())}
    return [key for key in offered if (takes_any or key in named) and key not in fixed]


def policy_file(name: str) -> Path | None:
    """The file of a policy that is named by path, or by a module in the working folder."""
    where = split_name(name)[0]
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
    _put_neighbours_first(path.resolve().parent)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _put_neighbours_first(folder: Path) -> None:
    """Let a policy import the files beside it, and not their namesakes beside another policy.

    The folders go last on the search path, so that they hide no library.
    """
    if str(folder) not in sys.path or folder in _folders:
        _folders[:] = [folder, *(other for other in _folders if other != folder)]
        added = list(map(str, _folders))
        sys.path[:] = [entry for entry in sys.path if entry not in added] + added
    others = tuple(os.path.join(other, "") for other in _folders if other != folder)
    for name, module in list(sys.modules.items()) if others else []:
        top, file = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__") or ""
        if not file.startswith(others):
            continue
        home = next((f for f in _folders if file.startswith(str(f / top))), folder)
        if home != folder and ((folder / f"{top}.py").exists() or (folder / top).is_dir()):
            del sys.modules[name]
