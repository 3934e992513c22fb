"""A sweep's folder: one small file for each finished run, and the tables made from them."""

import csv
import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.statistics import summarise
from experiments.stored.files import as_text, atomically, write_csv
from experiments.stored.results import claim, write_manifest
from feeders.errors import InputError
from sim.day.log import LEADING

_FIRST = ("status", "objective", "generation_cost", "travel_km", "unserved", "vdv")
_IDENTITY = {
    "seed": "another seed",
    "policies": "other policies, or a policy's file has changed",
    "settings": "other values to sweep over",
    "fingerprints": "a scenario or an input file that has changed",
}


class SweepFolder:
    """Opens a folder for the experiment that `manifest` describes, and refuses any other."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self.policies, self.settings = list(manifest["policies"]), manifest["settings"]
        if stored := claim(folder, "sweep"):
            reasons = [
                why
                for key, why in _IDENTITY.items()
                if json.dumps(stored.get(key)) != json.dumps(manifest[key])
            ]
            if stored["versions"].get("swapsim") != manifest["versions"].get("swapsim"):
                reasons.append("another release of swapsim")
            if reasons:
                raise InputError(
                    f"{folder}: holds a different experiment ({reasons[0]}); choose a new folder"
                )
        else:
            write_manifest(folder, manifest | {"finished": False})

    def grid(self) -> Iterator[tuple[int, int, int]]:
        """Setting, policy and run of every job, in the order of runs.csv."""
        for setting, policy in product(range(len(self.settings)), range(len(self.policies))):
            yield from ((setting, policy, run) for run in range(self.manifest["runs"]))

    def is_done(self, key: tuple[int, int, int]) -> bool:
        """A run that failed is tried again, as its cause may have passed."""
        try:
            return self._read(key)["status"] != "failed"
        except (OSError, ValueError, KeyError):
            return False

    def record(self, key: tuple[int, int, int], row: dict[str, Any]) -> None:
        """Store one run."""
        (path := self._path(key)).parent.mkdir(parents=True, exist_ok=True)
        with atomically(path) as file:
            file.write(json.dumps(row))

    def close(self) -> None:
        """Write runs.csv row by row and the summaries setting by setting, then the manifest."""
        first = ("status", *LEADING) if self.manifest["scenario"]["day"] else ()
        measures, failed, cause = dict.fromkeys([*first, *_FIRST]), 0, None
        for key in self.grid():
            row = self._read(key)
            measures |= dict.fromkeys(row)
            failed, cause = failed + ("error" in row), cause or row.get("error")
        last = [name for name in measures if name not in ("seconds", "error")] + [
            "seconds",
            "error",
        ]
        with atomically(self.folder / "runs.csv") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["policy", *map(as_text, self.settings[0]), "run", *last])
            for key in self.grid():
                row = self._read(key)
                head = [self.policies[key[1]], *map(_cell, self.settings[key[0]].values()), key[2]]
                table.writerow(as_text(None if c != c else c) for c in [*head, *map(row.get, last)])

        numeric = [name for name in last if name not in ("status", "policy_status", "error")]
        summary = pd.concat([self._summary(i, numeric) for i in range(len(self.settings))])
        is_time = summary["metric"] == "seconds"
        times = {name: f"{name}_seconds" for name in ("mean", "ci_low", "ci_high")}
        timing = summary.loc[is_time, ["policy", *self.settings[0], "runs", *times]]
        write_csv(summary[~is_time], self.folder / "summary.csv")
        write_csv(timing.rename(columns=times), self.folder / "timing.csv")
        done = {"tables": ["runs", "summary", "timing"], "failed": failed, "first_failure": cause}
        write_manifest(self.folder, self.manifest | done)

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

    def _read(self, key: tuple[int, int, int]) -> dict[str, Any]:
        return dict(json.loads(self._path(key).read_bytes()))

    def _path(self, key: tuple[int, int, int]) -> Path:
        return self.folder / "runs" / f"{key[0]}-{key[1]}" / f"{key[2]}.json"


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
