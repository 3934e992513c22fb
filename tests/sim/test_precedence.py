"""Keys that meet: the later one holds, and one that is left without effect gets a warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CASES

from feeders import InputError, load_feeder
from sim import load_scenario
from sim.scenarios.source import BUILT_IN

SHORT = {"day.hours": 0.25}
PER_EV = {"stations.batteries_per_ev": 0.5}
SITE = {"bus": 5, "x_km": 0, "y_km": 0, "batteries": 9}
PRICE = pd.Series([0.06, 0.14], index=pd.date_range("2025-01-01", periods=2, freq="12h"))
CARS = pd.DataFrame({"time": ["00:05"], "x_km": [1.0], "y_km": [1.0]})
TRIPS = CARS.rename(columns={"x_km": "origin_x_km", "y_km": "origin_y_km"}).assign(
    dest_x_km=2.0, dest_y_km=2.0
)
EVS = pd.DataFrame({"id": ["a"], "x_km": 1.0, "y_km": 1.0, "soc": 0.5, "range_km": 90.0})


def in_turn(scenario, *overrides):
    for keys in overrides:
        scenario = load_scenario(scenario, **keys)
    return scenario


@pytest.mark.parametrize(
    ("overrides", "batteries"),
    [
        ([PER_EV], [400] * 4),
        ([{"stations.1.batteries_per_ev": 0.5}], [130, 400, 80, 80]),
        ([PER_EV, {"evs": 10}], [5] * 4),
        ([PER_EV, {"stations.batteries": 7}], [7] * 4),
        ([{"stations.0.batteries": 7}, PER_EV], [400] * 4),
        ([{"stations.batteries": 7}, {"stations.0.batteries_per_ev": 0.5}], [400, 7, 7, 7]),
        ([PER_EV | {"stations.0.batteries": 7}], [7, 400, 400, 400]),
    ],
)
def test_an_override_displaces_the_other_way_to_say_it(overrides, batteries):
    scenario = in_turn("day", SHORT, *overrides)
    assert (scenario.batteries.tolist(), scenario.warnings) == (batteries, [])


def test_a_file_of_requests_displaces_an_inherited_rate():
    keys = {"extends": "day-cars", "day": {"hours": 0.25, "start_hour": 0}}
    for scenario in (
        load_scenario(keys | {"requests": {"file": CARS}}),
        load_scenario(keys, **{"requests.file": CARS}),
    ):
        assert scenario.request_table.minutes.tolist() == [5]
        assert (scenario.profiles.per_hour, scenario.settings.requests.patience_min) == (None, 20)


def test_a_key_joins_a_table_in_memory():
    tables = {"profiles.price": PRICE, "requests": CARS, "trips": TRIPS}
    keys = {"profiles.price.unit": "per_kwh", "requests.scale": 3, "trips.max_pickup_min": 2}
    for scenario in (in_turn("day", SHORT | tables | keys), in_turn("day", SHORT | tables, keys)):
        assert scenario.profiles.price[0] == pytest.approx(60)
        assert (scenario.settings.requests.scale, scenario.settings.trips.max_pickup_min) == (3, 2)


@pytest.mark.parametrize("key", ["evs.colour", "feeder.base_kv", "stations.4.bays"])
def test_a_key_with_no_place_is_refused(key):
    with pytest.raises(InputError, match=f"there is no key {key} to set"):
        load_scenario("paper", evs=EVS, feeder=load_feeder("sce56"), **{key: 1})


@pytest.mark.parametrize("loaded_as", [False, True])
@pytest.mark.parametrize("per_phase", [False, True])
@pytest.mark.slow
def test_per_phase_means_the_same_for_a_feeder_as_for_its_file(loaded_as, per_phase):
    path = CASES / "published" / "gencost-blocks-flow" / "short.m"
    keys = {"stations": [SITE], "grid.per_phase": per_phase}
    of_file, of_object = (
        load_scenario("paper", feeder=feeder, **keys).feeder
        for feeder in (path, load_feeder(path, per_phase=loaded_as))
    )
    assert of_object.load_mw.sum() == pytest.approx(6.9 if per_phase else 2.3)
    np.testing.assert_allclose(of_object.network.r_pu, of_file.network.r_pu)
    assert of_object.generators[1].p_max_mw == pytest.approx(0.3 if per_phase else 0.1)


SHAPE = {"profiles.load": PRICE, "profiles.load.full": 1}
LOADS = [{"bus": 3, "load_mw": 0.1}, {"bus": 3, "load_mw": 0.2}]
ROADS = {
    "city.roads": CASES / "published" / "speed-list" / "default.graphml",
    "stations": [{"bus": 5, "lat": 52.5, "lon": 13.4, "batteries": 9}],
}


@pytest.mark.parametrize(
    ("base", "given", "key", "value", "reason"),
    [
        ("paper", {"stations.batteries": 5}, "stations.batteries_per_ev", 1, "batteries is set"),
        ("paper", {}, "grid.line_limit_scale", 2, "no line has a limit"),
        ("paper", {}, "city.route", "fastest", "there are no city.roads"),
        ("paper", {"evs": EVS}, "city.width_km", 9, "no place is drawn"),
        ("paper", {}, "tables.decimal", ",", "reads no table"),
        ("paper", {}, "loads", LOADS, "a later entry replaces"),
        ("paper", {"generators": []}, "generators.p_max_mw", 1, "no entry"),
        ("paper", {"stations.0.charged": 1}, "stations.charged", 300, "a later override"),
        ("day", ROADS, "city.height_km", 9, "lie on the roads"),
        ("day", ROADS, "city.speed_kmh", 9, "its own time or speed"),
        ("day", {"evs": EVS}, "fleet.kwh_per_km", 0.3, "gives each its range"),
        ("day", {}, "day.time_zone", "Europe/Berlin", "no table of times"),
        ("day", {}, "costs.abandoned", 5, "no driver gives up"),
        ("day", {}, "costs.wear_per_mwh", 5, "none feeds back"),
        ("day", {"requests": CARS}, "requests.stamps", "end", "one request at its own time"),
        ("day", SHAPE, "profiles.load.unit", "kw", "full"),
        ("day-tou", {"generators": [{"bus": 1}]}, "generators.cost_per_mwh", 9, "profiles.price"),
        ("day-cars", {}, "profiles.demand", [0.1], "there are no taxis"),
        ("day-cars", {}, "requests.time_zone", "UTC", "it describes requests.file"),
    ],
)  # fmt: skip
def test_a_key_without_effect_gets_one_warning(base, given, key, value, reason):
    scenario = load_scenario(base, **({} if base == "paper" else SHORT), **given, **{key: value})
    for again in (scenario, load_scenario(scenario, alpha=0.1))[: 1 if reason == "no entry" else 2]:
        [warning] = [text for text in again.warnings if "no effect" in text]
        assert reason in warning
        assert key.split(".")[-1] in warning


def test_a_warning_names_the_line_and_leaves_inherited_keys_alone(swapsim):
    Path("mine.toml").write_text('extends = "day-cars"\n[day]\nhours = 1\n[city]\nmax_snap_km = 2')
    assert load_scenario("mine.toml").warnings == [
        "mine.toml, line 5, city.max_snap_km: it has no effect, since there are no city.roads"
    ]


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_keys_stay_silent(name):
    short = {} if name == "paper" else SHORT
    assert in_turn(name, short, {"evs": 0}, {"alpha": 0.1}).warnings == []


@pytest.mark.parametrize(
    ("unit", "buses", "reason"),
    [
        ("ohm", {"base_kv": 11}, "base_kv: it has no effect, since every bus has its own"),
        ("ohm", {}, "base_mva: it has no effect, since no power or impedance is per unit"),
        ("pu", {}, "base_kv: it has no effect, since the lines are per unit"),
    ],
)
def test_a_base_that_the_tables_do_not_need(caplog, unit, buses, reason):
    buses = pd.DataFrame({"bus": [1, 2], "load_mw": 0.1, "load_mvar": 0.0} | buses)
    lines = pd.DataFrame({"from_bus": [1], "to_bus": 2, f"r_{unit}": 0.1, f"x_{unit}": 0.1})
    load_feeder({"buses": buses, "lines": lines, "base_kv": 20, "base_mva": 1, "substation": 1})
    assert reason in caplog.text


@pytest.mark.parametrize(
    ("base", "overrides", "lost"),
    [
        ("day-tou", {"day": {"hours": 0.25}}, "day.start_hour"),
        ("day-tou", {"day": {"hours": 0.25}, "day.start_hour": 3}, None),
        ("day-cars", SHORT | {"day.start_hour": 0, "requests": CARS}, "requests.patience_min"),
        ("day", SHORT | {"city": {"speed_kmh": 20}}, None),
    ],
)
def test_an_override_of_a_whole_table_names_the_keys_that_it_drops(base, overrides, lost):
    warnings = [text for text in load_scenario(base, **overrides).warnings if "drops" in text]
    assert [lost in text and "per_hour" not in text for text in warnings] == [True] * bool(lost)


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ("generators.0.p_max_mw", r"has no \[\[generators"),
        ("loads.load_mw", r"has no \[\[loads"),
        ("extends", "name the other scenario"),
    ],
)
def test_an_override_that_cannot_be_set_says_why(key, reason):
    with pytest.raises(InputError, match=reason):
        load_scenario("paper", **{key: 1})
