"""Stepping through a day by hand, and as a Gymnasium environment."""

import json
import pickle
from dataclasses import is_dataclass

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from test_measures import EVENING

import swapsim as ss
from feeders.opf.dispatch import dispatch
from feeders.opf.grid_cost import grid_of
from feeders.opf.redispatch import Redispatch

SHORT = EVENING | {"day.hours": 2}


@pytest.mark.parametrize("name", ["benders", "posted", "lookahead"])
def test_stepping_gives_exactly_what_run_gives(name):
    keys = SHORT | {"day.warmup_hours": 0.5, "forecast.hours": 2}
    day, policy, rows = ss.Day("day", seed=1, overrides=keys, label=name), ss.load_policy(name), []
    while not day.done:
        rows.append(day.step(policy(day.snapshot)))
    stepped, whole = day.results(), ss.run("day", name, seed=1, overrides=keys)
    assert [row["interval"] for row in rows] == list(range(-2, 8))
    assert [row["total_cost"] for row in rows[2:]] == whole.intervals["total_cost"].tolist()
    for table in whole.manifest["tables"]:
        one, other = (
            getattr(r, table).drop(columns="seconds", errors="ignore") for r in (stepped, whole)
        )
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_the_snapshot_shows_what_the_logs_show_later():
    day, seen = ss.Day("day", overrides=SHORT | {"stations.batteries": 2}), []
    while not day.done:
        seen.append(day.snapshot)
        day.step(ss.load_policy("unaided")(day.snapshot))
    results = day.results()
    requests = pd.concat([results.swaps, results.waiting])
    for k, snapshot in list(enumerate(seen))[1:]:
        assert snapshot.hour == 15 + k / 4
        assert snapshot.last_interval["idle_cost"] == results.intervals["idle_cost"][k - 1]
        assert "total_cost" not in snapshot.last_interval  # it would give away later prices
        assert (
            snapshot.queue.tolist()
            == results.stations.query("interval == @k - 1")["queue"].tolist()
        )
        driving = (requests["assigned_min"] <= 15 * k) & ~(requests["arrived_min"] <= 15 * k)
        assert snapshot.on_the_way.sum() == driving.sum()
    assert seen[-1].queue.sum() > 3


def test_positions_and_waits_are_those_of_the_evs_that_ask():
    day = ss.Day("day", overrides=SHORT)
    for _ in range(4):
        day.step(ss.Decision({}))
    snapshot = day.snapshot
    parked = snapshot.waited_min > 15
    straight = np.linalg.norm(snapshot.position_km[:, None] - snapshot.station_position_km, axis=2)
    assert parked.sum() > 3
    assert snapshot.distance_km[parked] == pytest.approx(straight[parked])
    with pytest.warns(UserWarning, match="Only 4 of 8 intervals"):
        so_far = day.results()
    assert "Only 4 of 8" in so_far.manifest["warnings"][-1]
    assert snapshot.waited_min.tolist() == so_far.waiting["wait_min"].tolist()


@pytest.mark.parametrize("name", ["benders", "capped", "posted", "lookahead"])
def test_a_built_in_policy_that_is_used_again_has_forgotten_the_day_before(name):
    policy, keys = ss.load_policy(name), EVENING | {"day.hours": 1, "forecast.hours": 2}
    intervals = ss.run("day", {"first": policy, "again": policy}, overrides=keys).intervals
    assert intervals["total_cost"][:4].tolist() == intervals["total_cost"][4:].tolist()


def writable_arrays(value, path):
    if isinstance(value, np.ndarray):
        return [path] * value.flags.writeable
    if isinstance(value, tuple):
        return [found for part in value for found in writable_arrays(part, path)]
    names = [n for n in dir(value) if not n.startswith("_")] if is_dataclass(value) else []
    return [found for n in names for found in writable_arrays(getattr(value, n), f"{path}.{n}")]


@pytest.mark.parametrize("limits", [{}, {"stations.max_mw": 0.5, "stations.max_export_mw": 0.2}])
def test_a_snapshot_can_be_saved_but_not_written_to(limits):
    outage = {"outages": [{"station": 5, "from_hour": 15, "to_hour": 16}]} if limits else {}
    day = ss.Day("day-tou", overrides=SHORT | limits | outage)
    day.step(ss.Decision({}))
    snapshot = day.snapshot
    assert writable_arrays(snapshot, "snapshot") == []
    saved, policy = pickle.loads(pickle.dumps(snapshot)), ss.load_policy("min-distance")
    assert list(policy(saved).assignment) == list(policy(snapshot).assignment)
    assert json.loads(json.dumps(snapshot.last_interval))["interval"] == 0


