"""The bound with hindsight lies under every run that it covers, and not far under the best."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from experiments import run
from feeders import InputError, load_feeder
from feeders.notes import collect_notes
from policies import Decision, load_policy
from policies.charging_curve import ChargingCurve
from sim import load_scenario
from sim.day.engine import Simulation, simulate
from sim.day.world.station import Station
from sim.hindsight import program
from sim.hindsight import program as proof
from sim.hindsight.program import DayModel, GenerationCost, hindsight_cost
from sim.hindsight.station import WholeLevels
from sim.scenarios.randomness import Draws

TOWN = ROOT / "tests" / "stored" / "days" / "town.json"


def cars(**keys):
    with collect_notes():
        return load_scenario("day-cars", **{"day.hindsight": True} | keys)


def random_day(rng):
    """Scarce batteries, queues, stranded cars, roads, negative prices and VDV all occur."""

    def one_of(*values):
        return values[rng.integers(len(values))]

    stations = [
        {
            "bus": bus,
            "x_km": 4 * rng.random(),
            "y_km": 4 * rng.random(),
            "batteries": (batteries := one_of(0, 2, 3, 5, 12)),
            "charged": one_of(batteries, batteries // 2),
            "chargers": one_of(None, 1, 3),
            "max_mw": one_of(None, 0.15, 0.6),
            "bays": one_of(1, 1, 2),
            "swap_min": one_of(0, 1, 4.5, 7),
        }
        for bus in (16, 5, 43)[: one_of(1, 2, 3)]
    ]
    keys = {
        "stations": stations,
        "interval_min": one_of(10, 15, 30),
        "alpha": one_of(0.02, 1),
        "charge_rate_mw": one_of(0.06, 0.12, 0.4),
        "day.hours": one_of(1, 3),
        "day.start_hour": 16,
        "day.steady": one_of(False, False, False, True),
        "profiles.price": rng.choice([-20, 50, 120, 240], 24).tolist(),
        "profiles.load": [one_of(0.6, 1.0)],
        "charging.taper_above_soc": one_of(0, 0.8, 0.8, 1),
        "costs.abandoned": one_of(0, 20),
        "fleet.ignore_advice": one_of(0, 0.3),
        "fleet.recovery_min": one_of(0, 45),
        "requests.per_hour": one_of(0, 4, 10, 10, 25),
        "requests.soc": one_of([0.05, 0.61], [0, 0.01], [0.5, 1]),
        "requests.patience_min": one_of(None, 0, 5, 20),
        "outages": one_of([], [{"generator": 26, "from_hour": 16.5, "to_hour": 17}]),
    }
    if rng.random() < 0.2:
        keys["city"] = {"roads": str(TOWN), "route": one_of("shortest", "fastest")}
        for station in stations:
            east, north = station.pop("x_km") / 4, station.pop("y_km") / 4
            station |= {"lat": 40 + 0.018 * north, "lon": -74 + 0.024 * east}
    return cars(**keys)


def random_policy(rng):
    """It mixes `informed` with random stations, holding back, and limits on charging."""
    informed, (astray, holds, limits) = load_policy("informed"), rng.choice([0, 0, 0.5], 3)

    def policy(snapshot):
        decision = informed(snapshot)
        if rng.random() < astray:
            sent = [rng.choice([-1, *np.flatnonzero(reach)]) for reach in snapshot.in_range]
            decision = Decision(sent, promised=False)
        charge = rng.integers(0, 3, len(snapshot.stock)) if rng.random() < limits else None
        rule = None if rng.random() < holds else policy
        return replace(decision, charge=charge, standing_rule=rule)

    return policy


def watched(scenario, policy, draws):
    """A finished simulation, and by station and interval what each battery lacked around it."""
    begin, end = Station.begin_interval, Station.end_interval
    lacked, before = [[] for _ in scenario.batteries], {}

    def beginning(station, *arguments):
        before[station] = {battery: battery.lacking_kwh for battery in station.chargers}
        begin(station, *arguments)

    def ending(station):
        done, taken = end(station), set(station.full_since) | set(station.chargers)
        after = [b.lacking_kwh if b in taken else 0.0 for b in before[station]]
        lacked[station.index].append((list(before[station].values()), after))
        return done

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Station, "begin_interval", beginning)
        patch.setattr(Station, "end_interval", ending)
        simulation = Simulation(scenario, draws, "random", False)
        while simulation.controller:
            simulation.step(policy)
    return simulation, [own[: scenario.settings.intervals] for own in lacked]


def swaps_of(world):
    """Each served car's station and start, with open requests as they are settled."""
    return {
        i: (r.goal.index, r.booking.started_min if r.swapped_min >= 0 else world.env.now)
        for i, r in enumerate(world.requests)
        if not r.abandoned_min >= 0
    }


