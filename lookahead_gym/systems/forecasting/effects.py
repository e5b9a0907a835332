"""The effect on one input of others that are known further ahead, such as a promotion on demand.

The forecaster models what is left once these effects are taken out, so that a past promotion does
not pass for a rise in demand. A scenario then puts them back, from its own values of the others.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

_MOST_LEVELS = 8  # an input with more values than this is a quantity, and not a category
_LEAST_T_SQUARED = 8  # a useless term passes this once in 200 fits
_LEAST_SHARE = 0.004  # of the squared error; a term that explains less is not worth its time
_MOST_TERMS = 12


class Term(NamedTuple):
    """A regressor, from the input `column` at `offset` steps after the one that is forecast.

    It is 1 where that input equals `level`. With no level it is the input's value, raised to
    `floor` so that the effect can bend there. `mean` is its mean over the fitted history.
    """

    column: int
    offset: int = 0
    level: float | None = None
    floor: float = -np.inf
    mean: float = 0.0

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """Its deviation from its mean for inputs ``[T, ..., C]``, or 0 where that is not known."""
        values = np.roll(inputs[..., self.column], -self.offset, axis=0)
        is_known = ~np.isnan(values)
        if self.offset:
            is_known[-1 if self.offset > 0 else 0] = False
        found = np.maximum(values, self.floor) if self.level is None else values == self.level
        return np.where(is_known, found - self.mean, 0.0)


class Switch(NamedTuple):
    """Where the input `column` equals `level`, as on a closed day, the forecast one is `value`."""

    column: int
    level: float
    value: float


class Effects(NamedTuple):
    """The `terms` shift an input on its transformed scale, each by its slope."""

    switches: Sequence[Switch] = ()
    terms: Sequence[Term] = ()
    slopes: Sequence[float] = ()

    @property
    def columns(self) -> set[int]:
        """The inputs that have an effect."""
        return {each.column for each in self.switches} | {each.column for each in self.terms}

    def shift(self, inputs: np.ndarray) -> np.ndarray:
        total = np.zeros(inputs.shape[:-1])
        for term, slope in zip(self.terms, self.slopes, strict=True):
            total += slope * term(inputs)
        return total

    def switched(self, inputs: np.ndarray) -> np.ndarray:
        """The value that a switch sets, or NaN where none does."""
        values = np.full(inputs.shape[:-1], np.nan)
        for switch in self.switches:
            values[inputs[..., switch.column] == switch.level] = switch.value
        return values

    def with_terms(
        self,
        candidates: Sequence[Term],
        inputs: np.ndarray,
        target: np.ndarray,
        surprises: Callable[[np.ndarray], np.ndarray],
    ) -> Self:
        """Choose terms one at a time, for as long as one clearly helps to forecast `target`.

        `surprises` gives a series' weighted one-step forecast errors. Regressing those on each
        other keeps two inputs that merely share a season or a trend from seeming related.
        """
        y = surprises(target)
        X = np.column_stack([surprises(term(inputs)) for term in candidates])
        count = max(int(np.count_nonzero(y)), 1)
        least_gain = max(_LEAST_T_SQUARED / count, _LEAST_SHARE)
        chosen: list[int] = []
        unexplained = y
        rest = X  # of each term, what those chosen do not explain
        while len(chosen) < _MOST_TERMS and unexplained @ unexplained > 1e-12 * (y @ y):
            sizes = (rest**2).sum(axis=0)
            is_new = sizes > 1e-6 * (X**2).sum(axis=0) + 1e-18
            gains = np.where(is_new, (unexplained @ rest) ** 2 / np.where(is_new, sizes, 1), 0)
            best = int(gains.argmax())
            if gains[best] <= least_gain * (unexplained @ unexplained - gains[best]):
                break
            chosen.append(best)
            direction = rest[:, best] / sizes[best] ** 0.5
            unexplained = unexplained - direction * (direction @ unexplained)
            rest = rest - np.outer(direction, direction @ rest)
        slopes = np.linalg.lstsq(X[:, chosen], y)[0].tolist() if chosen else []
        return self._replace(terms=[candidates[i] for i in chosen], slopes=slopes)


def candidate_terms(
    inputs: np.ndarray, columns: Sequence[int], with_neighbours: bool
) -> list[Term]:
    """The terms to try for these inputs. `with_neighbours` adds the steps before and after."""
    terms = []
    for column in columns:
        values = inputs[~np.isnan(inputs[:, column]), column]
        levels = np.unique(values)
        forms = [Term(column)]
        if len(levels) > _MOST_LEVELS:
            forms += [Term(column, floor=each) for each in np.quantile(values, [0.25, 0.5, 0.75])]
        elif len(levels) > 2:
            forms += [Term(column, level=each) for each in levels]
        if with_neighbours:
            forms += [Term(column, offset) for offset in (-1, 1)]
        for form in forms:
            unshifted = form._replace(column=0, offset=0)
            terms.append(form._replace(mean=float(unshifted(values[:, None]).mean())))
    return terms


def find_switches(inputs: np.ndarray, target: np.ndarray, columns: Sequence[int]) -> list[Switch]:
    """The less common levels of other inputs at which `target` always has one value."""
    is_known = ~np.isnan(target)
    switches = []
    for column in columns:
        levels = np.unique(inputs[is_known, column])
        for level in levels[~np.isnan(levels)] if len(levels) <= _MOST_LEVELS + 1 else ():
            is_at_level = is_known & (inputs[:, column] == level)
            values = target[is_at_level]
            others = target[is_known & ~is_at_level]
            if len(values) < 3 or len(values) > 4 * len(others) or np.ptp(values):
                continue
            # The probability that so many steps would agree by chance.
            if ((np.sum(others == values[0]) + 1) / (len(others) + 1)) ** (len(values) - 1) < 1e-4:
                switches.append(Switch(column, float(level), float(values[0])))
                is_known &= ~is_at_level
    return switches
