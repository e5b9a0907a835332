"""The network that holds the values, in the units of the problem's own features and rewards."""

from dataclasses import dataclass, fields

import numpy as np
import torch
from torch.nn.functional import silu

from lookahead_gym.agents._deep.threads import one_thread
from lookahead_gym.agents._fitted.regression import PairedRegression, centres_and_spreads, whitening

_HIDDEN = 64
_ROWS_AT_ONCE = 2048  # whose activations stay in the processor's cache
# Of one fit. More would follow the targets sooner, and their noise too.
_UPDATES = 128
_PAIRS_IN_A_BATCH = 128
_FIRST_RATE = 3e-3
_FITS_TO_HALVE_THE_RATE = 30
# In spreads. A pair that is further out weighs less, since errors grow with the distance.
_NEAR = 4
# One that is this far out has run away, as an unstable system's state does, and is left out.
FAR = 30
# In units, above the highest target. More would let a search chase what was only extrapolated.
_HEADROOM = 2
_LARGEST = 1e12  # of a number in a tensor, so that single precision does not overflow


@dataclass
class _Scales:
    """What brings the columns and the outputs near 0 and 1. A spread of 0 is not yet known."""

    centres: np.ndarray
    spreads: np.ndarray
    unit: np.ndarray  # of what the linear term leaves
    offsets: np.ndarray
    slopes: np.ndarray  # ``[columns, outputs]``, from the centres, in the problem's own units
    ceiling: np.ndarray


