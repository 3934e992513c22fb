import numpy as np
import pytest
from helpers import CASES, outcome_of, random_snapshot
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.bench.instances import paper_instance
from policies.builtin.dual import Driver
from policies.distributed.grid_operator import GridOperator
from sim import load_scenario, solve

POLICIES = ["relaxed", "admm", "dual"]


@pytest.mark.parametrize("evs", [100, 200, 250, 300, 400])
@pytest.mark.slow
def test_within_a_thousandth_of_the_optimum(evs):
    for run in range(4):
        snapshot = paper_instance(evs, 0.01, run)
        best = outcome_of("benders", snapshot).objective
        for policy in POLICIES:
            outcome = outcome_of(policy, snapshot)
            assert outcome.status in ("feasible", "optimal")
            assert (outcome.unserved, outcome.vdv) == (0, 0)
            assert best - 1.1e-4 <= outcome.objective <= 1.001 * best


@settings(max_examples=40)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_limits_hold_and_the_relaxed_bound_is_a_bound(seed):
    snapshot = random_snapshot(seed, most_evs=40, most_stations=5, most_mw=4)
    best = outcome_of("benders", snapshot)
    for policy in POLICIES:
        outcome = outcome_of(policy, snapshot, max_rounds=30)
        assert snapshot.grid.cost(outcome.load_mw) is not None
        assert outcome.decision.status != "solver_failure"
        if policy == "relaxed":
            assert outcome.unserved == best.unserved
            assert outcome.decision.lower_bound <= best.decision.trace[-1]["upper_bound"] + 1e-6


@pytest.mark.parametrize("policy", POLICIES)
def test_too_few_rounds_are_owned_up_to(policy):
    outcome = solve(load_scenario(CASES / "cheap-travel.toml", max_rounds=1, gap=1e-9), policy)
    assert (outcome.decision.status, outcome.unserved, len(outcome.trace)) == (
        "not_converged",
        0,
        1,
    )


def test_only_loads_prices_and_choices_pass_and_all_are_counted(monkeypatch):
    heard = []

    def listen(party, method):
        original = getattr(party, method)

        def wrapped(self, *message):
            heard.append((party, [np.size(part) for part in message], original(self, *message)))
            return heard[-1][2]

        monkeypatch.setattr(party, method, wrapped)

    for method in ("open", "answer", "approve"):
        listen(GridOperator, method)
    listen(Driver, "choose")
    outcome = outcome_of("dual", paper_instance(50, 0.06, 0))
    assert {size for _, sizes, _ in heard for size in sizes} <= {1, 4}  # a step, or one a station
    choices = [answer for party, _, answer in heard if party is Driver]
    assert {type(choice) for choice in choices} == {int}
    broadcasts = len(outcome.trace)
    assert outcome.decision.messages == 2 * (len(heard) - len(choices)) + len(choices) + broadcasts
