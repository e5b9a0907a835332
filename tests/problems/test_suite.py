"""What must hold for every registered environment, and each problem's known values."""

import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from lookahead_gym import planning
from lookahead_gym.planning.ladder import ladder
from lookahead_gym.planning.rolling.bounds import WORK
from tests.support import oracles
from tests.support.playing import DEMAND, NAMES, SHOP, Wanderer, episode, make

every_env = pytest.mark.parametrize("name", NAMES)
both_protocols = pytest.mark.parametrize("protocol", ["batched", "rolling"])


@every_env
@both_protocols
def test_check_env_passes_without_a_warning(name, protocol):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name, protocol=protocol), skip_render_check=True)


@pytest.mark.slow
@every_env
def test_a_seed_repeats_and_others_differ(name):
    def rewards_seen(seed):
        env = make(name, protocol="rolling")
        env.reset(seed=seed)
        agent = Wanderer(env)
        return [oracles.window_of(step[0]) for _ in range(12) for step in episode(env, agent)]

    assert rewards_seen(1) == rewards_seen(1) != rewards_seen(2)


@every_env
@both_protocols
def test_shown_reward_is_the_reward_paid(name, protocol):
    env = make(name, protocol=protocol)
    steps = [step for seed in range(3) for step in episode(env, Wanderer(env, seed), seed)]
    seeing = [step for step in steps if step[0]["remaining"]]
    assert seeing
    for obs, action, reward, after in seeing:
        move = np.ravel(action)[0]
        assert reward == obs["rewards"][0, 0, move]
        assert after["state"] == obs["next_states"][0, 0, move]


@pytest.mark.slow
@every_env
def test_more_foresight_is_never_worth_less(name, monkeypatch):
    monkeypatch.setattr("lookahead_gym.planning.ladder.WORK", WORK / 5)
    env = make(name, **{"mean_demand": 2, "order_cost": 8} if name == "Backorders" else {})
    rungs, _ = ladder(env.mdp, env.lookahead, 0.0, samples=1024)
    for lower, upper in itertools.pairwise(rungs.values()):
        assert lower["value"] <= upper["value"] + 4 * (lower["stderr"] + upper["stderr"]) + 1e-9
    assert rungs["adaptive_batching"]["value"] > rungs["markov"]["value"] + 0.01


@every_env
def test_the_vector_entry_point_is_native(name):
    arguments = {
        "Custom": {"mdp": make("Tree").mdp},
        "System": {"system": SHOP, "history": DEMAND},
    }.get(name, {})
    envs = gym.make_vec(f"Lookahead/{name}-v0", 2, **arguments)
    assert type(envs).__name__ == "LookaheadVectorEnv"
    assert envs.reset(seed=0)[0] in envs.observation_space


@pytest.mark.parametrize(
    ("name", "value"),
    [("FrozenLake", 0.7441902878), ("FrozenLake8x8", 0.9132201502), ("RiverSwim", 3.3972639592)],
)
def test_values_without_lookahead_are_the_known_ones(name, value):
    assert planning.markov(make(name).mdp).value == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(("offers", "value"), [(5, 0.7750815009), (10, 0.8610982122)])
def test_prophet_has_cayley_and_moser_s_value(offers, value):
    mdp = make("Prophet", horizon=offers).mdp
    assert planning.adaptive_batching(mdp, 1).value == pytest.approx(value, abs=1e-9)
    seer = planning.clairvoyant(mdp)
    assert abs(seer.value - offers / (offers + 1)) < 4 * seer.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("A", "lookahead"), [(2, n) for n in range(2, 11)] + [(3, 3), (4, 4)])
def test_tree_has_its_closed_forms(A, lookahead):
    mdp, p = make("Tree", branching=A, lookahead=lookahead).mdp, A**-lookahead
    best = planning.adaptive_batching(mdp, lookahead)
    assert best.exact
    assert best.value == pytest.approx(1 - (1 - p) ** (A**lookahead), abs=1e-9)
    for B in range(1, lookahead + 1):
        expected = 1 - (1 - p) ** (A ** (lookahead % B + 1))
        assert planning.fixed_batching(mdp, B).value == pytest.approx(expected, abs=1e-9)


def test_a_delay_before_the_root_costs_adaptive_batching_nothing():
    mdp = make("Tree", delay=0.5).mdp
    assert planning.adaptive_batching(mdp, 3).value == pytest.approx(1 - (7 / 8) ** 8, abs=1e-5)


def test_both_directions_of_a_road_share_a_draw():
    mdp = make("Routing", rows=3, columns=3).mdp
    north, east, south, west = range(4)
    assert mdp.groups[0, east] == mdp.groups[1, west] != mdp.groups[0, south]
    assert mdp.groups[1, south] == mdp.groups[4, north]


def test_a_seer_packs_the_best_knapsack():
    env = make("Packing", horizon=4, item_types=3, capacity=6)
    sizes, values = 6 - env.mdp.next_states[6, 1], env.mdp.rewards[6, 1]
    subsets = np.array(list(itertools.product([0, 1], repeat=4)))
    best = [
        (subsets @ values[items])[subsets @ sizes[items] <= 6].max()
        for items in map(list, itertools.product(range(3), repeat=4))
    ]
    assert planning.clairvoyant(env.mdp).value == pytest.approx(np.mean(best), abs=1e-9)


def test_one_day_of_inventory_is_the_newsvendor_problem():
    from scipy.stats import poisson

    demand = np.arange(60)
    chance = poisson.pmf(demand, 2)
    profits = [
        chance @ (4 * np.minimum(q, demand) - 0.5 * np.maximum(q - demand, 0)) - q - 3 * (q > 0)
        for q in range(6)
    ]
    assert planning.markov(make("Inventory", horizon=1).mdp).value == pytest.approx(max(profits))


@pytest.mark.parametrize("name", ["Garnet", "Routing", "Packing", "Battery"])
def test_the_instance_seed_draws_the_problem(name):
    first, again, other = (make(name, instance_seed=seed).mdp.fingerprint for seed in (1, 1, 2))
    assert first == again != other
