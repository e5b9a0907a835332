"""An actor-critic policy that plans through its window."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import nn

from lookahead_gym.model.layout import Layout
from lookahead_gym.sb3.algorithm_checks import calling_algorithm, check_rewards, check_settings
from lookahead_gym.sb3.internals import HookedPolicy
from lookahead_gym.sb3.path_values import ValueTable

# An update moves V by this share of its TD errors, or by less if the learning rate is lower.
_VALUE_RATE = 0.4
_AT_LEARNING_RATE = 3e-3
# The scales of the logits' three parts.
_SHARPNESS = 30
_LEANING = 3
_CHOICE = 10
_NEVER = -1e9  # a logit


class _Planned(NamedTuple):
    logits: torch.Tensor
    values: torch.Tensor
    entries: torch.Tensor  # of the flat table V, one for each state that a window shows
    errors: torch.Tensor  # by how much that state's best path is worth more than V says


def _only_allowed(logits: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    """Rule out forbidden actions.

    The environment plays a forbidden action as the first allowed one, so that one gets the best of
    their logits.
    """
    n_actions = allowed.shape[1]
    of_actions = logits[:, :n_actions]
    is_substitute = allowed & (allowed.cumsum(dim=1) == 1)
    of_aliases = of_actions.masked_fill(allowed & ~is_substitute, _NEVER).amax(dim=1, keepdim=True)
    of_actions = torch.where(is_substitute, of_aliases, of_actions).masked_fill(~allowed, _NEVER)
    return torch.cat([of_actions, logits[:, n_actions:]], dim=1)


class PathPolicy(HookedPolicy):
    """An actor-critic policy for PPO or A2C that plans through the window.

    A learnt table gives V(step, state). An action's logit is the value of its best path through
    the window, ending in V, times a learnt scale, plus a learnt bias. The critic is the best of
    those values. V learns by temporal differences, towards the best path from every state in the
    window. Between batches, requests and actions without lookahead have learnt logits of their own.

    Pass the class to the algorithm, with an environment from ``make_vec_env(..., windows=True)`` or
    ``for_sb3(env, windows=True)``. It never chooses a forbidden action, and refuses `VecNormalize`.

    Args:
        observation_space: The environment's observation space. The algorithm passes it.
        *args: The other positional arguments of SB3's `ActorCriticPolicy`.
        gamma: The algorithm's discount, given in ``policy_kwargs``. By default it is the problem's,
            or 0.99 for an average reward. A warning says if the algorithm has another.
        **kwargs: The keyword arguments of `ActorCriticPolicy`, except ``net_arch``.
    """

    def __init__(
        self, observation_space: spaces.Space, *args: Any, gamma: float | None = None, **kwargs: Any
    ) -> None:
        if not isinstance(layout := getattr(observation_space, "layout", None), Layout):
            raise ValueError(
                "PathPolicy needs the windows themselves; pass windows=True to make_vec_env or "
                "for_sb3. On an AddLookahead environment, use TreePPO"
            )
        if kwargs.get("net_arch") is not None:
            raise ValueError("PathPolicy has a network of its own, so it takes no net_arch")
        self._layout = layout
        self._unit = vars(observation_space)["value_unit"]
        self._gamma = layout.objective.rl_discount if gamma is None else gamma
        self._checked_rewards: np.ndarray | None = None
        self._has_trained_values = False
        super().__init__(observation_space, *args, **kwargs)
        if self.action_space != layout.action_space():
            raise ValueError(
                "PathPolicy takes the environment's actions as they are; leave out discrete=True"
            )

    def _make_networks(self, lr_schedule: Schedule) -> None:
        layout = self._layout
        self.values = ValueTable(layout)
        self.sharpness = nn.Parameter(torch.zeros(()))
        self.leaning = nn.Parameter(torch.zeros(layout.n_states, layout.n_actions))
        if layout.protocol == "batched":
            self.by_state = nn.Parameter(
                torch.zeros(layout.n_states, layout.n_actions + layout.lookahead + 1)
            )
            self.by_step = nn.Parameter(torch.zeros(layout.values_shape[0], self.by_state.shape[1]))
            self.by_step.data[:, -1] = 0.2  # at first, mostly the longest batch
        # V has no gradients. It keeps a group of its own so that saved optimisers still load.
        groups = [{"params": self.values.parameters()}, {"params": self.parameters(recurse=False)}]
        make_optimizer: Callable[..., torch.optim.Optimizer] = self.optimizer_class
        self.optimizer = make_optimizer(groups, lr=lr_schedule(1), **self.optimizer_kwargs)

    def _changed_arguments(self) -> dict[str, Any]:
        return {"gamma": self._gamma, "net_arch": None}

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        planned = self._plan(obs)
        distribution = self._distribution(planned)
        actions = distribution.get_actions(deterministic)
        return actions, planned.values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        planned = self._plan(obs)
        distribution = self._distribution(planned)
        # SB3's algorithms train only through this method, so V takes its own step here.
        if self.training and torch.is_grad_enabled():
            learning_rate = self.optimizer.param_groups[0]["lr"]
            rate = _VALUE_RATE * min(learning_rate / _AT_LEARNING_RATE, 1)
            self.values.update(planned.entries, planned.errors, rate)
            self._has_trained_values = True
        return planned.values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        return self._distribution(self._plan(obs))

    def predict_values(self, obs: PyTorchObs) -> torch.Tensor:
        return self._plan(obs).values

    def _check_algorithm(self) -> None:
        """Check each rollout once, before anything is learnt from it."""
        algorithm = calling_algorithm(self)
        if algorithm is None:
            return
        rollout = algorithm.rollout_buffer
        if not rollout.full or rollout.rewards is self._checked_rewards:
            return
        check_settings(algorithm, self._gamma)
        check_rewards(rollout, self._layout, self._unit)
        if self._checked_rewards is not None and not self._has_trained_values:
            warnings.warn(
                f"{type(self).__name__} is being trained, but its table V is not. PathPolicy "
                "updates V in evaluate_actions, in training mode; a subclass must call that",
                stacklevel=3,
            )
        self._checked_rewards = rollout.rewards  # SB3 makes a new array for each rollout

    def _distribution(self, planned: _Planned) -> Distribution:
        return self.action_dist.proba_distribution(planned.logits)

    def _plan(self, obs: PyTorchObs) -> _Planned:
        assert isinstance(obs, torch.Tensor)
        if torch.is_grad_enabled():  # here, since a subclass may override any public method
            self._check_algorithm()
        layout = self._layout
        count = len(obs)
        lookahead, width, n_actions = layout.shape
        if (obs[:, :3] % 1).any():
            raise ValueError("PathPolicy needs its observations as they are; remove VecNormalize")
        h, s, remaining = obs[:, :3].long().T
        states = obs[:, 3 : 3 + lookahead * width].long().view(count, lookahead, width)
        tables = obs[:, 3 + lookahead * width :].view(count, 3, lookahead, -1)
        rewards, next_states, next_rows = tables.unbind(1)
        copies = torch.arange(count, device=obs.device)
        depths = torch.arange(lookahead, device=obs.device)

        # Backward induction through the window, from V at its last visible step.
        V = self.values()
        last_states = next_states[copies, (remaining - 1).clamp(0)].long()
        ends = V[((h + remaining) % len(V))[:, None], last_states]
        next_values = ends
        bests: list[torch.Tensor] = []
        for b in reversed(range(lookahead)):
            if bests:
                inside = bests[-1].gather(1, next_rows[:, b].long())
                next_values = torch.where((remaining > b + 1)[:, None], inside, ends)
            q = (rewards[:, b] + self._gamma * next_values).view(count, width, n_actions)
            bests.append(q.max(dim=2).values)

        is_shown = (states >= 0) & (depths < remaining[:, None])[..., None]
        steps = ((h[:, None] + depths) % len(V))[..., None]
        entries = (steps * layout.n_states + states)[is_shown]
        errors = torch.stack(bests[::-1], 1)[is_shown] - V.view(-1)[entries]

        is_inside = (remaining > 0)[:, None]
        best = bests[-1][:, :1]
        sharpness = _SHARPNESS * torch.exp(_CHOICE * self.sharpness)
        logits = (q[:, 0] - best) * sharpness + _LEANING * self.leaning[s]
        if layout.protocol == "batched":
            learnt = _CHOICE * (self.by_state[s] + self.by_step[h])
            planned = torch.cat([logits, torch.zeros_like(learnt[:, n_actions:])], 1)
            logits = torch.where(is_inside, planned, learnt)
        if layout.allowed is not None:
            logits = _only_allowed(logits, torch.tensor(layout.allowed, device=obs.device)[s])
        values = torch.where(is_inside, best, V[h, s][:, None])
        return _Planned(logits=logits, values=self._unit * values, entries=entries, errors=errors)
