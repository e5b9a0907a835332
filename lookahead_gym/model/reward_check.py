"""Detecting a wrapper that changes the rewards that are paid, but not those in the window."""

import math
import warnings
from typing import Any, SupportsFloat

import numpy as np

from lookahead_gym.model.env_layout import Action, EnvLayout, Observation


class RewardCheck:
    """Warns once if a step's reward differs from the one that its window showed."""

    def __init__(self, layout: EnvLayout) -> None:
        self._layout = layout
        self._watching = layout.shows_true_rewards

    def check(self, obs: Observation, action: Action, reward: SupportsFloat) -> None:
        """Check the reward of `action`, taken from an observation that shows at least one step."""
        if "rewards" not in obs:
            if "future" in obs:  # a preview of inputs shows no rewards
                self._check_future(obs["future"], action, reward)
            return
        shown = obs["rewards"]
        if type(shown) is type(action) is np.ndarray and action.dtype.kind == "i":
            mdp_action = action.item(0)
            if (
                0 <= mdp_action < shown.shape[2] and shown.item(mdp_action) == reward
            ):  # the usual case, kept fast
                return
        if self._watching:
            mdp_action = self._layout.action(action)[0]
            if "known" not in obs or obs["known"][0][0][mdp_action]:
                self.compare(obs["rewards"][0][0][mdp_action], reward)

    def _check_future(self, future: Any, action: Action, reward: SupportsFloat) -> None:
        if not self._watching or future.followed_by is None:
            return
        played, paid_inside = future.followed_by
        if future.was_followed_by(self._layout.action(action)[0]):
            self.compare(paid_inside, reward)
            return
        self._watching = False
        warnings.warn(
            f"the agent chose {action}, and AddLookahead was given {played}, so the agent plans "
            "for the wrong actions; put the wrapper that changes them inside AddLookahead",
            stacklevel=4,
        )

    def compare(self, shown: float, paid: SupportsFloat) -> None:
        # Some libraries pass rewards on as float32.
        if shown != paid and self._watching and not math.isclose(shown, paid, rel_tol=1e-6):
            self._watching = False
            warnings.warn(
                f"a step paid {float(paid):g} where its window showed {float(shown):g}, so the "
                "agent and its regret follow the wrong rewards. A wrapper such as TransformReward "
                "or ClipReward changes only what is paid; in its place pass transform_reward= to "
                "gym.make, which changes the window and the model too, or put it inside "
                "AddLookahead",
                stacklevel=4,
            )
