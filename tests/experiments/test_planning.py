"""size and host, on one station whose answer queueing theory gives."""

import json

import numpy as np
import pytest
from examples import erlang_b, one_station

from experiments import host, size
from experiments.planning.formulas import blocking
from experiments.planning.trials import Trial, unconfirmed


def test_the_formula_is_erlang_b_with_a_charger_for_each_battery():
    assert blocking(np.array([10.0]), 15, np.zeros(1)) == pytest.approx(0.03650, abs=1e-5)


def test_size_finds_erlangs_number_of_batteries():
    """A battery is away for two hours on average, so a = 10."""
    scenario = one_station(60, per_hour=5, batteries=1, patience_min=0, **{"costs.per_charger": 1})
    results = size(scenario, target=0.05, runs=3, jobs=1)
    wanted = next(n for n in range(99) if erlang_b(10, n) <= 0.05)
    assert abs(results.stations["batteries"][0] - wanted) <= 1
    assert results.manifest["answer"]["confirmed"]
    assert set(results.trials.query("stage == 'confirmation'")["seed"]).isdisjoint({0})


def test_size_says_why_no_size_will_do():
    scenario = one_station(4, 5, 9, **{"service.late_after_min": 5})
    results = size(scenario, "nearest", runs=2, jobs=1)
    assert not results.manifest["answer"]["feasible"]
    assert "the wait for advice" in results.findings[0]


def test_requests_that_are_still_open_do_not_count_as_served():
    assert not host(one_station(2, 5, 0), runs=2, jobs=1).manifest["answer"]["feasible"]


def test_a_confirmation_that_breaks_the_grids_limits_says_so():
    breach = Trial(0, 0, 0.001, False, False, 300, 1.5, 9000, (0,))
    assert "break the grid's limits" in unconfirmed(breach)[0]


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


def test_the_command_prints_json_draws_and_resumes(swapsim, tmp_path):
    words = [
        "host",
        "day-cars",
        "--set",
        "day.hours=1",
        "--set",
        "day.start_hour=10",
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
