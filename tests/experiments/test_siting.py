"""Tolerated limits, hosting capacity and `site`, against formulas, OpenDSS and brute force."""

import json
from math import inf, sqrt

import numpy as np
import pandas as pd
import pytest
from examples import Page

import swapsim as ss
from experiments.studies.random_sites import against_all_designs
from feeders.network.feeder import Bus, Generator, Line
from feeders.network.topology import build_feeder

TOLERATE = {"grid.existing_violations": "tolerate"}
HOURS = {"day.hours": 2, "day.start_hour": 9}
R, X = 0.02, 0.03


def chain(load_mw=0.0, limit_mva=inf, **source):
    """Bus 3 hangs from bus 2 by a line with no impedance to speak of."""
    lines = [Line(1, 2, R, X), Line(2, 3, 1e-9, 1e-9, limit_mva=limit_mva)]
    supply = Generator(1, cost_per_mwh=20.0, v_set_pu=1.0, substation=True, **source)
    return build_feeder("chain", [Bus(1), Bus(2), Bus(3, load_mw)], lines, [supply])


def power_at(v_pu):
    """The root of v^4 + (2 R P - 1) v^2 + (R^2 + X^2) P^2 = 0."""
    z2, v2 = R**2 + X**2, v_pu**2
    return (-R * v2 + sqrt((R * v2) ** 2 - z2 * (v2**2 - v2))) / z2


def test_capacity_on_one_line_is_the_formulas():
    rows = ss.hosting_capacity(chain(0.5, limit_mva=0.8)).set_index("bus")
    assert rows["capacity_mw"].tolist() == pytest.approx([inf, power_at(0.95) - 0.5, 0.3], rel=3e-3)
    assert rows.loc[2:, "limit"].tolist() == ["v_min_pu", "line_mva"]
    assert rows.loc[3, "where"] == "line 2-3"
    weak = ss.hosting_capacity(chain(p_max_mw=1.0)).iloc[0].tolist()
    assert weak == [1, pytest.approx(1.0, rel=3e-3), "p_max_mw", "substation at bus 1", 1.0]


def test_a_scenarios_capacity_is_that_at_its_highest_load():
    station = {"bus": 2, "x_km": 0, "y_km": 0, "batteries": 1}
    day = {"feeder": chain(1.0), "evs": 0, "stations": [station], "day": {"hours": 24}}
    rows = ss.hosting_capacity(day | {"profiles": {"load": [0.2, 1.5, 0.7]}})
    assert rows["capacity_mw"][1] == pytest.approx(power_at(0.95) - 1.5, rel=3e-3)


def test_a_warning_names_the_hour_at_which_the_sun_is_missed(caplog):
    day = {"feeder": chain(1.0), "evs": 0, "day": {"hours": 24}}
    day["stations"] = [{"bus": 2, "x_km": 0, "y_km": 0, "batteries": 1}]
    day["generators"] = [{"bus": 3, "solar": True, "p_max_mw": 1}]
    ss.hosting_capacity(day | {"profiles": {"load": [0.99, 1], "pv": [0, 1]}})
    assert "those at hour 12" in caplog.text and "At hour 0 less is generated" in caplog.text


def test_build_takes_a_bus_and_warns_of_keys_for_stations_that_it_leaves_out():
    scenario = ss.load_scenario("paper", build=[16], **{"stations.0.batteries": 3})
    assert scenario.station_buses == (16,) and "bus 5 is not built" in scenario.warnings[0]
    with pytest.raises(ss.InputError, match="unset build"):
        ss.site("day-cars", stations=1, overrides={"build": [5, 16]})


def test_tolerated_limits_move_by_a_step_and_no_other_does():
    feeder = chain(power_at(0.94), limit_mva=2.0, p_max_mw=2.5)
    assert not ss.hosting_capacity(feeder)["capacity_mw"].any()
    rows = ss.hosting_capacity(feeder, **TOLERATE)["capacity_mw"]
    assert rows[[0, 2]].tolist() == pytest.approx([0.05 * 2.5, 0.05 * 2.0], rel=3e-3)
    rows = ss.hosting_capacity(chain(power_at(0.94)), **TOLERATE)["capacity_mw"]
    assert rows[1] == pytest.approx(power_at(0.93) - power_at(0.94), rel=3e-3)
    within = [ss.hosting_capacity(chain(1.0), **keys) for keys in ({}, TOLERATE)]
    pd.testing.assert_frame_equal(*within)


@pytest.mark.slow
def test_capacity_with_generators_is_what_benders_can_serve():
    capacity = ss.hosting_capacity("paper").set_index("bus")["capacity_mw"]
    station = {"bus": 16, "x_km": 0, "y_km": 0, "batteries": 500}
    served = ss.solve("paper", "benders", overrides={"stations": [station], "evs": 500}).counts[0]
    assert 0.01 * served == pytest.approx(capacity[16], abs=0.01 + 0.003 * capacity[16])


