"""A researcher's own policy, data, measure and figure, from Python."""

import json
import pydoc
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import reserve
from helpers import ROOT
from matplotlib.figure import Figure

import swapsim as ss

HOUR = {"day.hours": 1, "day.start_hour": 17}


def test_parameters_and_metrics_become_columns(swept):
    mine = swept.runs.query("policy == 'mine' and run == 0")
    assert mine["held"].tolist() == (4 * mine["evs"] * mine["policy.level"]).tolist()
    assert mine["unserved"].tolist() == [0, 4, 0, 8]
    assert swept.table()["held"].tolist()[:2] == ["no value", "16"]
    assert "held" in repr(swept)
    assert "<table>" in swept._repr_html_()


def test_a_days_metrics_are_logged_and_summed():
    results = ss.run("day", reserve, evs=9, overrides=HOUR | {"policy.level": 0.5})
    assert results.intervals["held"][0] == 185
    assert results.summary["held"][0] == results.intervals["held"].sum()
    assert results.summary["held_mean"][0] == results.intervals["held"].mean()
    line = results.plot("held", ax=Figure().subplots()).lines[0]
    assert line.get_ydata().tolist() == results.intervals["held"].tolist()


@pytest.mark.parametrize("metrics", [{"objective": 1}, {"run": 1}, {"a": "text"}, [1]])
def test_a_metric_cannot_replace_a_result(metrics):
    with pytest.raises(ss.PolicyError, match="metrics rule"):
        ss.run("paper", lambda _: ss.Decision({}, metrics=metrics))


@pytest.mark.slow
def test_dataframes_and_dicts_give_what_files_give(starter):
    table = {
        name: pd.read_csv(f"{name}.csv") for name in ("buses", "lines", "evs", "trips", "profiles")
    }
    from_file = ss.load_scenario("scenario.toml", **HOUR)
    profiles = table["profiles"].set_index("time")
    keys = {
        "feeder": {"buses": table["buses"], "lines": table["lines"]},
        "evs": table["evs"],
        "trips": table["trips"],
        "stations": pd.DataFrame([s.model_dump() for s in from_file.settings.stations]),
        "profiles": {
            "load": profiles,
            "pv": profiles["pv"],
            "price": profiles["price"].rename(None),
        },
    } | HOUR
    expected = ss.run(from_file).summary.drop(columns="seconds")
    for scenario in (keys, ss.load_scenario(keys)):
        pd.testing.assert_frame_equal(ss.run(scenario).summary.drop(columns="seconds"), expected)
    runs = ss.sweep(ss.load_scenario(keys), "nearest", alpha=[0.02, 1], runs=1, jobs=1).runs
    assert runs["total_cost"][0] == expected["total_cost"][0] < runs["total_cost"][1]
    with pytest.raises(ss.InputError, match=r"\(evs in memory\), line 3, column soc"):
        ss.run(keys | {"evs": table["evs"].assign(soc=[0.5, 7, *[0.5] * 38])})


def test_tables_in_memory_can_be_swept():
    tables = [
        pd.DataFrame({"id": ["a"], "x_km": x, "y_km": 1, "soc": 0.5, "range_km": 99})
        for x in (0, 1)
    ]
    prices = [
        pd.Series([p, p], pd.date_range("2024-01-01", periods=2, freq="12h")) for p in (10, 30)
    ]
    assert ss.solve("paper", "nearest", overrides={"evs": tables[0]}).travel_km == 1
    day = {"extends": "day", "evs": 0, "day.hours": 1}
    cost = ss.sweep(day, "nearest", vary={"profiles.price": prices}, runs=1, jobs=1).runs
    assert cost["total_cost"][0] < cost["total_cost"][1]


def test_no_row_of_a_dataframe_is_a_comment():
    evs = pd.DataFrame({"id": ["# 1", "#2"], "x_km": 1, "y_km": 1, "soc": 0.5, "range_km": 99})
    loads = pd.DataFrame({"bus": [5], "load_mw": [1.0]})
    scenario = ss.load_scenario(
        {"extends": "paper", "evs": evs, "loads": loads, "stations.0.batteries": 7}
    )
    assert (scenario.evs, scenario.feeder.load_mw[4], scenario.batteries[0]) == (2, 1, 7)


@pytest.mark.parametrize("name", ["load_scale", "demand_ratio_0", "day.hours"])
def test_a_metric_cannot_hide_a_column_of_a_sweep(name):
    results = ss.sweep("paper", lambda _: ss.Decision({}, metrics={name: 7}), runs=1, jobs=1)
    assert "metrics rule" in results.manifest["first_failure"]


def test_a_table_of_relative_differences(swept):
    expected = swept.summary.query("policy == 'mine' and metric == 'objective'")["diff_pct"].iloc[
        -1
    ]
    cell = swept.table(["objective"], difference="percent")["Objective (%)"].iloc[-1]
    assert float(cell.split()[0]) == pytest.approx(expected, abs=0.01)


def test_a_scenario_that_was_changed_by_hand_is_not_silently_reloaded():
    changed = replace(ss.load_scenario("paper"), feeder=ss.load_feeder("sce56"))
    with pytest.raises(ss.InputError, match="changed after loading"):
        ss.sweep(changed)


def test_an_outcome_says_why():
    outcome = ss.solve("paper", overrides={"evs": 400, "stations.0.batteries": 110})
    snapshot = outcome.snapshot
    for j, step in enumerate(1e-4 * np.eye(4)):
        rise = (
            snapshot.grid.cost(outcome.load_mw + step).value
            - snapshot.grid.cost(outcome.load_mw - step).value
        )
        assert outcome.stations["price_per_mwh"][j] == pytest.approx(rise / 2e-4, rel=1e-3)
    binding = {tuple(row) for row in outcome.binding[["limit", "where"]].to_numpy()}
    assert {("stock", "station 0"), ("p_max_mw", "generator at bus 4")} <= binding
    assert outcome.lines["flow_mva"][0] == pytest.approx(
        np.hypot(*outcome.buses.loc[1, ["p_gen_mw", "q_gen_mvar"]])
    )
    moved = outcome.evs.query("station != nearest_station")
    assert len(moved) > 20
    assert (moved["travel_km"] > moved["nearest_km"]).all()
    assert json.loads(json.dumps(outcome.to_json()))["binding"]


def test_a_day_says_why():
    results = ss.run("day", "benders", evs=200, overrides=HOUR | {"grid.line_limit_mva": 4})
    assert results.lines["loading"].tolist() == (results.lines["flow_mva"] / 4).tolist()
    assert len(results.lines) == 4 * 55
    assert results.stations["price_per_mwh"].between(60, 200).all()
    assert "substation at bus 1" in set(results.binding["where"])
    assert results.swaps["nearest_station"].notna().all()


@pytest.mark.slow
def test_running_loads_no_matplotlib():
    code = "import swapsim, sys; print(swapsim.run('paper', 'nearest', evs=3)); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    assert b"matplotlib" not in done.stdout.split()


def test_every_public_name_can_be_found():
    exec("from swapsim import *", names := {})
    assert set(ss.__all__) <= names.keys() & set(dir(ss))
    assert "plot_day(results" in pydoc.plaintext.document(ss)
    assert not hasattr(ss, "plot_nothing")
