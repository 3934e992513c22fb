"""A day's numbers are about the policy, and not about the control clock."""

import numpy as np
import pandas as pd
import pytest

from experiments import run, sweep
from feeders.engine import grid_of
from feeders.opf.dispatch import dispatch
from policies import Decision, load_policy
from policies.builtin import BUILT_IN
from sim import load_scenario
from sim.day.engine import simulate
from sim.day.world.grid import GridMonitor
from sim.scenarios.randomness import Draws

EVENING = {"day.start_hour": 17, "day.hours": 2}
AT_ONCE = {"day.decide": "request"}


def day(policy, scenario="day", seed=0, **keys):
    return simulate(load_scenario(scenario, **keys), policy, Draws(seed))


def one_station(minutes, **keys):
    """Cars turn up at the station itself, and a battery takes 16 hours to charge."""
    cars = pd.DataFrame({"minute": minutes, "x_km": 1, "y_km": 1})
    station = {"bus": 5, "x_km": 1, "y_km": 1, "batteries": 3, "bays": 1, "swap_min": 4}
    scenario = {"feeder": "sce56-swap", "charge_rate_mw": 0.001, "stations": [station]}
    return load_scenario(scenario | {"day": {"hours": 3}, "requests": {"file": cars}}, **keys)


@pytest.mark.parametrize("interval_min", [5, 15, 30, 60])
@pytest.mark.parametrize("policy", ["nearest", "benders", "informed"])
def test_with_ample_stock_nobody_is_unserved(policy, interval_min):
    figures = day(policy, evs=150, interval_min=interval_min, **EVENING).figures()
    assert figures["swaps"] > 20
    assert figures["unserved_requests"] == 0


@pytest.mark.parametrize("interval_min", [5, 15, 60])
@pytest.mark.parametrize("policy", ["nearest", "benders", "unaided", "informed"])
@pytest.mark.parametrize("keys", [{}, AT_ONCE])
def test_of_eight_cars_at_three_batteries_five_are_unserved(policy, interval_min, keys):
    scenario = one_station([1, 1.5, 2, 20, 21, 50, 70, 100], interval_min=interval_min, **keys)
    log = simulate(scenario, policy, Draws())
    assert log.figures()["unserved_requests"] == 5
    assert not log.tables["swaps"]["unserved"].any()  # two of them waited for the bay
    assert log.tables["waiting"]["unserved"].tolist() == [True] * 5


def test_a_driver_who_is_held_back_and_then_gives_up_counts_once():
    scenario = one_station([1, 2, 3, 4, 5], **{"requests.patience_min": 40})
    figures = simulate(scenario, "benders", Draws()).figures()
    assert figures["unserved_requests"] == figures["abandoned"] == 2


def test_the_wait_for_a_decision_by_hand():
    scenario = one_station([1, 20, 50])
    assert simulate(scenario, "nearest", Draws()).intervals["decision_wait_hours"][
        :4
    ].tolist() == pytest.approx([14 / 60, 10 / 60, 0, 10 / 60])
    scenario = one_station([1, 20, 50], **AT_ONCE)
    assert simulate(scenario, "nearest", Draws()).figures()["decision_wait_hours"] == 0


@pytest.mark.parametrize(
    ("slow", "quick"), [("nearest", "unaided"), ("nearest-available", "informed")]
)
def test_on_request_a_policy_is_its_own_standing_rule(slow, quick):
    own, other = day(slow, **EVENING, **AT_ONCE), day(quick, **EVENING)
    pd.testing.assert_frame_equal(*(log.tables["swaps"].iloc[:, 1:] for log in (own, other)))


@pytest.mark.slow
@pytest.mark.parametrize("policy", BUILT_IN)
def test_every_built_in_policy_answers_at_once(policy):
    figures = day(policy, evs=100, **{"day.start_hour": 17, "day.hours": 1}, **AT_ONCE).figures()
    assert figures["swaps"] > 10
    assert figures["decision_wait_hours"] == figures["unserved_requests"] == 0


