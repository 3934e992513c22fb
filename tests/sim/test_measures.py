"""A day's measures, rebuilt from its CSV files, and the rules that they rest on."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import EVENING
from helpers import ROOT
from matplotlib.figure import Figure

from docs.scripts.measures import PAGE, page
from experiments import run, sweep
from feeders import InputError
from feeders.engine import grid_of
from feeders.opf.dispatch import dispatch
from policies import Decision, PolicyError, load_policy
from sim import load_scenario
from sim.measures.measure import Measure
from sim.measures.table import MEASURES, OF_A_STATION

# A tenth of the default day's fleet, with the same load on the grid.


def stored(folder, policy, keys):
    run("day", policy, overrides=keys, out=folder)
    names = ("summary", "intervals", "swaps", "waiting")
    return [pd.read_csv(folder / f"{name}.csv") for name in names]


@pytest.mark.parametrize("policy", ["unaided", "benders"])
@pytest.mark.parametrize(("warmup", "working"), [(0, False), (2, True)])
@pytest.mark.slow
def test_service_and_cost_from_the_files_alone(tmp_path, policy, warmup, working):
    keys = EVENING | {"day.warmup_hours": warmup, "fleet.work_while_waiting": working}
    keys |= {"stations.batteries": 6, "service.late_after_min": 12, "costs.idle_per_h": 7}
    summary, intervals, swaps, waiting = stored(tmp_path, policy, keys)
    scenario = json.loads((tmp_path / "manifest.json").read_text())["scenario"]
    requests, total = pd.concat([swaps, waiting]), summary.iloc[0]

    ended = requests["swapped_min"].fillna(360)
    idle_hours = (ended - requests["stopped_min"].clip(lower=0)).sum() / 60
    turns_late = requests["stopped_min"] + 12
    late = ((turns_late >= 0) & (turns_late < ended)).sum()
    empty_km = requests.loc[requests["arrived_min"] >= 0, "empty_km"].sum()
    lacking_mwh = intervals["driven_kwh"].sum() / 1e3 - intervals["charging_mw"].sum() / 4
    cost = intervals["generation_cost"].sum() + lacking_mwh * total["leftover_price_per_mwh"]
    cost += scenario["alpha"] * empty_km + scenario["costs"]["idle_per_h"] * idle_hours
    cost += total["open_cost"]

    assert late > 5
    assert lacking_mwh > 0
    assert list(summary)[1:7] == [
        *("total_cost", "idle_hours", "empty_km", "late_evs", "vdv_hours", "peak_vdv")
    ]
    assert list(total.iloc[1:5]) == pytest.approx([cost, idle_hours, empty_km, late])
    assert intervals["hour"].tolist() == [15 + k / 4 for k in range(24)]
    driving_min = swaps["arrived_min"] - swaps[["stopped_min", "assigned_min"]].max(axis=1)
    assert swaps["empty_km"].to_numpy() == pytest.approx(driving_min * 25 / 60)


@pytest.mark.slow
def test_vdv_over_time_from_the_swaps_alone(tmp_path):
    """Each battery charges at r from the next control instant; every step is dispatched."""
    keys = EVENING | {"evs": 100, "stations.batteries": 30}
    summary, _, swaps, _ = stored(tmp_path, "unaided", keys)
    scenario = load_scenario("day", **keys)
    begin = np.ceil(swaps["swapped_min"] / 15) * 15
    end = begin + (1 - swaps["returned_soc"]) * 200 / 100 * 60
    edges = np.unique([*range(0, 361, 15), *end[end < 360]])
    vdv = []
    for minute in (edges[:-1] + edges[1:]) / 2:
        charging = np.bincount(swaps["station"][(begin < minute) & (minute < end)], minlength=4)
        grid = grid_of(scenario.feeders[int(minute // 15)], scenario.station_buses)
        vdv.append(dispatch(grid, 0.1 * charging).vdv)
    assert max(vdv) > 0.05
    assert summary["peak_vdv"][0] == pytest.approx(max(vdv), abs=1e-6)
    assert summary["vdv_hours"][0] == pytest.approx(np.diff(edges) @ vdv / 60, rel=0.005)


def test_a_warm_up_is_the_start_of_a_longer_run():
    keys = EVENING | {"day.hours": 2, "day.warmup_hours": 3, "day.start_hour": 1}
    warm = run("day", "posted", overrides=keys).intervals
    keys |= {"day.hours": 5, "day.warmup_hours": 0, "day.start_hour": 22}
    whole = run("day", "posted", overrides=keys).intervals[12:]
    for column in ("idle_hours", "swaps", "generation_cost", "stored_kwh", "empty_km"):
        assert warm[column].tolist() == pytest.approx(whole[column].tolist())


def test_trips_without_dates_repeat_into_the_warm_up(starter):
    plain = load_scenario("scenario.toml").trips.minutes
    warm = load_scenario("scenario.toml", **{"day.warmup_hours": 30})
    evening = plain[plain >= 18 * 60] - 18 * 60
    assert warm.trips.minutes.tolist() == [*evening, *(plain + 360), *(plain + 1800)]
    assert warm.warnings == []


def test_a_warm_up_needs_whole_intervals():
    with pytest.raises(InputError, match="warmup_hours must hold a whole number"):
        load_scenario("day", **{"day.warmup_hours": 0.1})


def test_a_standing_rule_answers_at_once_and_keeps_the_rules():
    swaps = run("day", ["nearest", "unaided"], overrides=EVENING).swaps.set_index("policy")
    assert (swaps.loc["nearest", "assigned_min"] % 15 == 0).all()
    assert (swaps.loc["unaided", "assigned_min"] == swaps.loc["unaided", "asked_min"]).all()

    def careless(snapshot):
        return replace(load_policy("nearest")(snapshot), standing_rule=lambda _: Decision([0]))

    with pytest.raises(PolicyError, match=r"careless \(its standing rule\) broke the stock rule"):
        run("day", [careless], overrides=EVENING | {"stations.batteries": 1})


@pytest.mark.parametrize("trips", [False, True])
@pytest.mark.slow
def test_a_taxi_that_works_while_it_waits_keeps_a_reserve(starter, trips):
    def hourly(snapshot):
        due = snapshot.waited_min >= 120
        return Decision(np.where(due, snapshot.distance_km.argmin(axis=1), -1), promised=False)

    name, keys = ("scenario.toml", {}) if trips else ("day", EVENING)
    standing, working = (
        run(name, [hourly], overrides=keys | {"fleet.work_while_waiting": on})
        for on in (False, True)
    )
    assert working.summary["idle_hours"][0] < 0.85 * standing.summary["idle_hours"][0]
    assert working.summary["idle_hours"][0] > 10
    assert working.summary["stranded"][0] == 0
    went_on = working.swaps.query("stopped_min > asked_min + 20")
    assert 0.1 <= went_on["returned_soc"].median() < 0.14
    assert trips or went_on["returned_soc"].min() >= 0.1  # a table's first trip may be longer


@pytest.mark.parametrize(
    "policy", ["nearest-available", "capped", "posted", "benders", "admm", "dual", "lookahead"]
)
@pytest.mark.slow
def test_nobody_who_was_passed_over_is_overtaken(policy):
    keys = EVENING | {"stations.batteries": 4, "forecast.hours": 2, "day.hours": 4}
    results = run("day", policy, overrides=keys)
    requests = pd.concat([results.swaps, results.waiting]).sort_values("asked_min")
    assigned_min = requests["assigned_min"].fillna(np.inf)
    assert (assigned_min - requests["asked_min"]).max() > 45
    assert assigned_min.is_monotonic_increasing


def test_the_manuals_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python -m docs.scripts.measures"


def test_every_logged_column_is_explained(starter):
    logs = [
        run("scenario.toml", "nearest", overrides={"day.hours": 0.5}),
        run("paper", ["benders", "admm"], evs=5),
        sweep("paper", "nearest", evs=5, runs=1, jobs=1),
        sweep("day-cars", "nearest", vary={"day.hours": 0.25}, runs=1, jobs=1),
        run("day-cars", "nearest", overrides={"day.hours": 0.25, "day.hindsight": True}),
    ]
    logged = {
        re.sub(r"_\d+$", "_N", column)
        for results in logs
        for table in results.manifest["tables"]
        for column in getattr(results, table)
    }
    rows = [line.split("|") for line in page().splitlines() if line.startswith("| `")]
    explained = {name for row in rows for name in re.findall("`(.*?)`", row[1])}
    assert logged - explained == {"day.hours"}  # a swept key
    assert all(measure.meaning for measure in [*MEASURES.values(), *OF_A_STATION.values()])
    assert MEASURES.keys() | OF_A_STATION.keys() <= logged


def test_the_released_columns_keep_their_order():
    results = run("day-cars", "nearest", overrides={"day.hours": 0.25})
    for table in ("summary", "intervals", "stations", "swaps"):
        released = list(pd.read_csv(ROOT / f"tests/stored/format-2/day/{table}.csv"))
        assert [column for column in getattr(results, table) if column in released] == released


def test_one_row_adds_a_measure_everywhere(monkeypatch):
    def longest(day):
        return day.tables["stations"]["queue"].max()

    monkeypatch.setitem(MEASURES, "jam", Measure("jam", "Jam", "EVs", longest, "The worst queue."))
    keys = EVENING | {"day.hours": 1, "stations.batteries": 1}
    results = run("day", "unaided", overrides=keys)
    assert results.summary["jam"][0] == results.stations["queue"].max() > 0
    assert "Jam (EVs)" in results.table()["Measure"].tolist()
    swept = sweep("day", "unaided", alpha=[0.02, 1], vary=keys, runs=1, jobs=1)
    ax = swept.plot("jam", "alpha", ax=Figure().subplots())
    assert ax.get_ylabel() == "Jam (EVs)"
    assert ax.lines[0].get_ydata()[0] == results.summary["jam"][0]
    assert "| `jam` | Jam (EVs) | The worst queue. |" in page()
