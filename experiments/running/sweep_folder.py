"""A sweep's folder: one small file for each finished run, and the tables made from them."""

import json
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.jobs import Key
from experiments.running.statistics import summarise
from experiments.stored.files import TextColumns, atomically, text_columns, write_csv, write_rows
from experiments.stored.folder import owned_files, staged
from experiments.stored.manifest import write_manifest
from experiments.stored.origin import other_code
from feeders.errors import InputError
from sim.measures.table import LEADING, OVER_THE_HOURS

# The order of the released columns. These are there even if all runs fail.
_FIRST_OF_DAYS = ("total_cost", "idle_hours", "empty_km", "late_evs", "vdv_hours", "peak_vdv")
_FIRST = ("objective", "generation_cost", "travel_km", "unserved", "vdv")
_LAST = ("seconds", "error")
_WORDS = ("status", "policy_status", "error")  # the figures of a run that are not numbers
NO_POLICY = -1


def table_names(manifest: dict[str, Any]) -> list[str]:
    """The tables of this sweep."""
    return ["runs", "summary", "timing", *["hours"] * bool(manifest["scenario"]["day"])]


class SweepFolder:
    """The folder of the experiment that `manifest` describes, where `stored` was there before.

    That must be part of this one. Each run's file is named by all that determines it, given as
    `cells` by setting and policy, so whatever two sweeps share is computed once.
    """

    def __init__(
        self,
        folder: Path,
        manifest: dict[str, Any],
        stored: dict[str, Any] | None,
        cells: list[list[str]],
    ) -> None:
        self.folder, self.manifest, self._cells = folder, manifest, cells
        self.policies, self.settings = list(manifest["policies"]), manifest["settings"]
        if stored and (reason := next(_differences(stored, manifest), None)):
            raise InputError(
                f"{folder}: holds a different experiment ({reason}); choose a new folder"
            )
        if not stored or not stored["finished"]:  # finished tables stay until new ones are ready
            kept = {"finished": False, "drawn": sorted(owned_files(stored or {}))}
            write_manifest(folder, manifest | kept)

    def missing(self) -> Iterator[Key]:
        """The jobs that are still to do, each once."""
        first: dict[str, tuple[int, int]] = {}
        for setting, policy, run in self.grid():
            own = first.setdefault(self._cells[setting][policy], (setting, policy))
            if own == (setting, policy) and not self._is_done((setting, policy, run)):
                yield setting, policy, run

    def grid(self) -> Iterator[Key]:
        """Setting, policy and run of every job, in the order of runs.csv."""
        for setting, policy in product(range(len(self.settings)), range(len(self.policies))):
            yield from ((setting, policy, run) for run in range(self.manifest["runs"]))

    def _is_done(self, key: Key) -> bool:
        """A run that failed is tried again, as its cause may have passed."""
        try:
            return self._read(key)["status"] != "failed"
        except (OSError, ValueError, KeyError):
            return False

    def record(self, key: Key, row: dict[str, Any]) -> None:
        """Store one run."""
        write_row(self._path(key), row)

    def close(self) -> None:
        """Make the tables from the runs, in place of any earlier ones."""
        with staged(self.folder, self.manifest) as stage:
            self.manifest |= self._write_tables(stage)

    def _write_tables(self, stage: Path) -> dict[str, Any]:
        """Row by row and setting by setting, so that memory does not grow with the runs."""
        is_day = self.manifest["scenario"]["day"]
        first = [*_FIRST_OF_DAYS, *_FIRST, *LEADING] if is_day else _FIRST
        measures, failed, cause = dict.fromkeys(["status", *first]), 0, None
        own: dict[str, None] = {}
        for key in self.grid():
            row = self._read(key)
            own |= dict.fromkeys(row.pop("metrics", ()))
            measures |= dict.fromkeys(name for name in row if name != "hour")
            failed, cause = failed + ("error" in row), cause or row.get("error")
        columns = [*(name for name in measures if name not in _LAST), *_LAST]
        keys = ["policy", *self.settings[0]]
        write_rows(stage / "runs.csv", [*keys, "run", *columns], self._rows(columns))

        numeric = [name for name in columns if name not in _WORDS]
        summary = pd.concat([self._summary(i, numeric) for i in range(len(self.settings))])
        is_time = summary["metric"] == "seconds"
        times = {name: f"{name}_seconds" for name in ("mean", "ci_low", "ci_high")}
        timing = summary.loc[is_time, [*keys, "runs", *times]].rename(columns=times)
        write_csv(summary[~is_time], stage / "summary.csv")
        write_csv(timing, stage / "timing.csv")
        texts: dict[str, TextColumns] = {
            "runs": text_columns(summary[keys]) | dict.fromkeys(_WORDS),
            "summary": text_columns(summary),
            "timing": text_columns(timing),
        }
        if is_day:
            write_rows(stage / "hours.csv", [*keys, *OVER_THE_HOURS], self._hours())
            texts["hours"] = text_columns(summary[keys])
        outcome = {"failed": failed, "first_failure": cause, "metrics": list(own)}
        return {"tables": table_names(self.manifest), **outcome, "text_columns": texts}

    def _rows(self, columns: list[str]) -> Iterator[list[Any]]:
        for setting, policy, run in self.grid():
            row = self._read((setting, policy, run))
            yield [*self._head(setting, policy), run, *map(row.get, columns)]

    def _hours(self) -> Iterator[list[Any]]:
        for setting, policy in product(range(len(self.settings)), range(len(self.policies))):
            columns = self._read((setting, policy, 0)).get("hour", {})
            for values in zip(*columns.values(), strict=True):
                yield [*self._head(setting, policy), *values]

    def _head(self, setting: int, policy: int) -> list[Any]:
        return [self.policies[policy], *map(_cell, self.settings[setting].values())]

    def _summary(self, setting: int, metrics: list[str]) -> pd.DataFrame:
        values = {
            name: np.full((self.manifest["runs"], len(metrics)), np.nan) for name in self.policies
        }
        for policy, table in enumerate(values.values()):
            for run in range(len(table)):
                row = self._read((setting, policy, run))
                table[run] = [row.get(metric, np.nan) for metric in metrics]
        summary = summarise(values, metrics, self.manifest["baseline"])
        for position, (key, value) in enumerate(self.settings[setting].items(), 1):
            summary.insert(position, key, _cell(value))
        return summary

    def _read(self, key: Key) -> dict[str, Any]:
        return dict(json.loads(self._path(key).read_bytes()))

    def _path(self, key: Key) -> Path:
        return self.folder / "runs" / self._cells[key[0]][key[1]] / f"{key[2]}.json"


