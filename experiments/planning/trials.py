"""Try variants of a scenario against a service target. Each trial is a small, resumable sweep.

A trial's days are steady: the stations start with empty batteries, and the run is judged only
when it repeats. So every battery that is handed out was charged in the trial, and no stock is
large enough to hide a lack of charging. A warm-up from full stock would hide it until that is gone.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd
from scipy.stats import binomtest
from tqdm import tqdm

from experiments.reports.comparison import broken_limits
from experiments.results import Results
from experiments.running.arguments import command_line, named_policies, progress_bar, whole_number
from experiments.running.fingerprint import Fingerprint
from experiments.running.monte_carlo import sweep
from experiments.running.packed_policy import PackedPolicy
from experiments.running.statistics import interval
from experiments.stored.folder import claimed, store
from experiments.stored.manifest import new_manifest, write_manifest
from feeders.errors import InputError
from feeders.notes import collect_notes
from policies.registry import PolicyLike
from policies.rules import PolicyError
from sim.day.engine import simulate
from sim.scenarios.loading import ScenarioLike, load_scenario
from sim.scenarios.randomness import Draws

TABLES = ["stations", "trials"]
LEAST_WARMUP_H = 24.0
WATCHED_RUNS = 2
FRESH_RUNS = 2  # for each run of the search


class Trial(NamedTuple):
    """The share of requests that were late or abandoned, with its 95% interval."""

    missed: float
    low: float
    high: float
    keeps_limits: bool
    meets: bool
    requests: float
    peak_mw: float
    total_cost: float
    by_station: tuple[float, ...]  # the parts of `missed`

    def figures(self) -> dict[str, Any]:
        """The single numbers."""
        return {key: value for key, value in self._asdict().items() if key != "by_station"}


class Trials:
    """All trials of the search share their draws. Each confirmation has a seed of its own."""

    def __init__(
        self,
        kind: str,
        scenario: ScenarioLike,
        policy: PolicyLike,
        target: float,
        overrides: Mapping[str, Any],
        runs: int,
        seed: int,
        jobs: int | None,
        scheduler: str | None,
        out: str | Path | None,
        progress: bool,
    ) -> None:
        if not 0 < target < 1:
            raise InputError(f"the target is above 0 and below 1, such as 0.01, not {target}")
        self.scenario, self.target = load_scenario(scenario, **overrides), target
        if not (day := self.scenario.settings.day):
            raise InputError(f"{self.scenario.settings.name}: {kind} needs a scenario with a [day]")
        repeats = ceil(max(day.warmup_hours, LEAST_WARMUP_H) / day.hours - 1e-9)
        self._steady = {"day.steady": True, "day.warmup_hours": repeats * day.hours}
        self._steady["day.hindsight"] = False  # no answer needs it, and a warm-up has no bound
        self._hours = day.hours
        [(self.label, self._policy)] = named_policies([policy], self.scenario.settings).items()
        self._runs, self._seed = whole_number("runs", runs, 2), whole_number("seed", seed, 0)
        self._jobs, self._scheduler, self._out, self._progress = jobs, scheduler, out, progress
        self._known: dict[str, Trial] = {}
        self._rows: list[dict[str, Any]] = []
        self._confirmations = 0
        self._fingerprint = Fingerprint(self._policy)
        keys, flags = (
            {key: [v] for key, v in overrides.items()},
            {"runs": self._runs, "seed": self._seed},
        )
        self._manifest = new_manifest(
            kind,
            command=command_line(
                kind, scenario, {self.label: policy}, keys, target=target, **flags
            ),
            target=target,
            **flags,
            policies={self.label: self._fingerprint.digest},
            scenario=self.scenario.describe(),
            inputs=self.scenario.digests,
            warnings=self.scenario.warnings,
            tables=TABLES,
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the folder, and show progress."""
        kind = self._manifest["kind"]
        with TemporaryDirectory() as scratch:
            self._folder = Path(self._out or scratch)
            with claimed(self._folder, kind, [f"{table}.csv" for table in TABLES]) as earlier:
                if earlier is None:
                    write_manifest(self._folder, self._manifest | {"finished": False})
                self._bar: tqdm = progress_bar(kind, 0, "trial", self._progress)
                with self._bar:
                    yield

    def of(self, keys: dict[str, Any], stage: str, **shown: Any) -> Trial:
        """Steady days with these keys set. `shown` goes into the table of trials."""
        keys, seed, runs = keys | self._steady, self._seed, self._runs
        if stage == "confirmation":
            self._confirmations += 1
            seed, runs = seed + self._confirmations, FRESH_RUNS * runs
        same = [self._manifest[key] for key in ("scenario", "inputs", "policies", "versions")]
        name = hashlib.sha256(json.dumps([same, keys, seed, runs]).encode()).hexdigest()[:16]
        if name not in self._known:
            with collect_notes():  # the user has had the scenario's warnings once
                results = sweep(
                    self.scenario,
                    {self.label: self._policy},
                    vary={key: [value] for key, value in keys.items()},
                    runs=runs,
                    seed=seed,
                    out=self._folder / "trials" / name,
                    jobs=self._jobs,
                    scheduler=self._scheduler,
                )
            if results.manifest["failed"]:
                raise PolicyError(f"a run failed with {results.manifest['first_failure']}")
            self._known[name] = trial = self._judged(results.runs)
            self._rows.append(
                {"stage": stage, **shown, "seed": seed, "runs": runs} | trial.figures()
            )
            self._bar.update()
        return self._known[name]

    def watch(self, keys: dict[str, Any]) -> pd.DataFrame:
        """Every request of a few runs that start as the scenario says."""
        with collect_notes():
            scenario = load_scenario(self.scenario, **keys)
        packed, tables = PackedPolicy.of(self.label, self._policy, self._fingerprint), []
        for run in range(WATCHED_RUNS):
            log = simulate(scenario, packed.load(), Draws(self._seed, run), name=self.label)
            tables += [log.tables[k] for k in ("swaps", "waiting", "abandoned")]
        if not (tables := [table for table in tables if len(table)]):
            raise InputError(f"{scenario.settings.name}: no EV asks for a swap in this scenario")
        return pd.concat(tables, ignore_index=True)

    def results(
        self, answer: dict[str, Any], findings: list[str], stations: pd.DataFrame
    ) -> Results:
        """What was found, stored if a folder was given."""
        answer = {"policy": self.label, "target": self.target} | answer
        answer = {key: None if value != value else value for key, value in answer.items()}
        if self._hours % 24:
            findings = [
                *findings,
                f"The run's {self._hours:g} h are taken to repeat without a pause. If there are "
                "quieter hours in which to charge, make day.hours a whole number of days.",
            ]
        manifest = self._manifest | {"answer": answer, "findings": findings}
        trials = pd.DataFrame(self._rows, columns=None if self._rows else ["stage"])
        results = Results(manifest, {"stations": stations, "trials": trials})
        return store(self._folder, results) if self._out else results

    def _judged(self, runs: pd.DataFrame) -> Trial:
        """Requests that are open at the end and not yet late count for neither side. The interval
        comes from the spread between runs, but is at least that of independent requests."""
        missed = runs["late_or_abandoned"].to_numpy(float)
        judged = missed + runs["in_time"].to_numpy(float)
        count, total = int(missed.sum()), max(int(judged.sum()), 1)
        share, binomial = count / total, binomtest(count, total).proportion_ci()
        _, low, high = interval(share + (missed - share * judged) * len(runs) / total)
        low, high = max(min(low, binomial.low), 0.0), min(max(high, binomial.high), 1.0)
        keeps = not broken_limits(runs)
        meets = keeps and bool(judged.any()) and share <= self.target
        asked = float(runs[["swaps", "abandoned", "open_requests"]].mean().sum())
        peak_mw, cost = runs[["peak_mw", "total_cost"]].mean(skipna=False).tolist()
        parts = tuple(runs.filter(regex=r"^late_or_abandoned_\d").sum() / total)
        return Trial(share, low, high, keeps, meets, asked, peak_mw, cost, parts)


def service_words(trial: Trial) -> str:
    """A trial's share, in a sentence."""
    return (
        f"{trial.missed:.2%} of requests are late or abandoned "
        f"(95% interval {trial.low:.2%} to {trial.high:.2%})"
    )


def unconfirmed(trial: Trial) -> list[str]:
    """The finding to add if a confirmation failed."""
    failure = "miss the target" if trial.keeps_limits else "break the grid's limits"
    return (
        [] if trial.meets else [f"This is not confirmed, as those draws {failure}; use more runs."]
    )
