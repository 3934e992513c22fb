"""A policy and a scenario on their way to a worker. The scenario is loaded again there, since a
loaded one holds solvers and routes that cannot be pickled."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import cache_from_source
from pathlib import Path

import cloudpickle

from experiments.running.fingerprint import Fingerprint
from experiments.running.user_files import file_digest
from feeders.errors import InputError
from feeders.notes import collect_notes
from policies.builtin import BUILT_IN
from policies.registry import PolicyLike, policy_file, split_name
from policies.rules import PolicyError
from sim.scenarios.loading import load_scenario, recipe_of
from sim.scenarios.scenario import Scenario

_imported: dict[str, str] = {}  # the SHA-256 of each user's file when this process last read it


@dataclass(frozen=True)
class PackedPolicy:
    """A name or a pickle that loads in any folder, and the source files that this reads."""

    label: str
    content: str | bytes
    files: dict[str, str]

    @classmethod
    def of(cls, label: str, policy: PolicyLike, fingerprint: Fingerprint) -> "PackedPolicy":
        """The code of the user's modules goes along, so workers run just what was checked."""
        if isinstance(policy, str):
            if policy not in BUILT_IN and (path := policy_file(policy)):
                policy = "{}:{}{}".format(path.absolute(), *split_name(policy)[1:])
            return cls(label, policy, fingerprint.files)
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [module for name, module in fingerprint.modules.items() if name not in already]
        for along in (modules, []):
            try:
                for module in along:
                    cloudpickle.register_pickle_by_value(module)
                return cls(label, cloudpickle.dumps(policy), fingerprint.files)
            except Exception as error:
                cause = error
            finally:
                for module in along:
                    with suppress(ValueError):
                        cloudpickle.unregister_pickle_by_value(module)
        raise InputError(
            f"policy {label} cannot be copied for each run ({cause}); pass its class, and let "
            "that open files or connections itself"
        )

    def load(self) -> PolicyLike:
        """A fresh copy. A module that was imported before its file changed is imported anew."""
        for file, digest in self.files.items():
            if file_digest(Path(file)) != digest:
                raise PolicyError(f"{Path(file).name} changed while the sweep was running")
            if _imported.get(file) != digest:
                _imported[file] = digest
                _forget(Path(file))
        return self.content if isinstance(self.content, str) else cloudpickle.loads(self.content)


def _forget(file: Path) -> None:
    for name, module in list(sys.modules.items()):
        own = getattr(module, "__dict__", {}).get("__file__")
        if name != "__main__" and own and own.endswith(file.name) and Path(own).resolve() == file:
            del sys.modules[name]
    with suppress(OSError):  # Python would take an edit within the same second for no edit
        Path(cache_from_source(str(file))).unlink()


def pack_scenario(scenario: Scenario) -> bytes:
    """A pickle of what loads the scenario, and of what loading it should give."""
    return cloudpickle.dumps((*recipe_of(scenario), scenario.describe(), scenario.digests))


@lru_cache(maxsize=4)  # loading may take longer than a run
def unpack_scenario(packed: bytes) -> Scenario:
    """The same scenario, unless its files have changed."""
    source, overrides, *expected = cloudpickle.loads(packed)
    with collect_notes():  # the user has had them once
        scenario = load_scenario(source, **overrides)
    if [scenario.describe(), scenario.digests] != expected:
        name = scenario.settings.name
        raise InputError(f"{name}: the scenario or an input file has changed since it was loaded")
    return scenario
