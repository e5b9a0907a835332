"""`TreePPO`'s policy: an ordinary actor and critic, plus scores of the best paths in the tree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.preprocessing import is_image_space, maybe_transpose
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.common.utils import obs_as_tensor
from torch import nn

from lookahead_gym.sb3.extractors import ScaledFlatten, built_extractor, default_extractor
from lookahead_gym.sb3.internals import HookedPolicy
from lookahead_gym.sb3.leaf_values import LeafValues
from lookahead_gym.simulators.best_paths import best_paths
from lookahead_gym.simulators.encoding import check_finite
from lookahead_gym.simulators.layout import KEYS

# The scores are: value, reward and survival in a window; and between batches, the values of the
# actions and of the requests. Larger first multiples trust them more, and explore less.
_FIRST_MULTIPLES = 4.0, 8.0, 8.0, 4.0, 4.0
# A value's gap counts in Bellman errors, up to this many. Between batches every option is still
# tried now and then, since only a request teaches the leaves' network.
_MOST_ERRORS = 2.0, 1.0
_PACE = 10.0  # of the multiples' logarithms, relative to the networks' weights
_VALUE_LAYERS = [128, 128]
_NEVER = -1e9  # a logit


class TreePolicy(HookedPolicy):
    """Its networks see the inner observation. The tree adds to the logits and to the value.

    An action's logit gains learnt positive multiples of three scores of its best path: reward and
    leaf value together, reward alone, and survival. Between batches, the actions and the requests
    are scored by the leaf network instead.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        **kwargs: Any,
    ) -> None:
        check_spaces(observation_space, action_space)
        self._inner = observation_space["observation"]
        self._lookahead, _, self._n_actions = observation_space["rewards"].shape
        self._is_batched = isinstance(action_space, spaces.MultiDiscrete)
        # SB3 puts an image's channels first, but does not recognise the images in the tree.
        self._is_transposed = observation_space["next_observations"].shape[3:] != self._inner.shape
        self._given_layers = kwargs.get("net_arch")
        kwargs.setdefault("features_extractor_class", default_extractor(self._inner))
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)
        is_scaled = self.features_extractor_class is ScaledFlatten
        self._divides_by_255 = (
            self.normalize_images and is_image_space(self._inner) and not is_scaled
        )

    def make_features_extractor(self) -> Any:
        return built_extractor(
            self.features_extractor_class, self._inner, self.features_extractor_kwargs
        )

    def _make_networks(self, lr_schedule: Schedule) -> None:
        self.log_multiples = nn.Parameter(torch.tensor(_FIRST_MULTIPLES).log() / _PACE)
        super()._make_networks(lr_schedule)
        # The leaf network comes after PPO's optimiser is made, since it has one of its own.
        layers = _VALUE_LAYERS if self._given_layers is None else self._given_layers
        self.leaves = LeafValues(
            extractor=self.make_features_extractor(),
            layers=layers.get("vf", []) if isinstance(layers, dict) else layers,
            n_actions=self._n_actions,
            lookahead=self._lookahead,
            is_batched=self._is_batched,
        )
        self.leaf_optimizer = torch.optim.Adam(self.leaves.trained.parameters(), fused=True)

    def _changed_arguments(self) -> dict[str, Any]:
        return {"net_arch": self._given_layers}

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        distribution, values = self._actor_and_critic(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        distribution, values = self._actor_and_critic(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        return self._actor_and_critic(obs)[0]

    def predict_values(self, obs: PyTorchObs) -> torch.Tensor:
        return self._actor_and_critic(obs)[1]

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        if self._lookahead:
            return super().obs_to_tensor(observation)
        # SB3 cannot tell the number of copies from an empty tree.
        count = np.size(observation["remaining"])
        shapes = {key: each.shape for key, each in self.observation_space.spaces.items()}  # type: ignore[attr-defined]
        inner = maybe_transpose(observation["observation"], self._inner)
        parts = {**observation, "observation": inner}
        batch = {key: np.reshape(parts[key], (count, *shapes[key])) for key in shapes}
        return obs_as_tensor(batch, self.device), np.ndim(observation["remaining"]) > 1

    def multiples(self) -> torch.Tensor:
        return torch.exp(_PACE * self.log_multiples)

    def nodes(self, windows: Mapping[str, np.ndarray | torch.Tensor], steps: int) -> torch.Tensor:
        """The networks' inputs ``[N·A^steps, ...]``: the observations after `steps` actions."""
        found = windows["observation"]
        if steps:
            found = windows["next_observations"][:, steps - 1, : self._n_actions ** (steps - 1)]
            found = found.reshape(-1, *found.shape[3:])
        found = torch.as_tensor(found, device=self.device).float()
        if steps and self._is_transposed:
            found = found.permute(0, 3, 1, 2)
        return found / 255 if self._divides_by_255 else found

    def plan(self, windows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Search the trees.

        The result has the ``scores`` ``[N, scores, logits]``, each 0 for its best action, and the
        value of the ``best`` path or option, ``[N, 1]``. No score depends on the rewards' unit.
        """
        check_finite(windows["rewards"])
        remaining = windows["remaining"][:, 0].astype(int)
        n_actions = self._n_actions
        n_logits = n_actions + (self._lookahead + 1 if self._is_batched else 0)
        scores = np.zeros((len(remaining), len(_FIRST_MULTIPLES), n_logits), np.float32)
        best = np.zeros(len(remaining))
        for depth in set(remaining.tolist()) if self._lookahead else ():
            rows = remaining == depth
            at_depth = windows if rows.all() else {key: each[rows] for key, each in windows.items()}
            options = self.leaves.options(self.nodes(at_depth, depth))
            if depth:
                paths = self._path_values(at_depth, options.max(axis=1), depth)
                best[rows] = paths[:, 0].max(axis=1)
                scores[rows, 0, :n_actions] = self._in_errors(paths[:, 0], _MOST_ERRORS[0])
                scores[rows, 1:3, :n_actions] = _in_ranges(paths[:, 1:])
                continue
            best[rows] = options.max(axis=1)
            if self._is_batched:
                unseen = options[:, :n_actions]
                requests = np.column_stack([unseen.max(axis=1), options[:, n_actions:]])
                scores[rows, 3, :n_actions] = self._in_errors(unseen, _MOST_ERRORS[1])
                scores[rows, 4, n_actions:] = self._in_errors(requests, _MOST_ERRORS[1])
        return {"scores": scores, "best": best[:, None].astype(np.float32)}

    def widen_inputs(self, observations: torch.Tensor) -> None:
        for module in self.modules():
            if isinstance(module, ScaledFlatten):
                module.widen(observations)

    def raise_unit(self, unit: float) -> None:
        """Make the networks' unit of value at least this, and keep their values as they are."""
        factor = self.leaves.unit.item() / unit if unit else 1.0
        if factor < 1:
            self.leaves.unit.fill_(unit)
            for layer in (self.value_net, self.leaves.trained[-1], self.leaves.target[-1]):
                for parameter in layer.parameters():
                    parameter.data *= factor

    def _path_values(
        self, windows: dict[str, np.ndarray], leaf_values: np.ndarray, depth: int
    ) -> np.ndarray:
        terminated, truncated = (windows[key].astype(bool) for key in ("terminated", "truncated"))
        rewards = np.stack([windows["rewards"], windows["rewards"], ~terminated], axis=1)
        ends = np.zeros((len(rewards), 3, self._n_actions**depth))
        ends[:, 0] = leaf_values.reshape(len(rewards), -1)
        flags = terminated[:, None], truncated[:, None]
        return best_paths(rewards, *flags, ends, depth, self.leaves.discount.item()).values

    def _in_errors(self, values: np.ndarray, most: float) -> np.ndarray:
        """A gap in value means little if the leaves' network errs by as much."""
        gaps = values.max(axis=-1, keepdims=True) - values
        error = max(self.leaves.error.item(), 1e-4 * self.leaves.unit.item())
        return -np.minimum(gaps / error, most)

    def _actor_and_critic(self, obs: PyTorchObs) -> tuple[Distribution, torch.Tensor]:
        assert isinstance(obs, dict)
        plan: Any = obs  # in training, a rollout has been planned once for all its epochs
        if "scores" not in obs:
            plan = self.plan({key: each.cpu().numpy() for key, each in obs.items()})
        scores = torch.as_tensor(plan["scores"], device=self.device)
        best = torch.as_tensor(plan["best"], device=self.device)

        inner = self.nodes(obs, 0)
        for_actor = self.pi_features_extractor(inner)
        for_critic = for_actor
        if not self.share_features_extractor:
            for_critic = self.vf_features_extractor(inner)
        logits = self.action_net(self.mlp_extractor.forward_actor(for_actor))
        logits = logits + self.multiples() @ scores
        if self._is_batched:  # inside a batch, nothing is requested
            is_request = torch.arange(logits.shape[1], device=self.device) > self._n_actions
            logits = logits.masked_fill(is_request & (obs["remaining"] > 0), _NEVER)
        if "allowed" in obs:
            is_forbidden = torch.zeros_like(logits, dtype=torch.bool)
            is_forbidden[:, : self._n_actions] = obs["allowed"][:, 0, 0] == 0
            logits = logits.masked_fill(is_forbidden, _NEVER)
        correction = self.value_net(self.mlp_extractor.forward_critic(for_critic))
        values = best + self.leaves.unit.item() * correction
        return self.action_dist.proba_distribution(logits), values


def _in_ranges(values: np.ndarray) -> np.ndarray:
    """From −1 for the worst action to 0 for the best."""
    gaps = values.max(axis=-1, keepdims=True) - values
    return -gaps / gaps.max(axis=-1, keepdims=True).clip(1e-300)


def check_spaces(observations: spaces.Space, actions: spaces.Space) -> None:
    if hasattr(observations, "layout") or "next_states" in getattr(observations, "spaces", ()):
        raise ValueError(
            "TreePPO is for an AddLookahead environment; on a Lookahead/ id, use PathPolicy"
        )
    parts = getattr(observations, "spaces", {})
    are_boxes = all(isinstance(each, spaces.Box) for each in parts.values())
    if set(parts) - {"allowed"} != set(KEYS) or not are_boxes:
        raise ValueError(
            "TreePPO needs the tree itself; pass for_sb3(AddLookahead(env), windows=True). On a "
            "Lookahead/ id, use PathPolicy"
        )
    if parts["remaining"].shape != (1,):
        raise ValueError(
            "TreePPO cannot plan through a stack of trees; in place of VecFrameStack, put "
            "Gymnasium's FrameStackObservation inside AddLookahead"
        )
    if isinstance(actions, spaces.Discrete) and actions.n != parts["rewards"].shape[2]:
        raise ValueError("TreePPO takes the batched protocol's pairs; leave out discrete=True")
