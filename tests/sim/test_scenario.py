import re

import numpy as np
import pytest
from helpers import CASES, damage, damaged, edit
from hypothesis import given, settings

from experiments import run
from experiments.cli.starter import write_starter
from feeders import InputError
from feeders.notes import collect_notes
from sim import load_scenario, solve


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha =", "alhpa =", r"line 6, alhpa: unknown key; did you mean 'alpha'"),
        ("bays = 2", "bay = 2", r"line 34, stations.0.bay: unknown key; did you mean 'bays'"),
        ("hours = 24", "hours = 24\ngap = 1", "day.gap: unknown key; put it above the first"),
        ('column = "pv"', 'colum = "pv"', "profiles.pv.colum: unknown key; did you mean 'column'"),
        ("bus = 6", "bus = 99", r"line 38, stations.1.bus: .*buses.csv has no bus 99"),
        ("alpha = 0.02", "alpha = -1", r"alpha: must be greater than or equal to 0 \(found -1\)"),
        ("alpha = 0.02", "alpha = nan", "alpha: must be a finite number"),
        ("alpha = 0.02", "alpha = true", "alpha: true or false"),
        ("alpha = 0.02", "alpha = 0,02", "line 6.*use a decimal point"),
        ("# A day", "```toml\n# A day", "line 1.*remove the fence"),
        ('"evs.csv"', "-5", "evs: must be greater than or equal to 0"),
        ('"evs.csv"', '"ev.csv"', "ev.csv: no such file"),
        ('"buses.csv"', '"sce56swap"', "did you mean 'sce56-swap'"),
        ("batteries = 16", "batteries = 16\ncharged = 17", "stations.0.charged: more charged"),
        ("batteries = 16", "batteries = 1.5", "stations.0.batteries: must be a valid integer"),
        ("x_km = 1.5", "lat = 1.5", "stations.0: a station needs x_km and y_km"),
        ("hours = 24", "hours = 1.1", "whole number of intervals"),
        ("[day]\nhours = 24", "", r"has no effect on a single interval; add a \[day\]"),
        ('column = "pv"', 'column = "price"', "profiles.csv, line 2: pv is 55 times"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_refused_before_the_run(swapsim, starter, old, new, message):
    edit("scenario.toml", old, new)
    code, out, err = swapsim("run", "scenario.toml", "--out", "out")
    assert (code, out) == (2, "")
    assert re.search(message, err), err
    assert not (starter / "out").exists()


def test_the_problems_of_all_files_come_together(starter):
    edit("lines.csv", "0.6", "x")
    edit("evs.csv", "taxi02", "taxi01")
    edit("trips.csv", "time", "t")
    with pytest.raises(InputError) as caught:
        load_scenario("scenario.toml")
    assert [problem.split(",")[0] for problem in caught.value.problems] == [
        "lines.csv",
        "evs.csv",
        "trips.csv",
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.slow
def test_a_scenario_saved_on_windows(starter, encoding):
    clean = load_scenario("scenario.toml").describe()
    text = (starter / "scenario.toml").read_text().replace('"evs.csv"', r"'.\evs.csv'")
    (starter / "scenario.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_scenario("scenario.toml").describe() == clean


def test_stations_from_a_table(starter):
    (starter / "sites.csv").write_text(
        "Bus;X (km);Y (km);Batteries;Charged\n2;1,5;2;40;36\n6;4,5;2;30;\n"
    )
    assert (
        solve(load_scenario("case.toml", stations="sites.csv")).objective
        == solve(load_scenario("case.toml")).objective
    )
    edit("sites.csv", "6;", "7;")
    with pytest.raises(InputError, match=r"sites.csv, line 3, column bus: .* has no bus 7"):
        load_scenario("case.toml", stations="sites.csv")


def test_a_scenario_changes_its_feeder():
    generators = [
        {"bus": 1, "cost_per_mwh": 99, "p_max_mw": 9},
        {"bus": 16, "p_max_mw": 0.5, "cost_per_mwh": 1},
    ]
    keys = {"generators": generators, "loads": [{"bus": 3, "load_mw": 0.2}], "load_scale": 0.5}
    outcome = solve(load_scenario(CASES / "paper-100.toml", **keys, **{"grid.line_limit_mva": 1.5}))
    feeder = outcome.snapshot.feeder
    assert (feeder.generators[0].cost_per_mwh, feeder.generators[0].q_max_mvar) == (99, 2)
    assert feeder.load_mw[2] == 0.1
    assert outcome.buses["p_gen_mw"][16] == pytest.approx(0.5)
    assert outcome.grid.flow.flow_mva[1:].max() <= 1.5 + 1e-6


def load_profile(folder, text, **keys):
    (folder / "load.csv").write_text(text)
    series = {"profiles.load": {"file": str(folder / "load.csv")}}
    return (
        load_scenario("day", evs=0, **{"day.hours": 1} | series | keys).profiles.load[:4].tolist()
    )


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("time,load\n00:00,0.2\n00:20,0.8\n00:40,0.5\n", {}, [0.2, 0.6, 0.7, 0.5]),
        ("hour,load\n12,0.9\n0,0.3\n", {"day.start_hour": 23.5}, [0.9, 0.9, 0.3, 0.3]),
        ("time_min,Load (%)\n0,20\n30,40\n", {}, [0.2, 0.2, 0.4, 0.4]),
        ("time,load_mw\n0:00,2.41605\n0:30,4.8321\n", {}, [0.5, 0.5, 1, 1]),
        (
            "date,time,load\n"
            + "".join(f"2024-05-0{d},{h}:00,0.{d}\n" for d in (1, 2, 3) for h in (0, 12)),
            {"day.date": "2024-05-02"},
            [0.2] * 4,
        ),
    ],
)
def test_a_time_series_at_any_step_is_averaged_by_interval(tmp_path, text, keys, expected):
    assert load_profile(tmp_path, text, **keys) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time,load\n0:00,1\n0:10,1\n0:20,1\n0:40,1\n0:50,1\n",
            "line 5: 20 min after the time before it",
        ),
        ("time,load\n0:00,1\n0:10,1\n", "covers 0 h to 0.333333 h"),
        ("time,load\n0,1\n1,1\n", "has no unit"),
        ("time,load\n0:00,85\n1:00,90\n", "for percentages write %"),
    ],
)
def test_a_doubtful_time_series_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_profile(tmp_path, text)


