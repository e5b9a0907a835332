"""What must hold between the library's parts, on tiny problems under random options.

Set LOOKAHEAD_GYM_EXAMPLES=100 to run a hundred times as many examples.
"""

import functools
import inspect
import itertools
import math
import os
import tempfile
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from lookahead_gym import TabularMDP, bench, planning
from lookahead_gym.envs import config, factory
from lookahead_gym.planning.rolling.bounds import bounds_within
from tests.support import augmented
from tests.support.playing import run_here

TIMES = int(os.environ.get("LOOKAHEAD_GYM_EXAMPLES", "1"))


def doubled(reward):
    return 2 * reward


# The values to draw for each argument of a model or an environment. `Case` makes arrays of names.
OPTIONS = {
    "probs": ["even", "even", "rare"],
    "next_states": ["connected", "connected", "any", "trapped"],
    "rewards": ["steady", "periodic"],
    "horizon": [3, math.inf, math.inf],
    "initial": ["first", "random"],
    "groups": ["step", "two"],
    "reward_widths": [False, False, False, False, True],
    "state_names": [False, True],
    "action_names": [False, True],
    "allowed": [False, True],
    "discount": [1.0, 1.0, 0.8, 0.98, 0.999999],
    "terminal_values": [False, True],
    "lookahead": [1, 2, 2],
    "protocol": ["batched", "rolling"],
    "feedback": ["requested", "requested", "full"],
    "lookahead_cost": [0.0, 0.0, 0.0, 0.05],
    "forecast_error": [0.0, 0.0, 0.2],
    "observe_inputs": [False],  # it needs a history, which a drawn model does not have
    "transform_reward": [None, doubled],
    "episode_length": [8, 40],
    "reveals": ["both", "both", "both", "rewards", "transitions"],
    "hidden": [0.0, 0.0, 0.0, 0.3],
}
OF_THE_MODEL = list(inspect.signature(TabularMDP).parameters)


def test_every_option_is_drawn():
    takers = TabularMDP, factory.make_config, config.EnvConfig
    names = {name for each in takers for name in inspect.signature(each).parameters}
    assert names - {"problem", "arguments"} == OPTIONS.keys()


