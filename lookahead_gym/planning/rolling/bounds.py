"""Bounds on the rolling optimum, by information relaxation (Brown, Smith and Sun, 2010).

W_h(s) estimates the value of state s at step h, given the window. Arriving there is charged a
penalty: W minus its mean over fresh draws of the step that was just revealed. The penalty has mean
zero for any policy that sees only its window. The best penalised path in hindsight is therefore an
upper bound for any W, and it is tighter the closer W is to the true value. The lower bound is the
value of the policy that is greedy for W, under the same penalties.

The action b steps from now will be chosen knowing b steps beyond the current window. So W backs up
a tree of scenarios for those steps, and averages out one level of the tree at each row.

An infinite horizon is replaced by a long finite one that ends in the values of adaptive batching.
With a discount, it is so long that the rest hardly counts. For an average reward, the bounds are
the reward per step of its first part. Where that depends on the first state, they are the least and
the most over all states.
"""

import math
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym._base.progress import tracked
from lookahead_gym._base.threads import share
from lookahead_gym.model.mdp import TabularMDP, changed, objective_of, tables_of
from lookahead_gym.model.sample_path import mix
from lookahead_gym.planning.chains import PolicyChain
from lookahead_gym.planning.planners import adaptive_batching, checked_mdp, warn_if_sized_for_less
from lookahead_gym.planning.results import Bounds, Estimate
from lookahead_gym.planning.rolling import relaxation
from lookahead_gym.planning.rolling.relaxation import Relaxation
from lookahead_gym.planning.rolling.tail_scenarios import with_means
from lookahead_gym.planning.sampled.rare_outcomes import RareOutcomes
from lookahead_gym.planning.sampled.strata import stratify

WORK = 4e10  # by default, in rough nanoseconds of one core
_MOST_WORK = 5 * WORK  # unless the samples are given
_PATHS = 32, 4096  # the fewest and the most, by default
_INNER = 16, 256  # the fewest and the most fresh draws of a step
_SCENARIOS = 16, 512
_SETTLING = 48  # steps, beyond which a best path is assumed not to depend on its end
_ROUNDS = 16  # of sample paths, for the progress bar and Ctrl-C
_CLEARLY = 5  # standard errors by which one of many states must differ from the first


class _Effort(NamedTuple):
    n_paths: int
    inner: int
    scenarios: int


