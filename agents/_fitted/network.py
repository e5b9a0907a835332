"""The network that holds the values, in the units of the problem's own features and rewards."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch.nn.functional import silu

_HIDDEN = 64
_ROWS_AT_ONCE = 2048  # whose activations stay in the processor's cache
# Of one fit. More would follow the targets sooner, and their noise too.
_UPDATES = 128
_PAIRS_IN_A_BATCH = 128
_FIRST_RATE = 3e-3
_FITS_TO_HALVE_THE_RATE = 30
# Of the variance of a pair's mean error. Less would trust the differences more, and learn the
# values' level more slowly, which decides whether to risk termination.
_LEAST_VARIANCE = 0.03
# In spreads. A pair that is further out weighs less, since errors grow with the distance.
_NEAR = 4
_LARGEST = 1e9  # of a standardised number, so that single precision does not overflow


@dataclass
class _Scales:
    """What brings each column and each output near 0 and 1. A spread of 0 is not yet known."""

    centres: np.ndarray
    spreads: np.ndarray
    offsets: np.ndarray
    unit: np.ndarray
    ceiling: np.ndarray  # which keeps a search from chasing values far beyond any target


class ValueNetwork:
    """Two hidden layers, beside a linear term. It gives 0 until it is first fitted."""

    def __init__(self, n_columns: int, n_outputs: int, rng: np.random.Generator) -> None:
        weights = {
            "first": rng.standard_normal((n_columns, _HIDDEN)) / np.sqrt(n_columns),
            "first_bias": rng.uniform(-1, 1, _HIDDEN),
            "second": rng.standard_normal((_HIDDEN, _HIDDEN)) / np.sqrt(_HIDDEN),
            "second_bias": np.zeros(_HIDDEN),
            "last": np.zeros((_HIDDEN, n_outputs)),
            "last_bias": np.zeros(n_outputs),
            "linear": np.zeros((n_columns, n_outputs)),
        }
        self._weights = {name: _tensor(each).requires_grad_() for name, each in weights.items()}
        self._optimizer = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99), fused=True)
        self._scales = _Scales(
            centres=np.zeros(n_columns),
            spreads=np.zeros(n_columns),
            offsets=np.zeros(n_outputs),
            unit=np.zeros(()),
            ceiling=np.zeros(()),
        )

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """From ``[N, columns]`` to ``[N, outputs]``."""
        return np.minimum(self._uncapped(columns), self._scales.ceiling)

    def shift(self, amount: float) -> None:
        """Add a constant to every output."""
        self._scales.offsets = self._scales.offsets + amount
        self._scales.ceiling = self._scales.ceiling + amount

    def fit(
        self, columns: np.ndarray, targets: np.ndarray, number: int, rng: np.random.Generator
    ) -> None:
        """Move towards some targets, in the fit with this `number` from 1.

        Args:
            columns: ``[N, 2, columns]``, of pairs of states.
            targets: ``[N, 2, outputs]``. The two of a pair come from the same inputs.
            number: Later fits take smaller steps.
            rng: For the batches.
        """
        scales = self._scales
        rows = columns.reshape(-1, columns.shape[2])
        self._rescale(rows, targets, max(number**-0.5, 0.1))
        weights = 1 / np.maximum(self.distances(columns).max(axis=1) / _NEAR, 1)
        errors = targets - self._uncapped(rows).reshape(targets.shape)
        # The mean error is corrected at once, or the slopes would be bent to follow a rising level.
        mean_errors = np.average(errors.mean(axis=1), 0, weights**2)
        scales.offsets = scales.offsets + mean_errors
        scales.ceiling = targets.max() + np.ptp(targets)
        if not scales.unit:
            return
        inputs = self._standardised(columns)
        wanted = _tensor(((targets - scales.offsets) / scales.unit).clip(-_LARGEST, _LARGEST))
        whitening = _whitening(weights[:, None, None] * (errors - mean_errors) / scales.unit)
        rate = _FIRST_RATE / (1 + number / _FITS_TO_HALVE_THE_RATE)
        batches = rng.integers(len(wanted), size=(_UPDATES, _PAIRS_IN_A_BATCH))
        of_pairs = _tensor(weights[:, None])
        with _one_thread(), torch.enable_grad():
            for update, batch in enumerate(torch.from_numpy(batches)):
                self._optimizer.param_groups[0]["lr"] = rate * min(1, 2 - 2 * update / _UPDATES)
                outputs = self._forward(inputs[batch].flatten(0, 1)).reshape(len(batch), -1)
                residuals = of_pairs[batch] * (outputs - wanted[batch].flatten(1))
                self._optimizer.zero_grad()
                (residuals @ whitening).square().mean().backward()
                self._optimizer.step()

    def distances(self, columns: np.ndarray) -> np.ndarray:
        """How far each row lies from those that were fitted, in its furthest column's spread."""
        return np.abs(self._standardised(columns).numpy()).max(axis=-1)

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

    def _rescale(self, rows: np.ndarray, targets: np.ndarray, rate: float) -> None:
        scales = self._scales
        centres, spreads = _centres_and_spreads(rows)
        scales.centres = scales.centres + rate * (centres - scales.centres)
        scales.spreads = _towards(scales.spreads, spreads, rate)
        _, (unit,) = _centres_and_spreads(targets.reshape(-1, 1))
        scales.unit = _towards(scales.unit, unit, rate)
        # A column that starts to vary later must not disturb what has been learnt by then.
        self._weights["first"].data[scales.spreads == 0] = 0

    def _uncapped(self, columns: np.ndarray) -> np.ndarray:
        inputs = self._standardised(columns)
        with _one_thread(), torch.no_grad():
            outputs = [self._forward(each).numpy() for each in inputs.split(_ROWS_AT_ONCE)]
        return self._scales.offsets + self._scales.unit * np.concatenate(outputs, dtype=float)

    def _standardised(self, columns: np.ndarray) -> torch.Tensor:
        scales = self._scales
        factors = 1 / np.where(scales.spreads > 0, scales.spreads, np.inf)
        return _tensor(((columns - scales.centres) * factors).clip(-_LARGEST, _LARGEST))

    def _forward(self, inputs: torch.Tensor) -> torch.Tensor:
        weights = self._weights
        hidden = silu(torch.addmm(weights["first_bias"], inputs, weights["first"]))
        hidden = silu(torch.addmm(weights["second_bias"], hidden, weights["second"]))
        linear = torch.addmm(weights["last_bias"], inputs, weights["linear"])
        return torch.addmm(linear, hidden, weights["last"])


