import numpy as np
import pytest
from examples import EVENING, one_station

import swapsim
import swapsim as ss
from experiments import run
from policies import Decision, PolicyError
from policies.planning.horizon import Horizon
from sim import load_scenario, solve
from sim.day.engine import simulate
from sim.day.operator.forecaster import Forecaster
from sim.day.world.world import World
from sim.scenarios.inputs.outages import Out
from sim.scenarios.randomness import Draws


@pytest.mark.slow
def test_it_moves_charging_off_the_peak_and_saves_after_settlement():
    results = run("day-tou", ["benders", "lookahead"], seed=1)
    benders, lookahead = results.summary.to_dict("records")
    assert lookahead["charging_cost"] < 0.9 * benders["charging_cost"]
    assert lookahead["vdv"] <= benders["vdv"]
    peak = results.intervals.query("17 <= hour < 21").groupby("policy")["charging_mw"].mean()
    assert peak["lookahead"] < 0.7 * peak["benders"]


def forecasts(seed, error, hours=1):
    seen = []

    def watch(snapshot):
        seen.append(snapshot.forecast)
        return Decision(snapshot.distance_km.argmin(axis=1), promised=False)

    scenario = load_scenario("day-tou", evs=5, **{"day.hours": hours, "forecast.error": error})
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


def test_older_forecasts_add_nothing_to_the_latest():
    """The least-squares blend of all forecasts of one hour is no better than the latest."""
    scenario = load_scenario("day", evs=0, **{"forecast.error": 0.3, "day.hours": 240})
    draws = Draws(0)
    forecaster = Forecaster(world := World(scenario, draws, print), draws)
    ahead = [station.chargers for station in world.stations]
    made = [forecaster.at(k, Out(), ahead).load_scale for k in range(960)]
    truth = np.log(scenario.profiles.load[40:960:4])
    seen = np.log(  # each forecast has four entries for the hour; the latest is two hours ahead
        [
            [made[k - 1 - lead][lead + part] for lead in range(8, 20) for part in (0, 3)]
            for k in range(40, 960, 4)
        ]
    )
    latest = seen[:, 0] - truth
    blend = np.column_stack([np.ones(len(seen)), seen - seen[:, :1]])
    left = latest - blend @ np.linalg.lstsq(blend, latest, rcond=1e-9)[0]
    assert latest.std() == pytest.approx(0.3 * np.sqrt(2 / 4), rel=0.15)
    assert left.std() > 0.9 * latest.std()


def test_with_no_future_it_is_benders():
    scenario = load_scenario("paper")
    assert solve(scenario, "lookahead").objective == solve(scenario, "benders").objective


@pytest.mark.parametrize("policy", ["lookahead", "least-cost"])
def test_feeding_back_only_if_that_pays_for_the_wear(policy):
    def summary(wear):
        keys = {
            "stations.max_export_mw": 0.1,
            "costs.wear_per_mwh": wear,
            "profiles.price": [500, 10] * 4,
        }
        scenario = one_station(3, 0, 10, interval_min=30, day={"hours": 3}, forecast={"hours": 8})
        return swapsim.run(scenario | {"feeder": "sce56"}, policy, overrides=keys).summary.iloc[0]

    cheap, dear = summary(50), summary(2000)
    assert dear["exported_mwh"] == 0 < cheap["exported_mwh"]
    assert cheap["wear_cost"] == pytest.approx(50 * cheap["exported_mwh"])
    with pytest.raises(PolicyError, match="export rule"):
        swapsim.run(one_station(1, 1, 5), lambda snapshot: Decision({}, export_mw=[0.1]))


@pytest.mark.parametrize(("batteries", "plans"), [(40, 2), (1, 8)])
def test_a_plan_lasts_an_hour_unless_stock_is_scarce(batteries, plans, monkeypatch):
    solve, solved = Horizon.solve, []
    monkeypatch.setattr(Horizon, "solve", lambda self: solved.append(self) or solve(self))
    keys = {"day.hours": 2, "forecast.hours": 2, "stations.batteries": batteries}
    ss.run("day", "lookahead", overrides=EVENING | keys)
    assert len(solved) == plans
