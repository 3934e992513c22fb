import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from examples import Page
from helpers import ROOT

import swapsim as ss
from experiments import load_results, report
from experiments.stored import folder as stored_folder


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").glob("format-*/*/manifest.json")), ids=str
)
def test_stored_results_still_open(tmp_path, folder):
    results = load_results(shutil.copytree(folder.parent, tmp_path / "copy"))
    assert all(
        isinstance(getattr(results, name), pd.DataFrame) for name in results.manifest["tables"]
    )
    assert "benders" in Page(report(tmp_path / "copy")).text


def test_results_of_a_later_format_are_not_guessed_at(swapsim):
    Path("manifest.json").write_text(json.dumps({"format_version": 99, "kind": "run"}))
    code, _, err = swapsim("report", ".")
    assert code == 2
    assert "upgrade" in err


def test_a_new_run_leaves_nothing_of_the_old_one(swapsim):
    swapsim("run", "--evs", 20, "--set", "day.hours=1", "--out", "out")
    swapsim("report", "out", "--replay")
    Path("out/notes.txt").touch()
    swapsim("run", "paper", "--out", "out")
    swapsim("run", "paper", "--out", "fresh")
    old, fresh = ({path.name for path in Path(name).iterdir()} for name in ("out", "fresh"))
    assert old == fresh | {"notes.txt"}


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    ss.run("paper", evs=5, out=tmp_path)
    before, write = files(tmp_path), stored_folder.write_csv

    def fill_up(table, path):
        if path.name == "swaps.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, path)

    monkeypatch.setattr(stored_folder, "write_csv", fill_up)
    with pytest.raises(OSError, match="No space"):
        ss.run("paper", evs=9, out=tmp_path)
    assert files(tmp_path) == before


@pytest.mark.parametrize("name", ["flows.csv", "day.png"])
def test_a_users_file_beside_results_is_never_overwritten(swapsim, name):
    ss.run("paper", evs=5, out="out")
    Path("out", name).write_text("mine")
    code, _, err = swapsim("run", "--evs", 5, "--set", "day.hours=1", "--out", "out")
    assert (code, name in err, Path("out", name).read_text()) == (2, True, "mine")


def test_two_sweeps_cannot_hold_one_folder(tmp_path):
    with (
        stored_folder.claimed(tmp_path, "sweep"),
        pytest.raises(ss.InputError, match="another sweep is writing"),
    ):
        ss.sweep("paper", runs=1, jobs=1, out=tmp_path)


def test_results_never_overwrite_a_users_files(swapsim, starter):
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert swapsim("run", "scenario.toml", "--out", ".")[0] == 2
    assert swapsim("init", ".")[0] == 2
    assert before == {name: Path(name).read_bytes() for name in os.listdir()}
