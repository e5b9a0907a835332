"""Fixed points of a Bellman operator: the values of an infinite-horizon problem.

With a discount the operator is a contraction. Without one, the smallest and the largest change that
it makes bracket the gain, whatever values it is given. Any way of guessing the values is therefore
safe. The one used is Anderson acceleration, with damped steps as a fallback for periodic chains.

An average reward that depends on the first state has no fixed point, and is refused. That happens
if two closed classes have different gains, or if a policy does better by never entering one.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from lookahead_gym._base.progress import tracked
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning.chains import TRANSIENT, closed_classes

_MEMORY = 8  # sweeps
_MOST_REMEMBERED = 2**25  # numbers
_DAMPING = 0.7
_PATIENCE = 12  # sweeps without progress
_MOST_SWEEPS = 200_000
_USUAL_SWEEPS = 60

_ROUNDING = 2e-15  # of a sweep, relative to the largest value
_MOST_PROBES = 20  # sweeps spent on one search for states that are better never left

Sweep = Callable[[np.ndarray], np.ndarray]


class StartDependentError(ValueError):
    """The average reward is not the same from every state."""


def _refusal(cause: str) -> StartDependentError:
    return StartDependentError(
        f"the average reward depends on the state that play starts in: {cause}; pass a discount "
        "under 1, or a horizon"
    )


def fixed_point(
    mdp: TabularMDP,
    sweep: Sweep,
    values: np.ndarray,
    tolerance: float,
    progress: bool = False,
    *,
    contraction: float | None = None,
    states_first: bool = False,
) -> tuple[np.ndarray, float]:
    """Find values that `sweep` leaves as they are or, for an average reward, raises all alike.

    The second result is that rise. The last call of `sweep` is on the values returned.

    Args:
        values: A first guess ``[P, S]`` or, if `states_first`, ``[S, n]`` at the period's start.
        contraction: The factor by which `sweep` contracts. By default it is the model's discount.
    """
    if mdp.discount < 1:
        if 1 - mdp.discount < 1e5 * _ROUNDING:
            raise ValueError(
                f"discount={mdp.discount} is so near 1 that rounding would spoil the values; use "
                "discount=1 for the average reward"
            )
        contraction = mdp.discount if contraction is None else contraction
        return _iterate(sweep, values, contraction, tolerance, progress)
    classes = closed_classes(mdp)
    classes = np.broadcast_to(classes[0, :, None] if states_first else classes, values.shape)

    def name(where: np.ndarray) -> str:
        return repr(mdp.state_names[np.argwhere(where)[0, 0 if states_first else 1]])

    if classes.max() > 0:
        values, gains = _solve_each_class(sweep, values, classes, tolerance)
        if np.ptp(gains) > 2 * tolerance + 1e-12 * np.abs(gains).max():
            best, worst = gains.argmax(), gains.argmin()
            raise _refusal(
                f"it is {gains[best] / mdp.period:.7g} from state {name(classes == best)} and "
                f"{gains[worst] / mdp.period:.7g} from state {name(classes == worst)}, and "
                "neither can reach the other"
            )

    def on_stall(guess: np.ndarray) -> None:
        better = _better_never_left(sweep, guess, classes == TRANSIENT, tolerance)
        if better.any():
            raise _refusal(
                f"it is higher from state {name(better)} than from state "
                f"{name(classes != TRANSIENT)}, which cannot reach it"
            )

    return _iterate(sweep, values, 1.0, tolerance, progress, on_stall)


def _solve_each_class(
    sweep: Sweep, values: np.ndarray, classes: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each closed class's relative values and gain. Transient states keep their values."""
    is_closed = classes != TRANSIENT
    members = classes[is_closed]
    sizes = np.bincount(members)
    gains = np.zeros(len(sizes))

    def sweep_less_gains(old: np.ndarray) -> np.ndarray:
        change = (sweep(old) - old)[is_closed]
        gains[:] = np.bincount(members, change) / sizes
        new = old.copy()
        new[is_closed] += change - gains[members]
        return new

    values, _ = _iterate(sweep_less_gains, values, 1.0, tolerance / 4, False, scale_from=sweep)
    return values, gains


