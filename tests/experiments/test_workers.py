"""Where a sweep's runs are done, and what a worker inherits."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from helpers import ROOT

from experiments import sweep
from experiments.running.sweep_folder import SweepFolder
from policies import Decision

POOL = """
import multiprocessing, os, sys
import swapsim

def mine(snapshot):
    return swapsim.Decision({}, metrics={"process": os.getpid()})

def in_this_process():
    runs = swapsim.sweep("paper", mine, evs=3, runs=2, jobs=2).runs
    return runs["process"].tolist() == [os.getpid()] * 2

if __name__ == "__main__":
    if sys.argv[1] == "alone":
        print(in_this_process())
    else:
        with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:
            print(pool.apply_async(in_this_process).get(timeout=200))
            pool.close()
            pool.join()  # a worker that is terminated cannot release tqdm's semaphore
"""


@pytest.mark.slow
@pytest.mark.parametrize(("how", "joblib"), [("spawn", "1"), ("fork", "1"), ("alone", "0")])
def test_a_process_that_may_have_no_children_does_the_runs_itself(tmp_path, how, joblib):
    (tmp_path / "script.py").write_text(POOL)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "JOBLIB_MULTIPROCESSING": joblib}
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py", how],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.stderr) == ("True\n", "")


@pytest.mark.slow
def test_spawned_workers_follow_the_working_folder_and_the_environment(tmp_path, monkeypatch):
    def mine(snapshot):
        level = int(Path("level.txt").read_text()) + int(os.environ["MY_LEVEL"])
        return Decision({}, metrics={"level": level, "process": os.getpid()})

    for level in (1, 2):
        (tmp_path / str(level)).mkdir()
        monkeypatch.chdir(tmp_path / str(level))
        monkeypatch.setenv("MY_LEVEL", str(10 * level))
        Path("level.txt").write_text(str(level))
        runs = sweep("paper", mine, evs=3, runs=2, jobs=2).runs
        assert runs["level"].tolist() == [11 * level] * 2
        assert os.getpid() not in runs["process"].tolist()


@pytest.mark.slow
def test_a_callers_own_use_of_joblib_leaves_the_sweep_its_workers(capfd):
    def mine(snapshot):
        return Decision({}, metrics={"process": os.getpid()})

    def processes():
        return sweep("paper", mine, evs=3, runs=2, jobs=2).runs["process"].tolist()

    [in_a_thread] = joblib.Parallel(2, prefer="threads")([joblib.delayed(processes)()])
    with joblib.parallel_config(require="sharedmem", verbose=10):
        assert os.getpid() not in in_a_thread + processes()
    assert "Parallel" not in capfd.readouterr().err


@pytest.mark.slow
def test_a_full_disk_stops_the_workers_with_one_message(monkeypatch, recwarn):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(SweepFolder, "record", full)
    with pytest.raises(OSError, match="No space"):
        sweep("paper", "nearest", evs=3, runs=20, jobs=2)
    assert not [warning for warning in recwarn if "tasks" in str(warning.message)]
