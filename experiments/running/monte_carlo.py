"""A Monte Carlo sweep from start to finish."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from itertools import islice, product
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from joblib import cpu_count
from tqdm import tqdm

from experiments.results import Results, load_results
from experiments.running.arguments import (
    DEFAULT_POLICIES,
    Policies,
    command_line,
    named_policies,
    plain,
    progress_bar,
    whole_number,
)
from experiments.running.fingerprint import Fingerprint
from experiments.running.jobs import Job, Key
from experiments.running.packing import PackedPolicy, pack_scenario
from experiments.running.single_run import NOT_COVERED
from experiments.running.sweep_folder import HindsightCosts, SweepFolder, table_names
from experiments.running.workers import locally, on_dask
from experiments.stored.folder import claimed
from experiments.stored.manifest import new_manifest
from experiments.stored.origin import SOURCE, VERSIONS, computing_code, source_digest
from feeders.errors import InputError, suggestion
from feeders.notes import collect_notes, note
from feeders.sizes import MOST, check_size
from policies.registry import keywords_taken
from sim.hindsight.coverage import check_covered
from sim.scenarios.loading import ScenarioLike, load_scenario
from sim.scenarios.readings import describe_tables
from sim.scenarios.settings import Settings

_SINGLE = (str, Mapping, pd.DataFrame)  # one value of a key, though they can be iterated


def sweep(
    scenario: ScenarioLike,
    policies: Policies = DEFAULT_POLICIES,
    *,
    evs: int | Iterable[int] | None = None,
    alpha: float | Iterable[float] | None = None,
    vary: Mapping[str, Any] | None = None,
    runs: int = 10,
    seed: int = 0,
    baseline: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Run each policy many times at each combination of settings, for confidence intervals.

    Run n has the same random draws under every policy and setting.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        What to run: a built-in name, a TOML file, a dict of keys or a loaded scenario.
    policies : policy, list or dict
        The policies to compare. Each is a built-in name, `"file.py:Name"`, a function, a class or
        an instance. A dict gives each a label.
    evs : int or list of int, optional
        The numbers of EVs to try.
    alpha : float or list of float, optional
        The weights on distance to try, in $/km.
    vary : dict, optional
        Other scenario keys with the values to try, as in `{"load_scale": [0.9, 1]}`.
    runs : int
        The number of runs for each policy and setting.
    seed : int
        The seed of the random draws.
    baseline : str, optional
        The policy against which differences are taken. The default is the first.
    jobs : int, optional
        The number of local processes. The default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    out : str or Path, optional
        A folder in which each run is stored as it finishes. A later call with the same folder
        does only the runs that are missing.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Results
        `runs` has a row for each run, and `summary` the means with their 95% intervals.
        `manifest["failed"]` counts the runs that failed.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.sweep("paper", ["nearest", "benders"], evs=[20, 40], runs=3, jobs=1)
    >>> len(results.runs)
    12
    """
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    processes = cpu_count() if jobs is None else whole_number("jobs", jobs, 1)
    if out is not None and source_digest() != VERSIONS[SOURCE]:
        raise InputError("swapsim's source has changed since it was imported; restart Python")
    axes = _axes({"evs": evs, "alpha": alpha}, vary or {})
    check_size("the sweep", "settings of a sweep", combined := prod(map(len, axes.values())))
    count = len(policies) if isinstance(policies, Mapping | list | tuple) else 1
    check_size("the sweep", "runs", runs * combined * count)
    settings = _Settings(scenario, axes)
    named = named_policies(policies, settings.first)
    if baseline is not None and baseline not in named:
        hint = suggestion(baseline, named)
        raise InputError(f"the baseline {baseline} is not in the sweep; {hint}")
    prints = {name: Fingerprint(policy) for name, policy in named.items()}
    packed = [PackedPolicy.of(name, named[name], prints[name]) for name in named]
    taken = {name: keywords_taken(policy, settings.first.policy) for name, policy in named.items()}
    origin = seed, computing_code()
    cells = [
        [settings.digest(i, taken[name], prints[name].digest, *origin)[:16] for name in named]
        for i in range(len(settings.packed))
    ]
    bound_cells = settings.hindsight_cells(*origin)
    flags = {"runs": runs, "seed": seed} | ({"baseline": baseline} if baseline else {})
    manifest = new_manifest(
        "sweep",
        command=command_line("sweep", scenario, named, axes, **flags),
        seed=seed,
        runs=runs,
        policies={name: fingerprint.digest for name, fingerprint in prints.items()},
        baseline=baseline or next(iter(named)),
        **settings.described(),
    )

    tables = table_names(manifest)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out).absolute()
        with claimed(folder, "sweep", [f"{table}.csv" for table in tables]) as earlier:
            stored = SweepFolder(folder, manifest, earlier, cells)
            total = runs * len({cell for row in cells for cell in row})
            bounds = HindsightCosts(folder, bound_cells)
            if keys := list(bounds.missing(stored.missing())):
                todo = (Job(k, settings.packed[k[0]], None, seed) for k in keys)
                with progress_bar("hindsight", len(keys), "bound", progress) as bar:
                    _do(todo, scheduler, min(processes, max(len(keys), 2)), bounds.record, bar)
            if left := sum(1 for _ in stored.missing()):
                todo = (
                    Job(k, settings.packed[k[0]], packed[k[1]], seed, bounds.of(k))
                    for k in stored.missing()
                )
                title = "sweep" if out is None else folder.name
                with progress_bar(title, total, "run", progress, total - left) as bar:
                    _do(todo, scheduler, min(processes, max(left, 2)), stored.record, bar)
            stored.close()
            results = load_results(folder)
        if failed := results.manifest["failed"]:
            note(f"{failed} runs failed, the first with {results.manifest['first_failure']}")
        if any(bound_cells):
            _note_uncovered(results.runs)
        if out is None:
            return Results(results.manifest, {table: getattr(results, table) for table in tables})
        return results


