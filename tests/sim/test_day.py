import gc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import simpy
from examples import EVENING
from helpers import PAPER_BUSES, ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import swapsim as ss
from experiments import load_results, run
from feeders.conic import newton, solvers
from feeders.errors import SolverError
from policies import Decision, PolicyError, load_policy
from policies.benders.warm_start import kept_tangent
from policies.charging_curve import ChargingCurve
from sim import load_scenario
from sim.city.plane import km_to_each
from sim.day.engine import Simulation, simulate
from sim.day.world import taxi
from sim.day.world.battery import Battery
from sim.day.world.chargers import Chargers
from sim.day.world.itinerary import Itinerary
from sim.day.world.station import Station
from sim.day.world.world import World
from sim.scenarios import sizes
from sim.scenarios.randomness import Draws


def short_day(**keys):
    return load_scenario("day", **{"day.hours": 3, "day.start_hour": 17, "evs": 120} | keys)


def without_times(table):
    return table.drop(columns=[c for c in table if c.endswith("seconds")])


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 99),
    policy=st.sampled_from(
        ["unaided", "nearest", "nearest-available", "capped", "posted", "benders", "lookahead"]
    ),
    batteries=st.sampled_from([0, 2, 12]),
    ignore=st.sampled_from([0, 0.4]),
    battery_kwh=st.sampled_from([1.0, 4.0]),
    interval_min=st.sampled_from([5, 15]),
    bays=st.sampled_from([1, 4]),
    working=st.booleans(),
)
def test_nothing_is_made_or_lost(
    seed, policy, batteries, ignore, battery_kwh, interval_min, bays, working
):
    keys = {
        "stations.batteries": batteries,
        "stations.charged": batteries // 2,
        "stations.bays": bays,
        "fleet.work_while_waiting": working,
    }
    keys |= {"fleet.ignore_advice": ignore, "fleet.battery_kwh": battery_kwh, "forecast.hours": 1}
    scenario = short_day(evs=40, interval_min=interval_min, **keys, **{"day.hours": 2})
    simulation, decide = Simulation(scenario, Draws(seed), policy, False), load_policy(policy)
    world, in_batteries, on_odometers = simulation.world, [], []

    def check():
        in_stations, now = [b for s in world.stations for b in s.batteries], world.env.now
        every = [t.battery for t in world.vehicles] + in_stations
        assert sorted(battery.id for battery in every) == list(range(40 + 4 * batteries))
        assert all(0 <= battery.kwh <= battery_kwh for battery in every)
        assert [len(station.batteries) for station in world.stations] == [batteries] * 4
        in_taxis = sum(taxi.kwh_at(now) for taxi in world.vehicles)
        in_batteries.append(in_taxis + sum(battery.kwh for battery in in_stations))
        on_odometers.append(sum(t.odometer_at(now) * t.kwh_per_km for t in world.vehicles))

    while simulation.controller:
        check()
        simulation.step(decide)
    log = simulation.recorder.log().tables
    intervals, swaps = log["intervals"], log["swaps"]

    charged_kwh = (intervals["charging_mw"] * 1e3 * interval_min / 60).to_numpy()[:-1]
    driven_kwh = np.diff(on_odometers)
    assert intervals["driven_kwh"].to_numpy()[:-1] == pytest.approx(driven_kwh, abs=1e-5)
    assert np.diff(in_batteries) == pytest.approx(charged_kwh - driven_kwh, abs=1e-5)
    assert in_batteries[1:] == pytest.approx(intervals["stored_kwh"].to_numpy()[:-1])
    still_open = (intervals["requests"] - intervals["swaps"]).cumsum()
    if policy in ("unaided", "posted"):  # their standing rules hear every request at once
        assert still_open.iloc[-1] == len(log["waiting"])
    else:
        assert (intervals["unserved"] == still_open).all()
    assert intervals["swaps"].sum() == len(swaps) == log["stations"]["swaps"].sum()
    assert log["waiting"]["ev"].is_unique
    assert intervals["stranded"].sum() == swaps["stranded"].sum() + log["waiting"]["stranded"].sum()
    assert (log["stations"]["stock"] >= 0).all()
    assert (log["stations"]["charging_mw"] <= 0.01 * log["stations"]["charging"] + 1e-9).all()
    assert not swaps.loc[swaps["advised_station"].notna(), "stranded"].any()  # never sent too far
    assert (
        np.diff(swaps[["asked_min", "assigned_min", "arrived_min", "started_min", "swapped_min"]])
        >= 0
    ).all()


