"""A sweep's bounds with hindsight. All policies share one for each setting and run."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from experiments.running.jobs import Key
from experiments.running.sweep_folder import write_row

NO_POLICY = -1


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
