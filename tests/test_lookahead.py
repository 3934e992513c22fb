import numpy as np
import pytest

from experiments import run
from policies import Decision
from sim import load_scenario, solve
from sim.day.engine import simulate
from sim.scenarios.randomness import Draws


def test_it_moves_charging_off_the_peak_and_saves_after_settlement():
    results = run("day-tou", ["benders", "lookahead"], seed=1)
    benders, lookahead = results.summary.to_dict("records")
    assert lookahead["charging_cost"] < 0.9 * benders["charging_cost"]
    assert lookahead["vdv"] <= benders["vdv"]
    peak = results.intervals.query("17 <= hour < 21").groupby("policy")["charging_mw"].mean()
    assert peak["lookahead"] < 0.7 * peak["benders"]


def test_never_charging_is_no_saving():
    def idle(snapshot):
        return Decision(snapshot.distance_km.argmin(axis=1), promised=False, charge=[0] * 4)

    results = run(
        "day-tou", ["nearest", idle], evs=100, overrides={"day.hours": 6, "day.start_hour": 0}
    )
    usual, never = results.summary.to_dict("records")
    assert never["objective"] < usual["objective"]
    assert never["settled_objective"] >= usual["settled_objective"]


def forecasts(seed, error):
    seen = []

    def watch(snapshot):
        seen.append(snapshot.forecast)
        return Decision(snapshot.distance_km.argmin(axis=1), promised=False)

    scenario = load_scenario("day-tou", evs=50, **{"day.hours": 1, "forecast.error": error})
    simulate(scenario, watch, Draws(seed))
    return seen


def test_forecasts_do_not_know_the_draws():
    for one, other in zip(forecasts(0, 0), forecasts(1, 0), strict=True):
        assert (one.requests == other.requests).all()


def test_forecast_error_has_its_stated_size_and_spares_the_next_interval():
    truth = forecasts(0, 0)[0].price_per_mwh
    ratios = np.array([forecasts(seed, 0.2)[0].price_per_mwh / truth for seed in range(25)])
    assert (ratios[:, 0] == 1).all()
    assert ratios[:, 16:].std() == pytest.approx(0.2, rel=0.2)
    assert ratios[:, 16:].mean() == pytest.approx(1, abs=0.05)


def test_with_no_future_it_is_benders():
    scenario = load_scenario("paper")
    assert solve(scenario, "lookahead").objective == solve(scenario, "benders").objective
