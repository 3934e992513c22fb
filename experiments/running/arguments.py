"""What `run` and `sweep` do alike with their arguments."""

import hashlib
import inspect
import json
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from tqdm import tqdm

from feeders.errors import InputError
from feeders.network.feeder import Feeder
from policies.interface import Policy
from policies.registry import BUILT_IN, load_policy, policy_file, policy_name
from sim.scenarios.loading import IN_MEMORY

DEFAULT_POLICIES = ("nearest", "benders")


def named_policies(policies: str | Sequence[str | Policy]) -> dict[str, str | Policy]:
    """Each policy under its name. A name that does not load is refused now, not mid-run."""
    named: dict[str, str | Policy] = {}
    for policy in [policies] if isinstance(policies, str) else policies:
        if isinstance(policy, str):
            load_policy(policy)
        if (name := policy_name(policy)) in named:
            raise InputError(f"the policy {name} is listed twice")
        named[name] = policy
    if not named:
        raise InputError("at least one policy is needed")
    return named


def policy_digest(policy: str | Policy) -> str:
    """What changes if a user's policy does: its file, or an object's code and state."""
    if not isinstance(policy, str):
        try:
            code = inspect.getsource(policy if hasattr(policy, "__name__") else type(policy))
        except (OSError, TypeError):
            code = ""
        return hashlib.sha256(code.encode() + cloudpickle.dumps(policy)).hexdigest()
    if policy in BUILT_IN:
        return "built-in"
    path = policy_file(policy)
    if path is None and (spec := find_spec(policy.rpartition(":")[0])) and spec.has_location:
        path = Path(spec.origin or "")
    return hashlib.sha256(path.read_bytes() if path else b"").hexdigest()


def progress_bar(title: str, total: int, unit: str, shown: bool, done: int = 0) -> tqdm:
    """A bar on stderr. In a log file it writes a line only now and then."""
    pause = 0.1 if sys.stderr.isatty() else 30.0
    return tqdm(
        desc=title, total=total, unit=unit, initial=done, disable=not shown, mininterval=pause
    )


def whole_number(name: str, value: Any, least: int) -> int:
    """An argument that must be a whole number."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def command_line(
    command: str,
    scenario: object,
    policies: Iterable[str],
    keys: Mapping[str, list],
    **flags: object,
) -> str:
    """The shell command for an experiment, whichever way it was started."""
    words = [
        "swapsim",
        command,
        str(scenario),
        *(w for name in policies for w in ("--policy", name)),
    ]
    for key, values in keys.items():
        listed = ",".join(v if isinstance(v, str) else json.dumps(v) for v in map(plain, values))
        words += [f"--{key}", listed] if key in ("evs", "alpha") else ["--set", f"{key}={listed}"]
    return shlex.join([*words, *(w for flag, v in flags.items() for w in (f"--{flag}", str(v)))])


def plain(value: Any) -> Any:
    """A setting as JSON holds it."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Feeder) or (isinstance(value, Mapping) and type(value) is not dict):
        return IN_MEMORY
    return json.loads(json.dumps(value, default=str))