def _do(
    jobs: Iterator[Job],
    scheduler: str | None,
    processes: int,
    record: Callable[[Key, dict[str, Any]], None],
    bar: tqdm,
) -> None:
    with closing(on_dask(jobs, scheduler) if scheduler else locally(jobs, processes)) as done:
        for key, row in done:
            record(key, row)
            bar.update()


def _note_uncovered(runs: pd.DataFrame) -> None:
    if "regret" in runs:
        uncovered = runs.loc[runs["hindsight_cost"].notna() & runs["regret"].isna(), "policy"]
        for policy, count in uncovered.value_counts(sort=False).items():
            note(f"{policy} has no regret in {count} of its runs: {NOT_COVERED}")


def _axes(direct: dict[str, Any], vary: Mapping[str, Any]) -> dict[str, list]:
    axes = {}
    for key, given in [*((k, v) for k, v in direct.items() if v is not None), *vary.items()]:
        several = isinstance(given, Iterable) and not isinstance(given, _SINGLE)
        several &= not (isinstance(given, pd.Series) and key.startswith("profiles."))
        listed = islice(given, MOST["settings of a sweep"] + 1) if several else [given]
        values = [v.item() if isinstance(v, np.generic) else v for v in listed]
        check_size(key, "settings of a sweep", len(values))
        if key in axes:
            raise InputError(f"{key} is given twice")
        if key == "policy":
            raise InputError("policy cannot be swept as a whole; name each key, as policy.KEY")
        # Through JSON with floats for all numbers, so that 1 and 1.0 are one value.
        distinct = {
            repr(json.loads(json.dumps(plain(v), sort_keys=True), parse_int=float)) for v in values
        }
        if not values or len(distinct) < len(values):
            raise InputError(f"{key} needs one or more values, each of them once")
        axes[key] = values
    return axes


class _Settings:
    """Every combination of values, loaded now so that a bad one is refused before anything runs."""

    def __init__(self, scenario: ScenarioLike, axes: dict[str, list]) -> None:
        self.packed: list[bytes] = []
        self._values: list[dict[str, Any]] = []
        self._keys: list[dict[str, Any]] = []
        self._inputs: list[dict[str, str]] = []
        self._tolerated: list[list[dict[str, Any]]] = []
        with collect_notes(show=True) as self._notes:
            for values in product(*axes.values()):
                overrides = dict(zip(axes, values, strict=True))
                loaded = load_scenario(scenario, **overrides)
                check_covered(loaded)
                if not self.packed:
                    self.first: Settings = loaded.settings
                    self._tables_read = describe_tables(loaded)
                self.packed.append(pack_scenario(loaded))
                resolved = {"evs": loaded.evs, "alpha": loaded.settings.alpha}
                others = {key: plain(v) for key, v in overrides.items() if key not in resolved}
                self._values.append(resolved | others)
                self._keys.append(loaded.describe())
                self._inputs.append(loaded.digests)
                self._tolerated.append(loaded.tolerated_limits())
        if len(set(map(json.dumps, self._values))) < len(self.packed):
            raise InputError("two settings have the same number of EVs and alpha; sweep them apart")

    def digest(self, setting: int, keywords: Iterable[str], *more: object) -> str:
        """Of a setting as it reaches a policy that takes these `keywords`, and of `more`."""
        keys = self._keys[setting]
        keys = keys | {"policy": {key: keys["policy"][key] for key in keywords}}
        content = json.dumps([keys, self._inputs[setting], *more], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()

    def hindsight_cells(self, *more: object) -> list[str | None]:
        """For each setting that asks for the bound, a digest that no policy's keywords change."""
        return [
            f"hindsight-{self.digest(i, (), *more)[:16]}"
            if (keys["day"] or {}).get("hindsight")
            else None
            for i, keys in enumerate(self._keys)
        ]

    def described(self) -> dict[str, Any]:
        """Their part of the manifest."""
        return {
            "settings": self._values,
            "fingerprints": [self.digest(i, keys["policy"]) for i, keys in enumerate(self._keys)],
            "inputs": {name: digest for inputs in self._inputs for name, digest in inputs.items()},
            "scenario": self._keys[0],
            "tables_read": self._tables_read,
            "warnings": self._notes,
        } | ({"tolerated": self._tolerated} if any(self._tolerated) else {})
