"""How a station charges its batteries: against an independent model, small steps and by hand."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import swapsim
from feeders import InputError
from policies import Decision, PolicyError, load_policy
from policies.charging_curve import ChargingCurve
from sim import load_scenario
from sim.day.engine import Simulation, simulate
from sim.day.world.battery import Battery
from sim.day.world.chargers import Chargers, Limits
from sim.day.world.grid import load_curve
from sim.scenarios.randomness import Draws

EXPECTED = json.loads((CASES / "stations" / "expected.json").read_text())
RETURN = {"charging.starts": "return"}
CURVE = [[0.1, 6], [0.4, 14], [0.8, 9], [0.95, 2]]
PACKS = [
    {"name": "small", "kwh": 16, "share": 0.5},
    {"name": "large", "kwh": 30, "share": 0.25, "curve": CURVE},
    {"name": "aged", "kwh": 30, "share": 0.25, "health": 0.8},
]


def one_station(minutes, hours=6, soc=0.2, **keys):
    cars = pd.DataFrame({"minute": minutes, "x_km": 1, "y_km": 1, "soc": soc})
    station = {"bus": 5, "x_km": 1, "y_km": 1, "batteries": 1, "swap_min": 3}
    scenario = {"feeder": "sce56-swap", "load_scale": 0.5, "stations": [station]}
    return load_scenario(scenario | {"day": {"hours": hours}, "requests": cars}, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("interval_min", [5, 15, 60])
@pytest.mark.parametrize(("entry", "factor"), [("as_written", 1), ("twice_the_rate", 2)])
@pytest.mark.parametrize("case", EXPECTED)
def test_a_day_at_one_station_agrees_with_an_independent_model(case, entry, factor, interval_min):
    scenario, expected = load_scenario(CASES / "stations" / f"{case}.toml"), EXPECTED[case][entry]
    keys = {
        "interval_min": interval_min,
        "charge_rate_mw": factor * scenario.settings.charge_rate_mw,
    }
    log = simulate(load_scenario(scenario, **keys), "unaided", Draws())
    figures = log.figures()
    assert figures["swaps"] == expected["swaps"]
    assert figures["mean_queue_min"] == pytest.approx(expected["mean_wait_min"], rel=0.01, abs=0.02)
    assert figures["charged_mwh"] == pytest.approx(expected["charged_mwh"], rel=0.002)


@given(
    kws=st.lists(st.floats(1, 200), min_size=1, max_size=6),
    rate_kw=st.sampled_from([20, 60, 500]),
    full_soc=st.sampled_from([0.9, 1]),
    soc=st.floats(0, 0.6),
)
def test_a_curve_in_steps_fills_within_a_percent_of_its_integral(kws, rate_kw, full_soc, soc):
    socs = np.linspace(0.1, 0.95, len(kws))
    curve = ChargingCurve(80, rate_kw, 0.9, 1, full_soc, tuple(zip(socs, kws, strict=True)))
    hours, _ = quad(
        lambda x: 80 / 0.9 / min(np.interp(x, socs, kws), rate_kw),
        *(soc, full_soc),
        points=[x for x in socs if soc < x < full_soc],
        limit=500,
        epsrel=1e-5,
    )
    assert curve.hours_to_fill(80 * (full_soc - soc)) == pytest.approx(hours, rel=0.01)


def test_the_taper_takes_the_time_that_its_steps_add_up_to():
    curve, chargers = ChargingCurve(100, 50, 0.8, taper_above_soc=0.6), Chargers(50, True)
    hours = (40 + 10 / 0.8 + 10 / 0.6 + 10 / 0.4 + 10 / 0.2) / 40
    chargers.receive(Battery(0, curve, 20), 20)
    [(minute, _)] = chargers.advance_to(600)
    assert (minute / 60, curve.hours_to_fill(80)) == pytest.approx((hours, hours))


@settings(max_examples=40)
@given(
    socs=st.lists(st.floats(0, 0.999), max_size=7),
    count=st.sampled_from([0, 1, 3, np.inf]),
    max_kw=st.sampled_from([0, 4, 25, np.inf]),
    knee=st.sampled_from([1, 0.8, 0]),
)
def test_the_closed_form_is_the_rule_in_small_steps(socs, count, max_kw, knee):
    curve, chargers = ChargingCurve(5, 10, 0.9, knee), Chargers(10, False)
    batteries = [Battery(n, curve, 5 * soc) for n, soc in enumerate(socs)]
    for battery in batteries:
        chargers.receive(battery, battery.kwh)
    chargers.begin_interval(30, Limits(count, max_kw))
    chargers.advance_to(30)

    kwh = sorted((battery.kwh for battery in batteries), reverse=True)
    for _ in range(1800):
        left_kw, free = max_kw, count
        for n in [n for n in range(len(kwh)) if kwh[n] < 5]:
            kw = min(next(kw for top, kw in curve.steps if kwh[n] < top), left_kw) * (free >= 1)
            kwh[n], left_kw, free = min(kwh[n] + 0.9 * kw / 3600, 5), left_kw - kw, free - 1
    found = sorted((chargers.kwh().get(battery, 5) for battery in batteries), reverse=True)
    assert found == pytest.approx(kwh, abs=0.03)
    drawn_kw, _ = chargers.interval.mean(chargers.interval.drawing)
    assert 0.9 * drawn_kw / 2 == pytest.approx(sum(found) - 5 * sum(socs), abs=1e-7)
    assert 1e3 * load_curve([chargers.interval]).load_mw.max() <= max_kw + 1e-5


@pytest.mark.parametrize("capacity_kwh", [16, 60])
def test_a_battery_is_filled_to_its_own_size(capacity_kwh):
    packs = [{"name": "odd", "kwh": capacity_kwh, "share": 1}]
    log = simulate(one_station([0], packs=packs), "unaided", Draws())
    assert log.figures()["charged_mwh"] == pytest.approx(0.8 * capacity_kwh / 1e3)


@pytest.mark.parametrize(("starts", "full_min"), [("instant", 15 + 90), ("return", 4 + 90)])
def test_two_cars_and_one_battery_by_hand(starts, full_min):
    """The first swap ends at minute 4, and 15 kWh take 90 minutes."""
    keys = {"charging.starts": starts, "charging.full_soc": 0.95}
    tables = simulate(one_station([1, 10], **keys), "unaided", Draws()).tables
    assert tables["swaps"]["started_min"].tolist() == pytest.approx([1, full_min])
    assert tables["swaps"][["battery_in", "battery_out"]].to_numpy().tolist() == [[-1, 0], [-2, -1]]
    log = tables["batteries"].set_index("battery")
    assert log["swaps"].to_dict() == {0: 1, -1: 1, -2: 0}
    assert log["charged_kwh"].tolist() == pytest.approx([0, 15, 15])
    assert log["full_hours"][[0, -1]].tolist() == pytest.approx([4 / 60, 3 / 60])


def test_a_taxis_range_follows_its_battery():
    packs = [{"name": "small", "kwh": 4, "share": 0.5}, {"name": "large", "kwh": 8, "share": 0.5}]
    results = swapsim.run(
        "day", "unaided", evs=20, overrides={"packs": packs, "profiles.demand": [1]}
    )
    kinds = results.batteries.set_index("battery")["kind"]
    assert kinds.value_counts().to_dict() == {"small": 195, "large": 195}
    swaps = results.swaps.sort_values("asked_min")
    lasted_min = swaps.groupby("ev")["asked_min"].shift(-1) - swaps["swapped_min"]
    by_kind = lasted_min.groupby(kinds[swaps["battery_out"]].to_numpy()).mean()
    assert by_kind.to_dict() == pytest.approx(
        {"small": 51.2, "large": 102.4}, rel=0.01
    )  # at 25 km/h


@pytest.mark.parametrize("keys", [{}, RETURN])
def test_a_cap_on_power_holds_in_the_next_interval(keys):
    def capped(snapshot):
        return Decision({}, charge_mw=[0, 0.025, np.inf, 0.2], charge=[99, 99, 99, 3])

    scenario = load_scenario("day", evs=0, **{"day.hours": 0.5, "stations.charged": 50}, **keys)
    stations = simulate(scenario, capped, Draws()).tables["stations"]
    assert stations["peak_mw"].tolist()[:6] == pytest.approx([0.8, 0.3, 0.3, 0.3, 0, 0.025])
    assert stations["peak_mw"].iloc[-1] == pytest.approx(0.03)


@pytest.mark.parametrize("charge_mw", [[1], [1, 1, 1, -1], [1, 1, 1, np.nan], "fast"])
def test_a_cap_that_makes_no_sense_is_refused(charge_mw):
    with pytest.raises(PolicyError, match=r"charge_mw|capped"):
        swapsim.solve("paper", lambda _: Decision({}, charge_mw=charge_mw))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"charging.curve": [[0.5, 9], [0.4, 5]]}, "must rise"),
        ({"charging.curve": [[0.5, 9], [1, 0]]}, "charging.curve"),
        ({"charging.full_soc": 0.1}, "above fleet.swap_below_soc"),
        ({"packs": PACKS[:2]}, "add up to 0.75"),
        ({"packs": [PACKS[0], PACKS[0]]}, "a name of its own"),
        ({"day.hindsight": True} | RETURN, "no bound"),
        ({"day.hindsight": True, "packs": PACKS}, "no bound"),
    ],
)
def test_what_cannot_be_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("day-cars", **keys)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    starts=st.sampled_from(["instant", "return"]),
    full_soc=st.sampled_from([1, 0.9]),
    curve=st.sampled_from([None, CURVE]),
    packs=st.sampled_from([[], PACKS]),
    on_roads=st.booleans(),
    warmup_hours=st.sampled_from([0, 0.5]),
)
def test_no_battery_or_energy_is_lost_and_no_limit_passed(
    seed, starts, full_soc, curve, packs, on_roads, warmup_hours
):
    rng, policy = np.random.default_rng(seed), load_policy("informed")
    limits = {"batteries": 7, "charged": 4, "chargers": 4, "max_mw": 0.035, "max_export_mw": 0.025}
    places = [(5, 0.2), (16, 0.8)]
    stations = [
        {"bus": bus}
        | limits
        | ({"lat": 40.009, "lon": -74 + 0.024 * x} if on_roads else {"x_km": 4 * x, "y_km": 2})
        for bus, x in places
    ]
    keys = {"feeder": "sce56-swap", "evs": 12, "stations": stations, "packs": packs}
    keys |= {"day": {"hours": 3, "warmup_hours": warmup_hours}, "fleet": {"kwh_per_km": 0.5}}
    keys["charging"] = {"starts": starts, "full_soc": full_soc, "curve": curve, "efficiency": 0.9}
    keys["requests"] = {"per_hour": 3, "soc": [0.1, 1], "patience_min": 30}
    keys["outages"] = [
        {"station": 5, "from_hour": (out := rng.integers(8) / 4), "to_hour": out + 0.5}
    ]
    keys["city"] = {"roads": str(ROOT / "tests/stored/days/town.json")} if on_roads else {}
    day = Simulation(load_scenario(keys), Draws(seed), "random", detail=False)
    world, caps_mw, first_kwh, driven_kwh = day.world, [np.full(2, np.inf)], {}, {}

    def capping(snapshot):
        caps_mw.append(rng.choice([0.004, 0.02, np.inf], 2))
        most_mw = np.zeros(2) if snapshot.max_export_mw is None else snapshot.max_export_mw
        return replace(
            policy(snapshot),
            charge=rng.integers(0, 8, 2) if rng.random() < 0.5 else None,
            charge_mw=caps_mw[-1],
            export_mw=most_mw * (rng.random(2) < 0.3),
        )

    def own_batteries():
        return [b for s in world.stations for b in s.batteries] + [
            t.battery for t in world.vehicles
        ]

    first_kwh = {battery: battery.kwh for battery in own_batteries()}
    for _ in range(day.scenario.settings.intervals - 1):
        records = [station.chargers.interval for station in world.stations]
        day.step(capping)
        assert [len(station.batteries) for station in world.stations] == [7, 7]
        assert len(set(own_batteries())) == 14 + 12
        for record, cap_mw in zip(records, caps_mw[-2], strict=True):
            drawing = load_curve([replace(record, feeding=[])]).load_mw
            assert drawing.max() <= min(0.035, cap_mw) + 1e-8
            assert load_curve([record]).load_mw.min() >= -0.025 - 1e-8
            at_work = [c._replace(kw=c.chargers) for c in record.drawing + record.feeding]
            assert (
                1e3 * load_curve([replace(record, drawing=at_work, feeding=[])]).load_mw.max() < 4.1
            )

    # Each battery has what it began with, plus what chargers put in, less what was driven on it.
    since_km = dict.fromkeys(world.vehicles, 0.0)
    for r in sorted((r for r in world.requests if r.battery_in), key=lambda r: r.swapped_min):
        if r.ev in since_km:
            km, since_km[r.ev] = since_km[r.ev], r.assigned_at_km + r.travel_km
            driven_kwh[r.battery_in] = driven_kwh.get(r.battery_in, 0) + 0.5 * (since_km[r.ev] - km)
        else:
            first_kwh[r.battery_in] = r.returned_soc * r.battery_in.capacity_kwh
    for battery in [battery for station in world.stations for battery in station.batteries]:
        gain_kwh = battery.charged_kwh - battery.fed_kwh - driven_kwh.get(battery, 0)
        assert battery.kwh == pytest.approx(first_kwh[battery] + gain_kwh, abs=1e-6)
        assert 0 <= battery.kwh <= battery.capacity_kwh + 1e-9
    day.step(capping)
    log = day.recorder.log()
    figures, batteries = log.figures(), log.tables["batteries"]
    assert batteries["charged_kwh"].sum() == pytest.approx(900 * figures["charged_mwh"], abs=1e-4)
    assert batteries["fed_kwh"].sum() == pytest.approx(figures["exported_mwh"] / 9e-4, abs=1e-4)
    assert batteries["swaps"].sum() == figures["swaps"]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["benders", "capped", "posted", "least-cost", "lookahead"])
@pytest.mark.parametrize("more", [{}, {"interval_min": 30, "packs": PACKS}])
def test_grid_aware_policies_keep_the_limits_when_batteries_start_on_return(policy, more):
    keys = (
        {"day.start_hour": 17, "day.hours": 3, "profiles.load": [1.05], "evs": 900} | RETURN | more
    )
    results = swapsim.run("day-working", ["informed", policy], overrides=keys)
    assert results.summary["vdv_hours"][0] > 0.01
    assert set(results.intervals.query("policy != 'informed'")["status"]) == {"ok"}


@pytest.mark.parametrize("keys", [{}, RETURN, RETURN | {"charging.curve": CURVE}])
def test_the_expected_wait_comes_true_and_a_kept_snapshot_stays_as_it_was(keys):
    kept = []

    def keeping(snapshot):
        kept.extend([snapshot] * len(snapshot.ev_ids))
        return replace(load_policy("nearest")(snapshot), standing_rule=keeping)

    scenario = one_station(
        [1, 8, 20, 33, 34, 40, 41, 42, 43, 150], hours=16, **keys, **{"stations.batteries": 2}
    )
    swaps = simulate(scenario, keeping, Draws()).tables["swaps"]
    expected_min = [pickle.loads(pickle.dumps(s)).expected_wait_min.item() for s in kept]
    assert swaps["queue_min"][2] > 60
    assert expected_min == pytest.approx(swaps["queue_min"].tolist())


def test_an_outage_in_the_last_interval_is_over_for_the_open_requests():
    def open_cost(from_hour):
        outage = {"station": 5, "from_hour": from_hour, "to_hour": from_hour + 0.25}
        keys = {"outages": [outage], "charge_rate_mw": 0.06, "stations.batteries": 6}
        return simulate(one_station(range(2, 120, 5), 2, **keys), "informed", Draws()).total(
            "open_cost"
        )

    assert 0 < open_cost(1.5) <= open_cost(1.75) < 40


@pytest.mark.parametrize("keys", [{}, RETURN])
def test_behind_a_weak_connection_open_requests_cost_what_running_on_does(keys):
    keys = keys | {"charge_rate_mw": 0.06, "stations.max_mw": 0.015, "alpha": 0}
    cut, whole = (
        simulate(one_station([5, 6, 7, 8], hours, **keys), "unaided", Draws()).figures()
        for hours in (0.5, 6)
    )
    energy_cost = 3 * 0.016 * cut["leftover_price_per_mwh"]
    assert cut["open_cost"] == pytest.approx(whole["idle_cost"] - cut["idle_cost"] + energy_cost)