@pytest.mark.slow
def test_a_bays_queue_follows_pollaczek_and_khinchine():
    """M/D/1 at a utilisation of 0.6 waits 0.6 * 3 / (2 * 0.4) minutes."""
    env, rng, evs = simpy.Environment(), np.random.default_rng(0), 60_000
    curve = ChargingCurve(1, 1)
    batteries = [Battery(n, curve, 1) for n in range(200)]
    station = Station(env, 0, (0, 0, 0), batteries, 1, 3, Chargers(1, starts_on_return=True))
    waits = []

    def visit():
        booking = station.book(promised=False)
        station.arrive(booking)
        batteries.append(
            (yield from station.swap(booking, Battery(len(batteries), curve, 1), np.inf))
        )
        waits.append(booking.started_min - booking.arrived_min)

    def arrivals():
        for gap in rng.exponential(5, evs):
            yield env.timeout(gap)
            env.process(visit())

    env.process(arrivals())
    env.run()
    assert np.mean(waits) == pytest.approx(2.25, rel=0.05)


def test_one_taxi_by_hand(tmp_path):
    """Asks at once, drives 1 km in 2.4 min, swaps for 3, and its battery takes 18.15 kWh."""
    (tmp_path / "evs.csv").write_text("id,x_km,y_km,soc\ntaxi,0,1,0.1\n")
    scenario = short_day(evs=tmp_path / "evs.csv", **{"profiles.demand": [0]})
    log = simulate(scenario, "benders", Draws()).tables
    swap = log["swaps"].iloc[0]
    assert (
        swap["station"],
        swap["travel_km"],
        swap["wait_min"],
        swap["swapped_min"],
    ) == pytest.approx((0, 1, 2.4, 5.4))
    assert log["intervals"]["charging_mw"].tolist() == pytest.approx(
        [0, *[0.01] * 7, 0.0026, 0, 0, 0]
    )


def test_place_charge_and_distance_follow_from_the_minute(tmp_path):
    """It can go 5 km: 3 east from minute 10 to 16, and from minute 20 half of 4 km north."""
    (tmp_path / "evs.csv").write_text("id,x_km,y_km,soc,range_km\na,0,0,0.5,10\n")
    ev = World(short_day(evs=tmp_path / "evs.csv"), Draws(), print).vehicles[0]
    stops = np.array([[0.0, 0, 0], [3, 0, 0], [3, 4, 0]])
    ev.follow(Itinerary(stops, km=[0, 3, 7], start_min=[10, 20], minutes=[6, 8]))
    for minute, x_km, y_km, kwh, km in [
        (99, 3, 2, 0, 5),
        (12, 1, 0, 8, 1),
        (22, 3, 1, 2, 4),
        (5, 0, 0, 10, 0),
        (18, 3, 0, 4, 3),
    ]:
        found = *ev.position_at(minute), ev.kwh_at(minute), ev.odometer_at(minute)
        assert found == pytest.approx((x_km, y_km, kwh, km))


def test_the_rule_for_asking_may_depend_on_the_hour(monkeypatch):
    monkeypatch.setattr(taxi, "threshold_soc", lambda _, hour, __: np.where(hour >= 18, 0.5, 0.2))
    swaps = simulate(short_day(), "nearest", Draws()).tables["swaps"]
    assert swaps.query("asked_min < 60")["asked_soc"].to_numpy() == pytest.approx(0.2)
    assert swaps.query("asked_min > 120")["asked_soc"].to_numpy() == pytest.approx(0.5)
    assert swaps.query("60 < asked_min < 80")["asked_soc"].between(0.21, 0.49).sum() > 10


def test_the_rule_for_asking_may_depend_on_the_way_to_a_station(monkeypatch):
    def enough_to_get_there(scenario, hour, destinations):
        km = km_to_each(scenario.geography.city, destinations, scenario.geography.stations)
        return (km.min(axis=1) + 32**0.5) * 0.15 / 2  # no trip is longer than the city's diagonal

    scenario = short_day(evs=30, **{"fleet.battery_kwh": 2})
    before = simulate(scenario, "nearest", Draws()).tables["swaps"].query("asked_min > 30")
    monkeypatch.setattr(taxi, "threshold_soc", enough_to_get_there)
    after = simulate(scenario, "nearest", Draws()).tables["swaps"].query("asked_min > 30")
    assert before["stranded"].sum() > 5
    assert (len(after) > 30, after["stranded"].sum()) == (True, 0)


