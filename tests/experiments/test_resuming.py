"""Sweeps grow and resume, and no accident loses or mixes results."""

import importlib
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from helpers import LAYERS, ROOT, edit

import swapsim as ss
from experiments.running import monte_carlo, workers
from experiments.running.fingerprint import Fingerprint
from experiments.running.sweep_folder import SweepFolder
from experiments.stored import origin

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


@pytest.mark.slow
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


def test_a_fingerprint_follows_the_methods_of_a_tuple_and_the_names_of_arguments():
    def make(level):
        class Mine(NamedTuple):
            def __call__(self, snapshot):
                return level

        return Mine()

    assert Fingerprint(make(1)).digest == Fingerprint(make(1)).digest != Fingerprint(make(2)).digest
    one, other = (lambda _, a=1, b=2: a - b), (lambda _, b=1, a=2: b - a)
    assert Fingerprint(one).digest != Fingerprint(other).digest


def test_a_fingerprint_follows_a_policy_that_is_installed(tmp_path, monkeypatch):
    (installed := tmp_path / "site-packages").mkdir()
    (installed / "my_package.py").write_text("def mine(snapshot): return 1")
    monkeypatch.syspath_prepend(installed)
    policy = importlib.import_module("my_package").mine
    before = Fingerprint(policy).digest
    edit(installed / "my_package.py", "1", "2")
    assert Fingerprint(policy).digest != before


@pytest.mark.parametrize("with_init", [True, False])
@pytest.mark.parametrize(
    ("at_the_top", "inside"),
    [
        ("import lab.rule", "lab.rule.level()"),
        ("from lab import rule", "rule.level()"),
        ("", "import lab.rule"),
        ("", "from lab import rule"),
        ("", "from lab.rule import level"),
        ("", "from . import rule"),
        ("", "from .rule import level"),
    ],
)
def test_a_fingerprint_follows_an_import_of_any_form(
    tmp_path, monkeypatch, with_init, at_the_top, inside
):
    (lab := tmp_path / "lab").mkdir()
    if with_init:
        (lab / "__init__.py").touch()
    (lab / "mine.py").write_text(f"{at_the_top}\ndef policy(snapshot):\n    {inside}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def digests(level):
        (lab / "rule.py").write_text(f"def level(): return {level}")
        policy = importlib.import_module("lab.mine").policy
        found = [Fingerprint(given).digest for given in (policy, "lab.mine:policy")]
        for name in ("lab", "lab.mine", "lab.rule"):
            sys.modules.pop(name, None)
        return found

    first, same, edited = digests(1), digests(1), digests(2)
    assert first == same
    assert len({*first, *edited}) == 4


def test_a_policy_in_a_folder_without_an_init_file_is_swept(tmp_path, monkeypatch):
    (tmp_path / "plain_folder").mkdir()
    (tmp_path / "plain_folder" / "rule.py").write_text("LEVEL = 3")
    monkeypatch.syspath_prepend(tmp_path)
    import plain_folder.rule

    def mine(snapshot):
        return ss.Decision({}, metrics={"level": plain_folder.rule.LEVEL})

    assert ss.sweep("paper", mine, evs=3, runs=1, jobs=1).runs["level"].tolist() == [3]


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


@pytest.mark.parametrize(("seed", "numpy"), [(5, origin.VERSIONS["numpy"]), (0, "1.0")])
def test_runs_that_are_copied_in_from_another_sweep_are_not_used(
    tmp_path, monkeypatch, seed, numpy
):
    def swept(out, **options):
        return ss.sweep("paper", "nearest", evs=3, jobs=1, out=tmp_path / out, **options).runs

    with monkeypatch.context() as elsewhere:
        elsewhere.setitem(origin.VERSIONS, "numpy", numpy)
        theirs = swept("theirs", runs=2, seed=seed)
    swept("ours", runs=1)
    shutil.copytree(tmp_path / "theirs" / "runs", tmp_path / "ours" / "runs", dirs_exist_ok=True)
    assert set(swept("ours", runs=2)["seconds"]).isdisjoint(theirs["seconds"])


def test_a_policy_that_cannot_be_pickled_runs(tmp_path):
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def __call__(self, snapshot):
            return ss.Decision({})

    assert ss.run("paper", Locked(), out=tmp_path).summary["unserved"][0] == 300
    with pytest.raises(ss.InputError, match="pass its class"):
        ss.sweep("paper", Locked())


GROW = """
import sys, swapsim
try:
    results = swapsim.sweep("paper", "nearest", evs=3, runs=int(sys.argv[1]), jobs=1, out="out")
    print(len(results.runs))
except swapsim.InputError as error:
    print(error)
"""


@pytest.fixture
def clone(tmp_path):
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, tmp_path / layer)
    shutil.copy(ROOT / "swapsim.py", tmp_path)
    return tmp_path


