"""Nothing is gained by pushing costs over either end of a run."""

from dataclasses import replace

import pytest
from examples import EVENING

from experiments import run
from policies import Decision, load_policy
from sim import load_scenario
from sim.day.engine import simulate
from sim.scenarios.randomness import Draws

PARTS = ["idle_cost", "distance_cost", "abandoned_cost", "open_cost"]


def figures(scenario, policy, seed=0):
    return simulate(scenario, policy, Draws(seed)).figures()


def holding_back(from_hour):
    informed = load_policy("informed")

    def policy(snapshot):
        decision = Decision({}) if snapshot.hour >= from_hour else informed(snapshot)
        return replace(decision, standing_rule=policy)

    return policy


def not_charging(during):
    informed = load_policy("informed")

    def policy(snapshot):
        idle = during(snapshot.hour + snapshot.interval_h)
        return replace(informed(snapshot), charge=[0] * 4 if idle else None)

    return policy


def test_the_controllable_cost_is_what_the_stations_add():
    keys = {"day.hours": 1, "day.start_hour": 10}
    busy, empty = (
        run("day-cars", "informed", overrides=keys | {"requests.scale": scale}).summary.iloc[0]
        for scale in (1, 0)
    )
    assert busy["base_cost"] == pytest.approx(empty["total_cost"])
    assert busy["controllable_cost"] == pytest.approx(busy["total_cost"] - empty["total_cost"])


@pytest.mark.parametrize(
    ("keys", "within"),
    [
        ({}, 1e-6),
        ({"stations.batteries": 3}, 1e-6),
        ({"requests.soc": [0.0, 0.004]}, 1e-6),  # many are stranded
        # Batteries that wait for a charger are settled in turn, and not fullest first.
        ({"stations.batteries": 6, "stations.chargers": 2, "requests.patience_min": None}, 0.02),
    ],
)
def test_open_cars_are_charged_what_they_go_on_to_cost(keys, within):
    """The same day goes on with no more requests, until all are done."""
    keys = keys | {"day.start_hour": 0, "requests.per_hour": [40] + [0] * 23}
    cut, whole = (
        figures(load_scenario("day-cars", **keys, **{"day.hours": hours}), "unaided")
        for hours in (1, 8)
    )
    assert cut["open_requests"] > whole["open_requests"] == 0
    carried_off_mwh = (whole["charged_mwh"] - cut["charged_mwh"]) * 0.93
    carried_off_mwh -= cut["energy_debt"] / cut["leftover_price_per_mwh"]
    expected = sum(map(whole.get, PARTS)) + carried_off_mwh * cut["leftover_price_per_mwh"]
    assert sum(map(cut.get, PARTS)) == pytest.approx(expected, rel=within)


def test_open_taxis_are_charged_what_they_go_on_to_cost():
    cut, whole = (
        simulate(load_scenario("day", **EVENING | {"day.hours": hours}), "informed", Draws())
        for hours in (1, 2)
    )
    later = whole.tables["swaps"].query("asked_min <= 60 < swapped_min")
    idle_hours = (later["swapped_min"] - later["stopped_min"].clip(lower=60)).sum() / 60
    empty_km = later.query("arrived_min > 60")["empty_km"].sum()
    assert len(later) == len(cut.tables["waiting"]) > 1
    assert cut.total("open_cost") == pytest.approx(10 * idle_hours + 0.02 * empty_km)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "keys"),
    [("day-cars", {}), ("day", EVENING), ("day", EVENING | {"fleet.work_while_waiting": True})],
)
@pytest.mark.slow
def test_holding_back_the_last_requests_gains_nothing(name, keys, seed):
    scenario = load_scenario(name, **keys | {"day.start_hour": 15, "day.hours": 2})
    usual, held = (figures(scenario, holding_back(hour), seed) for hour in (99, 16.7))
    assert held["open_requests"] > usual["open_requests"]
    assert held["total_cost"] > usual["total_cost"]


def test_a_wait_without_end_has_a_finite_cost():
    keys = {"day.hours": 1, "stations.batteries": 0, "requests.patience_min": None}
    day = figures(load_scenario("day-cars", **keys, **{"requests.scale": 5}), "informed")
    assert day["open_cost"] / day["open_requests"] == pytest.approx(24 * 10, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("hours", [6, 24])
def test_charging_nothing_in_a_warm_up_gains_nothing(hours, seed):
    scenario = load_scenario("day-cars", **{"day.warmup_hours": 5, "day.hours": hours})
    usual, lazy = (
        figures(scenario, policy, seed) for policy in ("informed", not_charging(lambda h: h < 4))
    )
    assert lazy["charged_mwh"] > usual["charged_mwh"] + 0.5
    assert lazy["total_cost"] >= usual["total_cost"]


@pytest.mark.slow
def test_a_daily_routine_of_putting_off_charging_owes_nothing():
    keys = {"day.warmup_hours": 24, "day.start_hour": 21, "requests.scale": 0.3}
    log = simulate(
        load_scenario("day-cars", **keys), not_charging(lambda h: 17 <= h % 24 < 21), Draws()
    )
    assert log.tables["stations"]["unfilled"].tail(4).sum() > 25  # which lack some $150 of energy
    assert abs(log.total("energy_debt")) < 30
