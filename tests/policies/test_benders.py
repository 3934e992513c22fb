import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import (
    CASES,
    ROOT,
    admitted_by_max_flow,
    brute_force,
    outcome_of,
    random_snapshot,
    relaxed_objective,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from experiments import run
from experiments.bench.instances import large_instance, paper_instance
from experiments.bench.scip import solve_with_scip
from feeders.conic.highs import GrowingProgram
from feeders.errors import SolverError
from feeders.opf.dispatch import dispatch
from policies import WAIT, load_policy
from policies.ac_repair import schedule
from policies.assignment.admission import admit
from policies.benders import problem
from policies.benders.problem import SideConstraint
from policies.benders.warm_start import kept_tangent
from sim import load_scenario, solve
from sim.interval.outcome import evaluate

EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize("policy", ["benders", "nearest"])
@pytest.mark.parametrize("case", EXPECTED)
def test_reference_case(swapsim, case, policy):
    code, out, _ = swapsim("solve", CASES / f"{case}.toml", "--policy", policy, "--json")
    found, expected = json.loads(out), EXPECTED[case][policy]
    assert code == 0
    assert found["unserved"] == expected["unserved"]
    assert found["counts"] == expected["counts"] or policy == "benders"  # near-equal optima exist
    if "objective" not in expected:
        assert (found["status"], found["objective"]) == ("overloaded", None)
        assert found["substation_overload_mva"] > 1
        return
    assert found["objective"] == pytest.approx(expected["objective"], abs=1e-3)
    assert found["vdv"] == pytest.approx(expected["vdv"], abs=2e-4)
    assert found["min_voltage_pu"] == pytest.approx(expected["min_voltage_pu"], abs=1e-5)
    if policy == "benders":
        assert found["status"] == "optimal"
        assert -1e-6 < found["objective"] - found["lower_bound"] < 1e-4 + 1e-6


@pytest.mark.slow
def test_both_forms_agree_with_brute_force():
    needed_feasibility_cuts = cut_short = 0
    for seed in range(90):
        snapshot = random_snapshot(seed, most_evs=6, most_stations=3, most_mw=4)
        served, best, strained = brute_force(snapshot)
        needed_feasibility_cuts += strained
        cut_short += len(served) < len(
            admit(snapshot.in_range, snapshot.stock, snapshot.emptiest_first)
        )
        for policy in ("benders", "benders-paper"):
            outcome = outcome_of(policy, snapshot)
            assert np.flatnonzero(outcome.assignment != WAIT).tolist() == served, (seed, policy)
            assert outcome.decision.status == "optimal"
            assert relaxed_objective(outcome) == pytest.approx(best, abs=1.1e-4), (seed, policy)
            assert outcome.decision.lower_bound <= best + 1e-6
    assert needed_feasibility_cuts > 20
    assert cut_short > 10


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 300, 50))
def test_fast_and_plain_forms_agree(first):
    for seed in range(1000 + first, 1050 + first):
        snapshot = random_snapshot(seed, most_evs=30, most_stations=5, most_mw=4)
        fast, plain = outcome_of("benders", snapshot), outcome_of("benders-paper", snapshot)
        assert fast.status == plain.status, seed
        if fast.status != "optimal":  # only where the relaxation carries an EV that AC does not
            one_more = snapshot.only(
                admit(snapshot.in_range, snapshot.stock, snapshot.priority)[: fast.counts.sum() + 1]
            )
            assert fast.decision.most_served > fast.counts.sum(), seed
            assert (
                solve_with_scip(one_more, 1e-3, nlp=False, ac=True, seconds=2).objective == np.inf
            )
        assert ((fast.assignment == WAIT) == (plain.assignment == WAIT)).all(), seed
        assert relaxed_objective(fast) == pytest.approx(relaxed_objective(plain), abs=1.1e-4), seed


