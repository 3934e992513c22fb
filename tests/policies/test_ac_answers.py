"""Answers hold in AC where the relaxation is not tight, and on a full grid with many stations."""

import json
import tomllib
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from ac_cases import MATPOWER, check_in_pandapower, global_optimum, solar_snapshot
from helpers import CASES, outcome_of

from experiments import run
from experiments.bench.instances import paper_instance
from feeders.opf.dispatch import dispatch
from policies import deadline
from policies.assignment.admission import admit
from sim import load_scenario, solve
from sim.interval.solving import snapshot_of
from sim.scenarios.randomness import Draws


def keys_of(name):
    path = CASES / "hard" / f"{name}.toml"
    feeder = tomllib.loads(path.read_text())["feeder"]
    return path, {"feeder": MATPOWER / feeder} if feeder.endswith(".m") else {}


def hard(name, **keys):
    path, feeder = keys_of(name)
    return load_scenario(path, **feeder, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "known", "status"),
    [
        ("pv-overvoltage", 0.2924, "feasible"),
        ("negative-price-pv", -13.157, "feasible"),
        ("no-export", 0.9142, "optimal"),
        ("zero-price", 0.9868, "optimal"),
    ],
)
def test_the_best_known_answers(name, known, status):
    outcome = solve(hard(name))
    check_in_pandapower(outcome)
    assert (outcome.status, outcome.unserved) == (status, 0)
    assert outcome.decision.lower_bound - 1e-6 <= outcome.objective <= known
    assert (outcome.figures()["gap"] < 1.01e-4) == (status == "optimal")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(14), 33, 198])
def test_small_cases_against_the_global_optimum(seed):
    outcome = outcome_of("benders", solar_snapshot(seed, small=True))
    best = global_optimum(outcome).objective
    if outcome.decision.status == "least_violation":
        assert best == np.inf
    else:
        check_in_pandapower(outcome)
        assert outcome.unserved == 0
        assert outcome.objective == pytest.approx(best, rel=1e-3, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["relaxed", "admm", "dual"])
def test_other_grid_aware_policies_hold_in_ac(policy):
    check_in_pandapower(solve(hard("pv-overvoltage"), policy))
    outcome = outcome_of(policy, replace(paper_instance(100, 0.05, 0), alpha=1.0))
    assert outcome.grid.status == "ok"


@pytest.mark.slow
def test_a_breach_that_cannot_be_avoided_is_least_and_named(swapsim):
    path, keys = keys_of("must-run-pv")
    found = json.loads(swapsim("solve", path, "--set", f"feeder={keys['feeder']}", "--json")[1])
    assert (found["status"], found["policy_status"]) == ("overvoltage", "least_violation")
    assert found["broken_limits"] == ["bus 18 is at 1.0657 p.u., above its 1.05"]
    snapshot = snapshot_of(hard("must-run-pv"), Draws())
    for counts in 60 * np.eye(6):
        other = dispatch(snapshot.grid, snapshot.load_mw(counts)).figures()["overvoltage"]
        assert 0 < found["overvoltage"] <= other + 1e-9


@pytest.mark.slow
def test_a_day_curtails_solar_or_says_where_it_cannot():
    path, keys = keys_of("pv-day")
    keys |= {"day.start_hour": 11, "day.hours": 1}
    intervals = run(path, overrides=keys).intervals
    assert intervals["not_tight"].all()
    assert intervals["max_voltage_pu"].tolist() == pytest.approx([1.05] * 8, abs=1e-6)
    results = run(path, "posted", overrides=keys | {"generators.1.p_min_mw": 1.5})
    assert results.summary["overvoltage_hours"][0] > 0.001
    assert results.summary["charged_mwh"][0] > 0
    assert "bus 18 is at 1.0" in " ".join(results.findings)


@pytest.mark.parametrize(("evs", "alpha"), [(400, 0.2), (500, 1.0)])
def test_the_papers_set_up_at_large_alpha(evs, alpha):
    outcome = solve(load_scenario("paper", evs=evs, alpha=alpha), seed=4)
    check_in_pandapower(outcome)
    assert (outcome.status, outcome.unserved) == ("feasible", 0)
    assert outcome.figures()["gap"] > 0.01


