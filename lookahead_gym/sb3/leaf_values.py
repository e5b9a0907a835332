"""The value network at the leaves of `TreePPO`'s tree, and its Bellman update."""

import copy
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.utils import polyak_update
from torch import nn

_POLYAK = 0.05  # the step of the target network towards the trained one, at each update


class LeafValues(nn.Module):
    """The value of an inner observation whose window has not been seen, in units of `unit`.

    Under the rolling protocol there is one output. Under the batched one, output a < A is the value
    of playing a without lookahead, and output A + B − 1 that of requesting B steps, before its
    cost.

    Attributes:
        cost: What a requested step has been seen to cost, in units of reward.
        error: The root mean square of the latest Bellman errors, in units of reward.
    """

    unit: torch.Tensor
    cost: torch.Tensor
    error: torch.Tensor
    discount: torch.Tensor

    def __init__(
        self,
        extractor: BaseFeaturesExtractor,
        layers: list[int],
        n_actions: int,
        lookahead: int,
        is_batched: bool,
    ) -> None:
        super().__init__()
        self._n_actions = n_actions
        self._is_batched = is_batched
        self._lengths = np.array(
            [0] * n_actions + [*range(1, lookahead + 1)] if is_batched else [0]
        )
        # Without layer normalisation, a maximum over many unfamiliar leaves can diverge.
        body: Any = create_mlp(
            extractor.features_dim, len(self._lengths), layers, post_linear_modules=[nn.LayerNorm]
        )
        nn.init.zeros_(body[-1].weight)  # so that planning starts out as plain search
        nn.init.zeros_(body[-1].bias)
        self.trained = nn.Sequential(extractor, *body)
        self.target = copy.deepcopy(self.trained).requires_grad_(False)
        self.register_buffer("unit", torch.tensor(1e-12, dtype=torch.float64))
        self.register_buffer("cost", torch.tensor(0.0, dtype=torch.float64))
        self.register_buffer("error", torch.tensor(0.0, dtype=torch.float64))
        self.register_buffer("discount", torch.tensor(1.0, dtype=torch.float64))

    def options(self, observations: torch.Tensor, network: nn.Module | None = None) -> np.ndarray:
        """Each output less its cost, ``[N, outputs]``, in units of reward."""
        with torch.no_grad():
            outputs = (self.trained if network is None else network)(observations).cpu().numpy()
        return outputs.astype(float) * self.unit.item() - self.cost.item() * self._lengths

    def loss(
        self,
        nodes: list[torch.Tensor],
        rewards: np.ndarray,
        terminated: np.ndarray,
        truncated: np.ndarray,
    ) -> torch.Tensor:
        """The squared Bellman error at every node of some windows ``[N, ℓ, W, A]`` but the leaves.

        ``nodes[b]`` has the observations after b steps. A node's target is the reward of its best
        path plus the value where that ends. As in double DQN, the trained network picks the path
        and the target network values it.
        """
        *inner_nodes, leaves = nodes
        count, _, _, n_actions = rewards.shape
        depth = len(inner_nodes)
        options = np.stack([self.options(leaves, each) for each in (self.trained, self.target)])
        values = leaf_values = _picked(options).reshape(2, count, -1)
        outputs = self.trained(torch.cat(inner_nodes)).split([len(each) for each in inner_nodes])
        errors = []
        for b in reversed(range(depth)):
            paid, has_died, is_cut = (
                each[:, b, : n_actions**b].reshape(count, -1)
                for each in (rewards, terminated, truncated)
            )
            later = np.where(has_died, 0.0, np.where(is_cut, leaf_values, values))
            q = (paid + self.discount.item() * later).reshape(2, -1, n_actions)
            values = _picked(q).reshape(2, count, -1)
            leaf_values = leaf_values[..., ::n_actions]  # below an end, the observation repeats

            goes_on = np.ones(count, bool)
            if b:
                goes_on = ~(terminated | truncated)[:, b - 1, : n_actions ** (b - 1)].ravel()
            column = n_actions + depth - b - 1 if self._is_batched else 0
            errors.append(self._errors(outputs[b][:, column], values[1].ravel())[goes_on])
            if self._is_batched and b == depth - 1:  # a sample of each action, played unseen
                errors.append(self._errors(outputs[b][:, :n_actions], q[1])[goes_on].ravel())
        return torch.cat(errors).square().mean()

    def move_target(self) -> None:
        polyak_update(self.trained.parameters(), self.target.parameters(), _POLYAK)
        for own, lagging in zip(self.trained.buffers(), self.target.buffers(), strict=True):
            lagging.copy_(own)

    def _errors(self, outputs: torch.Tensor, targets: np.ndarray) -> torch.Tensor:
        return outputs - outputs.new_tensor(targets / self.unit.item())


def _picked(both: np.ndarray) -> np.ndarray:
    """Both networks' values ``[2, N, options]``, at the option that the first one prefers."""
    return both[:, np.arange(both.shape[1]), both[0].argmax(axis=1)]
