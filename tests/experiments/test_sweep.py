import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, edit

from experiments import load_results, sweep
from experiments.running.statistics import summarise
from feeders.errors import InputError, SolverError
from policies import Decision

POLICY = '''
import os, pathlib, time
from policies import Decision

class Mine:
    """Keeps state, notes each call, and does what the files beside it say."""
    calls = 0

    def __call__(self, snapshot):
        Mine.calls += 1
        here = pathlib.Path(__file__).parent
        with open(here / "calls.txt", "a") as log:
            log.write(f"{os.getpid()}\\n")
        if (here / "slow").exists():
            time.sleep(0.15)
        if snapshot.soc[0] < 0.16 and (here / "raise").exists():
            raise ValueError("too empty")
        if snapshot.soc[0] < 0.16 and (here / "die").exists():
            os._exit(9)
        return Decision([(n + Mine.calls) % 4 for n in range(len(snapshot.ev_ids))])
'''

COMMAND = (
    "sweep paper --evs 30,300 --alpha 0.01,0.02 --policy benders --policy policies.py:Mine --runs 6"
)


@pytest.fixture
def folder(swapsim, tmp_path):
    (tmp_path / "policies.py").write_text(POLICY)
    return tmp_path


def stored(name):
    def without_times(file):
        table = pd.read_csv(Path(name) / file, dtype=str)
        return table.drop(
            columns=[column for column in table if column.endswith("seconds")]
        ).to_csv()

    return without_times("runs.csv"), without_times("summary.csv")


def calls():
    return Path("calls.txt").read_text().split() if Path("calls.txt").exists() else []


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def start(*words):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    # A child inherits an ignored SIGINT, as under `make test &`, but not a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", *words], env=environment, stderr=subprocess.DEVNULL
        )
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_one_worker_two_and_a_resumed_sweep_agree(swapsim, folder, stop, code):
    assert swapsim(*COMMAND.split(), "--jobs", 1, "--out", "one")[0] == 0
    Path("calls.txt").unlink()
    Path("slow").touch()
    process = start("experiments", *COMMAND.split(), "--jobs", "2", "--out", "two")
    wait_for(lambda: len(calls()) > 8)
    process.send_signal(stop)
    assert process.wait() == code
    assert "did not finish" in swapsim("report", "two")[2]
    Path("slow").unlink()
    assert swapsim(*COMMAND.split(), "--jobs", 2, "--out", "two")[0] == 0
    assert stored("one") == stored("two")
    assert len(calls()) < 24 + 8


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_with_a_worker_killed_midway(swapsim, folder):
    from distributed import LocalCluster

    swapsim(*COMMAND.split(), "--jobs", 1, "--out", "one")
    Path("calls.txt").unlink()
    Path("slow").touch()
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    os.chdir(ROOT)  # the workers start elsewhere
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        os.chdir(folder)
        process = start(
            "experiments",
            *COMMAND.split(),
            "--scheduler",
            cluster.scheduler_address,
            "--out",
            "dask",
        )
        wait_for(lambda: len(calls()) > 5)
        os.kill(int(calls()[-1]), signal.SIGKILL)
        assert process.wait() == 0
    assert stored("one") == stored("dask")


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_on_dask_a_run_that_kills_its_worker_fails_alone(swapsim, folder):
    from distributed import LocalCluster

    options = {"evs": 5, "runs": 2, "seed": 0}
    Path("raise").touch()
    guilty = sweep("paper", "policies.py:Mine", jobs=1, **options).runs["status"] == "failed"
    Path("raise").rename("die")
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    os.chdir(ROOT)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=scheduler,
    ) as cluster:
        policy = f"{folder / 'policies.py'}:Mine"
        runs = sweep("paper", policy, scheduler=cluster.scheduler_address, **options).runs
    assert guilty.sum() == 1
    assert (runs["status"] == "failed").tolist() == guilty.tolist()


@pytest.mark.slow
def test_more_runs_compute_only_the_new_ones(swapsim, folder):
    command = [
        "sweep",
        "paper",
        "--evs",
        20,
        "--policy",
        "policies.py:Mine",
        "--jobs",
        1,
        "--out",
        "out",
    ]
    swapsim(*command, "--runs", 2)
    swapsim(*command, "--runs", 5)
    assert len(calls()) == len(load_results("out").runs) == 5


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("case.toml", "0.02", "0.03", []),
        ("evs.csv", "130", "131", []),
        ("lines.csv", "0.6", "0.7", []),
        ("my_policy.py", "0.05", "0.06", []),
        ("case.toml", "", "", ["--seed", 1]),
        ("case.toml", "", "", ["--set", "load_scale=0.9"]),
    ],
)
@pytest.mark.slow
def test_another_experiment_is_refused(swapsim, starter, file, old, new, words):
    command = [
        "sweep",
        "case.toml",
        "--policy",
        "my_policy.py:Balanced",
        "--runs",
        1,
        "--jobs",
        1,
        "--out",
        "out",
    ]
    assert swapsim(*command)[0] == 0
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    edit(file, old, new)
    code, _, err = swapsim(*command, *words)
    assert code == 2
    assert "different experiment" in err
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