@pytest.mark.slow
def test_a_sweep_does_not_grow_after_an_edit_to_a_built_in_policy(clone, monkeypatch):
    monkeypatch.chdir(clone)
    Path("grow.py").write_text(GROW)
    assert python("grow.py", "1").stdout == "1\n"
    with open("policies/builtin/baselines.py", "a") as file:
        file.write("EDITED = True\n")
    assert "source of swapsim's simulator or built-in policies" in python("grow.py", "2").stdout


def test_the_digest_follows_what_computes_and_not_what_draws(clone, monkeypatch):
    monkeypatch.setattr(origin, "ROOT", clone)
    digests = [origin.source_digest()]
    for name in ("experiments/figures/day.py", "sim/day/engine.py", "feeders/formats/data/new.csv"):
        with open(clone / name, "a") as file:
            file.write("1")
        digests.append(origin.source_digest())
    assert digests[0] == digests[1] == origin.VERSIONS[origin.SOURCE]
    assert len(set(digests)) == 3


def test_a_sweep_does_not_grow_under_another_solver_or_after_an_edit_in_a_notebook(
    tmp_path, monkeypatch
):
    options = {"evs": 3, "jobs": 1, "out": tmp_path}
    ss.sweep("paper", "nearest", runs=1, **options)
    monkeypatch.setitem(origin.VERSIONS, "highspy", "99")
    with pytest.raises(ss.InputError, match=r"other code: highspy .* against 99"):
        ss.sweep("paper", "nearest", runs=2, **options)
    monkeypatch.setattr(monte_carlo, "source_digest", lambda: "edited")
    with pytest.raises(ss.InputError, match="restart Python"):
        ss.sweep("paper", "nearest", runs=2, **options)


def test_a_sweep_does_not_grow_where_a_solver_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(origin.VERSIONS, "ecos", "2.0.14")
    ss.sweep("paper", "nearest", evs=3, runs=1, jobs=1, out=tmp_path)
    monkeypatch.delitem(origin.VERSIONS, "ecos")
    with pytest.raises(ss.InputError, match=r"ecos 2\.0\.14 against not installed"):
        ss.sweep("paper", "nearest", evs=3, runs=2, jobs=1, out=tmp_path)


def test_opendss_counts_by_its_version_and_not_by_being_installed(monkeypatch):
    monkeypatch.setitem(origin.VERSIONS, "dss-python", "0.15.7")
    theirs = origin.VERSIONS | {"dss-python": "0.15.8"}
    assert origin.other_code(theirs) == "dss-python 0.15.8 against 0.15.7"
    del theirs["dss-python"]
    assert origin.other_code(theirs) is None


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        processes=False,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        host="127.0.0.1",
        protocol="tcp",
    ) as cluster:
        yield cluster


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_worker_with_other_code_does_no_run(cluster, monkeypatch):
    monkeypatch.setattr(workers, "VERSIONS", origin.VERSIONS | {origin.SOURCE: "edited"})
    runs = ss.sweep("paper", "nearest", evs=3, runs=2, scheduler=cluster.scheduler_address).runs
    assert runs["error"].str.contains("the sweep and a worker have different code").all()


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_scheduler_that_ends_is_named_and_the_runs_so_far_are_kept(
    cluster, tmp_path, monkeypatch
):
    address, record = cluster.scheduler_address, SweepFolder.record
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 3)
    monkeypatch.setattr(SweepFolder, "record", lambda *run: (record(*run), cluster.close()))
    with pytest.raises(ConnectionError, match=r"scheduler at .* is gone"):
        ss.sweep("paper", "nearest", evs=3, runs=30, scheduler=address, out=tmp_path)
    assert list(tmp_path.glob("runs/*/*.json"))


@pytest.mark.slow
@pytest.mark.parametrize("question", [ss.size, ss.host])
def test_trials_of_other_code_are_not_used_again(tmp_path, monkeypatch, question):
    class Enough(Exception):
        pass

    done, execute = [], workers.execute

    def first_trial(job):
        if job.setting != (done or [job])[0].setting:
            raise Enough
        done.append(job)
        return execute(job)

    def runs_of_the_first_trial():
        with pytest.raises(Enough):
            question("day", "nearest", overrides=keys, runs=2, jobs=1, out=tmp_path)
        return len(done)

    keys = {"evs": 60, "day.hours": 1}
    monkeypatch.setattr(workers, "execute", first_trial)
    assert runs_of_the_first_trial() == runs_of_the_first_trial() == 2
    monkeypatch.setitem(origin.VERSIONS, origin.SOURCE, "edited")
    monkeypatch.setattr(monte_carlo, "source_digest", lambda: "edited")
    assert runs_of_the_first_trial() == 4
