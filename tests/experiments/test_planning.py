"""size and host, on one station whose answer queueing theory or an energy balance gives."""

import json

import numpy as np
import pandas as pd
import pytest
from examples import erlang_b, one_station

from experiments import host, run, size
from experiments.planning.formulas import blocking
from experiments.planning.service import upper_bound
from experiments.running.statistics import interval


def test_the_formula_is_erlang_b_with_a_charger_for_each_battery():
    assert blocking(np.array([10.0]), 15, np.zeros(1)) == pytest.approx(0.03650, abs=1e-5)


@pytest.mark.slow
def test_size_finds_erlangs_number_of_batteries():
    """A battery is away for two hours on average, so a = 10."""
    scenario = one_station(60, per_hour=5, batteries=1, patience_min=0, **{"costs.per_charger": 1})
    results = size(scenario, target=0.05, runs=3, jobs=1)
    wanted = next(n for n in range(99) if erlang_b(10, n) <= 0.05)
    assert abs(results.stations["batteries"][0] - wanted) <= 1
    answer = results.manifest["answer"]
    assert answer["meets"] and answer["confirmed"] == (answer["high"] <= 0.05)
    assert answer["confirmed"] or "would take" in results.findings[2]
    assert set(results.trials.query("stage == 'confirmation'")["seed"]).isdisjoint({0})


def missed_in_ten_days(scenario, keys):
    """From full stock, and so without what the trials do."""
    days = run(scenario | keys | {"day.hours": 240}, "unaided", seed=9)
    return len(days.abandoned) / (len(days.abandoned) + len(days.swaps))


@pytest.mark.slow
@pytest.mark.parametrize("batteries", [150, 1500])
def test_host_does_not_live_off_the_stock(batteries):
    """Ten chargers fill 160 batteries a day, which is 95% of 1.4 times the demand. The stock would
    hide twice the demand for a day, or for two weeks."""
    scenario = one_station(24, 5, batteries, patience_min=0, **{"stations.chargers": 10})
    answer = host(scenario, target=0.05, runs=2, jobs=1).manifest["answer"]
    assert 0.9 * 1.4 < answer["scale"] < 1.4
    assert answer["limit"] == "chargers"
    assert missed_in_ten_days(scenario, {"requests.scale": answer["scale"]}) <= 0.05


@pytest.mark.slow
def test_host_repeats_a_table_that_covers_only_the_run():
    """Two chargers fill 16 batteries in its 12 hours, of the 48 that it asks for."""
    hours = pd.date_range("2024-06-01", periods=12, freq="h").astype(str)
    table = {"file": pd.DataFrame({"time": hours, "count": 4}), "soc": 0.25, "patience_min": 0}
    scenario = one_station(12, 0, 100, requests=table, **{"stations.chargers": 2})
    results = host(scenario | {"day": {"hours": 12}}, target=0.1, runs=2, jobs=1)
    assert 0.15 < results.manifest["answer"]["scale"] < 16 / 48 / 0.9
    assert "12 h are taken to repeat" in results.findings[-1]


@pytest.mark.slow
def test_size_buys_stock_for_a_rush_that_the_night_can_make_up():
    """The connection fills 6.7 batteries an hour, so 6 hours at 20 need some 80 in stock."""
    scenario = one_station(24, [0, 0, 20, 0], 1, patience_min=0, **{"stations.max_mw": 0.1})
    results = size(scenario, target=0.05, runs=2, jobs=1)
    design = results.stations.loc[0, ["batteries", "chargers", "bays"]].add_prefix("stations.")
    assert 70 <= design["stations.batteries"] <= 130
    assert missed_in_ten_days(scenario, design.to_dict()) <= results.manifest["answer"]["high"]


@pytest.mark.slow
def test_size_buys_no_stock_in_the_place_of_charging():
    """The connection fills 96 batteries a day, of the 120 that are asked for."""
    scenario = one_station(24, 5, 1, patience_min=0, **{"stations.max_mw": 0.06})
    results = size(scenario, target=0.1, runs=2, jobs=1)
    assert not results.manifest["answer"]["feasible"]
    assert "max_mw" in results.findings[0]


@pytest.mark.slow
def test_size_says_why_no_size_will_do():
    scenario = one_station(4, 5, 9, **{"service.late_after_min": 5})
    results = size(scenario, "nearest", runs=2, jobs=1)
    assert not results.manifest["answer"]["feasible"]
    assert "the wait for advice" in results.findings[0]


@pytest.mark.slow
def test_requests_that_are_still_open_do_not_count_as_served():
    assert not host(one_station(2, 5, 0), runs=2, jobs=1).manifest["answer"]["feasible"]


def test_the_upper_bound_holds_where_misses_come_on_rare_days():
    """Student's t is too low for over a tenth of such samples."""
    days = np.random.default_rng(0).gamma(0.7, 0.01 / 0.7, (1000, 10))
    too_low = [upper_bound(sample, np.array([10]), 1 / 480)[0] < 0.01 for sample in days]
    assert np.mean(too_low) < 0.04
    assert np.mean([interval(sample)[2] < 0.01 for sample in days]) > 0.1
    assert upper_bound(days.ravel(), np.array([10_000]), 1 / 480) == pytest.approx(0.0102, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({}, "stock"),
        ({"stations.chargers": 1}, "chargers"),
        ({"stations.bays": 1, "stations.swap_min": 10}, "bays"),
        (
            {"stations.bus": 16, "charge_rate_mw": 0.5, "load_scale": 1, "fleet.battery_kwh": 900},
            "grid",
        ),
    ],
)
def test_host_names_what_stops_more(keys, limit):
    scenario = one_station(4, 5, 12, patience_min=1, **keys)
    answer = host(scenario, target=0.05, runs=2, jobs=1).manifest["answer"]
    assert answer["limit"] == limit
    assert answer["scale"] < 2


@pytest.mark.slow
def test_the_command_prints_json_draws_and_resumes(swapsim, tmp_path):
    words = [
        "host",
        "day-cars",
        "--set",
        "day.hours=1",
        "--set",
        "day.start_hour=6",
        "--set",
        "interval_min=60",
        "--runs",
        "2",
        "--jobs",
        "1",
        "--json",
    ]
    first, again = (swapsim(*words, "--out", str(tmp_path / "h")) for _ in range(2))
    assert first[:2] == again[:2]
    assert len(json.loads(first[1])["stations"]) == 4
    assert (tmp_path / "h" / "service.png").exists()
