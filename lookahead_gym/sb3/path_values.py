"""`PathPolicy`'s table of values, and its temporal-difference update."""

import numpy as np
import torch
from torch import nn

from lookahead_gym._base import limits
from lookahead_gym.model.layout import Layout

_KNOTS = 6  # of the piecewise linear features of the steps remaining
_UNIT = 1000.0  # of the weights, as saved models have them
# The terms for one step, or for one step and state, take this share of an update. More would let
# them follow the noise, and less would be slow to fit a model that changes with time.
_LOCAL = 0.3


class ValueTable(nn.Module):
    """The values V ``[steps, S]``, which start at the best reward so as to explore.

    They are an embedding of the state times smooth features of the steps remaining, plus a term for
    the step and one for the step and state.
    """

    features: torch.Tensor
    lasts: torch.Tensor  # 0 at the horizon, and 1 before it
    seen: torch.Tensor  # how many samples each step and state has had

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        steps, n_states = layout.values_shape
        limits.LEARNER.check(steps * n_states, "PathPolicy", "use fewer states or steps")
        remaining: np.ndarray = np.ones(steps)
        if layout.objective.is_finite:
            remaining = layout.horizon - np.arange(steps)
        knots = np.unique(np.geomspace(1, remaining.max(), _KNOTS).round())
        hats = [np.interp(remaining, knots, row) for row in np.eye(len(knots))]
        features = np.column_stack([*hats, remaining / remaining.max()])
        lasts = remaining[:, None] > 0
        for name, array in (("features", features), ("lasts", lasts)):
            self.register_buffer(name, torch.tensor(array, dtype=torch.float32), persistent=False)
        self.register_buffer("seen", torch.zeros(steps, n_states))
        self.states = nn.Parameter(torch.zeros(features.shape[1], n_states), requires_grad=False)
        self.steps = nn.Parameter(torch.zeros(steps, 1), requires_grad=False)
        self.pairs = nn.Parameter(torch.zeros(steps, n_states), requires_grad=False)
        self._first = layout.high / max(-layout.low, layout.high)

    def forward(self) -> torch.Tensor:
        learnt = self.features @ self.states + self.steps + self.pairs
        return (self._first + _UNIT * learnt) * self.lasts

    def update(self, entries: torch.Tensor, errors: torch.Tensor, rate: float) -> None:
        """Move V by the share `rate` of some samples' TD errors. `entries` index the flat table."""
        size = self.seen.numel()
        counts = entries.bincount(minlength=size).view_as(self.seen).float()
        totals = errors.new_zeros(size).index_add_(0, entries, errors).view_as(self.seen)
        self.seen += counts

        samples = torch.stack([totals * self.lasts, counts, self.seen])
        by_state = self.features.T @ samples
        by_step = samples.sum(dim=2, keepdim=True)
        self.states.data += rate / _UNIT * _damped_mean(*by_state)
        self.steps.data += _LOCAL * rate / _UNIT * _damped_mean(*by_step)
        self.pairs.data += _LOCAL * rate / _UNIT * _damped_mean(*samples)


def _damped_mean(total: torch.Tensor, count: torch.Tensor, seen: torch.Tensor) -> torch.Tensor:
    """A weight's mean error, shrunk by how often it has been seen, so that the noise dies down.

    Taking the mean and not the total lets a rare state learn as fast as a common one.
    """
    return total / (count + 0.3 * seen**0.8 + 0.5)
