import json
from dataclasses import replace
from pathlib import Path

import pytest

from experiments import Day, run, sweep
from experiments.bench.instances import paper_instance
from policies import Decision, PolicyError, load_policy
from policies.builtin import BUILT_IN
from policies.interface import Options
from policies.registry import policy_name
from policies.rules import ask
from sim import load_scenario, solve

SNAPSHOT = replace(
    paper_instance(2, 0.01, 0),
    stock=[1, 2, 2, 2],
    reach_km=[9, 1.5],
    distance_km=[[1, 2, 3, 4]] * 2,
)


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        (Decision([0, 0]), "stock rule: station 0 has 1 charged batteries but 2"),
        (Decision([0, 1]), "range rule: EV ev002 can drive 1.500 km but is sent 2.000"),
        (Decision([4, None]), "known-ids rule"),
        (Decision([-2, None]), "known-ids rule"),
        (Decision({"ev999": 0}), "known-ids rule: there is no EV 'ev999'"),
        (Decision([0]), "one entry for each EV"),
        (Decision([0.5, 0]), "holds 0.5"),
        (Decision({}, charge=[1, 1, 1, -1]), "charge rule"),
        ([0, 0], "not a Decision"),
    ],
)
def test_a_broken_rule_is_named(decision, message):
    with pytest.raises(PolicyError, match=f"policy mine broke .*{message}"):
        ask("mine", lambda _: decision, SNAPSHOT)


def test_a_snapshot_cannot_be_changed():
    def meddle(snapshot):
        snapshot.stock[0] += 1

    with pytest.raises(PolicyError, match="read-only"):
        ask("meddle", meddle, SNAPSHOT)


@pytest.mark.parametrize("name", ["policies.py:chatty", "mine:chatty"])
def test_a_users_file_may_have_any_name_and_may_print(swapsim, name):
    code = (
        "from policies import Decision\ndef chatty(s):\n    print('hi')\n    return Decision({})\n"
    )
    Path("policies.py" if name.startswith("policies") else "mine.py").write_text(code)
    _, out, err = swapsim("solve", "paper", "--evs", 3, "--policy", name, "--json")
    assert json.loads(out)["assignment"] == {"ev001": None, "ev002": None, "ev003": None}
    assert "hi" in err


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bender", "did you mean 'benders'"),
        ("no.py:A", "no file no.py"),
        ("my_policy.py:Balance", "did you mean 'Balanced'"),
        ("nowhere:A", "No module"),
    ],
)
def test_a_policy_that_is_not_there(swapsim, starter, name, message):
    code, _, err = swapsim("run", "--policy", name)
    assert code == 2
    assert message in err


@pytest.mark.parametrize(
    "name", [*(n for n in BUILT_IN if n != "benders-paper"), "my_policy.py:Balanced"]
)
@pytest.mark.slow
def test_check_policy_passes(swapsim, starter, name):
    code, out, _ = swapsim("check-policy", name)
    assert code == 0
    assert "solver_failure" not in out


@pytest.mark.parametrize(
    ("old", "new", "rule"),
    [
        ("stock[j] and ", "", "stock"),
        (" and snapshot.in_range[ev, j]", "", "range"),
        ("0.05 * busy[j]", "__import__('random').random()", "repeatable"),
    ],
)
@pytest.mark.slow
def test_check_policy_names_the_broken_rule(swapsim, starter, old, new, rule):
    Path("broken.py").write_text(Path("my_policy.py").read_text().replace(old, new))
    code, out, _ = swapsim("check-policy", "broken.py:Balanced")
    assert code == 1
    assert f"broke the {rule} rule" in out


STRAINED = {"evs": 130, "charge_rate_mw": 0.05, "on_grid_limit": "serve"}
BUILT_ON_BENDERS = """
from swapsim import load_policy

at_import = load_policy("benders")

def imported(snapshot):
    return at_import(snapshot)

class Made:
    def __init__(self):
        self.inner = load_policy("benders")

    def __call__(self, snapshot):
        return self.inner(snapshot)

def called(snapshot):
    return load_policy("benders")(snapshot)
"""


@pytest.fixture
def built_on_benders(tmp_path):
    (tmp_path / "mine.py").write_text(BUILT_ON_BENDERS)
    return {name: f"{tmp_path / 'mine.py'}:{name}" for name in ("imported", "Made", "called")}


@pytest.mark.slow
def test_a_policy_built_on_another_gets_the_scenarios_options(built_on_benders):
    policies = {"benders": "benders", "object": load_policy("benders")} | built_on_benders
    scenario = load_scenario("paper", **STRAINED)
    assert run(scenario, policies).summary["unserved"].tolist() == [0] * 5
    assert sweep(scenario, policies, runs=1, jobs=2).runs["unserved"].tolist() == [0] * 5


@pytest.mark.slow
def test_a_loaded_policy_follows_each_scenario_unless_it_has_options_of_its_own():
    follows, own = load_policy("benders"), load_policy("benders", Options(on_grid_limit="wait"))
    assert solve("paper", follows, overrides=STRAINED).unserved == 0
    assert solve("paper", follows, overrides=STRAINED | {"on_grid_limit": "wait"}).unserved == 9
    assert solve("paper", own, overrides=STRAINED).unserved == 9


def test_a_loaded_policy_keeps_its_name():
    assert [policy_name(load_policy(name)) for name in ("nearest", "admm")] == ["nearest", "admm"]


@pytest.mark.slow
def test_the_options_reach_a_loaded_policy_in_a_day(built_on_benders):
    keys = {"day.hours": 0.5, "evs": 60, "fleet.swap_below_soc": 0.9, "grid.v_min_pu": 1.049}
    serve, wait = (load_scenario("day", on_grid_limit=how, **keys) for how in ("serve", "wait"))
    expected = run(serve, "benders").summary["swaps"].item()
    assert expected > run(wait, "benders").summary["swaps"].item()
    assert run(serve, built_on_benders).summary["swaps"].tolist() == [expected] * 3
    assert sweep(serve, built_on_benders, runs=1, jobs=2).runs["swaps"].tolist() == [expected] * 3
    day, policy = Day(serve), load_policy("benders")
    while not day.done:
        day.step(policy(day.snapshot))
    assert day.results().summary["swaps"].item() == expected
