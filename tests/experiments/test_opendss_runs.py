"""Policies, days and sweeps on an OpenDSS circuit, replayed in a plain session."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from opendss_cases import EXAMPLE, SMALL, Plain, case, written

import swapsim
from policies.builtin import BUILT_IN

BUSES = ("Harbour", "AIRFIELD")
EVENING = {"day.start_hour": 17, "day.hours": 3, "requests.per_hour": 60}


def holds(station_mw, load):
    return Plain(EXAMPLE, BUSES).keeps_limits(station_mw, load)


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.6, 0.9, 1.05])
def test_benders_holds_in_opendss_and_uses_the_room(load):
    scenario = case(EXAMPLE, BUSES, 40, charge_rate_mw=0.1, load_scale=load)
    outcome = swapsim.solve(scenario, "benders")
    assert (outcome.status, outcome.decision.lower_bound) == ("feasible", None)
    assert holds(outcome.load_mw, load)
    more = int(outcome.counts.sum() / 0.95) + 1
    splits = [(n, more - n) for n in range(41) if 0 <= more - n <= 40]
    assert splits and not any(holds(0.1 * np.array(split), load) for split in splits)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["benders-paper", "relaxed", "admm", "dual", "least-cost"])
def test_other_policies_that_know_the_grid_keep_its_limits(policy):
    outcome = swapsim.solve(case(EXAMPLE, BUSES, 40, evs=40, charge_rate_mw=0.1), policy)
    assert 5 < outcome.counts.sum() < 40 and holds(outcome.load_mw, 1.0)


def test_serving_everyone_shows_the_breach():
    scenario = case(EXAMPLE, BUSES, 40, evs=40, charge_rate_mw=0.1, on_grid_limit="serve")
    outcome = swapsim.solve(scenario, "benders")
    assert (outcome.unserved, outcome.decision.status) == (0, "least_violation")
    v_pu = pd.Series(Plain(EXAMPLE, BUSES).solve(outcome.load_mw))
    lowest = v_pu.groupby(lambda node: node.split(".")[0]).min()
    assert 0 < outcome.vdv == pytest.approx((0.95 - lowest).clip(lower=0).sum(), abs=1e-6)


def test_load_that_drives_a_regulator_too_high_is_refused(tmp_path):
    compensated = EXAMPLE.read_text().replace("ptratio=60\n", "ptratio=60 ctprim=100 r=5 x=5\n", 1)
    master = written(tmp_path, compensated.replace("vreg=122", "vreg=120").split("Set Volt")[0])
    scenario = case(master, ["mill"], 40, evs=40, charge_rate_mw=0.05, load_scale=0.5)
    assert swapsim.solve(scenario, "nearest").status == "overvoltage"
    outcome = swapsim.solve(scenario, "benders")
    assert outcome.counts.sum() > 5 and Plain(master, ["mill"]).keeps_limits(outcome.load_mw, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["informed", "capped", "posted", "least-cost", "lookahead"])
def test_a_days_log_is_a_plain_sessions(starter, policy):
    scenario = swapsim.load_scenario("opendss.toml", **EVENING)
    results, plain = swapsim.run(scenario, policy), Plain(EXAMPLE, BUSES)
    load, pv, price = scenario.profiles.load, scenario.profiles.pv, scenario.profiles.price
    for k, row in results.intervals.iterrows():
        station_mw = results.stations.query("interval == @k")["charging_mw"]
        v_pu = plain.solve(station_mw, load[k], pv[k])
        logged = results.voltages.filter(like="phase_").iloc[k]
        assert logged.rename(lambda name: name[6:]).to_dict() == pytest.approx(v_pu, abs=1e-6)
        assert row["min_voltage_pu"] == pytest.approx(min(v_pu.values()), abs=1e-6)
        bought_mwh = -plain.circuit.TotalPower[0] / 1e3 / 4
        assert row["generation_cost"] == pytest.approx(price[k] * bought_mwh, abs=1e-3)
    assert results.intervals["charging_mw"].max() > 1
    broken = results.intervals[["vdv", "vdv_hours"]].sum() > 0
    assert broken.tolist() == [policy == "informed"] * 2


@pytest.mark.slow
def test_every_policy_runs_a_day(starter):
    short = {"day.hours": 0.5, "requests.per_hour": 30}
    summary = swapsim.run("opendss.toml", list(BUILT_IN), overrides=short).summary
    assert summary["total_cost"].notna().all() and (summary["swaps"] > 0).all()


@pytest.mark.slow
def test_a_sweep_is_the_same_on_workers_and_notices_an_edit(starter):
    def sweep(**more):
        keys = EVENING | {"day.hours": 1}
        scenario = swapsim.load_scenario("opendss.toml", **keys)
        return swapsim.sweep(scenario, ["posted"], runs=3, **more).runs

    here, there = sweep(jobs=1, out="kept"), sweep(jobs=2)
    assert here.drop(columns="seconds").equals(there.drop(columns="seconds"))
    with open("BusCoords.csv", "a") as file:
        file.write("hill,3,4\n")
    with pytest.raises(swapsim.InputError, match="an input has changed"):
        sweep(jobs=1, out="kept")


def test_a_feeder_in_memory_is_known_by_its_script(tmp_path):
    shutil.copy(EXAMPLE.with_name("BusCoords.csv"), tmp_path)
    other = written(tmp_path, EXAMPLE.read_text().replace("offsetting=125", "offsetting=126"))
    digests = [
        swapsim.load_scenario(case("", BUSES) | {"feeder": swapsim.load_feeder(path)}).digests
        for path in (EXAMPLE, EXAMPLE, other)
    ]
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"stations.0.bus": "beach"}, "nearest bus upstream with three is harbour"),
        ({"loads": [{"bus": "mill", "load_mw": 1}]}, "loads in its script"),
        ({"generators": [{"bus": "mill", "p_max_mw": 1}]}, "write all else in the script"),
        ({"grid.per_phase": True}, "leave per_phase unset"),
    ],
)
def test_what_a_scenario_cannot_do_to_a_circuit(keys, cause):
    with pytest.raises(swapsim.InputError, match=cause):
        swapsim.load_scenario(case(EXAMPLE, BUSES), **keys)


@pytest.mark.parametrize(
    ("key", "value"), [("v_min_pu", 0.99), ("v_max_pu", 0.98), ("line_limit_scale", 0.1)]
)
def test_a_base_case_beyond_a_limit_names_the_key(tmp_path, key, value):
    scenario = swapsim.load_scenario(case(written(tmp_path, SMALL), "b", grid={key: value}))
    advice = scenario.warnings[-1].split("Check")[1]
    assert ("ratings" if "line" in key else f"grid.{key}") in advice
    assert "grid.existing_violations" in advice and "line_limit_scale" not in advice


def test_the_source_has_the_scenarios_price_and_limit(tmp_path):
    source = [{"bus": "SRC", "cost_per_mwh": 50, "p_max_mw": 2.5}]
    outcome = swapsim.solve(case(written(tmp_path, SMALL), "c", generators=source), "benders")
    supplied_mw = outcome.buses["p_gen_mw"]["src"]
    assert 2.489 < supplied_mw <= 2.5
    assert outcome.generation_cost == pytest.approx(50 * supplied_mw / 4)


def test_the_figures_show_phases_and_coordinates():
    results = swapsim.run(case(EXAMPLE, BUSES), "nearest")
    ax = swapsim.plot_voltage_profile(results)
    assert {"phase 1", "phase 2", "phase 3"} < {text.get_text() for text in ax.get_legend().texts}
    drawn = np.concatenate([np.concatenate(lines.get_segments()) for lines in ax.collections])
    assert np.nanmin(drawn[:, 1]) == results.summary["min_voltage_pu"][0]
    stations = swapsim.plot_feeder(case(EXAMPLE, BUSES)).collections[-1]
    assert stations.get_offsets().tolist() == [[4.5, -0.6], [10.5, 4.0]]
    plt.close("all")


def test_a_feeder_with_no_load_of_its_own(tmp_path):
    master = written(tmp_path, SMALL.split("New Load")[0])
    outcome = swapsim.solve(case(master, "b", charge_rate_mw=0.05), "benders")
    assert Plain(master, "b").keeps_limits(outcome.load_mw)
    assert not Plain(master, "b").keeps_limits(outcome.load_mw + 0.05)