class Case:
    """A problem with three states and two actions, its environment's arguments, and its optima."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.seed = seed
        self.drawn = drawn = {name: each[rng.integers(len(each))] for name, each in OPTIONS.items()}
        self.is_finite = drawn["horizon"] < math.inf
        self.lookahead, self.cost = drawn["lookahead"], drawn["lookahead_cost"]
        self.sight = {name: drawn[name] for name in ("reveals", "hidden")}
        self.is_partial = self.sight != {"reveals": "both", "hidden": 0}
        self.error = 0.0 if self.is_partial else drawn["forecast_error"]
        self.arguments = {name: drawn[name] for name in OPTIONS if name not in OF_THE_MODEL}
        self.arguments["forecast_error"] = self.error
        if self.is_finite:
            del self.arguments["episode_length"]
        tables = self._tables(rng)
        self.arguments["mdp"] = TabularMDP(**tables)
        self.mdp = gym.make("Lookahead/Custom-v0", **self.arguments).unwrapped.mdp
        self.model = self._as_played(tables)
        self.is_listable = not drawn["reward_widths"]
        self.tolerance = 1e-5 if self.is_finite else 1e-5 / (1 - drawn["discount"] or 1)

    def __repr__(self):
        return f"Case({self.seed}): {self.drawn}"

    def _tables(self, rng):
        drawn = self.drawn
        steps = () if drawn["rewards"] == "steady" else (3 if self.is_finite else 2,)
        first = np.ones((3, 2))
        first.flat[rng.choice(6, 3, replace=False)] = rng.uniform(0.2, 0.8, 3)
        next_states = rng.integers(0, 3, (3, 2, 2))
        groups = rng.integers(0, 1 if drawn["groups"] == "step" else 2, (3, 2))
        rewards = rng.integers(-2, 5, (*steps, 3, 2, 2)) / 2
        if drawn["next_states"] == "connected":
            next_states[:, 0, 0] = 1, 2, 0
        if drawn["next_states"] == "trapped":
            next_states[1], next_states[2] = 1, 2
        if drawn["probs"] == "rare":  # state 2 is seldom entered and seldom left
            next_states[:2] %= 2
            next_states[2] = 2, 0
            next_states[0, 0, 1] = 2
            first[0, 0], first[2] = 1 - rng.choice([1e-2, 1e-3, 1e-4], 2)
            groups[2] = groups[2, 0]  # or lookahead would make leaving too rare for the brute force
            rewards[..., 2, :, :] *= 5
            rewards[..., 0, 0, 1] = rng.choice([0, 300, -300])
        return {
            "probs": np.broadcast_to(np.stack([first, 1 - first], -1), rewards.shape),
            "next_states": np.broadcast_to(next_states, rewards.shape),
            "rewards": rewards,
            "horizon": drawn["horizon"],
            "initial": np.eye(3)[0] if drawn["initial"] == "first" else rng.dirichlet([1] * 3),
            "groups": groups,
            "reward_widths": rng.random(rewards.shape) if drawn["reward_widths"] else None,
            "state_names": list("xyz") if drawn["state_names"] else None,
            "action_names": list("ab") if drawn["action_names"] else None,
            "allowed": np.array([[True, True], [True, not drawn["allowed"]], [True, True]]),
            "discount": drawn["discount"],
            "terminal_values": rng.random(3)
            if drawn["terminal_values"] and self.is_finite
            else None,
        }

    def _as_played(self, tables):
        model = SimpleNamespace(**{name: np.copy(each)[()] for name, each in tables.items()})
        model.n_states, model.n_actions = 3, 2
        model.period = 3 if self.is_finite else model.rewards.ndim - 2
        if tables["terminal_values"] is None:
            model.terminal_values = np.zeros(3)
        if self.drawn["allowed"]:
            model.groups[1, 1] = model.groups[1, 0]
            for table in (model.probs, model.next_states, model.rewards):
                table[..., 1, 1, :] = table[..., 1, 0, :]
        if self.drawn["transform_reward"]:
            model.rewards, model.terminal_values = 2 * model.rewards, 2 * model.terminal_values
        return model

    def oracle(self, **sight):
        return augmented.Oracle(self.model, functools.partial(augmented.signals, **sight))


def on_cases(examples):
    def decorate(test):
        @given(st.integers(0, 2**32).map(Case))
        @settings(
            max_examples=examples * TIMES,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        def run(case):
            try:
                test(case)
            except ValueError as error:
                assert is_named_refusal(case, error), error

        run.check = test
        return run

    return decorate


def is_named_refusal(case, error):
    """The only refusals that a drawn case may get. Each names an argument that it has."""
    drawn = case.drawn
    if "do not converge at this discount" in str(error):
        return not case.is_finite and 0.9999 < drawn["discount"] < 1
    if "depends on the state that play starts in" in str(error):
        is_connected = drawn["next_states"] == "connected" and drawn["probs"] == "even"
        return not case.is_finite and drawn["discount"] == 1 and not is_connected
    return bool(drawn["reward_widths"]) and "continuous rewards" in str(error)


def assert_covers(estimate, truth, case):
    assert estimate.value == pytest.approx(truth, abs=5 * estimate.stderr + case.tolerance)


def assert_ordered(case, *estimates):
    for low, high in itertools.pairwise(estimates):
        assert low.value <= high.value + 5 * math.hypot(low.stderr, high.stderr) + case.tolerance


@pytest.mark.slow
@on_cases(24)
def test_planners_equal_brute_force_or_refuse_by_name(case):
    if not case.is_listable:
        return
    mdp, lookahead, cost, oracle = case.mdp, case.lookahead, case.cost, case.oracle(**case.sight)
    assert_covers(planning.markov(mdp), oracle.markov(), case)
    assert_covers(planning.optimal_rolling(mdp, lookahead), case.oracle().rolling(lookahead), case)
    fixed = oracle.batching([lookahead], cost)
    adaptive = oracle.batching(range(1, lookahead + 1), cost, may_skip=True)
    for method in ("exact", "sample"):
        options = {"method": method, "samples": 512, "seed": case.seed, **case.sight}
        assert_covers(planning.adaptive_batching(mdp, lookahead, cost, **options), adaptive, case)
        assert_covers(planning.fixed_batching(mdp, lookahead, cost, **options), fixed, case)


@pytest.mark.slow
@on_cases(12)
def test_the_five_kinds_of_policy_are_ordered_and_bounds_contain_the_optimum(case):
    mdp, lookahead = case.mdp, case.lookahead
    options = {"samples": 256, "seed": case.seed}
    markov = planning.markov(mdp)
    fixed = planning.fixed_batching(mdp, lookahead, **options, **case.sight)
    adaptive = planning.adaptive_batching(mdp, lookahead, **options, **case.sight)
    foresight = planning.clairvoyant(mdp, **options)
    optimum = [planning.optimal_rolling(mdp, lookahead)] if case.is_listable else []
    assert_ordered(case, markov, fixed, adaptive, *optimum, foresight)
    try:
        bounds = bounds_within(1e7, mdp, lookahead, seed=case.seed)
    except ValueError as error:
        assert mdp.discount > 0.9999 and "smaller discount" in str(error)
        return
    assert_ordered(case, bounds.lower, *optimum, bounds.upper)
    assert_ordered(case, adaptive, bounds.upper)


def worth_of(case, seed):
    arguments = case.arguments | {"lookahead_cost": 0}
    del arguments["forecast_error"]
    found = bench.worth(
        "Custom", case.lookahead, case.error, env_args=arguments, episodes=200, seed=seed
    )
    return planning.Estimate(found.rows[0]["gain"], found.rows[0]["gain_stderr"], False)


@pytest.mark.slow
@on_cases(14)
def test_worth_is_the_difference_of_the_planners_values(case):
    gain, markov = worth_of(case, case.seed), planning.markov(case.mdp).value

    def exact_gain(value):
        return planning.Estimate(value - markov, 0.0, True)

    if not case.is_listable:
        if case.lookahead == 1 and not case.error:
            assert_covers(
                gain, planning.adaptive_batching(case.mdp, 1, **case.sight).value - markov, case
            )
    elif case.error and case.lookahead == 1:
        shown = functools.partial(augmented.forecasts, error=case.error)
        assert_covers(gain, augmented.Oracle(case.model, shown).rolling(1) - markov, case)
    elif case.error:  # no agent is known to be optimal
        assert_ordered(case, gain, exact_gain(case.oracle().rolling(2)))
    elif case.is_partial:
        oracle = case.oracle(**case.sight)
        batching = oracle.batching(range(1, case.lookahead + 1))
        assert_ordered(case, exact_gain(batching), gain, exact_gain(oracle.rolling(case.lookahead)))
    else:
        assert_covers(gain, planning.optimal_rolling(case.mdp, case.lookahead).value - markov, case)


@pytest.mark.slow
@on_cases(8)
def test_a_study_s_shares_run_from_0_to_1(case):
    if not case.is_listable:  # bounds would take the optimum's place, and they take long
        return
    planning.optimal_rolling(case.mdp, case.lookahead)
    has_optimum = not case.is_partial and not case.error
    names = ["markov", "hedged-mpc", *["abp", "optimal-rolling"] * has_optimum]
    envs = [{"id": "Custom", "args": case.arguments}]
    with tempfile.TemporaryDirectory() as folder:
        results = run_here(bench.Study(envs, names, 2, 8, evaluation_episodes=30), folder)
    for row in (row for row in results.means if row["final_share"] is not None):
        share, margin = row["final_share"], 2.5 * row["final_share_ci95"] + 1e-4
        assert share <= 1 + margin, row
        if row["agent"] in ("markov", "optimal-rolling"):
            assert share == pytest.approx(0 if row["agent"] == "markov" else 1, abs=margin), row


@pytest.mark.slow
@on_cases(6)
def test_where_nothing_is_rare_a_stated_error_is_near_the_spread_over_seeds(case):
    # At a discount near 1, a sampled plan's error counts a step that picks the closed class as if
    # it recurred for ever. That is safe, and far too large.
    picks_a_class = case.drawn["next_states"] != "connected" and 0.999 < case.mdp.discount < 1
    if case.drawn["probs"] == "rare" or (picks_a_class and not case.is_finite):
        return
    mdp, lookahead = case.mdp, case.lookahead
    options = {"method": "sample", "samples": 4096, **case.sight}
    estimators = {
        "plan": lambda seed: planning.adaptive_batching(mdp, lookahead, seed=seed, **options),
        "worth": lambda seed: worth_of(case, seed),
    }
    if case.is_finite or mdp.discount in (1, 0.8):
        estimators["bounds"] = lambda seed: bounds_within(1e6, mdp, lookahead, seed=seed).lower
    # No samples can rule out an outcome rarer than one in their number, and an error allows for it
    # even where they all agree.
    steps = mdp.horizon if case.is_finite else 1 / (1 - mdp.discount or 1)
    one_sample = np.ptp(mdp.reward_range) * steps / np.array([4096, 200, 32 * 16])
    for (name, estimator), floor in zip(estimators.items(), one_sample, strict=False):
        found = [estimator(seed) for seed in range(12)]
        spread = np.std([each.value for each in found], ddof=1)
        stated = np.sqrt(np.mean([each.stderr**2 for each in found]))
        assert spread / 3 - case.tolerance <= stated <= 3 * max(spread, floor), name