def write_row(path: Path, row: dict[str, Any]) -> None:
    """Store a job's row in a file of its own."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as file:
        file.write(json.dumps(row))


def _differences(stored: dict[str, Any], manifest: dict[str, Any]) -> Iterator[str]:
    if difference := other_code(stored["versions"]):
        yield f"it was computed by other code: {difference}"
    if stored["seed"] != manifest["seed"]:
        yield "another seed"
    for name, digest in stored["policies"].items():
        if name not in manifest["policies"]:
            yield f"it has the policy {name} too"
        elif digest != manifest["policies"][name]:
            yield f"the policy {name}, or code or data that it uses, has changed"
    for setting, fingerprint in zip(stored["settings"], stored["fingerprints"], strict=True):
        if fingerprint not in manifest["fingerprints"]:
            same = setting in manifest["settings"]
            yield "its scenario or an input has changed" if same else f"it has {setting} too"


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


class HindsightCosts:
    """They are stored as runs are, so a sweep that is resumed or gains a policy finds them.

    `cells` names each setting by all that determines its bound, and is None where none is wanted.
    """

    def __init__(self, folder: Path, cells: list[str | None]) -> None:
        self._folder, self._cells = folder, cells

    def missing(self, runs: Iterable[Key]) -> Iterator[Key]:
        """The bounds that these runs still need, each once. One that failed is tried again."""
        wanted = {
            self._path(key): (key[0], NO_POLICY, key[2]) for key in runs if self._cells[key[0]]
        }
        return (key for key in wanted.values() if "hindsight_cost" not in self.of(key))

    def record(self, key: Key, row: dict[str, Any]) -> None:
        """Store one bound, or its failure."""
        write_row(self._path(key), row)

    def of(self, key: Key) -> dict[str, Any]:
        """What is stored for this run's setting and draws, if anything."""
        try:
            return dict(json.loads(self._path(key).read_bytes())) if self._cells[key[0]] else {}
        except (OSError, ValueError):
            return {}

    def _path(self, key: Key) -> Path:
        return self._folder / "runs" / str(self._cells[key[0]]) / f"{key[2]}.json"
