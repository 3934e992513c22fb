"""What `run` and `sweep` do alike with their arguments."""

import json
import shlex
import sys
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from tqdm import tqdm

from feeders.errors import InputError
from feeders.sizes import MOST, check_size
from policies.registry import PolicyLike, check_keywords, make_policy, policy_name
from sim.scenarios.loading import ScenarioLike, digest_of
from sim.scenarios.settings import Settings
from sim.scenarios.source import IN_MEMORY, is_feeder

DEFAULT_POLICIES = ("nearest", "benders")


Policies: TypeAlias = PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike]


def named_policies(policies: Policies, settings: Settings) -> dict[str, PolicyLike]:
    """Each policy under its label. One that cannot be made is refused now, not mid-run."""
    if isinstance(policies, Mapping):
        names, listed = list(map(str, policies)), list(policies.values())
    else:
        listed = [policies] if isinstance(policies, str) or callable(policies) else list(policies)
        names = list(map(policy_name, listed))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the policy {twice[0]} is listed twice; a dict gives each its own label")
    named = dict(zip(names, listed, strict=True))
    if not named or "" in named:
        raise InputError("at least one policy is needed, and each needs a name")
    check_keywords(named.values(), settings.policy)
    for policy in named.values():
        make_policy(policy, settings.options, settings.policy)
    return named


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
    if name in MOST:
        check_size(f"--{name}", name, int(value))
    return int(value)


def command_line(
    command: str,
    scenario: ScenarioLike,
    policies: Mapping[str, PolicyLike],
    keys: Mapping[str, list],
    **flags: object,
) -> str:
    """The shell command for an experiment, whichever way it was started. What was only in memory
    stands there by name."""
    words = ["swapsim", command, str(scenario) if isinstance(scenario, str | Path) else IN_MEMORY]
    for word in policy_words(policies):
        words += ["--policy", word]
    for key, values in keys.items():
        listed = ",".join(v if isinstance(v, str) else json.dumps(v) for v in map(plain, values))
        words += [f"--{key}", listed] if key in ("evs", "alpha") else ["--set", f"{key}={listed}"]
    return shlex.join([*words, *(w for flag, v in flags.items() for w in (f"--{flag}", str(v)))])


def policy_words(policies: Mapping[str, PolicyLike]) -> list[str]:
    """Each policy as a command takes it."""
    names = {label: policy_name(policy) for label, policy in policies.items()}
    return [name if name == label else f"{label}={name}" for label, name in names.items()]


def plain(value: Any) -> Any:
    """A setting as JSON holds it. A table or feeder in memory goes by the start of its digest."""
    if isinstance(value, pd.DataFrame | pd.Series) or is_feeder(value):
        return f"({digest_of(value)[:8]} in memory)"
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return json.loads(json.dumps(value, default=str))
