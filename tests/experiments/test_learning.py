import copy
import pickle
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from examples import SHORT
from helpers import ROOT

import swapsim as ss

gymnasium = pytest.importorskip("gymnasium")
check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env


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
@pytest.mark.slow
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


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_environment_goes_on_alike(duplicate):
    env = ss.make_env("day", overrides=SHORT | {"day.warmup_hours": 0.25})
    actions = np.random.default_rng(0).uniform(-1, 1, (8, 8))
    episode(env, actions[:3], 3)
    other = duplicate(env)
    assert [env.step(a)[1:] for a in actions[3:]] == [other.step(a)[1:] for a in actions[3:]]
    assert episode(env, actions[:2], None) == episode(other, actions[:2], None)


def test_an_environment_on_roads_can_be_pickled():
    roads = ROOT / "tests" / "cases" / "published" / "speed-list" / "scenario.toml"
    env = ss.make_env(roads, overrides={"day.hours": 1})
    env.reset(seed=0)
    other, action = pickle.loads(pickle.dumps(env)), np.ones(env.action_space.shape)
    assert env.step(action)[1:] == other.step(action)[1:]


class Tensor:
    """Like PyTorch's, whose pickle holds its address."""

    dtype = "float32"

    def __init__(self, values):
        self.values = values

    def __dlpack__(self):
        raise NotImplementedError

    def tolist(self):
        return self.values

    def __getstate__(self):
        return {"values": self.values, "address": id(self)}


class Network:
    squash_output = False

    def __init__(self, weight):
        self.weight, self.last_seen = Tensor([weight]), None

    def __repr__(self):
        return "Network()"

    def modules(self):
        return [self]

    def state_dict(self):
        return {"weight": self.weight}

    def predict(self, seen, deterministic):
        self.last_seen = seen
        return np.tanh(self.weight.values[0] * seen[-8:]), None


class BaseAlgorithm:
    """Like a model of Stable-Baselines3, which holds much that cannot be copied or that varies."""

    def __init__(self, weight, scaler=None):
        self.policy, self.scaler = Network(weight), scaler
        self.log_file, self.start_time = threading.Lock(), time.perf_counter_ns()

    def get_vec_normalize_env(self):
        return self.scaler

    def predict(self, seen, deterministic):
        return self.policy.predict(seen, deterministic)


SMALL = {"extends": "day", "evs": 50, "day.hours": 1}


def test_a_trained_model_is_swept_and_resumed_by_its_weights(tmp_path):
    def swept(model, runs):
        return ss.sweep(SMALL, ss.agent_policy(model), runs=runs, jobs=1, out=tmp_path).runs

    first, used = swept(BaseAlgorithm(2.0), 1), BaseAlgorithm(2.0)
    alone = ss.run(SMALL, ss.agent_policy(used)).summary
    resumed = swept(used, 2)
    assert resumed["seconds"][0] == first["seconds"][0]
    assert resumed["total_cost"][0] == alone["total_cost"][0]
    with pytest.raises(ss.InputError, match="has changed"):
        swept(BaseAlgorithm(2.5), 2)


def test_a_policy_that_holds_tensors_is_resumed_by_their_values(tmp_path):
    def swept(weights):
        policy = ss.agent_policy(lambda _: weights.tolist())
        return ss.sweep(SMALL, policy, runs=1, jobs=1, out=tmp_path).runs

    one, same, other = Tensor([1.0] * 8), Tensor([1.0] * 8), Tensor([0.5] * 8)
    assert swept(one).equals(swept(same))
    with pytest.raises(ss.InputError, match="has changed"):
        swept(other)


def test_a_model_sees_observations_scaled_as_in_training():
    model = BaseAlgorithm(1.0, SimpleNamespace(norm_obs=True, normalize_obs=lambda seen: seen / 4))
    ss.agent_policy(model)(ss.Day(SMALL, seed=1).snapshot)
    assert (4 * model.policy.last_seen == ss.make_env(SMALL).reset(seed=1)[0]).all()


def test_a_recurrent_model_remembers_within_a_day():
    given = []

    def predict(seen, deterministic, state=None):
        given.append(state)
        return np.ones(8), (state or 0) + 1

    policy = ss.agent_policy(SimpleNamespace(predict=predict))
    ss.run(SMALL, {"first": policy, "again": policy})
    assert given == [None, 1, 2, 3] * 2
