"""A trained agent as a policy."""

from typing import Any

import numpy as np

from experiments.learning.encoding import decision, observation
from policies.interface import Decision, Snapshot


class AgentPolicy:
    """See `agent_policy`."""

    __name__ = "agent"

    def __init__(self, agent: Any) -> None:
        # A model with a `predict` of its own may do more than ask its network, and stays whole.
        predict = getattr(agent, "predict", None)
        is_ordinary = getattr(predict, "__qualname__", "") == "BaseAlgorithm.predict"
        self._agent: Any = TrainedNetwork(agent) if is_ordinary else agent
        self._memory: Any = None  # a recurrent network's, within one day

    def __call__(self, snapshot: Snapshot) -> Decision:
        seen = observation(snapshot)
        if not hasattr(self._agent, "predict"):
            return decision(snapshot, self._agent(seen))
        remembers = self._memory is not None and snapshot.last_interval is not None
        memory = {"state": self._memory} if remembers else {}
        answer = self._agent.predict(seen, deterministic=True, **memory)
        self._memory = answer[1] if len(answer) > 1 else None
        return decision(snapshot, answer[0])

    def _fingerprint_(self) -> Any:
        return self._agent


class TrainedNetwork:
    """The part of a Stable-Baselines3 model that acts: its network, and the `VecNormalize` that
    scaled its observations. Its environments, buffers and log files need not go to a worker."""

    def __init__(self, model: Any) -> None:
        self._network = model.policy
        scaler = model.get_vec_normalize_env()
        self._scaler = scaler if scaler is not None and scaler.norm_obs else None

    def predict(self, seen: np.ndarray, **options: Any) -> tuple[np.ndarray, Any]:
        """The action, and a recurrent network's memory."""
        if self._scaler is not None:
            seen = self._scaler.normalize_obs(seen)
        return self._network.predict(seen, **options)

    def _fingerprint_(self) -> Any:
        """The same after `save` and `load`, and after use, unlike the network's attributes."""
        network, scaler = self._network, self._scaler
        classes = [type(layer) for layer in network.modules()]
        scaling = scaler and (scaler.obs_rms, scaler.clip_obs, scaler.epsilon)
        return classes, repr(network), dict(network.state_dict()), network.squash_output, scaling
