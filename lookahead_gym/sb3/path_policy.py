"""An actor-critic policy that plans through its window."""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from lookahead_gym._base import limits
from lookahead_gym.model.layout import Layout
from lookahead_gym.sb3.algorithm_checks import calling_algorithm, check_rewards, check_settings

_KNOTS = 6  # of the piecewise linear features of the steps remaining
# V's weights are multiplied by this, which keeps their gradients too small to be clipped.
_GAIN = 1000.0
# One update moves V 40% of the way to its target at a learning rate of 3e-3.
_PACE = 0.4 / 3e-3
_LOCAL = 0.3  # the relative pace of the terms for one step, or for one step and state
# The scales of the logits' three parts.
_SHARPNESS = 30
_LEANING = 3
_CHOICE = 10
_NEVER = -1e9  # a logit


class _Planned(NamedTuple):
    logits: torch.Tensor
    values: torch.Tensor
    pull: torch.Tensor  # the loss of V against its own best paths


class _Values(nn.Module):
    """The value table V ``[steps, S]``, which starts at the best reward so as to explore.

    It is an embedding of the state times smooth features of the steps remaining, plus a term for
    the step and one for the step and state.

    Each weight's gradient is divided by how often the weight occurs in the batch, and a little by
    how often it has occurred before. Rare states then learn as fast as common ones, and the noise
    dies down.
    """

    features: torch.Tensor
    lasts: torch.Tensor
    seen: torch.Tensor

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        steps, n_states = layout.values_shape
        limits.LEARNER.check(steps * n_states, "PathPolicy", "use fewer states or steps")
        remaining = (
            layout.horizon - np.arange(steps) if layout.objective.is_finite else np.ones(steps)
        )
        knots = np.unique(np.geomspace(1, remaining.max(), _KNOTS).round())
        hats = [np.interp(remaining, knots, row) for row in np.eye(len(knots))]
        features = np.column_stack([*hats, remaining / remaining.max()])
        self.register_buffer("features", torch.tensor(features, dtype=torch.float32), False)
        self.register_buffer(
            "lasts", torch.tensor(remaining > 0, dtype=torch.float32)[:, None], False
        )
        self.register_buffer("seen", torch.zeros(steps, n_states))
        self.states = nn.Parameter(torch.zeros(features.shape[1], n_states))
        self.steps = nn.Parameter(torch.zeros(steps, 1))
        self.pairs = nn.Parameter(torch.zeros(steps, n_states))
        self._first = layout.high / max(-layout.low, layout.high)

    def forward(self, counts: torch.Tensor | None = None) -> torch.Tensor:
        """In training, `counts` ``[steps, S]`` says how often the batch has each pair."""
        weights: Any = self.states, self.steps, self.pairs
        states, steps, pairs = weights
        if counts is not None:
            self.seen += counts
            both = torch.stack([counts, self.seen])
            states = _paced(states, self.features.T @ both, 1.0)
            steps = _paced(steps, both.sum(dim=2, keepdim=True), _LOCAL)
            pairs = _paced(pairs, both, _LOCAL)
        return (self._first + _GAIN * (self.features @ states + steps + pairs)) * self.lasts


def _paced(weights: torch.Tensor, counts: torch.Tensor, share: float) -> torch.Tensor:
    pace = share * _PACE / _GAIN**2 / (counts[0] + 0.3 * counts[1] ** 0.8 + 0.5)
    return weights.detach() + (weights - weights.detach()) * pace


