import gymnasium
import numpy as np
import pytest
from examples import SHORT
from gymnasium.utils.env_checker import check_env

import swapsim as ss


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