def rolling_bounds(
    mdp: TabularMDP,
    lookahead: int,
    *,
    samples: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Bounds:
    """Bound the optimal value of a policy that always sees the next `lookahead` steps.

    It works at sizes where `optimal_rolling` does not.

    Args:
        mdp: The model, such as ``env.unwrapped.mdp``.
        lookahead: The length of the rolling window, in steps.
        samples: The number of sample paths. By default as many as take under a minute, up to 4,096.
        seed: The seed of those samples. The result does not depend on the number of threads.
        progress: Whether to show a progress bar.

    Returns:
        The lower bound, the upper bound and their gap, each with a standard error.
    """
    return bounds_within(WORK, mdp, lookahead, samples, seed, progress)


def bounds_within(
    work: float,
    mdp: TabularMDP,
    lookahead: int,
    samples: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Bounds:
    """`rolling_bounds` for about this much work."""
    depth = min(checks.integer("lookahead", lookahead, 1), checked_mdp(mdp).horizon)
    warn_if_sized_for_less(mdp, depth)
    objective = objective_of(mdp)
    horizon, counted = _stretch(mdp, depth)
    pairs = horizon * (mdp.n_states * mdp.n_actions + 10)
    n_paths, inner, scenarios = _effort(pairs, depth, work)
    if samples is not None:
        n_paths = max(checks.integer("samples", samples, 1, limits.MOST_SAMPLES), _PATHS[0])
    elif (least := _PATHS[0] * _work_per_path(pairs, depth, inner, scenarios)) > _MOST_WORK:
        raise limits.TooLargeError(
            f"bounding {horizon:,} steps with a lookahead of {depth:,} is too large: "
            f"it would take about {least / 6e10:,.0f} minutes; use a shorter lookahead or "
            f"{objective.less_work}, planning.clairvoyant for an upper bound, or "
            f"samples={_PATHS[0]} to wait for it"
        )
    lanes = _tree(depth, scenarios)
    # Each sample path's bounds are kept for the first state or, for an average reward, for all.
    firsts = mdp.n_states if counted else 0
    advice = f"use fewer samples, a shorter lookahead or {objective.less_work}"
    numbers = (horizon + 1) * mdp.n_states * int(lanes[-1]) + 4 * n_paths * (1 + firsts)
    limits.SWEEP.check(8 * numbers, "bounding the problem", advice)
    with limits.within_memory("bounding the problem", advice):
        tails = np.zeros((horizon + 1, mdp.n_states, lanes[-1]))
        found = np.empty((n_paths, 2, 2, 1 + firsts))
    stream = np.random.SeedSequence(checks.integer("seed", seed), spawn_key=(3,))
    keys = stream.generate_state(2, np.uint64) >> 1
    rare = RareOutcomes(mdp, n_paths, depth, step_weight=objective.first_step_weight(counted))
    tame = rare.model_without_rare_outcomes()
    outcomes = tables_of(tame).outcomes
    model = Relaxation(
        outcomes=outcomes,
        tails=tails,
        lanes=lanes,
        strata=stratify(outcomes, inner, depth),
        weights=objective.discount ** np.arange(horizon),
        counted=counted,
    )
    rest = 0.0
    is_slow = False
    if not objective.is_finite:
        plan = adaptive_batching(changed(tame, sized_for=None), depth, samples=256, seed=seed)
        discount = mdp.discount**horizon
        model.tails[-1] = discount * plan.values[0, :, None]
        if objective.is_average:
            chain = PolicyChain(mdp, plan.blind_actions)
            is_slow = chain.long_run_if_slow(mdp.initial, horizon - counted) is not None
        else:
            rest = discount * (mdp.reward_range[1] * objective.value_scale - plan.values.min())
    _fit_tails(model, int(keys[0]), max(2, min(n_paths, _PATHS[1]) // 8))

    edges = np.linspace(0, n_paths, _ROUNDS + 1).astype(int)
    for part in tracked(range(_ROUNDS), "Bounding", _ROUNDS, progress):

        def run(first: int, stop: int, start: int = edges[part]) -> None:
            for path_index in range(start + first, start + stop):
                returns = relaxation.both_bounds(model, mix(int(keys[1]), path_index))
                found[path_index, ..., 0] = returns @ mdp.initial
                found[path_index, ..., 1:] = returns[..., :firsts]

        share(run, edges[part + 1] - edges[part], n_paths)

    returns = _from_the_safest_states(found / counted, is_slow) if counted else found[..., 0]
    returns[..., 1] += rest

    # In a long episode that is nearly sure to succeed, the penalties add more noise than they
    # remove, so the bounds without them may be tighter. Those have seen fewer draws, though.
    charged = _bounds(returns[:, 0], rare, n_paths * inner)
    plain = _bounds(returns[:, 1], rare, n_paths)
    is_plain = (
        plain.upper.value < charged.upper.value and plain.upper.stderr <= charged.upper.stderr
    )
    return plain if is_plain else charged


def _from_the_safest_states(found: np.ndarray, is_slow: bool) -> np.ndarray:
    """Pick each bound's first state: the one that makes it weakest, if that makes a difference.

    `found` is ``[paths, 2, 2, 1 + S]``, with the model's own start first. If the chain `is_slow`,
    play ends up in states that it does not reach in time, so any difference counts.
    """
    differences = found - found[..., :1]
    weakening = differences.mean(axis=0) * np.array([[-1], [1]])  # of the lower and upper bound
    if not is_slow:
        stderrs = differences.std(axis=0, ddof=1) / len(found) ** 0.5
        weakening[weakening < _CLEARLY * stderrs] = 0
    return np.take_along_axis(found, weakening.argmax(axis=-1)[None, ..., None], -1)[..., 0]


def _bounds(returns: np.ndarray, rare: RareOutcomes, samples: int) -> Bounds:
    """The bounds from each sample path's two returns. The upper one allows for rare outcomes."""
    lower = returns[:, 0]
    upper = returns[:, 1] + rare.doubt
    unseen = rare.unseen(samples, float(lower.mean()))

    def estimate(values: np.ndarray) -> Estimate:
        spread = values.std(ddof=1) / len(values) ** 0.5
        return Estimate(float(values.mean()), math.hypot(spread, unseen), False)

    return Bounds(estimate(lower), estimate(upper), estimate(upper - lower))


def _stretch(mdp: TabularMDP, depth: int) -> tuple[int, int]:
    """The number of steps to simulate, and how many of the first count (0 for all)."""
    objective = objective_of(mdp)
    if objective.is_finite:
        return mdp.horizon, 0
    if objective.is_average:
        steps = objective.whole_periods(_SETTLING + 4 * depth)
        return 3 * steps, 2 * steps
    return objective.whole_periods(max(objective.effective_horizon, depth)), 0


def _effort(pairs: int, depth: int, work: float) -> _Effort:
    """Halve the inner draws and the scenarios in turn, until enough sample paths fit the work."""
    inner = _INNER[1]
    scenarios = _SCENARIOS[1]
    while True:
        n_paths = work / _work_per_path(pairs, depth, inner, scenarios)
        if n_paths >= 400 or (inner, scenarios) == (_INNER[0], _SCENARIOS[0]):
            return _Effort(int(np.clip(n_paths, *_PATHS)), inner, scenarios)
        if scenarios > inner or inner == _INNER[0]:
            scenarios //= 2
        else:
            inner //= 2


def _work_per_path(pairs: int, depth: int, inner: int, scenarios: int) -> float:
    tree_work = scenarios / 5 if depth > 1 else 0
    return pairs * inner * (tree_work + 8 * depth + 10)


def _tree(depth: int, scenarios: int) -> np.ndarray:
    """How many scenarios each row can tell apart. The first unseen step gets the most branches."""
    doublings = np.zeros(depth, int)
    order = [1, 1, 1, 1, 2, 2, 1, 2, 3, 3]
    for level in order[: scenarios.bit_length() - 1] if depth > 1 else ():
        doublings[min(level, depth - 1)] += 1
    return 2 ** doublings.cumsum()


def _fit_tails(model: Relaxation, key: int, blocks: int) -> None:
    """Fit each state's tail scenarios, backwards in time.

    They vary as the values of best paths do, around the mean of W.
    """
    horizon = len(model.tails) - 1
    depth = len(model.lanes)
    means = model.tails[..., 0].copy()
    parts = np.empty((blocks, model.tails.shape[1]))
    strata = {
        count: stratify(model.outcomes, count, 1)
        for count in (model.lanes[1:] // model.lanes[:-1]).tolist()
    }
    for h in reversed(range(depth, horizon)):

        def run(first: int, stop: int, h: int = h) -> None:
            for block in range(first, stop):
                parts[block] = relaxation.mean_window_value(model, h, mix(mix(key, h), block + 1))

        share(run, blocks, blocks)
        means[h] = parts.mean(axis=0)
        paths = means[min(h + depth - 1, horizon), :, None]
        for level in range(depth - 1, 0, -1):
            variants = int(model.lanes[level] // model.lanes[level - 1])
            if h + level > horizon:
                paths = paths.repeat(variants, axis=1)
            elif variants == 1:  # too far ahead to tell apart
                paths = means[h + level - 1, :, None] + paths - paths.mean(axis=1, keepdims=True)
            else:
                step = h + level - 1
                own = mix(mix(key, h), blocks + level)
                paths = relaxation.extend_tails(model, step, own, strata[variants], paths)
        model.tails[h] = with_means(paths, means[h, :, None])