def _whitening(errors: np.ndarray) -> torch.Tensor:
    """The matrix of generalised least squares for the errors ``[N, 2, outputs]`` of pairs.

    Their mean carries the inputs' noise. The difference between the twins, which chooses actions,
    and those between the outputs, which choose batch lengths, have less and so weigh more.
    """
    outputs = errors.shape[2]
    of_pair = np.full((2 * outputs, 2 * outputs), 1 / (2 * outputs))
    of_twin = np.kron(np.eye(2), np.full((outputs, outputs), 1 / outputs))
    parts = np.array([of_pair, of_twin - of_pair, np.eye(2 * outputs) - of_twin])
    variances = ((errors.reshape(len(errors), -1) @ parts) ** 2).mean(axis=(1, 2)) + 1e-12
    variances[0] = variances[:2].max()
    variances = np.maximum(variances, _LEAST_VARIANCE * variances[0])
    return _tensor(np.tensordot(variances**-0.5, parts, axes=1))


def _centres_and_spreads(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's median, and the size of the other values' deviations, but for outliers."""
    centres = np.median(rows, axis=0)
    deviations = np.sort(np.abs(rows - centres), axis=0)
    counts = (deviations > 1e-12 * np.abs(centres)).sum(axis=0)  # less is rounding
    largest = deviations[len(rows) - 1 - counts // 10, np.arange(len(centres))]
    return centres, np.where(counts, largest / 1.645, 0)  # a normal's standard deviation


def _towards(old: np.ndarray, new: np.ndarray, rate: float) -> np.ndarray:
    """Average sizes geometrically, since an improving policy may shrink them by powers of ten."""
    return np.where((old > 0) & (new > 0), old ** (1 - rate) * new**rate, np.maximum(old, new))


def _tensor(numbers: np.ndarray | float) -> torch.Tensor:
    return torch.from_numpy(np.array(numbers, np.float32))


@contextmanager
def _one_thread() -> Iterator[None]:
    """One thread is fastest at this size, and gives the same results on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