def test_a_late_ev_keeps_its_promise_and_the_snapshot_is_net_of_it(tmp_path):
    (tmp_path / "evs.csv").write_text("id,x_km,y_km,soc\nfar,-8,1,0.15\n")
    seen = []

    def watch(snapshot):
        seen.append(
            (
                len(snapshot.ev_ids),
                snapshot.stock[0],
                snapshot.charging[0],
                snapshot.feeder.load_mw.sum(),
            )
        )
        return Decision([0] * len(snapshot.ev_ids))

    scenario = short_day(evs=tmp_path / "evs.csv", **{"profiles.demand": [0]})
    intervals = simulate(scenario, watch, Draws()).tables["intervals"]
    assert [row[:3] for row in seen[:3]] == [(1, 130, 0), (0, 129, 1), (0, 129, 1)]
    assert intervals["unserved"].tolist()[:3] == [1, 0, 0]
    assert [row[3] for row in seen[:-1]] == intervals["base_load_mw"].tolist()[1:]


@pytest.mark.slow
def test_the_default_day_is_a_contest_and_repeats_exactly():
    results = run(seed=3)
    nearest, benders = results.summary.to_dict("records")
    assert nearest["vdv"] > 0.01
    assert benders["vdv"] <= nearest["vdv"] / 10
    assert results.stations.query("policy == 'nearest'")["queue"].max() > 3
    assert benders["km_per_swap"] > nearest["km_per_swap"]
    again = simulate(load_scenario("day"), "benders", Draws(3)).tables  # and without the detail
    for name in ("intervals", "swaps"):
        first = getattr(results, name).query("policy == 'benders'").reset_index(drop=True)
        pd.testing.assert_frame_equal(
            without_times(first), without_times(again[name]), check_exact=True
        )


def test_a_seed_gives_the_swaps_of_the_stored_release():
    stored = load_results(ROOT / "tests" / "stored" / "format-1" / "day")
    keys = {key: stored.manifest["scenario"][key] for key in ("evs", "day", "fleet", "stations")}
    before = stored.swaps.query("policy == 'nearest'").select_dtypes("number")
    now = run("day", "nearest", seed=stored.manifest["seed"], overrides=keys).swaps
    assert len(before) > 0
    assert now[before.columns].to_numpy(dtype=float) == pytest.approx(before.to_numpy())


def test_policies_meet_the_same_demand_and_seeds_differ():
    def first_requests(policy, seed):
        return (
            simulate(short_day(), policy, Draws(seed))
            .tables["swaps"]
            .groupby("ev")["asked_min"]
            .min()
            .head(20)
        )

    assert first_requests("nearest", 0).equals(first_requests("benders", 0))
    assert not first_requests("nearest", 0).equals(first_requests("nearest", 1))


def test_taxis_drive_the_share_of_time_that_the_profile_gives():
    scenario = short_day(
        evs=300, **{"profiles.demand": [0.4], "fleet.battery_kwh": 1e4, "day.hours": 8}
    )
    driven = simulate(scenario, "nearest", Draws()).tables["intervals"]["driven_kwh"][4:]
    assert driven.mean() == pytest.approx(300 * 0.4 * 25 * 0.15 / 4, rel=0.03)


@pytest.mark.slow
def test_drivers_who_all_ignore_advice_go_to_the_nearest():
    ignoring = simulate(
        short_day(evs=600, **{"fleet.ignore_advice": 1}), "benders", Draws()
    ).tables["swaps"]
    nearest = simulate(short_day(evs=600), "nearest", Draws()).tables["swaps"]
    assert ignoring["station"].equals(nearest["station"])
    assert (ignoring["station"] != ignoring["advised_station"]).any()


def test_the_intervals_length_does_not_scale_the_cost():
    costs = [
        simulate(short_day(interval_min=m), "nearest", Draws()).figures()["generation_cost"]
        for m in (5, 15, 30)
    ]
    assert costs == pytest.approx([costs[1]] * 3, rel=0.02)


def test_no_evs():
    summary = run(evs=0, overrides={"day.hours": 1}).summary
    assert summary[["swaps", "unserved", "vdv", "charging_cost"]].abs().max().max() < 1e-9


def test_an_empty_station():
    results = run(evs=200, overrides={"day.hours": 4, "stations.1.batteries": 0})
    stuck = results.waiting.query("policy == 'nearest' and station == 1")
    assert results.summary["max_wait_min"][0] == stuck["wait_min"].max() > 120
    assert 1 not in results.swaps["station"].tolist()
    assert results.summary["max_wait_min"][1] < 30


