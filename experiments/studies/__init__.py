"""Studies. Each is a script on public names alone, to copy and change: `python vdv.py FOLDER`.

A study has `measure`, which computes and stores, and `show`, which draws from what is stored and
gives the arguments of `write_report`.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.stored.folder import claimed, store
from experiments.stored.manifest import new_manifest
from experiments.stored.results import StoredResults
from feeders.errors import InputError, suggestion

STUDIES = {
    "paper": ("assignments", "bus_tables", "convergence", "timing", "benefit", "vdv", "stock"),
    "coordination": ("coordination",),
}
TITLES = {
    "paper": "Scheduling of EV Battery Swapping, I: the paper's studies, measured",
    "coordination": "When coordinating swaps pays",
}


def study(name: str) -> ModuleType:
    """A study's script."""
    if name not in (known := [each for names in STUDIES.values() for each in names]):
        raise InputError(f"there is no study {name}; {suggestion(name, known)}")
    return import_module(f"{__name__}.{name}")


def measure_all(command: str, out: Path, runs: int, seed: int, **workers: Any) -> int:
    """A command's studies, each in its own folder. Returns how many runs failed."""
    names, line = STUDIES[command], f"swapsim {command} --runs {runs} --seed {seed}"
    manifest = new_manifest(command, command=line, seed=seed, runs=runs, studies=names)
    with claimed(out, command) as stored:
        if stored and stored["seed"] != seed:
            raise InputError(
                f"{out}: holds a different experiment (another seed); choose a new folder"
            )
        store(out, StoredResults(manifest | {"finished": False}, {}))
        measured = [study(name).measure(out / name, seed, runs=runs, **workers) for name in names]
        store(out, StoredResults(manifest, {}))
    return sum(results.manifest.get("failed", 0) for each in measured for results in each)