class ValueNetwork:
    """Two hidden layers, beside a linear term. It gives 0 until it is first fitted.

    The linear term is in double precision, and its large errors are corrected by least squares. So
    a steep slope, such as the price of each unit in stock, does not hide the finer shape.
    """

    def __init__(self, n_columns: int, n_outputs: int, rng: np.random.Generator) -> None:
        weights = {
            "first": rng.standard_normal((n_columns, _HIDDEN)) / np.sqrt(n_columns),
            "first_bias": rng.uniform(-1, 1, _HIDDEN),
            "second": rng.standard_normal((_HIDDEN, _HIDDEN)) / np.sqrt(_HIDDEN),
            "second_bias": np.zeros(_HIDDEN),
            "last": np.zeros((_HIDDEN, n_outputs)),
            "last_bias": np.zeros(n_outputs),
        }
        self._weights = {name: _tensor(each).requires_grad_() for name, each in weights.items()}
        self._optimizer = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99), fused=True)
        self._scales = _Scales(
            centres=np.zeros(n_columns),
            spreads=np.zeros(n_columns),
            unit=np.zeros(()),
            offsets=np.zeros(n_outputs),
            slopes=np.zeros((n_columns, n_outputs)),
            ceiling=np.zeros(()),
        )

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """From ``[N, columns]`` to ``[N, outputs]``."""
        return np.minimum(self._linear(columns) + self._curved(columns), self._scales.ceiling)

    def shift(self, amount: float) -> None:
        """Add a constant to every output."""
        self._scales.offsets = self._scales.offsets + amount
        self._scales.ceiling = self._scales.ceiling + amount

    def fit(
        self,
        columns: np.ndarray,
        targets: np.ndarray,
        is_usual: np.ndarray,
        number: int,
        rng: np.random.Generator,
    ) -> None:
        """Move towards some targets, in the fit with this `number` from 1.

        Args:
            columns: ``[N, 2, columns]``, of pairs of states.
            targets: ``[N, 2, outputs]``. The two of a pair come from the same inputs.
            is_usual: ``[N]``, the pairs that set the scales. The others weigh less if far off.
            number: Later fits take smaller steps.
            rng: For the batches.
        """
        scales = self._scales
        forgetting = max(number**-0.5, 0.1)
        self._rescale_columns(columns[is_usual], forgetting)
        weights = weights_at(self.distances(columns).max(axis=1))
        if not weights.any():  # until the scales have caught up
            return
        columns, targets, weights = (each[weights > 0] for each in (columns, targets, weights))
        standardised = self._standardised(columns)
        regression = PairedRegression(standardised, weights)
        scales.unit = _towards(scales.unit, regression.residual_spread(targets), forgetting)

        errors = targets - self._linear(columns) - self._curved(columns)
        offsets, slopes = regression.correction(errors)
        scales.offsets = scales.offsets + offsets
        scales.slopes = scales.slopes + slopes * self._factors()[:, None]
        scales.ceiling = targets.max() + _HEADROOM * scales.unit
        if scales.unit:
            errors = errors - offsets - standardised @ slopes
            wanted = (targets - self._linear(columns)) / scales.unit
            mixing = whitening(weights[:, None, None] * errors / scales.unit)
            rate = _FIRST_RATE / (1 + number / _FITS_TO_HALVE_THE_RATE)
            self._descend(
                _tensor(standardised), _tensor(wanted), _tensor(weights), _tensor(mixing), rate, rng
            )

    def distances(self, columns: np.ndarray) -> np.ndarray:
        """How far each row lies from those that were fitted, in its furthest column's spread."""
        return np.abs(self._standardised(columns)).max(axis=-1)

    def arrays(self) -> dict[str, np.ndarray]:
        """The weights, Adam's moments and the scales, with the same shapes at any time."""
        arrays = {each.name: np.array(getattr(self._scales, each.name)) for each in fields(_Scales)}
        for name, weights in self._weights.items():
            zeros = torch.zeros_like(weights)
            unused = {"step": _tensor(0), "exp_avg": zeros, "exp_avg_sq": zeros}
            tensors = {"weights": weights} | self._optimizer.state.get(weights, unused)
            arrays |= {
                f"{name}.{key}": each.detach().numpy().copy() for key, each in tensors.items()
            }
        return arrays

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Take arrays like those of `arrays`."""
        self._scales = _Scales(*(arrays[each.name] for each in fields(_Scales)))
        for name, weights in self._weights.items():
            weights.data = _tensor(arrays[f"{name}.weights"])
            keys = "step", "exp_avg", "exp_avg_sq"
            self._optimizer.state[weights] = {key: _tensor(arrays[f"{name}.{key}"]) for key in keys}

    def _descend(
        self,
        inputs: torch.Tensor,
        wanted: torch.Tensor,
        weights: torch.Tensor,
        mixing: torch.Tensor,
        rate: float,
        rng: np.random.Generator,
    ) -> None:
        batches = torch.from_numpy(rng.integers(len(wanted), size=(_UPDATES, _PAIRS_IN_A_BATCH)))
        with one_thread(), torch.enable_grad():
            for update, batch in enumerate(batches):
                self._optimizer.param_groups[0]["lr"] = rate * min(1, 2 - 2 * update / _UPDATES)
                outputs = self._forward(inputs[batch].flatten(0, 1)).reshape(len(batch), -1)
                residuals = weights[batch, None] * (outputs - wanted[batch].flatten(1))
                self._optimizer.zero_grad()
                (residuals @ mixing).square().mean().backward()
                self._optimizer.step()

    def _rescale_columns(self, columns: np.ndarray, rate: float) -> None:
        scales = self._scales
        centres, spreads = centres_and_spreads(columns.reshape(-1, columns.shape[2]))
        change = rate * (centres - scales.centres)
        scales.centres = scales.centres + change
        scales.offsets = scales.offsets + change @ scales.slopes
        scales.spreads = _towards(scales.spreads, spreads, rate)
        # A column that starts to vary later must not disturb what has been learnt by then.
        self._weights["first"].data[scales.spreads == 0] = 0

    def _linear(self, columns: np.ndarray) -> np.ndarray:
        return self._scales.offsets + (columns - self._scales.centres) @ self._scales.slopes

    def _curved(self, columns: np.ndarray) -> np.ndarray:
        inputs = _tensor(self._standardised(columns).reshape(-1, columns.shape[-1]))
        with one_thread(), torch.no_grad():
            outputs = [self._forward(each).numpy() for each in inputs.split(_ROWS_AT_ONCE)]
        joined = np.concatenate(outputs, dtype=float)
        return self._scales.unit * joined.reshape(*columns.shape[:-1], -1)

    def _standardised(self, columns: np.ndarray) -> np.ndarray:
        return (columns - self._scales.centres) * self._factors()

    def _factors(self) -> np.ndarray:
        return 1 / np.where(self._scales.spreads > 0, self._scales.spreads, np.inf)

    def _forward(self, inputs: torch.Tensor) -> torch.Tensor:
        weights = self._weights
        hidden = silu(torch.addmm(weights["first_bias"], inputs, weights["first"]))
        hidden = silu(torch.addmm(weights["second_bias"], hidden, weights["second"]))
        return torch.addmm(weights["last_bias"], hidden, weights["last"])


def weights_at(distances: np.ndarray) -> np.ndarray:
    return np.where(distances > FAR, 0, 1 / np.maximum(distances / _NEAR, 1))


def _towards(old: np.ndarray, new: np.ndarray, rate: float) -> np.ndarray:
    """Average sizes geometrically, since an improving policy may shrink them by powers of ten."""
    return np.where((old > 0) & (new > 0), old ** (1 - rate) * new**rate, np.maximum(old, new))


def _tensor(numbers: np.ndarray | float) -> torch.Tensor:
    return torch.from_numpy(np.array(np.clip(numbers, -_LARGEST, _LARGEST), np.float32))