@pytest.mark.slow
@pytest.mark.parametrize(("how", "cause"), [("raise", "too empty"), ("die", "worker process died")])
def test_a_failing_run_is_recorded_and_the_others_go_on(swapsim, folder, how, cause):
    command = [
        "sweep",
        "paper",
        "--evs",
        5,
        "--policy",
        "nearest",
        "--policy",
        "policies.py:Mine",
        "--runs",
        4,
        "--jobs",
        2,
        "--out",
        "out",
    ]
    Path(how).touch()
    assert swapsim(*command)[0] == 1
    results = load_results("out")
    failed = results.runs[results.runs["status"] == "failed"]
    assert 0 < len(failed) < 4
    assert all(cause in error for error in failed["error"])
    assert results.summary.query("metric == 'objective'")["missing"].tolist() == [0, len(failed)]
    Path(how).unlink()
    assert swapsim(*command)[0] == 0


@pytest.mark.slow
def test_runs_without_a_power_flow_are_counted_and_shown(swapsim):
    _, out, _ = swapsim(
        "sweep",
        "paper",
        "--evs",
        40,
        "--set",
        "charge_rate_mw=0.23",
        "--runs",
        8,
        "--jobs",
        1,
        "--out",
        "out",
    )
    results = load_results("out")
    missing = (results.runs["status"] == "no_power_flow").sum()
    assert 0 < missing == results.summary.query("metric == 'vdv'")["missing"].sum() < 8
    assert f"({missing} of 8 missing)" in out
    assert "nearest has no cost in" in Path("out/report.html").read_text()


def test_all_policies_and_alphas_see_the_same_draws():
    def like_nearest(snapshot):
        return Decision(snapshot.distance_km.argmin(axis=1))

    runs = sweep(
        "paper", ["nearest", like_nearest], evs=np.array([25]), alpha=[0.01, 0.5], runs=3, jobs=1
    ).runs
    assert runs.groupby("run")["travel_km"].nunique().tolist() == [1, 1, 1]
    assert runs["travel_km"].nunique() == 3


@pytest.mark.slow
def test_days_sweep_over_any_key(swapsim):
    words = [
        "--evs",
        60,
        "--set",
        "day.hours=2",
        "--set",
        "stations.bays=1,4",
        "--set",
        "stations.swap_min=9",
    ]
    assert swapsim("sweep", "day", *words, "--runs", 2, "--jobs", 1, "--out", "out")[0] == 0
    queue = load_results("out").runs.groupby("stations.bays")["mean_queue_min"].mean()
    assert queue[1] > queue[4]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_runs(tmp_path, monkeypatch):
    # pathlib interns names, so Python would now and then rebuild its table of all interned strings.
    monkeypatch.setattr(sys, "intern", lambda text: text)

    def peak(runs):
        tracemalloc.start()
        sweep("paper", "nearest", evs=200, runs=runs, jobs=1, out=tmp_path / str(runs))
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    sweep("paper", "nearest", evs=200, runs=400, jobs=1)  # a rare draw compiles a further program
    assert peak(400)[0] - peak(40)[0] < 360 * 1000  # a run's snapshot and grid state are 30 kB


def test_intervals_cover_a_known_mean_95_times_in_100():
    rng, own, paired = np.random.default_rng(0), [], []
    for _ in range(4):
        shared = rng.normal(10, 3, (5, 1000))
        values = {"a": shared, "b": shared + rng.normal(1, 0.2, (5, 1000))}
        rows = summarise(values, list(map(str, range(1000))), "a").query("policy == 'b'")
        own += list((rows["ci_low"] <= 11) & (rows["ci_high"] >= 11))
        paired += list((rows["diff_ci_low"] <= 1) & (rows["diff_ci_high"] >= 1))
    assert (np.mean(own), np.mean(paired)) == pytest.approx((0.95, 0.95), abs=0.012)


def test_a_sweeps_interval_holds_the_mean_distance_of_geometry():
    """From the centre of a 2 km square it is (sqrt 2 + asinh 1) / 3 km."""
    row = (
        sweep("paper", "nearest", evs=100, runs=60, jobs=1)
        .summary.query("metric == 'travel_km'")
        .iloc[0]
    )
    assert (
        row["ci_low"] < 100 * (np.sqrt(2) + np.arcsinh(1)) / 3 < row["ci_high"] < row["ci_low"] + 2
    )


def test_a_solver_failure_is_not_averaged_in_as_a_cheap_run():
    def unlucky(snapshot):
        raise SolverError("out of order")

    results = sweep("paper", [unlucky], runs=2, jobs=1)
    assert results.manifest["failed"] == 2
    assert results.summary["mean"].isna().all()


def test_settings_that_runs_csv_could_not_tell_apart_are_refused(swapsim, starter):
    code, _, err = swapsim("sweep", "case.toml", "--evs", "evs.csv,40")
    assert code == 2
    assert "sweep them apart" in err


def test_labels_that_read_alike_are_refused():
    with pytest.raises(InputError, match="policy 1 is listed twice"):
        sweep("paper", {1: "nearest", "1": "benders"})