class _WithLoss(torch.autograd.Function):
    """Passes values on, and adds a loss to whatever they go into, so any algorithm minimises it."""

    @staticmethod
    def forward(_: Any, values: torch.Tensor, loss: torch.Tensor) -> torch.Tensor:
        return values.clone()

    @staticmethod
    def backward(_: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return gradient, gradient.new_ones(())


def _only_allowed(logits: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    """Rule out forbidden actions.

    The environment plays a forbidden action as the first allowed one, so that one gets the best of
    their logits.
    """
    n_actions = allowed.shape[1]
    own = logits[:, :n_actions]
    is_substitute = allowed & (allowed.cumsum(dim=1) == 1)
    of_aliases = own.masked_fill(allowed & ~is_substitute, _NEVER).amax(dim=1, keepdim=True)
    own = torch.where(is_substitute, of_aliases, own).masked_fill(~allowed, _NEVER)
    return torch.cat([own, logits[:, n_actions:]], dim=1)


class PathPolicy(ActorCriticPolicy):
    """An actor-critic policy for PPO or A2C that plans through the window.

    A small network gives V(step, state). An action's logit is the value of its best path through
    the window, ending in V, times a learnt scale, plus a learnt bias. The critic is the best of
    those values. V is trained towards its own best path at every state in the window. Between
    batches, requests and actions without lookahead have learnt logits of their own.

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
        super().__init__(observation_space, *args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        layout = self._layout
        self.values = _Values(layout)
        self.sharpness = nn.Parameter(torch.zeros(()))
        self.leaning = nn.Parameter(torch.zeros(layout.n_states, layout.n_actions))
        if layout.protocol == "batched":
            self.by_state = nn.Parameter(
                torch.zeros(layout.n_states, layout.n_actions + layout.lookahead + 1)
            )
            self.by_step = nn.Parameter(torch.zeros(layout.values_shape[0], self.by_state.shape[1]))
            self.by_step.data[:, -1] = 0.2  # at first, mostly the longest batch
        # With so large an epsilon, Adam keeps the sizes of V's gradients, which are already paced.
        plain = {"params": self.values.parameters(), "eps": 1.0, "betas": (0.0, 0.999)}
        others = {"params": self.parameters(recurse=False)}
        kind: Any = self.optimizer_class
        self.optimizer = kind([plain, others], lr=lr_schedule(1), **self.optimizer_kwargs)

    def set_training_mode(self, mode: bool) -> None:
        super().set_training_mode(mode)
        if (algorithm := calling_algorithm()) is not None:
            check_settings(algorithm, self._gamma)
            if mode:
                check_rewards(algorithm.rollout_buffer, self._layout, self._unit)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"gamma": self._gamma, "net_arch": None}

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Any, Any, Any]:
        planned = self._plan(obs)
        distribution = self._distribution(planned)
        actions = distribution.get_actions(deterministic)
        return actions, planned.values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        planned = self._plan(obs)
        distribution = self._distribution(planned)
        values = _WithLoss.apply(planned.values, planned.pull)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Distribution:
        return self._distribution(self._plan(obs))

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self._plan(obs).values

    def _distribution(self, planned: _Planned) -> Distribution:
        return self.action_dist.proba_distribution(planned.logits)

    def _plan(self, obs: torch.Tensor) -> _Planned:
        layout = self._layout
        count = len(obs)
        lookahead, width, n_actions = layout.shape
        if (obs[:, :3] % 1).any():
            raise ValueError("PathPolicy needs its observations as they are; remove VecNormalize")
        h, s, remaining = obs[:, :3].long().T
        states = obs[:, 3 : 3 + lookahead * width].long().view(count, lookahead, width)
        rewards, next_states, places = (
            obs[:, 3 + lookahead * width :].view(count, 3, lookahead, -1).unbind(1)
        )
        copies, rows = (torch.arange(n, device=obs.device) for n in (count, lookahead))
        is_shown = (states >= 0) & (rows < remaining[:, None])[..., None]
        counts = None
        steps = ((h[:, None] + rows) % layout.values_shape[0])[..., None]
        pairs = (steps * layout.n_states + states)[is_shown]
        if self.training and torch.is_grad_enabled():
            counts = (
                pairs.bincount(minlength=self.values.seen.numel()).view(layout.values_shape).float()
            )
        trained = self.values(counts)
        V = trained.detach()
        ends = V[
            ((h + remaining) % len(V))[:, None],
            next_states[copies, (remaining - 1).clamp(0)].long(),
        ]
        next_values = ends
        bests: list[torch.Tensor] = []
        for b in reversed(range(lookahead)):
            if bests:
                next_values = torch.where(
                    (remaining > b + 1)[:, None], bests[-1].gather(1, places[:, b].long()), ends
                )
            q = (rewards[:, b] + self._gamma * next_values).view(count, width, n_actions)
            bests.append(q.max(dim=2).values)
        misses = trained.view(-1)[pairs] - torch.stack(bests[::-1], 1)[is_shown]
        pull = misses.square().sum() / 2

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
        return _Planned(logits, self._unit * values, pull)
