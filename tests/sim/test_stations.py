"""Stations as they are built, private cars and outages."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import erlang_b, one_station
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import swapsim
from experiments.running.statistics import interval
from policies import Decision, load_policy
from policies.builtin import BUILT_IN
from sim import load_scenario
from sim.day.engine import Simulation
from sim.scenarios.randomness import Draws


def batches(values, count=20):
    return interval(
        np.array([part.mean() for part in np.array_split(np.asarray(values, float), count)])
    )


# 15 kWh at 1.5 kW take 600 min, and the wait for the next instant adds 30 on average: a = 10.
SLOW = {"per_hour": 10 / 10.5, "charge_rate_mw": 0.0015, "day.warmup_hours": 40}


@pytest.mark.slow
def test_one_station_without_waiting_loses_erlang_b():
    results = swapsim.run(one_station(1500, batteries=13, patience_min=0, **SLOW), "unaided")
    asked = pd.concat([results.swaps, results.abandoned]).sort_values("asked_min")
    _, low, high = batches(asked["abandoned_min"].notna())
    assert erlang_b(10, 13) == pytest.approx(0.08434, abs=1e-5)
    assert low < 0.08434 < high < 0.13
    assert results.summary["abandoned"][0] == len(results.abandoned)


def queue_with_fixed_service(load, servers):
    """Crommelin's M/D/c: one service time later, those who waited are left, with the newcomers."""
    n = np.arange(200)
    step = stats.poisson.pmf(n - np.maximum(n - servers, 0)[:, None], load)
    chance = np.linalg.matrix_power(step, 1024)[0]
    return chance[servers:].sum(), chance @ np.maximum(n - servers, 0)


@pytest.mark.slow
def test_one_station_with_waiting_is_a_queue_with_fixed_service():
    """A car that has waited swaps just after an instant, so its battery idles for an interval."""
    results = swapsim.run(one_station(1500, batteries=13, **SLOW), "unaided")
    least, most = (queue_with_fixed_service(load, 13) for load in (10, 10 * 660 / 630))
    for i, values in enumerate([results.swaps["queue_min"] > 1e-6, results.stations["queue"]]):
        _, low, high = batches(values)
        assert 0 < low < most[i]
        assert least[i] < high < 2 * most[i]