def pinned(model, simulation, lacked):
    """Equations that hold the program's decisions to those of the run."""
    swaps, log = swaps_of(simulation.world), simulation.recorder.log()
    pins = [model.gives_up == np.array([i not in swaps for i in range(len(model.cars))], float)]
    for j, station in enumerate(model.stations):
        slot = {
            i: (minute + 1e-12) // station.slot_min for i, (at, minute) in swaps.items() if at == j
        }
        assert slot.keys() <= set(station.visits.car)
        start = np.array([slot.get(i, np.nan) for i in station.visits.car])
        assert not (start < station.arrival_slot).any()
        whole, dropped = np.arange(1, station.levels.top + 1), []
        for before, after in lacked[j]:
            high, low = (station.levels.of(kwh)[:, None] for kwh in (before, after))
            dropped.append((np.minimum(high, whole) - np.maximum(low, whole - 1)).clip(0).sum(0))
        pins += [
            station.at_once == 1.0 * (start == station.arrival_slot),
            station.later == 1.0 * (start > station.arrival_slot),
            station.begun == (start[:, None] <= np.arange(station.begun.size)).sum(axis=0),
            station.dropping == np.array(dropped),
            station.load_mw == log.tables["stations"].query("station == @j")["charging_mw"].values,
        ]
    return pins


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_real_run_is_feasible_in_the_program_and_costs_no_more_there(seed):
    rng, draws = np.random.default_rng(seed), Draws(seed)
    scenario = random_day(rng)
    simulation, lacked = watched(scenario, random_policy(rng), draws)
    log = replace(simulation.recorder.log(), hindsight_cost=hindsight_cost(scenario, draws))
    if np.isnan((figures := log.figures())["regret"]):
        assert not log.intervals["status"].isin(["ok", "voltage_violation"]).all()
        return
    model, generation = DayModel(scenario, draws), GenerationCost(scenario)
    for k, load_mw in log.tables["stations"].groupby("interval")["charging_mw"]:
        for point in (load_mw.to_numpy(), rng.random() * model.most_mw[k]):
            generation.touch(k, point)  # the tangent at the run's own load is the hardest
    free = model.problem(generation)
    held = cp.Problem(free.objective, free.constraints + pinned(model, simulation, lacked))
    held.solve(cp.HIGHS, presolve="off")
    assert held.status == "optimal"
    assert held.value <= figures["total_cost"] + 1e-3
    assert figures["regret"] >= -1e-3
    largest = max(np.abs(v.value).max(initial=0) for v in free.variables())
    assert largest <= model.largest(generation) + 1e-6


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(5, 400), st.floats(0, 1), st.floats(0.02, 2))
def test_the_levels_enclose_what_a_battery_lacks(rate_kw, taper, interval_h):
    levels, lacking_kwh = (
        WholeLevels(ChargingCurve(75, rate_kw, 0.9, taper), interval_h),
        np.arange(76.0),
    )
    mix = levels.mix(lacking_kwh)
    assert mix.sum(axis=1) == pytest.approx(1)
    assert (mix @ levels.least_kwh <= lacking_kwh + 1e-6).all()
    assert (mix @ levels.most_kwh >= lacking_kwh - 1e-6).all()


