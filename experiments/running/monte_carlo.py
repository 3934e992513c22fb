"""A Monte Carlo sweep from start to finish."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle
import numpy as np
from joblib import cpu_count

from experiments.running.arguments import (
    DEFAULT_POLICIES,
    command_line,
    named_policies,
    plain,
    policy_digest,
    progress_bar,
    whole_number,
)
from experiments.running.jobs import Job, pack_setting
from experiments.running.sweep_folder import SweepFolder
from experiments.running.workers import locally, on_dask
from experiments.stored.results import Results, load_results, new_manifest
from feeders.errors import InputError, suggestion
from feeders.notes import collect_notes, note
from policies.interface import Policy
from policies.registry import policy_file
from sim.scenarios.loading import load_scenario
from sim.scenarios.source import BUILT_IN, absolute_override


def sweep(
    scenario: str | Path,
    policies: str | Sequence[str | Policy] = DEFAULT_POLICIES,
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
    """Run every policy `runs` times for each combination of `evs`, `alpha` and the keys of `vary`.

    Run n has the same random draws under every policy and setting. Differences are taken against
    `baseline`, by default the first policy. The work goes to `jobs` local processes (by default
    one a core) or to the Dask `scheduler`. With `out`, each run is stored as it finishes and the
    same call later does only what is missing. `manifest["failed"]` counts the runs that failed.
    """
    named = named_policies(policies)
    if baseline is not None and baseline not in named:
        raise InputError(
            f"the baseline {baseline} is not in the sweep; {suggestion(baseline, named)}"
        )
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    processes = cpu_count() if jobs is None else whole_number("jobs", jobs, 1)
    axes = _axes({"evs": evs, "alpha": alpha}, vary or {})
    packed, described = _load_settings(scenario, axes)
    flags = {"runs": runs, "seed": seed} | ({"baseline": baseline} if baseline else {})
    manifest = new_manifest(
        "sweep",
        command=command_line("sweep", scenario, named, axes, **flags),
        seed=seed,
        runs=runs,
        policies={name: policy_digest(policy) for name, policy in named.items()},
        baseline=baseline or next(iter(named)),
        **described,
    )

    with TemporaryDirectory() as scratch:
        stored = SweepFolder(Path(scratch if out is None else out), manifest)
        portable = list(
            zip(map(_portable, named.values()), manifest["policies"].values(), strict=True)
        )
        todo = (
            Job(key, packed[key[0]], *portable[key[1]], seed)
            for key in stored.grid()
            if not stored.is_done(key)
        )
        total, done = len(packed) * len(named) * runs, sum(map(stored.is_done, stored.grid()))
        if done < total:
            finished = (
                on_dask(todo, scheduler)
                if scheduler
                else locally(todo, min(processes, max(total - done, 2)))
            )
            with progress_bar(
                stored.folder.name if out else "sweep", total, "run", progress, done
            ) as bar:
                for key, row in finished:
                    stored.record(key, row)
                    bar.update()
        stored.close()
        results = load_results(stored.folder)
        if failed := results.manifest["failed"]:
            cause = results.manifest["first_failure"]
            note(f"{failed} of {total} runs failed, the first with {cause}")
        if out is None:
            return Results(
                results.manifest, {t: getattr(results, t) for t in results.manifest["tables"]}
            )
        return results


def _axes(direct: dict[str, Any], vary: Mapping[str, Any]) -> dict[str, list]:
    axes = {}
    for key, given in [*((k, v) for k, v in direct.items() if v is not None), *vary.items()]:
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = [
            v.item() if isinstance(v, np.generic) else v for v in (given if several else [given])
        ]
        if key in axes:
            raise InputError(f"{key} is given twice")
        if not values or len({json.dumps(plain(value)) for value in values}) < len(values):
            raise InputError(f"{key} needs one or more values, each of them once")
        axes[key] = values
    return axes


def _load_settings(
    scenario: str | Path, axes: dict[str, list]
) -> tuple[list[bytes], dict[str, Any]]:
    """Load every combination, so that a bad one is refused before anything runs."""
    source = scenario if scenario in BUILT_IN else Path(scenario).absolute()
    packed: list[bytes] = []
    described: dict[str, Any] = {"settings": [], "fingerprints": [], "inputs": {}}
    with collect_notes() as notes:
        for values in product(*axes.values()):
            overrides = dict(zip(axes, values, strict=True))
            loaded = load_scenario(scenario, **overrides)
            anywhere = {key: absolute_override(key, value) for key, value in overrides.items()}
            packed.append(pack_setting(source, anywhere, loaded))
            resolved = {"evs": loaded.evs, "alpha": loaded.settings.alpha}
            described["settings"].append(
                resolved | {k: plain(v) for k, v in overrides.items() if k not in resolved}
            )
            content = json.dumps([loaded.describe(), loaded.digests], sort_keys=True)
            described["fingerprints"].append(hashlib.sha256(content.encode()).hexdigest())
            described["inputs"] |= loaded.digests
            described.setdefault("scenario", loaded.describe())
    if len({json.dumps(setting) for setting in described["settings"]}) < len(packed):
        raise InputError("two settings have the same number of EVs and alpha; sweep them apart")
    for message in notes:
        note(message)
    return packed, described | {"warnings": notes}


def _portable(policy: str | Policy) -> str | bytes:
    """A policy as a worker in another folder can load it."""
    if not isinstance(policy, str):
        return cloudpickle.dumps(policy)
    path = policy_file(policy)
    return f"{path.absolute()}:{policy.rpartition(':')[2]}" if path else policy
