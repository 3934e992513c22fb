"""Try variants of a scenario under one policy. Each trial is a small, resumable sweep."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from tqdm import tqdm

from experiments.results import Results
from experiments.running.arguments import command_line, named_policies, progress_bar, whole_number
from experiments.running.fingerprint import Fingerprint
from experiments.running.monte_carlo import sweep
from experiments.stored.folder import claimed, store
from experiments.stored.manifest import new_manifest, write_manifest
from feeders.errors import InputError
from feeders.notes import collect_notes
from policies.registry import PolicyLike
from policies.rules import PolicyError
from sim.scenarios.loading import ScenarioLike, load_scenario

FRESH_RUNS = 2  # that test an answer, for each run of the search


class Trials:
    """`question` has the command's own flags, such as its target."""

    tables: tuple[str, ...] = ("stations", "trials")

    def __init__(
        self,
        kind: str,
        scenario: ScenarioLike,
        policy: PolicyLike,
        question: dict[str, Any],
        overrides: Mapping[str, Any] | None,
        runs: int,
        seed: int,
        jobs: int | None,
        scheduler: str | None,
        out: str | Path | None,
        progress: bool,
    ) -> None:
        self.scenario = load_scenario(scenario, **(overrides := overrides or {}))
        if not (day := self.scenario.settings.day):
            raise InputError(f"{self.scenario.settings.name}: {kind} needs a scenario with a [day]")
        self.day, self.question = day, question
        [(self.label, self.policy)] = named_policies([policy], self.scenario.settings).items()
        self.runs, self.seed = whole_number("runs", runs, 2), whole_number("seed", seed, 0)
        self._jobs, self._scheduler, self._out, self._progress = jobs, scheduler, out, progress
        self.fingerprint = Fingerprint(self.policy)
        keys = {key: [value] for key, value in overrides.items()}
        flags = question | {"runs": self.runs, "seed": self.seed}
        self._manifest = new_manifest(
            kind,
            command=command_line(kind, scenario, {self.label: policy}, keys, **flags),
            **flags,
            policies={self.label: self.fingerprint.digest},
            scenario=self.scenario.describe(),
            inputs=self.scenario.digests,
            warnings=self.scenario.warnings,
            tolerated=self.scenario.tolerated_limits(),
            tables=list(self.tables),
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the folder, and show progress."""
        kind = self._manifest["kind"]
        with TemporaryDirectory() as scratch:
            self._folder = Path(self._out or scratch)
            with claimed(self._folder, kind, [f"{table}.csv" for table in self.tables]) as earlier:
                if earlier is None:
                    write_manifest(self._folder, self._manifest | {"finished": False})
                self._bar: tqdm = progress_bar(kind, 0, "trial", self._progress)
                with self._bar:
                    yield

    def days(self, keys: dict[str, Any], seed: int, runs: int) -> pd.DataFrame:
        """A row for each run with these keys set. Trials of one seed meet the same draws."""
        keys = keys | {"day.hindsight": False}  # no answer needs the bound
        same = [self._manifest[key] for key in ("scenario", "inputs", "policies", "versions")]
        name = hashlib.sha256(json.dumps([same, keys, seed]).encode()).hexdigest()[:16]
        with collect_notes():  # the user has had the scenario's warnings once
            results = sweep(
                self.scenario,
                {self.label: self.policy},
                vary={key: [value] for key, value in keys.items()},
                runs=runs,
                seed=seed,
                out=self._folder / "trials" / name,
                jobs=self._jobs,
                scheduler=self._scheduler,
            )
        if results.manifest["failed"]:
            raise PolicyError(f"a run failed with {results.manifest['first_failure']}")
        self._bar.update()
        return results.runs

    def results(
        self, answer: dict[str, Any], findings: list[str], **tables: pd.DataFrame
    ) -> Results:
        """What was found, stored if a folder was given."""
        answer = {"policy": self.label} | self.question | answer
        answer = {key: None if value != value else value for key, value in answer.items()}
        results = Results(self._manifest | {"answer": answer, "findings": findings}, tables)
        return store(self._folder, results) if self._out else results


def mean_requests(runs: pd.DataFrame) -> float:
    """Of a run, however they ended."""
    return float(runs[["swaps", "abandoned", "open_requests"]].mean().sum())