def _better_never_left(
    sweep: Sweep, values: np.ndarray, is_transient: np.ndarray, tolerance: float
) -> np.ndarray:
    """Find transient states among which a policy can stay, and beat every closed class.

    The candidates' values are raised so far that leaving them is ruinous. Those that then gain too
    little are dropped, until the rest all pass. An empty result proves nothing.
    """
    if not is_transient.any():
        return is_transient
    change = sweep(values) - values
    ceiling = change[~is_transient].max()  # no closed class gains more
    excess = change.max() - ceiling
    to_beat = ceiling + max(excess / 100, 4 * tolerance)
    candidates = change > to_beat
    for _ in range(_MOST_PROBES):
        if not candidates.any():
            break
        raised = values + 1e11 * excess * candidates
        passed = candidates & (sweep(raised) - raised > to_beat)
        if np.array_equal(passed, candidates):
            return passed
        candidates = passed
    return np.zeros(values.shape, bool)


def _iterate(
    sweep: Sweep,
    values: np.ndarray,
    discount: float,
    tolerance: float,
    progress: bool,
    on_stall: Callable[[np.ndarray], None] | None = None,
    scale_from: Sweep | None = None,
) -> tuple[np.ndarray, float]:
    """`fixed_point`'s iteration. It calls `on_stall` whenever acceleration stops helping."""
    is_average = discount == 1
    allowed_error = tolerance if is_average else tolerance * (1 - discount)

    @functools.cache
    def most_rounding() -> float:
        """Relative values can diverge, so this limit depends on the rewards alone."""
        rewards = (scale_from or sweep)(np.zeros(values.shape))
        return max(20 * tolerance, 1e-9 * float(np.abs(rewards).max()))

    guesses = _Anderson(values.size)
    best = np.inf
    safe = values
    waited = 0
    plain_for = 0
    before = np.zeros(values.shape)
    stride = _DAMPING
    for count in tracked(itertools.count(), "Sweeping", _USUAL_SWEEPS, progress):
        rounding = _ROUNDING * max(float(values.max()), -float(values.min()))
        has_diverged = is_average and rounding > tolerance and rounding > most_rounding()
        change = sweep(values) - values
        low, high = float(change.min()), float(change.max())
        rise = (low + high) / 2 if is_average else 0.0
        error = np.inf if has_diverged else max(high - rise, rise - low)
        if error <= max(allowed_error, rounding, _ROUNDING * abs(high)):
            return values, rise
        if count > _MOST_SWEEPS or stride > 1e9 or (has_diverged and plain_for):
            break
        if is_average:
            change -= change.mean()
        if plain_for:
            # Where sweeps only repeat a change, some choice lies far off, or none ever comes.
            is_stalled = np.abs(change - before).max() <= 1e-4 * error
            stride = 2 * stride if is_stalled else _DAMPING
            values = safe = values + stride * change
            best = error
            before = change
            if not is_stalled:
                plain_for -= 1
            continue
        waited += 1
        if error < 0.99 * best:
            best = error
            safe = values + _DAMPING * change
            waited = 0
        if waited > _PATIENCE or error > 1e3 * best:
            values = safe
            if on_stall:
                on_stall(values)
            waited = 0
            plain_for = 2 * _PATIENCE + count // 2
            guesses = _Anderson(values.size)
        else:
            values = guesses.next(values.ravel(), change.ravel()).reshape(values.shape)
    if not is_average:
        raise ValueError("the values do not converge at this discount; use a smaller one")
    raise _refusal("some states reach the others never, or too rarely to compute")


class _Anderson:
    """Combines the latest sweeps so that their changes cancel as far as they can."""

    def __init__(self, size: int) -> None:
        kept = int(np.clip(_MOST_REMEMBERED // size, 1, _MEMORY))
        self._steps, self._changes = np.empty((2, kept, size))
        self._products = np.zeros((kept, kept))
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def next(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        swept = values + change
        last = self._last
        self._last = swept, change
        if last is None:
            return swept
        slot = self._count % len(self._steps)
        kept = min(self._count + 1, len(self._steps))
        self._count += 1
        np.subtract(swept, last[0], out=self._steps[slot])
        np.subtract(change, last[1], out=self._changes[slot])
        changes = self._changes[:kept]
        self._products[slot, :kept] = self._products[:kept, slot] = changes @ changes[slot]
        products = self._products[:kept, :kept].copy()
        products.flat[:: kept + 1] += (
            1e-10 * products.diagonal() + 1e-14 * (change @ change) + 1e-300
        )
        return swept - np.linalg.solve(products, changes @ change) @ self._steps[:kept]
