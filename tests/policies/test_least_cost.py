from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import EVENING, one_station
from hypothesis import given, settings
from hypothesis import strategies as st

import swapsim as ss
from feeders.errors import SolverError
from feeders.opf.grid_cost import Grid
from policies.planning.grid_planes import GridPlanes
from sim.day.engine import simulate
from sim.scenarios.randomness import Draws

SHORT = {"day.hours": 3, "day.start_hour": 16, "forecast.hours": 3}


def day(scenario, policy, keys, seed=0):
    return simulate(ss.load_scenario(scenario, **keys), policy, Draws(seed))


def foretold(scenario, keys):
    """Each swap, beside what the snapshot said of it when its EV was sent to the nearest."""
    said = {}

    def watch(snapshot):
        decision = ss.load_policy("nearest")(snapshot)
        for i, (ev, j) in enumerate(zip(snapshot.ev_ids, decision.assignment, strict=True)):
            said.setdefault(ev, []).append(
                (snapshot.drive_min[i, j], snapshot.expected_wait_min[i, j])
            )
        return replace(decision, standing_rule=watch)

    swaps = day(scenario, watch, keys).tables["swaps"]
    return swaps, np.array([said[ev].pop(0) for ev in swaps["ev"]]).T


def test_taxis_arrive_when_the_snapshot_said():
    swaps, (drive_min, _) = foretold("day", EVENING | {"day.hours": 2})
    assert drive_min == pytest.approx(swaps["arrived_min"] - swaps["assigned_min"])


@pytest.mark.parametrize(("batteries", "bays"), [(60, 1), (60, 2), (12, 8)])
def test_the_expected_wait_is_the_real_one_where_nobody_is_overtaken(batteries, bays):
    keys = {
        "stations.bays": bays,
        "stations.swap_min": 6,
        "interval_min": 15,
        "day.warmup_hours": 0,
    }
    swaps, (_, wait_min) = foretold(one_station(2.5, 10 * bays**0.3, batteries), keys)
    assert swaps["queue_min"].max() > 1
    assert wait_min == pytest.approx(swaps["queue_min"], abs=1e-3)


def test_a_connection_of_half_a_charger_doubles_the_time_to_fill():
    def wait_min(max_mw):
        station = {"bus": 5, "x_km": 1, "y_km": 1, "batteries": 1, "charged": 0, "max_mw": max_mw}
        cars = pd.DataFrame({"minute": [0], "x_km": 1, "y_km": 1})
        keys = {"feeder": "sce56-swap", "stations": [station], "requests": cars, "day": {}}
        return ss.Day(keys).snapshot.expected_wait_min.item()

    assert (wait_min(0.01), wait_min(0.005)) == pytest.approx((96, 192))  # it lacks 16 kWh


def test_a_single_interval_has_no_times_but_knows_what_the_grid_carries():
    snapshot = ss.solve("paper", "nearest").snapshot
    assert snapshot.drive_min is snapshot.expected_wait_min is snapshot.idle_per_h is None
    assert snapshot.grid.carries([0.5] * 4)


@pytest.mark.parametrize("charging", [(100, 62, 70, 70), (100, 57, 70, 70)])
def test_carries_is_the_test_of_the_log(charging):
    keys = {"profiles.load": [1.0], "evs": 0, "day.hours": 0.25, "stations.charged": 0}
    keys |= {f"stations.{j}.batteries": n for j, n in enumerate(charging)}
    stepped, load_mw = ss.Day("day", overrides=keys), 0.01 * np.array(charging)
    grid = stepped.snapshot.grid
    assert grid.cost(load_mw) is not None  # the relaxation carries both
    peak_vdv = stepped.step(ss.Decision({}))["peak_vdv"]
    assert grid.carries(load_mw) == (peak_vdv == 0) == (charging[1] == 57)


def test_informed_sends_each_ev_at_once_to_a_battery_that_is_free():
    swaps = day("day-cars", "informed", SHORT | {"stations.batteries": 40}).tables["swaps"]
    assert (swaps["assigned_min"] == swaps["asked_min"]).all()
    assert (swaps["station"] == swaps["nearest_station"]).mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "keys", "saving"),
    [("day", {"evs": 900}, 300), ("day-tou", {}, 700), ("day-cars", {"requests.scale": 1.2}, 0)],
)
def test_it_keeps_the_limits_and_costs_less_than_informed(scenario, keys, saving):
    ours, theirs = (day(scenario, p, keys, seed=7).figures() for p in ("least-cost", "informed"))
    assert ours["total_cost"] < theirs["total_cost"] - saving
    assert ours["peak_vdv"] == 0 < theirs["peak_vdv"]


def test_it_does_not_know_when_the_run_ends():
    short, long = (
        day("day-cars", "least-cost", SHORT | {"day.hours": hours}).tables["stations"]
        for hours in (1, 2)
    )
    assert short.equals(long[: len(short)])


ODD_KEYS = {
    "stations.0.batteries": [0, 1],
    "stations.chargers": [0, 3],
    "stations.1.max_mw": [0, 0.1],
    "stations.max_export_mw": [0.3],
    "stations.swap_min": [0, 20],
    "stations.charged": [0],
    "interval_min": [5, 60],
    "alpha": [0, 5],
    "costs.idle_per_h": [0],
    "costs.abandoned": [0],
    "requests.patience_min": [0, None],
    "requests.scale": [0, 3],
    "requests.soc": [0.01, 0.95],
    "fleet.ignore_advice": [0.5],
    "forecast.hours": [0.25],
    "forecast.error": [0.5],
    "profiles.price": [[0], [30, 900]],
    "outages": [[{"station": 16, "from_hour": 16, "to_hour": 17}]],
    "evs": [20],
}


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.sampled_from(["least-cost", "lookahead"]),
    st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in ODD_KEYS.items()}),
)
def test_on_odd_days_it_plans_without_failing_and_keeps_the_limits(policy, keys):
    intervals = day("day-cars", policy, SHORT | {"day.hours": 2} | keys).tables["intervals"]
    assert (intervals["policy_status"] == "feasible").all()
    assert (intervals["peak_vdv"][1:] == 0).all()  # nobody controls the first interval's charging


def test_a_plan_goes_on_where_the_solvers_stall_at_a_limit(monkeypatch):
    def stalls(*_, **__):
        raise SolverError("at the edge")

    grid = Grid(ss.load_feeder("sce56-swap"), (16,))
    monkeypatch.setattr(grid, "cost_without_v_min", stalls)
    planes = GridPlanes(grid, np.array([5.0]), None)
    assert max(plane.constant + plane.slope[0] * 5 for plane in planes.limits) > 0