@pytest.mark.parametrize(
    "make", [lambda: paper_instance(400, 0.01, 3), lambda: large_instance(500, 6, 40, 0)]
)
def test_scip_agrees(make):
    pytest.importorskip("pyscipopt")
    assert outcome_of("benders", make()).objective == pytest.approx(
        solve_with_scip(make(), 1e-4)[0], abs=1e-3
    )


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_admission_is_the_greedy_matching(seed):
    rng = np.random.default_rng(seed)
    in_range = rng.random((rng.integers(0, 16), rng.integers(1, 11))) < rng.random()
    stock, order = rng.integers(0, 4, in_range.shape[1]), rng.permutation(len(in_range))
    assert admit(in_range, stock, order).tolist() == admitted_by_max_flow(in_range, stock, order)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_min_distance_is_the_hungarian_optimum(seed):
    snapshot = random_snapshot(seed, most_evs=150, most_stations=8, most_mw=0.1)
    snapshot = replace(snapshot, stock=snapshot.stock // 3)
    outcome = outcome_of("min-distance", snapshot)
    km = np.where(snapshot.in_range, snapshot.distance_km, 1e6)[outcome.assignment != WAIT]
    km = np.repeat(km, snapshot.stock, axis=1)
    assert outcome.travel_km == pytest.approx(km[linear_sum_assignment(km)].sum(), abs=1e-6)


def test_nearest_available_gives_the_last_battery_to_the_emptiest():
    snapshot = replace(
        paper_instance(3, 0.01, 0),
        stock=[1, 1, 0, 5],
        soc=[0.3, 0.1, 0.2],
        reach_km=[3.5, 9, 9],
        distance_km=[[1, 2, 3, 4]] * 3,
    )
    assert outcome_of("nearest-available", snapshot).assignment.tolist() == [WAIT, 0, 1]


@pytest.mark.slow
def test_bounds_close_in_on_the_optimum():
    outcome = outcome_of("benders-paper", paper_instance(120, 0.025, 0))
    lower, upper = outcome.trace["lower_bound"], outcome.trace["upper_bound"]
    assert len(lower) > 3
    assert lower.is_monotonic_increasing
    assert upper.is_monotonic_decreasing
    assert lower.iloc[-1] == pytest.approx(outcome.objective, abs=1.1e-4)


@pytest.mark.parametrize("policy", ["benders", "benders-paper"])
def test_time_limit_gives_a_usable_answer_and_the_true_gap(policy):
    case = load_scenario(CASES / "eight-stations.toml", time_limit_s=0, gap=0)
    outcome, best = solve(case, policy), EXPECTED["eight-stations"]["benders"]["objective"]
    assert (outcome.decision.status, outcome.unserved, outcome.vdv) == ("time_limit", 0, 0)
    assert (outcome.decision.lower_bound or -np.inf) <= best + 1e-5 <= outcome.objective + 1e-4


@pytest.mark.slow
def test_serving_everyone_finds_the_least_violation():
    snapshot = replace(paper_instance(8, 0.25, 0), station_buses=(16, 19, 12, 14))
    waiting, serving = (
        outcome_of("benders", snapshot),
        outcome_of("benders", snapshot, on_grid_limit="serve"),
    )
    assert waiting.unserved > 0 == waiting.vdv
    assert (serving.unserved, serving.decision.status) == (0, "least_violation")
    splits = [(*n, 8 - sum(n)) for n in product(range(9), repeat=3) if sum(n) <= 8]
    least = np.nanmin([dispatch(snapshot.grid, 0.25 * np.array(split)).vdv for split in splits])
    assert serving.vdv == pytest.approx(least, abs=1e-6)


def test_what_ran_before_changes_nothing():
    snapshots = [paper_instance(300, 0.01, run) for run in range(8)]
    forward = [outcome_of("benders", snapshot) for snapshot in snapshots]
    for snapshot, before in reversed(list(zip(snapshots, forward, strict=True))):
        kept_tangent.cache_clear()
        again = outcome_of("benders", snapshot)
        assert (again.assignment == before.assignment).all()
        assert again.decision.lower_bound == before.decision.lower_bound


def test_a_large_instance_reaches_its_gap():
    outcome = outcome_of("benders", large_instance(10_000, 20, 500, 0), gap=0, relative_gap=1e-5)
    assert (outcome.status, outcome.unserved) == ("optimal", 0)
    assert -1e-7 < 1 - outcome.decision.lower_bound / outcome.objective <= 1e-5


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_benders_with_few_chargers_agrees_with_brute_force(seed):
    snapshot, rng = random_snapshot(seed, 5, 3, most_mw=6), np.random.default_rng(seed)
    stations, evs = len(snapshot.stock), len(snapshot.soc)
    snapshot = replace(
        snapshot,
        stock=np.full(stations, evs),
        reach_km=np.full(evs, 99),
        chargers=(snapshot.charging + rng.integers(-1, 4, stations)).clip(0),
        max_mw=snapshot.charge_rate_mw * (snapshot.charging + rng.uniform(0.5, 5, stations)),
    )
    most_mw = np.minimum(snapshot.chargers * snapshot.charge_rate_mw, snapshot.max_mw)
    states, best = {}, {}
    for served in range(evs, -1, -1):
        for choice in product(range(stations), repeat=served) if not best else ():
            counts = np.bincount(np.array(choice, int), minlength=stations)
            load_mw = np.minimum(snapshot.charge_rate_mw * (snapshot.charging + counts), most_mw)
            if (key := load_mw.tobytes()) not in states:
                states[key] = dispatch(snapshot.grid, load_mw)
            if states[key].status == "ok":
                km = snapshot.distance_km[snapshot.emptiest_first[:served], list(choice)].sum()
                best[choice] = states[key].cost_per_h / 4 + snapshot.alpha * km
    outcome = evaluate("benders", load_policy("benders"), snapshot)
    assert evs - outcome.unserved == len(next(iter(best)))
    assert outcome.objective == pytest.approx(min(best.values()), abs=2e-4)


def best_by_enumeration(snapshot, allowed):
    """The most EVs that can be served in order of priority with allowed counts, and their cost."""
    order, stations = snapshot.priority, len(snapshot.stock)
    generation = {}
    for served in range(len(order), -1, -1):
        best = np.inf
        for choice in product(range(stations), repeat=served):
            counts = np.bincount(np.array(choice, int), minlength=stations)
            if allowed(counts):
                if (key := counts.tobytes()) not in generation:
                    state = dispatch(snapshot.grid, snapshot.load_mw(counts))
                    generation[key] = state.cost_per_h / 4 if state.status == "ok" else np.inf
                km = snapshot.distance_km[order[:served], list(choice)].sum()
                best = min(best, generation[key] + snapshot.alpha * km)
        if best < np.inf:
            break
    return served, best


def limit_each_station(monkeypatch, share):
    def at_most_a_share(snapshot, options):
        limit = share * len(snapshot.ev_ids)
        return [SideConstraint(row, limit) for row in np.eye(len(snapshot.stock))]

    monkeypatch.setattr(schedule, "side_constraints", at_most_a_share)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_side_constraint_agrees_with_enumeration(monkeypatch, seed):
    snapshot = random_snapshot(seed, 6, 3, most_mw=5)
    stations, evs = len(snapshot.stock), len(snapshot.soc)
    snapshot = replace(snapshot, stock=np.full(stations, evs), reach_km=np.full(evs, 99))
    if seed % 3 == 0:
        snapshot = replace(snapshot, chargers=snapshot.charging + 1.0)
    limit_each_station(monkeypatch, 0.45)
    served, best = best_by_enumeration(snapshot, lambda counts: counts.max() <= 0.45 * evs)
    for policy in ("benders", "benders-paper", "relaxed"):
        outcome = outcome_of(policy, snapshot)
        assert outcome.counts.max() <= 0.45 * evs
        assert outcome.counts.sum() == served
        assert outcome.decision.lower_bound <= best + 1e-6
        assert policy == "relaxed" or outcome.objective == pytest.approx(best, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["wait", "serve"])
@pytest.mark.parametrize("seconds", [0, 60])
@pytest.mark.parametrize(("evs", "alpha"), [(300, 0.02), (400, 0.2), (640, 0.02)])
def test_every_step_keeps_to_a_side_constraint(monkeypatch, evs, alpha, seconds, mode):
    """The relaxation is tight, is not tight, and cannot carry everyone."""
    snapshot = replace(paper_instance(evs, 0.01, 3), alpha=alpha)
    assert outcome_of("benders", snapshot, on_grid_limit=mode).counts.max() > 0.3 * evs
    limit_each_station(monkeypatch, 0.3)
    outcome = outcome_of("benders", snapshot, time_limit_s=seconds, on_grid_limit=mode)
    assert outcome.counts.max() <= 0.3 * evs
    assert outcome.counts.sum() > evs / 2
    assert outcome.grid.status == "ok" or mode == "serve"


def test_a_charger_limit_that_never_binds_changes_nothing():
    free = paper_instance(300, 0.01, 1)
    limited = outcome_of("benders", replace(free, chargers=np.full(4, 299.0)))
    assert limited.status == "optimal"
    assert limited.objective == pytest.approx(outcome_of("benders", free).objective, abs=1e-4)


def test_the_last_instant_does_not_outlive_a_change_of_voltage_limits():
    policy, snapshot = load_policy("benders"), paper_instance(400, 0.01, 1)
    snapshot = replace(snapshot, forecast="of a day")
    for v_min_pu in (0.95, 0.965, 0.93):
        limits = np.full(len(snapshot.feeder.load_mw), v_min_pu)
        network = replace(snapshot.feeder.network, v_min_pu=limits)
        changed = replace(snapshot, feeder=replace(snapshot.feeder, network=network))
        again, afresh = evaluate("benders", policy, changed), outcome_of("benders", changed)
        assert again.grid.status == "ok"
        assert again.unserved == afresh.unserved
        assert again.objective == pytest.approx(afresh.objective, rel=1e-4)


def test_a_solver_failure_keeps_what_was_found_and_is_reported(monkeypatch):
    def fail(*_, **__):
        raise SolverError("out of order")

    monkeypatch.setattr(GrowingProgram, "solve_mip", fail)
    outcome = outcome_of("benders", replace(paper_instance(400, 0.01, 3), alpha=0.2))
    assert (outcome.decision.status, outcome.grid.status) == ("not_converged", "ok")
    assert outcome.counts.sum() > 390


def test_the_manuals_side_constraint_serves_a_day(monkeypatch):
    """Often only one or two EVs ask at an instant."""
    page = (ROOT / "docs" / "policies.md").read_text(encoding="utf-8")
    names = dict(vars(problem))
    exec(page.split("```py\n")[1].split("```")[0], names)
    monkeypatch.setattr(schedule, "side_constraints", names["side_constraints"])
    results = run("day", "benders", evs=30, overrides={"day.hours": 3, "day.start_hour": 9})
    asking = results.intervals["requests"]
    assert asking.between(1, 2).any() and results.summary["unserved_requests"][0] == 0
    assert results.swaps.groupby(["assigned_min", "station"]).size().max() <= np.ceil(
        0.4 * asking.max()
    )