@pytest.mark.slow
def test_benders_on_request_keeps_the_limits_where_they_bind():
    keys = {"day.start_hour": 16, "day.hours": 5, "day.decide": "request"}
    assert day("nearest-available", **keys).figures()["vdv_hours"] > 0.01
    assert set(day("benders", **keys).intervals["status"]) == {"ok"}


def test_on_request_the_latest_answer_says_how_to_charge():
    def just_enough(snapshot):
        decision = load_policy("nearest")(snapshot)
        return Decision(decision.assignment, charge=snapshot.charging + len(snapshot.ev_ids))

    log = simulate(one_station([1, 6], **AT_ONCE), just_enough, Draws())
    assert log.tables["stations"]["charging"][:2].tolist() == [0, 2]


def test_on_request_the_mean_of_a_metric_is_over_the_answers():
    def steady(snapshot):
        return Decision({}, metrics={"level": 0.5})

    assert simulate(one_station([1, 6], **AT_ONCE), steady, Draws()).figures()["level_mean"] == 0.5


def test_a_later_answer_that_is_not_settled_shows():
    def tires(snapshot):
        return Decision({}, status="time_limit" if snapshot.hour % 0.25 else "optimal")

    log = simulate(one_station([20], **AT_ONCE), tires, Draws())
    assert log.intervals["policy_status"][:3].tolist() == ["optimal", "time_limit", "optimal"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"interval_min": 60},
        {"grid.v_min_pu": 0.8, "grid.line_limit_mva": 3.2},
        {"stations.chargers": 50, "charging.taper_above_soc": 0.6},
    ],
)
def test_status_and_voltage_are_those_of_a_dispatch_at_every_step(keys, monkeypatch):
    states, during = [], GridMonitor.during
    monkeypatch.setattr(GridMonitor, "during", lambda *a: states.append(during(*a)) or states[-1])
    scenario = load_scenario("day", **{"day.start_hour": 16, "day.hours": 3}, **keys)
    log = simulate(scenario, "nearest", Draws()).intervals
    for k in range(len(log) - 1, 0, -2):
        grid = grid_of(scenario.feeders[k], scenario.station_buses)
        loads_mw = states[k].curve.load_mw
        steps = [dispatch(grid, mw) for mw in loads_mw[np.argsort(-loads_mw.sum(axis=1))[:12]]]
        assert (log["status"][k] == "ok") == all(step.status == "ok" for step in steps)
        lowest = min(step.flow.v_pu.min() for step in steps)
        assert log["worst_voltage_pu"][k] == pytest.approx(lowest, abs=1e-5)
    assert ((log["status"] == "ok") == (log["broken_limits"] == "")).all()
    assert (log.loc[log["peak_vdv"] > 0, "status"] != "ok").all()


@pytest.mark.slow
def test_a_breach_at_one_moment_shows_in_the_status_of_an_interval_and_of_a_run():
    log = day("nearest").intervals
    brief = log[(log["vdv"] == 0) & (log["peak_vdv"] > 0)]
    assert len(brief) > 3
    assert set(brief["status"]) == {"voltage_violation"}
    assert (brief["worst_voltage_pu"] < 0.95).all() and (brief["min_voltage_pu"] > 0.9499).all()
    evening = {"extends": "day", "day": {"start_hour": 17, "hours": 3}}
    assert sweep(evening, runs=1, jobs=1).runs["status"].tolist() == ["voltage_violation", "ok"]


@pytest.mark.slow
def test_the_findings_name_the_clock_where_it_is_the_difference():
    text = " ".join(run("day", ["informed", "benders"], evs=300, overrides=EVENING).findings)
    assert "For benders, most of the difference is time that EVs stand waiting" in text
    assert 'day.decide = "request" or fleet.work_while_waiting' in text
    text = " ".join(
        run("day-working", ["informed", "benders"], evs=300, overrides=EVENING).findings
    )
    assert "waiting" not in text


@pytest.mark.parametrize("interval_min", [5, 60])
@pytest.mark.parametrize("policy", ["nearest", "informed"])
def test_requests_after_the_last_instant_count_as_they_are_settled(policy, interval_min):
    scenario = one_station([130, 140, 176, 177, 178, 179], interval_min=interval_min)
    assert simulate(scenario, policy, Draws()).figures()["unserved_requests"] == 3
