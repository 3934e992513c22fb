import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from policies import load_policy
from sim import load_scenario
from sim.day.engine import Simulation, simulate
from sim.scenarios.randomness import Draws

DAYS = ROOT / "tests" / "stored" / "days"
each_day = pytest.mark.parametrize("day", ["outages", "roads", "trips"])


@each_day
@pytest.mark.parametrize("policy", ["nearest", "unaided"])
def test_a_seed_gives_the_day_of_the_release(day, policy):
    tables = simulate(load_scenario(DAYS / f"{day}.toml"), policy, Draws(1)).tables
    tables["intervals"]["total_cost"] -= tables["intervals"]["open_cost"]  # it settled nothing
    for name in ("swaps", "waiting", "abandoned", "intervals"):
        stored = pd.read_csv(DAYS / "expected" / f"{name}.csv")
        expected = stored[(stored["day"] == day) & (stored["policy"] == policy)].drop(columns="day")
        for column, values in expected.items():
            found = tables[name][column]
            if column in ("policy", "ev"):
                assert found.tolist() == values.tolist()
            else:
                assert found.to_numpy(float, na_value=np.nan) == pytest.approx(
                    values.to_numpy(float), rel=1e-6, abs=1e-6, nan_ok=True
                ), (name, column)


@each_day
def test_looking_at_vehicles_changes_no_result(day):
    scenario, rng = load_scenario(DAYS / f"{day}.toml"), np.random.default_rng(0)
    watched, policy = Simulation(scenario, Draws(1), "nearest", False), load_policy("nearest")
    world, seen = watched.world, set()

    def look():
        while True:
            yield world.env.timeout(rng.exponential(1.0))
            for ev in world.vehicles + world.out_of_service():
                minute = world.env.now + rng.uniform(-60, 60)
                seen.add((ev.position_at(minute), ev.kwh_at(minute), ev.odometer_at(minute)))
                ev.report()

    world.env.process(look())
    while watched.controller:
        watched.step(policy)
    assert len(seen) > 100
    for name, unwatched in simulate(scenario, "nearest", Draws(1)).tables.items():
        columns = [column for column in unwatched if column != "seconds"]
        pd.testing.assert_frame_equal(
            watched.recorder.log().tables[name][columns], unwatched[columns], check_exact=True
        )