@pytest.mark.parametrize("tolerance", [1e-8, 1e-2])
@pytest.mark.parametrize("seed", range(5))
def test_the_proof_holds_however_roughly_the_program_is_solved(monkeypatch, seed, tolerance):
    for option in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        monkeypatch.setitem(proof.OPTIONS, option, tolerance)
    rng, x = np.random.default_rng(seed), cp.Variable(30)
    a, c = rng.normal(size=(20, 30)), rng.normal(size=30)
    b = a @ rng.random(30)
    rules = [a[:5] @ x == b[:5], a[5:] @ x <= b[5:], x >= 0, x <= 3]
    least = 7 + linprog(c, a[5:], b[5:], a[:5], b[:5], bounds=(0, 3)).fun
    bound = proof.proved_minimum(cp.Problem(cp.Minimize(c @ x + 7), rules), largest=3)
    assert least - 200 * tolerance <= bound <= least + 1e-9


@pytest.mark.slow
def test_where_nothing_is_scarce_the_bound_meets_the_best_schedule():
    """One station and a few cars, so all that is left to choose is when to charge."""
    station = {"bus": 5, "x_km": 2, "y_km": 2, "batteries": 20, "bays": 8}
    keys = {"stations": [station], "interval_min": 60, "day.hours": 5, "day.start_hour": 0}
    keys |= {"profiles.price": [100, 100, 240, 90, 240] + [100] * 19, "charge_rate_mw": 0.1}
    scenario = cars(**keys, **{"requests.per_hour": 2, "charging.taper_above_soc": 1})
    informed, costs = load_policy("informed"), []
    for charges in product([0, 20], repeat=4):

        def policy(snapshot, charges=(*charges, 0)):
            return replace(informed(snapshot), charge=[charges[round(snapshot.hour)]])

        costs.append(simulate(scenario, policy, Draws()).figures()["total_cost"])
    assert max(costs) > min(costs) + 10
    assert min(costs) - 0.05 <= hindsight_cost(scenario, Draws()) <= min(costs)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"evs": 3}, "taxi's requests depend on the policy"),
        ({"requests": None}, "no private cars"),
        ({"day.warmup_hours": 1}, "warm-up"),
        ({"stations.0.max_export_mw": 0.1}, "feeding back"),
        ({"outages": [{"station": 5, "from_hour": 4, "to_hour": 5}]}, "outage"),
        ({"day.hours": 24, "interval_min": 1, "charge_rate_mw": 0.01}, "variables"),
        ({"grid.line_limit_mva": 0.3}, "already overloaded"),
    ],
)
def test_a_day_without_a_true_bound_is_refused_before_it_runs(keys, reason):
    def never(_):
        raise AssertionError

    with collect_notes(), pytest.raises(InputError, match=f"day.hindsight: .*{reason}"):
        run("day-cars", never, overrides={"day.hindsight": True, "day.hours": 1} | keys)


def test_an_opendss_feeder_is_refused():
    from opendss_cases import EXAMPLE, case  # skips the test if OpenDSS is not installed

    bus = load_feeder(EXAMPLE).network.bus_ids[3]
    keys = case(
        EXAMPLE, [bus], evs=0, day={"hours": 1, "hindsight": True}, requests={"per_hour": 4}
    )
    with collect_notes(), pytest.raises(InputError, match=r"day\.hindsight: .*unbalanced"):
        run(keys, "informed")


def test_both_ways_to_factorise_give_one_bound(monkeypatch):
    keys = {"day.hindsight": True, "day.hours": 0.5, "day.start_hour": 10}
    scenario = load_scenario("day-cars", **keys)
    sparse = program.hindsight_cost(scenario, Draws())
    monkeypatch.setattr(program, "FEW_STATIONS", 0)
    assert program.hindsight_cost(scenario, Draws()) == pytest.approx(sparse, abs=1e-3)


def test_a_day_with_no_cars_has_the_cost_of_base_load():
    keys = {"day.hindsight": True, "day.hours": 0.5, "requests.scale": 0}
    scenario = load_scenario("day-cars", **keys)
    base_cost = sum(state.cost_per_h for state in scenario.base_states) / 4
    assert program.hindsight_cost(scenario, Draws()) == pytest.approx(base_cost, abs=1e-3)
