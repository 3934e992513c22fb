"""With `day.steady` the stations start empty, and the warm-up repeats the run."""

import numpy as np
import pandas as pd
import pytest
from examples import one_station

import swapsim as ss


def steady(keys, warmup_hours=5):
    return ss.load_scenario(keys, **{"day.steady": True, "day.warmup_hours": warmup_hours})


def times(*clock):
    return [f"2024-06-01 {time}" for time in clock]


def test_a_stock_that_was_never_charged_serves_nobody():
    keys = one_station(2, 5, 500, patience_min=0, **{"stations.chargers": 0})
    assert len(ss.run(keys, "unaided").swaps) > 0
    assert len(ss.run(steady(keys), "unaided").swaps) == 0


def test_a_series_that_covers_only_the_run_repeats_before_it():
    load = pd.DataFrame({"time": times("00:00", "01:00", "02:00"), "load": [0.2, 0.4, 0.6]})
    scenario = steady(one_station(3, 5, 9, profiles={"load": load}, load_scale=1))
    assert scenario.profiles.load[:8] == pytest.approx([0.4, 0.6, 0.2, 0.4, 0.6, 0.2, 0.4, 0.6])


def test_dated_requests_and_trips_repeat_before_the_run():
    when = {"time": times("00:10", "01:30")}
    ends = dict.fromkeys(("origin_x_km", "origin_y_km", "dest_x_km"), 0) | {"dest_y_km": [1, 2]}
    tables = {
        "requests": {"file": pd.DataFrame(when | {"soc": [0.1, 0.2]})},
        "trips": {"file": pd.DataFrame(when | ends)},
        "city": {"width_km": 3, "height_km": 3},
    }
    scenario = steady(one_station(2, 5, 9, evs=1) | tables)
    for table in (scenario.request_table, scenario.trips):
        assert table.minutes.tolist() == [30, 70, 150, 190, 270, 310, 390]
    assert scenario.request_table.soc.tolist() == [0.2, 0.1] * 3 + [0.2]
    assert scenario.trips.destinations[:, 1].tolist() == [2, 1] * 3 + [2]


def test_counts_that_reach_past_the_runs_ends_are_not_doubled():
    counts = pd.DataFrame({"time": times("00:00", "01:00", "02:00"), "count": 7})
    keys = one_station(2, 5, 9, **{"day.start_hour": 0.5}) | {"requests": {"file": counts}}
    assert np.diff(steady(keys).request_table.minutes).tolist() == [60] * 6