@pytest.mark.parametrize("policy", ["nearest", "benders"])
def test_an_ev_out_of_range_is_stranded_and_recovered(tmp_path, policy):
    (tmp_path / "evs.csv").write_text("id,x_km,y_km,soc,range_km\nlost,-9,1,0.05,100\n")
    log = simulate(short_day(evs=tmp_path / "evs.csv"), policy, Draws())
    swap = log.tables["swaps"].iloc[0]
    assert log.figures()["stranded"] == 1
    assert (swap["travel_km"], swap["arrived_min"], swap["returned_soc"]) == pytest.approx(
        (5, 12 + 45, 0)
    )


@pytest.mark.slow
def test_an_overloaded_feeder_is_logged_and_the_day_goes_on():
    keys = {"day.hours": 2, "charge_rate_mw": 0.4, "fleet.battery_kwh": 400, "fleet.kwh_per_km": 6}
    results = run(evs=900, overrides=keys)
    nearest, benders = (results.intervals.query(f"policy == '{p}'") for p in ("nearest", "benders"))
    assert "no_power_flow" in set(nearest["status"])
    assert nearest["vdv"].isna().tolist() == (nearest["status"] == "no_power_flow").tolist()
    assert np.isnan(results.summary["vdv"][0])
    assert benders["unserved"].iloc[-1] > 100
    assert benders["vdv"].sum() < 1e-3


def test_a_solver_failure_is_logged_and_the_evs_ask_again(monkeypatch):
    scenario, working, intervals = short_day(), list(solvers.SOLVERS), []

    resolve = newton.resolve

    def fail(*_):
        raise SolverError("out of order")

    def break_the_third():
        intervals.append(kept_tangent.cache_clear())
        monkeypatch.setattr(solvers, "SOLVERS", [fail] if len(intervals) == 2 else working)
        monkeypatch.setattr(newton, "resolve", resolve if len(intervals) != 2 else lambda *_: None)

    log = simulate(scenario, "benders", Draws(), on_interval=break_the_third).tables["intervals"]
    assert (log["policy_status"][2], log["swaps"][2]) == ("solver_failure", 0)
    assert log["status"][2] == "solver_failure"
    assert log["swaps"][3] == log["requests"][2] + log["requests"][3] > log["requests"][3]


def test_a_cap_on_charging_holds_in_the_next_interval():
    def capped(snapshot):
        return replace(load_policy("nearest")(snapshot), charge=[0, 1, 2, 99])

    stations = simulate(short_day(**{"stations.charged": 50}), capped, Draws()).tables["stations"]
    assert stations["charging"].tolist()[:7] == [80, 30, 30, 30, 0, 1, 2]


def test_a_broken_rule_names_the_policy_and_the_interval():
    def greedy(snapshot):
        return Decision([0] * len(snapshot.ev_ids))

    with pytest.raises(PolicyError, match=r"policy greedy broke the stock rule.*in interval \d"):
        simulate(short_day(**{"stations.batteries": 1}), greedy, Draws())


def test_a_fleet_that_cannot_fit_in_memory_is_refused(swapsim, monkeypatch):
    monkeypatch.setattr(sizes, "_most_bytes", lambda: 2e9)
    code, _, err = swapsim("run", "--evs", 2_000_000)
    assert (code, "may use 2.0 GB" in err) == (2, True)


def test_a_waiting_ev_is_shown_where_it_is_also_after_it_was_turned_away():
    outages = [{"station": bus, "from_hour": 16, "to_hour": 17} for bus in PAPER_BUSES]
    keys = EVENING | {"day.hours": 2, "outages": outages, "city.speed_kmh": 4, "evs": 400}
    simulation = Simulation(ss.load_scenario("day", **keys), Draws(), "nearest", False)
    seen, moved = {}, 0
    while simulation.controller:
        snapshot, now = simulation.controller.snapshot, simulation.world.env.now
        taxis = {ev.id: ev for ev in simulation.world.vehicles}
        for ev, soc, place in zip(snapshot.ev_ids, snapshot.soc, snapshot.position_km, strict=True):
            assert (soc, *place) == pytest.approx((taxis[ev].soc, *taxis[ev].position_at(now)))
            moved += seen.setdefault(ev, soc) != soc and taxis[ev].request.origin is not None
        simulation.step(ss.load_policy("nearest"))
    assert moved > 3


def test_a_day_leaves_garbage_collection_as_it_was():
    def failing(snapshot):
        return ss.Decision({"nobody": 0})

    before = gc.get_threshold()
    gc.set_threshold(555)
    try:
        with pytest.raises(ss.PolicyError):
            ss.run("day", [failing], overrides=EVENING)
        assert gc.get_threshold() == (555, *before[1:])
    finally:
        gc.set_threshold(*before)
