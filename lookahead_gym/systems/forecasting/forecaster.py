"""Forecasting one input: a ridge regression, whose past errors make the scenarios."""

from collections.abc import Sequence

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.systems.forecasting.cycles import Cycle
from lookahead_gym.systems.forecasting.effects import Effects, candidate_terms, find_switches
from lookahead_gym.systems.forecasting.features import Track, predicted, regressors, track
from lookahead_gym.systems.forecasting.regression import shrunk_slopes

_BEND = 3  # in median deviations: how far out the scale turns from linear to logarithmic
_AMOUNTS = 0.3, 1, 5  # the same for an amount, whose changes may go with its size, in its means
_MOST_SLOPES = 4_000_000
_MOST_LEADS = 384
_MOST_BLENDS = 64


class Forecaster:
    """Forecasts the input `column`. `inputs` ``[T, C]`` are whole periods, with NaN in gaps.

    Args:
        informers: The inputs that are known further ahead.
        shown: Any real forecasts of it, ``[T, leads]``.

    Attributes:
        effects: Those of the informers.
        fitted: The track of the input, less those effects.
        persistence: The correlation of one step's deviation with the next's.
    """

    def __init__(
        self,
        inputs: np.ndarray,
        column: int,
        informers: Sequence[int],
        shown: np.ndarray | None,
        cycle: Cycle,
        depth: int,
    ) -> None:
        self._cycle = cycle
        self._column = column
        self.effects = Effects(find_switches(inputs, inputs[:, column], informers))
        self._candidates = candidate_terms(inputs, informers, cycle.is_continuing)
        values = self._unswitched(inputs)
        known = values[~np.isnan(values)]
        centre = float(np.median(known))
        scales = [(centre, _BEND * float(np.median(np.abs(known - centre)) or known.std() or 1.0))]
        if cycle.is_continuing and known.min() >= 0 and known.any():
            scales += [(0.0, each * float(known.mean())) for each in _AMOUNTS]
            scales.sort(key=lambda scale: self._miss(inputs, *scale))
        self._fit_effects(inputs, *scales[0])
        self._fit(inputs, min(depth, _MOST_LEADS))
        self._shown = None
        if shown is not None:
            self._shown = self._transformed(shown) - self.effects.shift(inputs)[:, None]
            self._shown[~np.isnan(self.effects.switched(inputs))] = np.nan
        self._blends: dict[tuple[int, int], np.ndarray] = {}

    def track(self, inputs: np.ndarray) -> Track:
        return self._track(self._residual(inputs), self._first)

    def errors(
        self, own: Track, starts: np.ndarray, known: int, shown: int, steps: int
    ) -> np.ndarray:
        """Its forecast errors ``[starts, steps − known]`` from each of these starts.

        It knows the first `known` inputs, and has real forecasts of the first `shown`.
        """
        origins = starts + known
        expected = predicted(own, self._slopes, origins, steps - known)
        if shown > known:
            forecasts = self._forecasts(starts, known, shown)
            self._blend(expected, forecasts, starts, known, shown)
        _miss_by(own.values, origins, expected)
        return expected

    def expected(self, own: Track, start: int, known: int, steps: int) -> np.ndarray:
        """``[steps − known]``, on the transformed scale and without the effects."""
        return predicted(own, self._slopes, np.array([start + known]), steps - known)[0]

    def trust(self, expected: np.ndarray, given: np.ndarray, start: int, known: int) -> None:
        """Move `expected` towards the values `given` beyond those `known`, which are forecasts."""
        forecasts = self._transformed(given[None, known:])
        self._blend(expected[None], forecasts, np.array([start]), known, len(given))

    def draw(
        self,
        expected: np.ndarray,
        errors: np.ndarray,
        weights: np.ndarray,
        low: float,
        high: float,
        inputs: np.ndarray,
    ) -> None:
        """Fill the scenarios' `inputs` ``[steps, starts]``, from errors about their own mean."""
        _draw(expected, errors, weights, self._centre, self._scale, low, high, inputs)

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self._centre) / self._scale)

    def _unswitched(self, inputs: np.ndarray) -> np.ndarray:
        """The input, missing where a switch sets it."""
        values = inputs[:, self._column]
        if not self.effects.switches:
            return values
        return np.where(np.isnan(self.effects.switched(inputs)), values, np.nan)

    def _residual(self, inputs: np.ndarray) -> np.ndarray:
        """The input on the transformed scale, less the effects."""
        values = self._transformed(self._unswitched(inputs))
        return values - self.effects.shift(inputs) if self.effects.terms else values

    def _track(self, values: np.ndarray, first_base: np.ndarray) -> Track:
        return track(values, first_base, self._cycle.week, self.persistence, self._cycle.drift)

    def _targets(self, lead: int) -> np.ndarray:
        """The value this far after each step, if it is in reach."""
        values = self.fitted.values
        ahead = np.append(values[lead:], np.full(min(lead, len(values)), np.nan))
        return np.where(self._cycle.is_in_reach(np.arange(len(values)), lead), ahead, np.nan)

    def _miss(self, inputs: np.ndarray, centre: float, scale: float) -> float:
        """The mean absolute error of one-step forecasts that are fitted on this scale."""
        self._fit_effects(inputs, centre, scale)
        self._fit(inputs, 1)
        expected = predicted(self.fitted, self._slopes, np.arange(len(inputs)), 1)[:, 0]
        expected += self.effects.shift(inputs)
        errors = centre + scale * np.sinh(expected) - self._unswitched(inputs)
        return float(np.nanmean(np.abs(errors)))

    def _fit_effects(self, inputs: np.ndarray, centre: float, scale: float) -> None:
        """Take this scale, and fit the effects and the regression in turn (Cochrane and Orcutt)."""
        self._centre = centre
        self._scale = scale
        self.effects = Effects(self.effects.switches)
        for _ in range(2 if self._candidates else 0):
            self._fit(inputs, 1)
            target = self._transformed(self._unswitched(inputs))
            self.effects = self.effects.with_terms(
                self._candidates, inputs, target, self._surprises
            )
            if not self.effects.terms:
                break

    def _surprises(self, series: np.ndarray) -> np.ndarray:
        """The weighted errors of the fitted one-step forecast on another series, and 0 in gaps."""
        series = np.where(np.isnan(self.fitted.values), np.nan, series)
        own = self._track(series, self._first_base(series))
        errors = series - predicted(own, self._slopes, np.arange(len(series)), 1)[:, 0]
        return np.nan_to_num(errors) * self._weights**0.25

    def _first_base(self, values: np.ndarray) -> np.ndarray:
        periods = values.reshape(-1, self._cycle.period)
        return _means(periods, self._cycle.base_weights(len(periods)))

    def _fit(self, inputs: np.ndarray, leads: int) -> None:
        count = len(inputs)
        period = self._cycle.period
        values = self._residual(inputs)
        self._first = self._first_base(values)
        self.persistence = 0.0
        deviations = values - regressors(self.track(inputs), count, 0)[0]
        self.persistence = _correlation(np.nan_to_num(deviations))
        self.fitted = self.track(inputs)
        self._weights = self._cycle.sample_weights(count)
        found = []
        for lead in range(leads):
            base, features = regressors(self.fitted, count, lead)
            phases = period if period * leads * features.shape[1] <= _MOST_SLOPES else 1
            targets = self._targets(lead) - base
            found.append(
                shrunk_slopes(features, targets, self._weights, phases, self._cycle.is_continuing)
            )
        self._slopes = np.stack(found, axis=1)

    def _forecasts(self, starts: np.ndarray, known: int, shown: int) -> np.ndarray:
        """What was shown at these steps of the history. Its last lead serves all longer ones."""
        assert self._shown is not None
        leads = np.arange(known, shown)
        steps = (starts[:, None] + leads).clip(max=len(self._shown) - 1)
        found = self._shown[steps, leads.clip(max=self._shown.shape[1] - 1)]
        return np.where(self._cycle.is_in_reach(starts[:, None], leads), found, np.nan)

    def _blend(
        self,
        expected: np.ndarray,
        forecasts: np.ndarray,
        starts: np.ndarray,
        known: int,
        shown: int,
    ) -> None:
        """Move `expected` towards real forecasts, as far as those in the history were accurate."""
        period = self._cycle.period
        shown = self._cycle.fitted_leads(starts[0], shown)
        if (known, shown) not in self._blends:
            if len(self._blends) >= _MOST_BLENDS:
                self._blends = {}
            self._blends[known, shown] = self._fit_blend(known, shown)
        count = forecasts.shape[1]
        slopes = self._blends[known, shown][starts % period, :count]
        gaps, features = _blend_features(expected[:, :count], forecasts)
        expected[:, :count] += gaps + np.einsum("nlf,nlf->nl", features, slopes)

    def _fit_blend(self, known: int, shown: int) -> np.ndarray:
        count = len(self.fitted.values)
        period = self._cycle.period
        starts = np.arange(count)
        own = predicted(self.fitted, self._slopes, (starts + known).clip(max=count), shown - known)
        forecasts = self._forecasts(starts, known, shown)
        _, features = _blend_features(own, forecasts)
        found = [
            shrunk_slopes(
                features[:, i], self._targets(known + i) - forecasts[:, i], self._weights, period
            )
            for i in range(shown - known)
        ]
        return np.stack(found, axis=1)