def test_a_broken_rule_leaves_the_day_as_it_was():
    day = ss.Day("day", overrides=SHORT)
    with pytest.raises(ss.PolicyError, match="known-ids"):
        day.step(ss.Decision({"nobody": 0}))
    assert day.step(ss.Decision({}))["interval"] == 0
    with pytest.raises(ss.PolicyError, match="ZeroDivisionError"):
        day.step(ss.Decision({}, standing_rule=lambda _: 1 / 0))
    with pytest.raises(ss.PolicyError, match="cannot go on"):
        day.step(ss.Decision({}))


def test_solving_from_the_last_optimum_gives_what_a_fresh_dispatch_gives():
    rng, redispatch, statuses = np.random.default_rng(0), Redispatch(), set()
    for scale in (0.6, 0.8, 1.0):
        grid = grid_of(ss.load_feeder("sce56-swap").at(scale), (5, 16, 31, 43))
        for load_mw in rng.uniform([0.4, 0.3, 0.4, 0.4], [1.2, 1.0, 1.0, 1.0], (12, 4)):
            quick, fresh = redispatch.dispatch(grid, load_mw), dispatch(grid, load_mw)
            statuses.add(fresh.status)
            assert quick.status == fresh.status
            assert (quick.cost_per_h, quick.vdv) == pytest.approx(
                (fresh.cost_per_h, fresh.vdv), abs=1e-4
            )
    assert statuses == {"ok", "voltage_violation"}


def test_a_floor_that_the_grid_cannot_carry_is_never_approved():
    grid, load_mw = (
        grid_of(ss.load_feeder("sce56-swap"), (5, 16, 31, 43)),
        np.array([1.2, 0.54, 1.15, 1.15]),
    )
    assert grid.cost(load_mw) is not None  # only the relaxation carries it
    assert Redispatch().load_to_shed(grid, load_mw, load_mw) is not None


def episode(env, actions, seed):
    steps = [env.reset(seed=seed)[0].tolist()]
    for action in actions:
        seen, reward, done, _, _ = env.step(action)
        steps.append((seen.tolist(), reward, done))
    return steps


def test_the_environment_passes_the_checker_and_repeats():
    env = ss.make_env("day", overrides=SHORT)
    check_env(env, skip_render_check=True)
    actions = np.random.default_rng(0).uniform(-1, 1, (8, 8))
    assert episode(env, actions, 3) == episode(env, actions, 3) != episode(env, actions, None)
    assert [step[2] for step in episode(env, actions, 3)[1:]] == [False] * 7 + [True]


@pytest.mark.parametrize("vector", ["SyncVectorEnv", "AsyncVectorEnv"])
def test_vector_environments(vector):
    options = {"context": "spawn"} if vector.startswith("Async") else {}
    envs = getattr(gymnasium.vector, vector)(
        [lambda: ss.make_env("day", overrides=SHORT)] * 2, **options
    )
    envs.reset(seed=5)
    rewards = [envs.step(np.ones((2, 8)))[1] for _ in range(10)]
    envs.close()
    alone = episode(ss.make_env("day", overrides=SHORT), np.ones((8, 8)), 6)
    assert [pair[1] for pair in rewards[:8]] == [step[1] for step in alone[1:]]


def test_an_agents_rewards_add_up_to_its_cost_as_a_policy():
    def agent(seen):
        return np.tanh(seen[-8:] + np.repeat([0, 2], 4))

    keys = SHORT | {"evs": 140, "stations.batteries": 20}
    env, total = ss.make_env("day", overrides=keys, penalty=1000), 0.0
    env.reset(seed=2)
    seen, done = env.reset()[0], False
    while not done:
        seen, reward, done, _, _ = env.step(agent(seen))
        total += reward
    runs = ss.sweep({"extends": "day"} | keys, ss.agent_policy(agent), seed=2, runs=2, jobs=1).runs
    assert runs["vdv_hours"][1] > 0
    assert -total == pytest.approx(runs["total_cost"][1] + 1000 * runs["vdv_hours"][1])


def test_a_reward_of_ones_own():
    env = ss.make_env("day", overrides=SHORT, reward=lambda row: row["swaps"])
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.ones(8))
    assert reward == info["swaps"] > 0


@pytest.mark.parametrize(
    ("options", "action", "message"),
    [
        ({"penalty": np.nan}, np.ones(8), "penalty is"),
        ({"penalty": -1}, np.ones(8), "penalty is"),
        ({"reward": 3}, np.ones(8), "reward is a function"),
        ({"reward": lambda _: np.nan}, np.ones(8), "reward is nan in interval 0"),
        ({}, "x", "8 finite numbers"),
        ({}, np.full(8, np.nan), "8 finite numbers"),
    ],
)
def test_the_environment_refuses_what_would_spoil_training(options, action, message):
    with pytest.raises(ss.InputError, match=message):
        episode(ss.make_env("day", overrides=SHORT, **options), [action], 0)
