"""The paper's studies. Each is a script to copy and change: `python vdv.py FOLDER`.

A study has `measure`, which computes and stores, and `show`, which draws from what is stored.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.figures.style import styled
from experiments.reports.page import Section, write_page
from experiments.stored.results import claim, new_manifest, store
from feeders.errors import InputError, suggestion

STUDIES = ("assignments", "bus_tables", "convergence", "timing", "benefit", "vdv", "stock")


def study(name: str) -> ModuleType:
    """A study's script."""
    if name not in STUDIES:
        raise InputError(f"there is no study {name}; {suggestion(name, STUDIES)}")
    return import_module(f"{__name__}.{name}")


def measure_all(out: Path, runs: int, seed: int, **workers: Any) -> int:
    """Every study, each in its own folder. Returns how many runs failed."""
    command = f"swapsim paper --runs {runs} --seed {seed}"
    manifest = new_manifest("paper", command=command, seed=seed, runs=runs, studies=STUDIES)
    stored = claim(out, "paper")
    if stored and stored["seed"] != seed:
        raise InputError(f"{out}: holds a different experiment (another seed); choose a new folder")
    store(out, manifest | {"finished": False})
    results = [study(name).measure(out / name, seed, runs=runs, **workers) for name in STUDIES]
    store(out, manifest)
    return sum(result.manifest.get("failed", 0) for result in results)


def as_script(measure: Callable[..., object], show: Callable[[Path], Section]) -> None:
    """Run one study into the folder that the command line names."""
    script = Path(sys.argv[0])
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path("results") / script.stem
    measure(folder, seed=0, progress=True)
    with styled():
        section = show(folder)
        manifest = new_manifest("study", command=f"python {script.name} NEW_FOLDER")
        print(write_page(folder, section.title, [section], manifest))