@kernel
def _miss_by(values: np.ndarray, origins: np.ndarray, expected: np.ndarray) -> None:
    for n in range(len(origins)):
        for lead in range(expected.shape[1]):
            error = values[origins[n] + lead] - expected[n, lead]
            expected[n, lead] = 0.0 if np.isnan(error) else error


@kernel
def _draw(
    expected: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray,
    centre: float,
    scale: float,
    low: float,
    high: float,
    inputs: np.ndarray,
) -> None:
    for lead in range(len(expected)):
        middle = expected[lead]
        for n in range(len(weights)):
            middle -= weights[n] * errors[n, lead]
        for n in range(len(weights)):
            rise = np.exp(middle + errors[n, lead])
            inputs[lead, n] = min(max(centre + scale * (rise - 1 / rise) / 2, low), high)


def _blend_features(own: np.ndarray, forecasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each real forecast lies from our own, and the regressors made from that.

    They are that distance, its neighbours', the first and the mean of all, and a constant.
    """
    gaps = forecasts - own
    is_shown = ~np.isnan(gaps)
    gaps[~is_shown] = 0
    features = np.zeros((*gaps.shape, 6))
    features[..., 0] = gaps
    features[..., 1] = gaps[:, :1]
    features[:, 1:, 2] = gaps[:, :-1]
    features[:, :-1, 3] = gaps[:, 1:]
    features[..., 4] = (gaps.sum(axis=1) / is_shown.sum(axis=1).clip(1))[:, None]
    features[..., 5] = 1
    return gaps, np.where(is_shown[..., None], features, 0.0)


def _means(periods: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean at each step of the period, or the overall one at an unseen step."""
    totals = weights @ np.nan_to_num(periods)
    counts = weights @ ~np.isnan(periods)
    return np.divide(
        totals, counts, out=np.full(len(totals), np.nanmean(periods)), where=counts > 0
    )


def _correlation(deviations: np.ndarray) -> float:
    """The lag-one autocorrelation, or 0 if it is not significantly positive."""
    size = deviations @ deviations
    if size < 1e-20 * len(deviations):
        return 0.0
    found = deviations[1:] @ deviations[:-1] / size
    return float(found) if found > 2 / len(deviations) ** 0.5 else 0.0
