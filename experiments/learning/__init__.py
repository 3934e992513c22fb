"""Reinforcement learning: a day as a Gymnasium environment, and an agent as a policy."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from experiments.learning.encoding import AgentPolicy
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
) -> "gymnasium.Env":
    """An environment in which an episode is a day and a step an interval.

    The reward is minus the interval's `total_cost`, less `penalty` dollars for each p.u. hour of
    voltage violation and each MVA hour of overload. Or it is `reward` of the interval's row.
    """
    try:
        from experiments.learning.environment import SwapEnv
    except ImportError:
        raise InputError('make_env needs Gymnasium: pip install ".[rl]" in the checkout') from None
    return SwapEnv(load_scenario(scenario, **(overrides or {})), penalty, reward)


def agent_policy(agent: Any) -> Policy:
    """A policy that acts as this agent does in the environment. The agent is a function from an
    observation to an action, or has Stable-Baselines3's `predict`."""
    return AgentPolicy(agent)
