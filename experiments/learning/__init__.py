"""Reinforcement learning: a day as a Gymnasium environment, and an agent as a policy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from experiments.learning.agents import AgentPolicy
from feeders.errors import InputError
from policies.interface import Policy
from sim.scenarios.loading import ScenarioLike, load_scenario

if TYPE_CHECKING:
    import gymnasium


def make_env(
    scenario: ScenarioLike = "day",
    *,
    overrides: Mapping[str, Any] | None = None,
    penalty: float = 1e5,
    reward: Callable[[dict[str, Any]], float] | None = None,
) -> gymnasium.Env:
    """Make a Gymnasium environment in which an episode is a day and a step is an interval.

    This needs the extra `rl`.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        A day: a built-in name, a TOML file, a dict of keys or a loaded scenario.
    overrides : dict, optional
        Scenario keys to change, as in `{"fleet.battery_kwh": 30}`.
    penalty : float
        Dollars for each p.u. hour of voltage violation and each MVA hour of overload. The reward
        is minus the sum of this and the interval's `total_cost`.
    reward : callable, optional
        A reward of your own, as a function of the interval's row of `intervals`.

    Returns
    -------
    gymnasium.Env
        Its action has a price for each station, and then a charging limit for each.

    Examples
    --------
    >>> import swapsim
    >>> env = swapsim.make_env("day", overrides={"evs": 50, "day.hours": 1})
    >>> observation, info = env.reset(seed=0)
    >>> observation.shape, env.action_space.shape
    ((37,), (8,))
    """
    try:
        from experiments.learning.environment import SwapEnv
    except ImportError:
        raise InputError('make_env needs Gymnasium: pip install ".[rl]" in the checkout') from None
    return SwapEnv(load_scenario(scenario, **(overrides or {})), penalty, reward)


def agent_policy(agent: Any) -> Policy:
    """Turn an agent that was trained in `make_env`'s environment into a policy.

    Parameters
    ----------
    agent : callable or model
        A function from an observation to an action, or a model with Stable-Baselines3's `predict`.

    Returns
    -------
    callable
        A policy for `run`, `sweep` or `Day`.

    Examples
    --------
    >>> import swapsim
    >>> policy = swapsim.agent_policy(lambda observation: [0, 0, 0, 0, 1, 1, 1, 1])
    >>> results = swapsim.run("day", {"agent": policy}, evs=50, overrides={"day.hours": 1})
    >>> results.summary["policy"].tolist()
    ['agent']
    """
    return AgentPolicy(agent)
