"""Sweeps grow and resume, and no accident loses or mixes results."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from helpers import ROOT, edit

import swapsim as ss
from experiments.running import workers
from experiments.running.fingerprint import Fingerprint
from experiments.stored import folder as stored_folder
from feeders.conic import solvers
from feeders.errors import SolverError
from feeders.opf import distflow
from feeders.opf.grid_cost import Grid
from sim.day import memory

SCRIPT = """
import swapsim
from dataclasses import dataclass
from helper import station

KINDS = {"a", "b", "c"}

@dataclass
class Mine:
    shift: int = 0

    def __call__(self, snapshot):
        import highspy
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.addVar(0, 1)
        assert highs.run() == highspy.HighsStatus.kOk and KINDS
        with open("calls.txt", "a") as log:
            log.write("x")
        return swapsim.Decision([station() + self.shift] * len(snapshot.ev_ids))

try:
    results = swapsim.sweep("paper", ["benders", Mine], evs=3, runs=2, jobs=JOBS, out="out")
    print(results.manifest["failed"])
except swapsim.InputError as error:
    print(error)
"""


def python(*words):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_scripts_policy_resumes_among_files_with_the_packages_names(swapsim):
    """It also sets HiGHS's threads, in workers that have run HiGHS with another number."""
    Path("experiments").mkdir()
    Path("policies.py").write_text("raise RuntimeError")
    Path("helper.py").write_text("def station():\n    return 1\n")
    Path("sim.py").write_text(SCRIPT.replace("JOBS", "2"))
    assert python("sim.py").stdout == "0\n"
    Path("sim.py").write_text("# A comment moves every line.\n" + SCRIPT.replace("JOBS", "1"))
    assert python("sim.py").stdout == "0\n"
    assert Path("calls.txt").read_text() == "xx"
    edit("helper.py", "1", "1 + 1")
    assert "the policy Mine, or code or data that it uses, has changed" in python("sim.py").stdout


def test_a_module_that_is_in_the_way_is_named_in_one_line(swapsim):
    Path("sim.py").touch()
    done = python("-c", "import sim, swapsim")
    assert (
        done.stderr
        == f"swapsim: {Path('sim.py').resolve()} is in the way of its package sim; rename it\n"
    )


def test_an_edited_import_is_refused_and_a_new_sweep_runs_the_new_code(swapsim):
    Path("where_to.py").write_text("STATION = 1\n")
    Path("sender.py").write_text(
        "from policies import Decision\n"
        "def send(snapshot):\n    import where_to\n    return Decision([where_to.STATION])\n"
    )
    options = {"evs": 1, "runs": 1, "jobs": 1}
    assert ss.sweep("paper", "sender.py:send", out="a", **options).runs["demand_ratio_1"][0] == 1
    edit("where_to.py", "1", "2")
    with pytest.raises(ss.InputError, match="has changed"):
        ss.sweep("paper", "sender.py:send", out="a", **options)
    assert ss.sweep("paper", "sender.py:send", out="b", **options).runs["demand_ratio_2"][0] == 1


def test_each_policy_imports_the_helper_beside_it(swapsim):
    for version in (1, 2):
        Path(f"v{version}").mkdir()
        Path(f"v{version}/neighbour.py").write_text(f"K = {version}")
        Path(f"v{version}/p.py").write_text(
            "import swapsim, neighbour\n"
            "def p(snapshot): return swapsim.Decision({}, metrics={'k': neighbour.K})\n"
        )
    runs = ss.sweep("paper", ["v1/p.py:p", "v2/p.py:p"], evs=1, runs=1, jobs=1).runs
    assert runs["k"].tolist() == [1, 2]


def test_a_policy_that_is_loaded_by_name_is_part_of_the_fingerprint(swapsim):
    def wrapper(snapshot):
        return ss.load_policy("base.py:p")(snapshot)

    Path("base.py").write_text("p = 1")
    before = Fingerprint(wrapper).digest
    Path("base.py").write_text("p = 2")
    assert Fingerprint(wrapper).digest != before


def test_a_fingerprint_follows_code_and_state():
    def make(level, weights):
        class Mine:
            def __init__(self):
                self.weights = np.array(weights)

            def __call__(self, snapshot):
                return level

        return Mine()

    digests = [
        Fingerprint(make(*parts)).digest for parts in [(1, [1]), (1, [1]), (2, [1]), (1, [2])]
    ]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3


def test_a_sweep_grows_by_what_is_new(swapsim, monkeypatch):
    done, execute = [], workers.execute
    monkeypatch.setattr(workers, "execute", lambda job: done.append(job) or execute(job))

    def grown(policies, out="out", **keys):
        done.clear()
        runs = ss.sweep("paper", policies, runs=2, jobs=1, out=out, **keys).runs
        return len(done), runs.drop(columns="seconds")

    assert grown("nearest", evs=[5])[0] == 2
    assert grown("nearest", evs=[9, 5])[0] == 2
    assert grown(["benders", "nearest"], evs=[5, 9])[0] == 4
    everything = {"evs": [5, 9], "vary": {"load_scale": [0.9, 1]}}
    count, runs = grown(["benders", "nearest"], **everything)
    assert count == 8
    assert runs.equals(grown(["benders", "nearest"], out="fresh", **everything)[1])
    with pytest.raises(ss.InputError, match="it has the policy benders too"):
        grown("nearest", **everything)


def test_a_policy_that_cannot_be_pickled_runs(tmp_path):
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def __call__(self, snapshot):
            return ss.Decision({})

    assert ss.run("paper", Locked(), out=tmp_path).summary["unserved"][0] == 300
    with pytest.raises(ss.InputError, match="pass its class"):
        ss.sweep("paper", Locked())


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


def test_ctrl_c_inside_ecos_stops_the_run(monkeypatch):
    ecos = pytest.importorskip("ecos")
    info = {"exitFlag": -4, "infostring": "Interrupted by signal or CTRL-C"}
    monkeypatch.setattr(ecos, "solve", lambda *_, **__: {"info": info})
    assert len(solvers.SOLVERS) > 1
    with pytest.raises(KeyboardInterrupt):
        Grid(ss.load_feeder("sce56"), [5]).cost(np.ones(1))


def test_a_fleet_that_cannot_fit_in_memory_is_refused(swapsim, monkeypatch):
    monkeypatch.setattr(memory, "_most_bytes", lambda: 2e9)
    code, _, err = swapsim("run", "--evs", 2_000_000)
    assert (code, "may use 2.0 GB" in err) == (2, True)


def test_a_cvxpy_with_other_internals_is_named(monkeypatch):
    layout = Grid(ss.load_feeder("sce56"), [5]).layout
    monkeypatch.setattr(cvxpy.Problem, "get_problem_data", lambda *_, **__: [{}])
    with pytest.raises(SolverError, match="a form that swapsim does not know"):
        distflow.program.__wrapped__(layout, distflow.Goal.COST)
