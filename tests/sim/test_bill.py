"""Demand charges, carbon and a station's own solar, and `least-cost` under them."""

import numpy as np
import pandas as pd
import pytest

import swapsim
from feeders import InputError
from feeders.notes import collect_notes
from policies.planning.horizon import MINIMISED_TERMS
from sim.measures.terms import TERMS, cost_parts

MORNING = {"day.start_hour": 9, "day.hours": 3}
CO2 = [0.2, 0.3, 0.4, 0.5] * 6
TARIFF = MORNING | {
    "costs": {
        "demand_per_kw_month": 15,
        "per_tonne_co2": 80,
        "per_vdv_hour": 900,
        "per_unserved": 3,
    },
    "generators": [{"bus": 4, "co2_t_per_mwh": 0.7}, {"bus": 26, "co2_t_per_mwh": 0.1}],
    "profiles.co2": CO2,
    "profiles.pv": [0.8],
    "stations.1.solar_mw": 0.3,
    "stations.1.max_export_mw": 0.05,
    "requests.scale": 1.6,
}


def summary(scenario, policy, **keys):
    return swapsim.run(scenario, policy, overrides=keys).summary.iloc[0]


@pytest.mark.parametrize("more", [{}, {"day.warmup_hours": 1, "interval_min": 30}])
def test_the_bill_from_the_stored_tables_alone(tmp_path, more):
    swapsim.run("day-cars", "unaided", overrides=TARIFF | more, out=tmp_path)
    total, intervals, stations, dispatch = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ("summary", "intervals", "stations", "dispatch")
    )
    total, hours = total.iloc[0], more.get("interval_min", 15) / 60
    draw_mw = stations["charging_mw"] - stations["solar_mw"] - stations["export_mw"]
    peaks_kw = 1e3 * draw_mw.groupby(stations["station"]).max().clip(lower=0).sum()
    assert total["demand_cost"] == pytest.approx(15 * peaks_kw * 3 / 730)

    p_mw = dispatch.pivot(index="interval", columns="bus", values="p_gen_mw")
    bought = intervals["bought_co2_t_per_mwh"]
    assert bought.tolist() == pytest.approx(np.array(CO2)[intervals["hour"].astype(int)])
    co2_t = hours * (bought * p_mw[1].clip(lower=0) + 0.7 * p_mw[4] + 0.1 * p_mw[26]).sum()
    assert total["co2_t"] == pytest.approx(co2_t) and total["co2_cost"] == pytest.approx(80 * co2_t)
    local = p_mw[[4, 26, 34]]
    generation = (
        120 * p_mw[1] + 1.2 * p_mw[1] ** 2 + (80 * local + 0.4 * local**2).sum(axis=1)
    ).sum()
    assert total["generation_cost"] == pytest.approx(hours * generation)

    assert total["unserved_cost"] == 3 * total["unserved_requests"] > 0
    assert total["vdv_cost"] == pytest.approx(900 * total["vdv_hours"])
    parts = ["generation_cost", "energy_debt", "open_cost", *(term.name for term in TERMS)]
    assert total["total_cost"] == pytest.approx(total[parts].sum())
    assert cost_parts(total.to_frame().T).to_numpy(float).sum() == pytest.approx(
        total["controllable_cost"]
    )


def test_the_dispatch_sees_the_price_of_carbon_and_base_load_bears_its_own():
    keys = MORNING | {"requests.scale": 0, "profiles.co2": [0.0]}
    keys["generators"] = [{"bus": bus, "co2_t_per_mwh": 0.9} for bus in (4, 26, 34)]
    free, priced = (
        summary("day-cars", "unaided", **keys, **{"costs.per_tonne_co2": p}) for p in (0, 100)
    )
    assert (
        priced["co2_t"] == pytest.approx(priced["base_co2_t"])
        and priced["co2_t"] < free["co2_t"] / 4
    )
    assert priced["controllable_cost"] == pytest.approx(0, abs=1e-4)


def test_generators_without_emissions_are_named():
    [warning] = [w for w in swapsim.load_scenario("day-cars", **TARIFF).warnings if "co2" in w]
    assert "bus 34 has no co2_t_per_mwh" in warning


def test_export_earns_no_credit():
    keys = MORNING | {
        "feeder": "sce56",
        "load_scale": 0.2,
        "profiles.co2": [0.5],
        "requests.scale": 0,
    }
    results = swapsim.run("day-cars", "unaided", overrides=keys)
    assert results.dispatch.query("bus == 1")["p_gen_mw"].max() < -0.5
    assert results.summary["co2_t"][0] == 0