@settings(max_examples=12)
@given(
    seed=st.integers(0, 99),
    policy=st.sampled_from(["unaided", "posted", "nearest", "capped"]),
    evs=st.sampled_from([0, 40]),
    patience=st.sampled_from([0, 10, None]),
    ignore=st.sampled_from([0, 0.5]),
    closed=st.lists(st.tuples(st.sampled_from([5, 16, 31, 43]), st.integers(1, 6)), max_size=5),
)
def test_energy_and_batteries_are_conserved(seed, policy, evs, patience, ignore, closed):
    keys = {
        "evs": evs,
        "day": {"hours": 2, "start_hour": 10},
        "fleet": {"battery_kwh": 10, "kwh_per_km": 0.2, "ignore_advice": ignore},
        "city.speed_kmh": 10,
        "charge_rate_mw": 0.02,
        "requests.patience_min": patience,
        "outages": [
            {"station": j, "from_hour": 10 + k / 4, "to_hour": 10.5 + k / 4} for j, k in closed
        ],
    }
    limits = {"batteries": 6, "chargers": 3, "max_mw": 0.05, "max_export_mw": 0.03}
    scenario = load_scenario("day-cars", **keys, **{f"stations.{k}": v for k, v in limits.items()})
    rng, decide = np.random.default_rng(seed), load_policy(policy)

    def exporting(snapshot):
        most_mw = np.zeros(4) if snapshot.max_export_mw is None else snapshot.max_export_mw
        return replace(decide(snapshot), export_mw=most_mw * (rng.random(4) < 0.3))

    day = Simulation(scenario, Draws(seed), policy, detail=False)
    while day.controller:
        row = day.step(exporting)
        assert all(len(station.batteries) == 6 for station in day.world.stations)
        if day.controller:
            held = [battery.kwh for station in day.world.stations for battery in station.batteries]
            held += [taxi.kwh_at(day.world.env.now) for taxi in day.world.vehicles]
            assert row["stored_kwh"] == pytest.approx(sum(held), abs=1e-6)
    tables = (log := day.recorder.log()).tables
    stations, figures = tables["stations"], log.figures()
    assert stations["peak_mw"].max() <= 0.05 + 1e-9
    assert stations["busy_chargers"].max() <= 3 + 1e-9
    assert not stations.query("closed")[["charging_mw", "export_mw"]].any(axis=None)
    for station, started in tables["swaps"][["station", "started_min"]].to_numpy():
        around = (scenario.out(int((started + shift) // 15)) for shift in (-1e-6, 1e-6))
        assert not all(station in out.stations for out in around)  # an instant is of both intervals
    ended = [tables[name] for name in ("swaps", "waiting", "abandoned")]
    assert figures["late_or_abandoned"] == sum(
        ((t["idle_min"] > 30 + 1e-6) | t["abandoned_min"].notna()).sum() for t in ended
    )
    assert figures["empty_km"] == pytest.approx(sum(t["empty_km"].sum() for t in ended))


@pytest.mark.parametrize("policy", BUILT_IN)
@pytest.mark.slow
def test_every_policy_meets_the_same_cars_and_avoids_a_closed_station(policy):
    outages = [
        {"station": 16, "from_hour": 10.5, "to_hour": 11},
        {"generator": 4, "from_hour": 10.25, "to_hour": 10.75},
    ]
    keys = {
        "day": {"hours": 1.25, "start_hour": 10},
        "forecast.hours": 2,
        "outages": outages,
        "alpha": 0.5,
    }
    results = swapsim.run("day-cars", {"a": "unaided", "b": policy}, overrides=keys)
    asked = pd.concat([results.swaps, results.waiting, results.abandoned])
    first, second = (sorted(own["asked_min"]) for _, own in asked.groupby("policy"))
    assert first == second
    assert not asked.query("station == 1")["started_min"].between(30 + 1e-6, 60 - 1e-6).any()
    assert (results.summary["swaps"] > 15).all()


def test_policies_learn_of_an_outage_only_when_it_begins():
    outages = [
        {key: bus, "from_hour": 4.5, "to_hour": 5}
        for key, bus in [("station", 16), ("generator", 26)]
    ]
    day, seen = swapsim.Day("day-cars", overrides={"day.hours": 1.25, "outages": outages}), []
    while not day.done:
        snapshot = day.snapshot
        working = [
            sum(g.p_max_mw > 0 for g in f.generators)
            for f in (snapshot.feeder, snapshot.forecast.base_feeder)
        ]
        seen.append((snapshot.closed is not None, *working, snapshot.max_mw[1]))
        day.step(Decision({}))
    normal = False, 4, 4, 0.6
    assert seen == [normal, normal, (True, 3, 3, 0), (True, 4, 4, 0.6), normal]


@pytest.mark.parametrize(
    "table",
    [
        {"time": ["10:00", "11:00"], "North": [3, 0], "South": [1, 2], "Other": [9, 9]},
        {
            "time": ["10:00", "10:00", "11:00"],
            "station": ["North", "South", "South"],
            "count": [3, 1, 2],
        },
        {"time": ["10:05"] * 4 + ["11:05"] * 2, "x_km": [0, 0, 0, 2, 2, 2], "y_km": 0},
    ],
)
def test_requests_from_a_table(table):
    stations = [
        {"bus": 5, "name": name, "x_km": x, "y_km": 0, "batteries": 9}
        for name, x in [("North", 0), ("South", 2)]
    ]
    keys = {
        "stations": stations,
        "requests": pd.DataFrame(table),
        "day": {"hours": 2, "start_hour": 10},
    }
    results = swapsim.run(one_station(2, 0, 0) | keys | {"stations.swap_min": 0}, "unaided")
    hours = results.swaps.groupby(["station", results.swaps["asked_min"] // 60]).size()
    assert hours.to_dict() == {(0, 0): 3, (1, 0): 1, (1, 1): 2}