def test_price_and_sun_reach_the_cost(starter):
    intervals = run("scenario.toml", "nearest", evs=0).intervals.set_index("hour")
    bought_mw = intervals["base_load_mw"][12] - 0.4 * 0.9
    assert 1 < intervals["generation_cost"][12] / (bought_mw * 90 / 4) < 1.03  # the rest is losses
    assert 1 < intervals["generation_cost"][21] / (intervals["base_load_mw"][21] * 90 / 4) < 1.03


@settings(max_examples=300)
@given(damage())
@pytest.mark.slow
def test_a_damaged_scenario_loads_or_gives_a_clear_error(tmp_path_factory, edits):
    folder = tmp_path_factory.getbasetemp() / "starter"
    if not folder.exists():
        write_starter(folder)
    text = re.sub(r" *#.*", "", (folder / "scenario.toml").read_text())
    (folder / "damaged.toml").write_text(damaged(text, edits), encoding="utf-8")
    try:
        with collect_notes():
            assert np.isfinite(load_scenario(folder / "damaged.toml").profiles.load).all()
    except InputError as error:
        assert error.problems


def test_a_warning_is_not_lost_when_an_error_follows(caplog):
    keys = {"stations.max_export_mw": 0.1, "feeder": "missing.m"}
    with pytest.raises(InputError, match="missing"):
        load_scenario("day", **keys)
    assert "wear is free" in caplog.text
