"""Absurd input is refused in words before any work, and nonsense from a policy fails it alone."""

import numpy as np
import pytest
from helpers import ROOT

import swapsim as ss
from experiments.cli import parser
from feeders.sizes import MOST
from sim.scenarios.settings import Settings
from sim.scenarios.source import _sections

DAY = {"extends": "day-cars", "day.hours": 0.25, "forecast.hours": 1}
LISTS = {
    "generators": [{"bus": 4}],
    "loads": [{"bus": 3, "load_mw": 0.1}],
    "outages": [{"station": 5, "from_hour": 4, "to_hour": 5}],
    "packs": [{"name": "a", "kwh": 70, "share": 1}],
}
MANY = [n / 100 for n in range(100)]


def numeric_keys(model, at=""):
    for key, field in model.model_fields.items():
        yield from [at + key] * any(kind in str(field.annotation) for kind in ("int", "float"))
        for section in _sections(field.annotation):
            yield from numeric_keys(section, f"{at}{key}.")


@pytest.mark.parametrize("value", [10**30, 1e30, [1e30]])
def test_each_number_set_to_ten_to_the_thirty_is_refused_or_runs(value):
    ran = []
    for key in numeric_keys(Settings):
        try:
            ss.run(DAY | LISTS, "informed", overrides={key: value})
            ran.append(key)
        except ss.InputError as error:
            assert str(error)
    assert ran == ["max_rounds"] * (value == 10**30 and isinstance(value, int))


@pytest.mark.parametrize(
    "call",
    [
        lambda: ss.sweep("paper", "nearest", runs=10**9),
        lambda: ss.sweep("paper", "nearest", runs=10**6, evs=range(100)),
        lambda: ss.sweep("paper", "nearest", evs=range(10**12)),
        lambda: ss.sweep("paper", "nearest", jobs=10**30),
        lambda: ss.sweep("paper", evs=range(100), alpha=MANY, vary={"load_scale": MANY}),
        lambda: ss.score("nearest", runs=10**9),
        lambda: ss.size("day-cars", runs=10**9),
        lambda: ss.load_scenario("day-cars", **{"requests.scale": 1e6}),
        lambda: ss.load_scenario("day-cars", **{"requests.per_hour": 8e4, "day.hindsight": True}),
        lambda: ss.load_scenario("day-cars", **{"charge_rate_mw": 1e-12, "day.hindsight": True}),
    ],
)
def test_a_refusal_states_the_limit(call):
    with pytest.raises(ss.InputError, match=r"more than the limit of [\d,]+"):
        call()


def test_the_manual_states_each_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8").lower()
    assert [what for what in MOST if f"| {what.lower()} | {MOST[what]:,} |" not in page] == []


@pytest.mark.parametrize(
    "field",
    [
        *({name: "a"} for name in ("messages", "lower_bound", "most_served")),
        *({name: None} for name in ("messages", "trace")),
        *(
            {name: [10**400] * 4}
            for name in ("charge", "charge_mw", "export_mw", "status", "promised")
        ),
        {"messages": 10**400},
    ],
)
def test_nonsense_in_a_decision_fails_that_policy_alone(field):
    policies = {"informed": "informed", "mine": lambda _: ss.Decision({}, **field)}
    runs = ss.sweep(DAY, policies, runs=1, jobs=1).runs
    assert runs["status"][0] == "ok" and runs["error"][1].startswith("PolicyError")


def test_the_help_has_every_command_once_and_the_main_ones_first():
    listed = " ".join(parser.GROUPS.values()).split()
    [commands] = [action.choices for action in parser._parser()._actions if action.choices]
    assert sorted(listed) == sorted(commands) and listed[:4] == ["run", "sweep", "report", "paper"]


def test_a_bound_may_be_a_solvers_array_and_a_trace_any_list():
    decision = ss.Decision({}, lower_bound=np.array(1.0), trace=[3.0, 2.0])
    assert ss.run(DAY, lambda _: decision).summary["rounds"][0] == 2
