"""Replace a folder's results, so that wherever this stops, the old or the new ones are whole.

1. The new tables are written to the stage's `new`, and then their manifest.
2. The old manifest moves to the stage's `old`, and then the files that go with it.
3. The new tables move into the folder, and then their manifest.

So the folder never shows old and new files together, and only the last move makes the new results
count. Until then `restore` undoes the moves, and a reader finds the old files by `located`.
"""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from experiments.stored.files import naming_if_open
from experiments.stored.manifest import MANIFEST, read_manifest

STAGE = ".swapsim-stage"


def new_stage(folder: Path) -> Path:
    """An empty folder for the new files."""
    (folder / STAGE).mkdir()
    (folder / STAGE / "old").mkdir()
    (folder / STAGE / "new").mkdir()
    return folder / STAGE / "new"


def swap_in(folder: Path, old_files: Iterable[str]) -> None:
    """Steps 2 and 3. They only rename, which needs no room on the disk."""
    new = folder / STAGE / "new"
    names = [*_tables(new), MANIFEST]
    for name in names:
        with (new / name).open("rb+") as file:
            os.fsync(file.fileno())  # or a power cut could leave the new name without content
    for name in [MANIFEST, *sorted(old_files)]:
        with naming_if_open(folder / name), suppress(FileNotFoundError):
            (folder / name).replace(_aside(folder, name))
    for name in names:
        (new / name).replace(folder / name)


def restore(folder: Path) -> None:
    """Undo a replacement that did not finish, and remove the stage. This too may stop anywhere."""
    new, old = folder / STAGE / "new", folder / STAGE / "old"
    if not (folder / MANIFEST).exists():
        if (new / MANIFEST).exists():
            for name in _tables(new):
                if not (new / name).exists():
                    with naming_if_open(folder / name), suppress(FileNotFoundError):
                        (folder / name).replace(new / name)
            (new / MANIFEST).unlink()
        if (old / MANIFEST).exists():
            for name in set(os.listdir(old)) - {MANIFEST}:
                (old / name).replace(folder / unquote(name))
            (old / MANIFEST).replace(folder / MANIFEST)
    shutil.rmtree(folder / STAGE, ignore_errors=True)


def located(folder: Path, name: str) -> Path:
    """Where a file of the folder's results is, even in the middle of a replacement."""
    aside = _aside(folder, name)
    return aside if not (folder / MANIFEST).exists() and aside.exists() else folder / name


def _aside(folder: Path, name: str) -> Path:
    return folder / STAGE / "old" / quote(name, safe="")  # a study's figures are in subfolders


def _tables(new: Path) -> list[str]:
    return [f"{table}.csv" for table in read_manifest(new)["tables"]]