@pytest.mark.parametrize("draw", [2, 4])
def test_thousands_of_evs_end_near_their_bound_where_the_relaxation_is_not_tight(draw):
    outcome = outcome_of("benders", paper_instance(4000, 0.001, draw))
    check_in_pandapower(outcome)
    assert (outcome.status, outcome.unserved) == ("feasible", 0)
    assert 0 < outcome.figures()["gap"] <= 1e-4 * outcome.objective


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "served", "known", "root", "gap"),
    [
        ("twenty-stations", 186, 112.3025, 112.06, 1e-5),
        ("thirty-stations", 300, 62.830, 62.658, 3e-3),
        ("case141-full", 142, 244.467, 243.88, 3e-3),
    ],
)
def test_many_stations_on_a_full_grid(name, served, known, root, gap):
    """The answer is as good as the best known. A wide gap spares the two longest proofs."""
    outcome = solve(hard(name, relative_gap=gap))
    assert outcome.counts.sum() == outcome.decision.most_served == served
    assert root <= outcome.decision.lower_bound <= outcome.objective <= known * (1 + 5e-5)


@pytest.mark.slow
def test_a_number_served_that_is_not_proved_the_largest_says_so():
    """The relaxation carries 116. SCIP proves that the AC equations do not allow 113."""
    outcome = solve(hard("shared-buses", relative_gap=1e-3))
    check_in_pandapower(outcome)
    assert (outcome.counts.sum(), outcome.decision.most_served) == (112, 116)
    assert outcome.status == "feasible"


@pytest.mark.slow
def test_a_large_feeder_keeps_its_limit_to_the_absolute_tolerance():
    outcome = solve(hard("substation-limit"))
    assert outcome.status == "optimal"
    assert outcome.buses["p_gen_mw"].sum() <= 50 + 1e-5
    assert outcome.objective == pytest.approx(357.7743, abs=1e-3)


def test_dual_owns_up_to_evs_that_it_leaves_out():
    outcome = solve(hard("short-ranges"), "dual")
    assert outcome.counts.sum() > 135
    assert (outcome.status == "feasible") == (outcome.counts.sum() == 143)


@pytest.mark.parametrize("policy", ["benders", "benders-paper", "relaxed", "admm", "dual"])
@pytest.mark.parametrize("mode", ["wait", "serve"])
@pytest.mark.slow
def test_a_time_limit_is_reported_and_proves_nothing(monkeypatch, policy, mode):
    ticks = count()
    monkeypatch.setattr(deadline, "perf_counter", lambda: 1e3 * next(ticks))
    outcome = solve(hard("twenty-stations", on_grid_limit=mode), policy)
    assert outcome.decision.status == "time_limit"
    assert outcome.counts.sum() > 150
    assert mode == "serve" or outcome.grid.status == "ok"
    assert (outcome.decision.most_served or 186) >= 186


@pytest.mark.slow
def test_no_weight_on_distance_buys_a_breach_or_a_failure():
    for seed in range(60):
        snapshot = solar_snapshot(seed, small=True)
        if any(g.p_min_mw > 0 for g in snapshot.feeder.generators):
            usual, dear = (outcome_of("benders", replace(snapshot, alpha=a)) for a in (0.02, 1e3))
            assert dear.grid.status == usual.grid.status
            assert dear.figures()["overvoltage"] == pytest.approx(
                usual.figures()["overvoltage"], abs=1e-4
            )
    assert solve(hard("twenty-stations", alpha=1e3, relative_gap=0.01)).counts.sum() == 186


def test_without_time_as_many_are_served_as_can_take_their_shortest_drives():
    """The most that the grid can carry lies at stations that the first EVs cannot reach."""
    outcome = solve(hard("short-ranges", time_limit_s=0))
    assert (outcome.decision.status, outcome.grid.status) == ("time_limit", "ok")
    snapshot = outcome.snapshot
    admitted = admit(snapshot.in_range, snapshot.stock, snapshot.priority)
    one_more = snapshot.only(admitted[: outcome.counts.sum() + 1])
    assert outcome_of("min-distance", one_more).grid.status != "ok"
