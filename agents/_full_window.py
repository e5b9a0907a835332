"""What the agents that play either protocol with the whole lookahead have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np

from lookahead_gym.agents.base import Agent
from lookahead_gym.model.env_layout import Observation


class FullWindowAgent(Agent):
    """Chooses each action from the steps that are visible, and requests batches of ℓ steps."""

    protocols = ("batched", "rolling")

    def act(self, obs: Observation) -> Any:
        if self.protocol == "rolling":
            return self._choose(obs)
        lookahead = self._layout.lookahead
        if lookahead and not obs["remaining"]:
            return self._paired(self._unplayed_action(obs), lookahead)
        return self._paired(self._choose(obs), 0)

    @abstractmethod
    def _choose(self, obs: Observation) -> Any:
        """The action to play."""

    @abstractmethod
    def _unplayed_action(self, obs: Observation) -> Any:
        """An allowed action, to go with a request."""

    def _paired(self, action: Any, request: int) -> Any:
        if self._layout.n_actions is None:
            return action, request
        return np.array([action, request])