def test_capacity_on_a_circuit_is_where_plain_opendss_first_breaks_a_limit():
    from opendss_cases import EXAMPLE, Plain

    capacity = ss.hosting_capacity(EXAMPLE).set_index("bus")["capacity_mw"]
    assert "beach" not in capacity  # it has one phase
    for bus in ("market", "harbour", "mill", "airfield"):
        shares = [0.2, 0.4, 0.6, 0.8, 0.99, 1.01]
        keeps = [Plain(EXAMPLE, [bus]).keeps_limits([share * capacity[bus]]) for share in shares]
        assert keeps == [True] * 5 + [False]


def test_the_capacity_command_draws_the_feeder(swapsim, tmp_path):
    words = "feeder", "sce56", "--capacity", "--set", "grid.line_limit_mva=0.3"
    code, out, _ = swapsim(*words, "--json", "--out", str(tmp_path))
    assert code == 0 and len(json.loads(out)["capacity"]) == 56
    assert "existing_violations" in Page(tmp_path / "report.html").text
    assert len(pd.read_csv(tmp_path / "capacity.csv")) == 56


@pytest.mark.parametrize("by_degrees", [False, True])
def test_the_city_does_not_move_with_the_choice(by_degrees):
    keys = ("lat", "lon") if by_degrees else ("x_km", "y_km")
    stations = [
        {"bus": 5, "batteries": 30, "name": name, keys[0]: x / 50, keys[1]: y / 50}
        for name, x, y in [("a", 0, 0), ("b", 2, 1), ("c", 1, 3)]
    ]
    outages = [{"station": "c", "from_hour": 0, "to_hour": 1}]
    day = {"feeder": "sce56-swap", "stations": stations, "day": {"hours": 1}, "outages": outages}
    day["requests"] = {"per_hour": 40}
    asked = []
    for build in (["a"], ["c", "b"], None):
        stepped = ss.Day(ss.load_scenario(day, build=build))
        stepped.step(ss.Decision({}))
        asked.append(stepped.snapshot.position_km.tolist())
        closed = stepped.snapshot.closed
        assert (closed is None) if build == ["a"] else closed.nonzero()[0] == [len(closed) - 1]
    assert asked[0] and asked[0] == asked[1] == asked[2]
    with pytest.raises(ss.InputError, match="there is no station d"):
        ss.load_scenario(day, build=["d"])


@pytest.mark.slow
def test_site_finds_the_best_of_all_designs_with_half_of_them():
    row = against_all_designs(100)
    assert 0 < row["keep_limits"] < row["designs"]
    assert row["simulated"] <= row["designs"] / 2 and abs(row["above_best_pct"]) < 1


def test_too_few_candidates_are_refused():
    with pytest.raises(ss.InputError, match="only 4 candidates"):
        ss.site("day-cars", stations=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"grid.line_limit_mva": 0.3}, "base load alone"),
        ({"charge_rate_mw": 3, "stations.max_mw": 30, "fleet.battery_kwh": 3000}, "no design that"),
    ],
)
def test_site_says_so_if_no_design_keeps_the_limits(keys, why, tmp_path):
    results = ss.site("day-cars", stations=3, runs=2, overrides=HOURS | keys, jobs=1, out=tmp_path)
    assert not results.manifest["answer"]["feasible"] and results.stations.empty
    assert why in results.findings[0] and why in Page(ss.report(tmp_path)).text


@pytest.mark.slow
def test_the_limits_cost_what_the_weak_plot_would_save(swapsim, tmp_path):
    """The plot in the middle of the city has a bus that cannot take its chargers."""
    (tmp_path / "plots.toml").write_text(
        'extends = "day-cars"\nload_scale = 1.4\ncharge_rate_mw = 0.2\n'
        "fleet.battery_kwh = 250\nday.hours = 2\n"
        "costs.idle_per_h = 100\nday.start_hour = 9\nrequests.scale = 0.1\nstations = [\n"
        '{ name = "=middle", bus = 16, x_km = 2, y_km = 2, batteries = 30 },\n'
        '{ name = "far", bus = 2, x_km = 6, y_km = 2, batteries = 0 },\n'
        '{ name = "edge", bus = 2, x_km = -1, y_km = 2, batteries = 30 },\n]\n'
    )
    words = ["site", str(tmp_path / "plots.toml"), "--stations", "1", "--runs", "2", "--jobs", "1"]
    first, again = (swapsim(*words, "--json", "--out", str(tmp_path / "s")) for _ in range(2))
    answer = json.loads(first[1])
    assert first[:2] == again[:2]
    assert (answer["stations"], answer["stations_without_limits"]) == (["edge"], ["=middle"])
    results = ss.load_results(tmp_path / "s")
    assert results.trials["keeps_limits"].tolist() == [True, True, False]
    assert answer["cost_of_limits"] > 0 and (tmp_path / "s" / "sites.png").exists()
    own = ss.sweep(tmp_path / "plots.toml", "unaided", vary={"build": [["edge"]]}, runs=2, jobs=1)
    assert answer["total_cost"] == pytest.approx(own.runs["total_cost"].mean())


@pytest.mark.slow
def test_size_takes_the_chosen_stations():
    keys = {"build": ["bus 31"], "requests.per_hour": 2, "interval_min": 120}
    results = ss.size("day-cars", target=0.1, runs=2, overrides=keys, jobs=1)
    assert results.stations["name"].tolist() == ["bus 31"]
    assert np.ptp(results.trials["missed"]) > 0