@pytest.mark.parametrize(("export_mw", "used_mw"), [(0, 0.02), (0.005, 0.025), (1, 0.03)])
def test_solar_beyond_use_and_export_is_curtailed(export_mw, used_mw):
    """Two batteries draw 10 kW each, through a connection of 5 kW and from a plant of 30."""
    station = {"bus": 5, "x_km": 0, "y_km": 0, "batteries": 2, "charged": 0, "solar_mw": 0.06}
    station |= {"max_export_mw": export_mw, "max_mw": max(export_mw, 0.005)}
    keys = {"feeder": "sce56-swap", "evs": 0, "stations": [station], "day": {"hours": 0.5}}
    results = swapsim.run(keys | {"profiles": {"pv": [0.5]}}, "unaided")
    first = results.stations.iloc[0]
    assert (first["charging_mw"], first["solar_mw"]) == pytest.approx((0.02, used_mw))
    assert results.summary["summed_peaks_kw"][0] == 0
    assert (results.intervals["generation_cost"] <= results.intervals["base_cost"] + 1e-6).all()


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("co2", 0.4),
        ("Carbon intensity (gCO2eq/kWh)", 400),
        ("co2_kg_per_mwh", 400),
        ("co2 (lb/MWh)", 881.85),
    ],
)
def test_a_table_of_emissions_in_its_own_unit(header, value):
    table = {"file": pd.DataFrame({"hour": range(24), header: value}), "column": header}
    co2 = swapsim.load_scenario("day", **{"profiles.co2": table}).profiles.co2
    assert co2 == pytest.approx(0.4, rel=1e-4)


@pytest.mark.parametrize("co2", [[400], pd.DataFrame({"hour": range(24), "co2": 400})])
def test_grams_are_not_taken_for_tonnes(co2):
    with pytest.raises(InputError, match="co2"):
        swapsim.load_scenario("day", **{"profiles.co2": co2})


@pytest.mark.slow
def test_the_bound_stays_true_and_says_what_it_leaves_out():
    keys = {key: v for key, v in TARIFF.items() if "stations" not in key and key != "profiles.pv"}
    with collect_notes() as notes:
        results = swapsim.run(
            "day-cars", ["informed", "least-cost"], overrides=keys | {"day.hindsight": True}
        )
    assert any("leaves out demand_cost, vdv_cost, unserved_cost" in note for note in notes)
    total = results.summary
    assert (total["regret"] >= total["demand_cost"] + total["unserved_cost"]).all()


def test_the_planner_knows_only_terms_that_exist():
    assert set(MINIMISED_TERMS) <= {term.name for term in TERMS}


@pytest.mark.slow
def test_least_cost_finds_a_cap_under_a_demand_charge():
    keys = {"costs.demand_per_kw_month": 15}
    own, capped = (
        summary("day-tou", "least-cost", **keys, **{"stations.max_mw": mw}) for mw in (None, 0.5)
    )
    assert own["summed_peaks_kw"] < 2200
    assert own["controllable_cost"] < 1.03 * capped["controllable_cost"]


@pytest.mark.slow
def test_least_cost_decides_alike_in_any_currency():
    generators, day = (
        swapsim.load_feeder("sce56-swap").generators,
        swapsim.load_scenario("day-cars"),
    )

    def swaps(f):
        keys = {"day.start_hour": 12, "day.hours": 8, "forecast.error": 0.3, "alpha": 0.02 * f}
        keys["profiles.price"] = [f * price for price in day.settings.profiles.price]
        keys["costs"] = {"idle_per_h": 10 * f, "abandoned": 20 * f, "demand_per_kw_month": 15 * f}
        keys["generators"] = [
            {"bus": g.bus, "cost_per_mwh": f * g.cost_per_mwh, "cost_per_mw2h": f * g.cost_per_mw2h}
            for g in generators
        ]
        return swapsim.run("day-cars", "least-cost", overrides=keys).swaps[
            ["station", "started_min"]
        ]

    assert swaps(150).to_numpy(float) == pytest.approx(swaps(1).to_numpy(float), abs=1e-3)


@pytest.mark.slow
def test_least_cost_holds_its_own_at_unequal_stations_and_hourly_intervals():
    places = [(50, 1, 3.4, 6), (43, 0.5, 0.9, 12), (5, 1.5, 3.3, 40), (31, 1.2, 0.6, 3)]
    stations = pd.DataFrame(places, columns=["bus", "x_km", "y_km", "batteries"]).assign(bays=2)
    keys = {"feeder": "sce56-swap", "interval_min": 60, "charge_rate_mw": 0.06, "load_scale": 0.6}
    keys |= {"day": {}, "stations": stations, "stations.1.chargers": 2}
    keys["requests"] = {"per_hour": 40, "patience_min": 60, "soc": [0.05, 0.6]}
    costs = swapsim.sweep(keys, ["informed", "least-cost"], runs=3, jobs=1).runs
    informed, least_cost = costs.groupby("policy")["controllable_cost"].mean()
    assert least_cost < 1.05 * informed
