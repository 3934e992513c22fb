import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from examples import Page
from helpers import ROOT

import swapsim as ss
from experiments import load_results, report
from experiments.stored import folder as stored_folder
from experiments.stored import results as stored_results
from experiments.stored.folder import MARKER
from experiments.stored.manifest import new_manifest


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").glob("format-*/*/manifest.json")), ids=str
)
@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize("name", ["flows.csv", "day.png", "abandoned.csv"])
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


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["paper", "day", "day-cars"])
def test_each_table_that_a_run_writes_is_refused_before_the_run_starts(tmp_path, scenario):
    def never(snapshot):
        raise AssertionError

    keys = {"evs": 5} | ({} if scenario == "paper" else {"day.hours": 0.5})
    ss.run(scenario, "nearest", overrides=keys, out=tmp_path / "written")
    stored_folder.store(tmp_path, ss.Results(new_manifest("run"), {}))
    for written in (tmp_path / "written").glob("*.csv"):
        (mine := tmp_path / written.name).write_text("mine")
        with pytest.raises(ss.InputError, match=f"{written.name}: is not part of these results"):
            ss.run(scenario, never, overrides=keys, out=tmp_path)
        mine.unlink()


def test_a_file_that_the_user_saves_during_a_run_is_kept(tmp_path):
    def saving(snapshot):
        (tmp_path / "summary.csv").write_text("mine")
        return ss.Decision({})

    with pytest.raises(ss.InputError, match=r"summary\.csv: is not part"):
        ss.run("paper", saving, evs=3, out=tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_table_that_is_open_in_excel_leaves_the_folder_as_it_was(swapsim, monkeypatch):
    ss.run("paper", "nearest", evs=5, out="out")
    before, replace = files("out"), os.replace

    def as_on_windows(source, target):
        if Path("out/swaps.csv").absolute() in (Path(source).absolute(), Path(target).absolute()):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    code, _, err = swapsim("run", "paper", "--policy", "nearest", "--evs", 9, "--out", "out")
    assert code == 1
    assert f"{Path('out/swaps.csv')}: cannot be replaced (Access is denied); close" in err
    assert files("out") == before


def test_results_stay_the_ones_that_were_opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ss.run("paper", "nearest", evs=5, out="out")
    ss.sweep("paper", "nearest", evs=5, runs=1, jobs=1, out="sweep")
    run, sweep = load_results("out"), load_results("sweep")
    ss.run("paper", "nearest", evs=9, out="out")
    ss.sweep("paper", "nearest", evs=5, runs=2, jobs=1, out="sweep")
    assert (len(run.swaps), len(sweep.runs)) == (5, 1)
    os.chdir("out")
    assert run.intervals["requests"].tolist() == [5]
    assert run.folder == tmp_path / "out"


def test_results_that_are_replaced_while_they_are_opened_are_refused(tmp_path, monkeypatch):
    ss.run("paper", "nearest", evs=5, out=tmp_path)
    located = stored_results.located

    def overtaken(folder, name):
        if name == "swaps.csv":
            ss.run("paper", "nearest", evs=9, out=tmp_path)
        return located(folder, name)

    monkeypatch.setattr(stored_results, "located", overtaken)
    with pytest.raises(ss.InputError, match="open it again"):
        load_results(tmp_path)


def test_a_deleted_table_spoils_no_other(tmp_path):
    ss.run("paper", "nearest", evs=5, out=tmp_path)
    (tmp_path / "lines.csv").unlink()
    results = load_results(tmp_path)
    assert len(results.swaps) == 5
    with pytest.raises(ss.InputError, match=r"lines\.csv: cannot be read"):
        _ = results.lines


def test_a_policy_that_changes_the_working_folder_does_not_move_the_results(swapsim, tmp_path):
    def wandering(snapshot):
        os.chdir(tmp_path / "elsewhere")
        return ss.Decision({})

    Path("elsewhere").mkdir()
    ss.run("paper", wandering, evs=3, out="out")
    assert len(load_results(tmp_path / "out").waiting) == 3


def test_a_report_is_not_drawn_while_the_tables_may_be_replaced(tmp_path):
    ss.run("paper", "nearest", evs=5, out=tmp_path)
    with stored_folder.claimed(tmp_path, "run"), pytest.raises(ss.InputError, match="is writing"):
        report(tmp_path)


def without_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.slow
def test_a_file_system_without_flock_still_has_one_writer(tmp_path, monkeypatch, code):
    ss.run("paper", "nearest", evs=5, out=tmp_path)  # as if copied there from a laptop
    without_flock(monkeypatch, code)
    with stored_folder.claimed(tmp_path, "run"), pytest.raises(ss.InputError, match="is writing"):
        ss.run("paper", "nearest", evs=7, out=tmp_path)
    ss.run("paper", "nearest", evs=9, out=tmp_path)
    assert len(load_results(tmp_path).swaps) == 9


def test_without_flock_the_folder_of_a_killed_writer_is_free(tmp_path, monkeypatch):
    dying = "import filelock, os, sys; held = filelock.SoftFileLock(sys.argv[1]); held.acquire()"
    subprocess.run([sys.executable, "-c", f"{dying}; os._exit(0)", tmp_path / MARKER], check=True)
    assert (tmp_path / MARKER).exists()
    without_flock(monkeypatch, errno.ENOLCK)
    assert len(ss.run("paper", "nearest", evs=5, out=tmp_path).swaps) == 5


def test_the_figures_of_studies_are_told_from_the_users_files(tmp_path):
    """Format 2 did not list them."""
    old = new_manifest("paper", studies=["vdv"]) | {"format_version": 2, "tables": []}
    (tmp_path / "manifest.json").write_text(json.dumps(old))
    (tmp_path / "vdv").mkdir()
    for name in ("vdv.png", "vdv.pdf", "vdv.csv", "runs.csv", "mine.pdf", "mine.png"):
        (tmp_path / "vdv" / name).touch()
    stored_folder.reserve(tmp_path, ["vdv/vdv.png"])
    with pytest.raises(ss.InputError, match=r"mine\.png: is not part"):
        stored_folder.reserve(tmp_path, ["vdv/mine.png"])
    stored_folder.store(tmp_path, ss.Results(new_manifest("paper", studies=["vdv"]), {}))
    assert sorted(os.listdir(tmp_path / "vdv")) == ["mine.pdf", "mine.png", "runs.csv"]


@pytest.mark.parametrize(
    ("change", "warned"),
    [
        (lambda content: content[: content.rindex(b"\n", 0, -1) + 1], True),
        (lambda content: content.replace(b"benders", b"nearest"), True),
        (lambda content: content.replace(b"\n", b"\r\n"), False),
    ],
    ids=["cut short", "edited", "checked out on Windows"],
)
@pytest.mark.parametrize("write", [ss.run, partial(ss.sweep, runs=1, jobs=1)], ids=["run", "sweep"])
def test_a_table_that_has_changed_opens_with_a_warning(tmp_path, caplog, write, change, warned):
    write("paper", evs=3, out=tmp_path)
    (path := tmp_path / "summary.csv").write_bytes(change(path.read_bytes()))
    assert len(load_results(tmp_path).summary) > 0
    assert [f"{path}: has changed" in message for message in caplog.messages] == [True] * warned
