"""Runs, stepped days and sweeps give the same regret, and solve each bound once."""

import shutil
from dataclasses import replace

import pytest

import swapsim as ss
from experiments.running import jobs, single_run, stepping
from feeders.errors import SolverError
from feeders.notes import collect_notes
from sim.hindsight.program import hindsight_cost

KEYS = {"day.hindsight": True, "day.hours": 1, "day.start_hour": 10}
BOTH = ["hindsight_cost", "regret"]
pytestmark = pytest.mark.slow


@pytest.fixture
def solved(monkeypatch):
    """The run of each bound that is solved in this process."""
    runs = []

    def counting(scenario, draws):
        runs.append(draws.run)
        return hindsight_cost(scenario, draws)

    for module in (jobs, single_run, stepping):
        monkeypatch.setattr(module, "hindsight_cost", counting)
    return runs


def test_a_run_a_stepped_day_and_workers_agree(solved):
    summary = ss.run("day-cars", ["informed", "nearest"], overrides=KEYS).summary
    assert solved == [0]
    assert (summary["regret"] > 0).all()
    assert summary["regret"].equals(summary["total_cost"] - summary["hindsight_cost"])

    day, policy = ss.Day("day-cars", overrides=KEYS), ss.load_policy("informed")
    day.step(policy(day.snapshot))
    with pytest.warns(UserWarning, match="Only 1 of 4"):
        assert "regret" not in day.results().summary
    while not day.done:
        day.step(policy(day.snapshot))
    assert day.results().summary[BOTH].equals(summary[BOTH][:1])

    runs = ss.sweep("day-cars", ["informed", "nearest"], vary=KEYS, runs=2, jobs=2).runs
    assert runs.query("run == 0")[BOTH].to_numpy() == pytest.approx(summary[BOTH].to_numpy())
    assert runs["hindsight_cost"].nunique() == 2


def test_a_sweep_that_grows_solves_only_the_bounds_of_new_draws(solved, tmp_path):
    def patient(snapshot, level=0):
        return ss.load_policy("nearest")(snapshot)

    vary = KEYS | {"day.hindsight": [True, False], "policy.level": [1, 2]}
    ss.sweep("day-cars", [patient], vary=vary, runs=2, jobs=1, out=tmp_path)
    assert solved == [0, 1]
    runs = ss.sweep("day-cars", [patient, "informed"], vary=vary, runs=3, jobs=1, out=tmp_path).runs
    assert solved == [0, 1, 2]
    assert runs["regret"].notna().equals(runs["day.hindsight"])


def test_a_bound_that_is_copied_in_from_a_sweep_with_another_seed_is_not_used(tmp_path):
    def bounds(out, **options):
        swept = ss.sweep("day-cars", "nearest", vary=KEYS, jobs=1, out=tmp_path / out, **options)
        return swept.runs["hindsight_cost"]

    theirs = bounds("theirs", runs=2, seed=5)
    bounds("ours", runs=1)
    shutil.copytree(tmp_path / "theirs" / "runs", tmp_path / "ours" / "runs", dirs_exist_ok=True)
    assert set(bounds("ours", runs=2)).isdisjoint(theirs)


def test_a_bound_that_fails_fails_its_runs_and_is_tried_again(monkeypatch, tmp_path):
    def failing(scenario, draws):
        if draws.run:
            raise SolverError("stalled")
        return hindsight_cost(scenario, draws)

    arguments = {"vary": KEYS, "runs": 2, "jobs": 1, "out": tmp_path}
    with monkeypatch.context() as patch, collect_notes():
        patch.setattr(jobs, "hindsight_cost", failing)
        assert "stalled" in ss.sweep("day-cars", "informed", **arguments).runs["error"][1]
    assert ss.sweep("day-cars", "informed", **arguments).runs["regret"].gt(0).all()


def test_a_run_that_overloads_the_grid_has_no_regret():
    def never_charges(snapshot):
        return replace(ss.load_policy("informed")(snapshot), charge=[0] * 4)

    keys = KEYS | {"charge_rate_mw": 0.5, "stations.max_mw": 9, "grid.line_limit_mva": 1.2}
    keys |= {"load_scale": 0.5, "requests.scale": 2}
    with collect_notes() as notes:
        summary = ss.run("day-cars", ["informed", never_charges], overrides=keys).summary
        ss.sweep("day-cars", "informed", vary=keys, runs=1, jobs=1)
    assert (summary["overloaded_intervals"] > 0).tolist() == [True, False]
    assert summary["regret"].isna().tolist() == [True, False]
    assert sum(note.startswith("informed has no regret") for note in notes) == 2


def test_a_sweep_refuses_before_any_run(solved):
    with collect_notes(), pytest.raises(ss.InputError, match="already overloaded"):
        ss.sweep("day-cars", "informed", vary=KEYS | {"grid.line_limit_mva": [9, 0.3]}, jobs=1)
    assert not solved
