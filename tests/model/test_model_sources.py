"""Allowed actions, discounts and terminal values, and models from other toolboxes."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv, TaxiEnv
from scipy import sparse

from lookahead_gym import TabularMDP, agents, planning, wrappers
from lookahead_gym.model.mdp import changed
from tests.support.playing import episode, make, random_mdp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WAIT = [[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]]
FOREST = np.array([WAIT, [[1, 0, 0]] * 3])
FOREST_PAY = np.array([[0, 0], [0, 1], [4, 2]])
PAIRS = {"s_indices": [0, 0, 1, 1, 2, 2], "a_indices": [0, 1] * 3}
GAMBLER = {
    s: {
        bet: [(0.4, s + bet, s + bet == 8, s + bet == 8), (0.6, s - bet, 0, s == bet)]
        for bet in range(1, min(s, 8 - s) + 1)
    }
    for s in range(9)
}


def masked(seed=1):
    """Action 0 is barred in two states, and would pay the most."""
    base, allowed = random_mdp(seed, actions=3), np.array([[0, 1, 1], [0, 0, 1], [1, 1, 0]], bool)
    rewards = np.where(allowed[..., None], base.rewards, 100)
    return TabularMDP(base.probs, base.next_states, rewards, 4, base.initial, allowed=allowed)


@pytest.mark.parametrize(
    ("P", "R", "arguments"),
    [
        (FOREST, FOREST_PAY, {"actions_first": True}),
        (FOREST, FOREST_PAY, {}),
        (FOREST.swapaxes(0, 1), FOREST_PAY, {}),
        (FOREST, np.repeat(FOREST_PAY.T[..., None], 3, axis=2), {}),
        (list(map(sparse.csr_matrix, FOREST)), FOREST_PAY, {}),
        (
            list(map(sparse.csc_array, FOREST)),
            [sparse.csr_array(np.outer(r, [1, 1, 1])) for r in FOREST_PAY.T],
            {},
        ),
        (FOREST.swapaxes(0, 1).reshape(6, 3), FOREST_PAY.ravel(), PAIRS),
        (sparse.coo_array(FOREST.swapaxes(0, 1).reshape(6, 3)), FOREST_PAY.ravel(), PAIRS),
    ],
)
def test_the_forest_has_pymdptoolbox_s_values_in_every_form(P, R, arguments):
    mdp = TabularMDP.from_arrays(P, R, 3, discount=0.9, **arguments)
    assert planning.markov(mdp).values[0] == pytest.approx([2.6973, 5.9373, 9.9373])


def test_an_order_that_the_shape_does_not_tell_is_warned_of():
    P, R = np.array([[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]]), [[5, 10], [-1, 2]]
    with pytest.warns(UserWarning, match="actions_first"):
        TabularMDP.from_arrays(P, R, 10)
    assert planning.markov(
        TabularMDP.from_arrays(P, R, 10, actions_first=True)
    ).value == pytest.approx(43.81, abs=0.005)


def test_sparse_matrices_stay_sparse():
    stay = sparse.eye_array(200_000, format="csr")
    assert planning.markov(TabularMDP.from_arrays([stay, stay], np.ones(200_000), 3)).value == 3


def test_minus_infinity_bars_an_action_whatever_its_row_holds():
    P, R = FOREST.swapaxes(0, 1).copy(), FOREST_PAY.astype(float)
    P[:, 0], R[:, 0] = 0, -np.inf
    plan = planning.markov(TabularMDP.from_arrays(P, R, 3, initial=2))
    assert (plan.value, plan.blind_actions.min()) == (2, 1)
    with pytest.raises(ValueError, match="no action is allowed in state 0, 1, 2"):
        TabularMDP.from_arrays(P, R - np.inf, 3)


def test_bold_play_wins_the_gambler_s_chance():
    class Holder(gym.Wrapper):
        P, isd = GAMBLER, np.eye(9)[4]

    for mdp in (
        TabularMDP.from_gymnasium(GAMBLER, 20, initial=4),
        TabularMDP.from_gymnasium(Holder(gym.make("CartPole-v1")), 20),
    ):
        assert planning.markov(mdp).value == pytest.approx(0.4)
        assert np.flatnonzero(mdp.allowed[2]).tolist() == [1, 2]
    with pytest.warns(UserWarning, match="pass initial="):
        TabularMDP.from_gymnasium(GAMBLER, 20)


def test_named_states_are_given_by_name():
    table = {"in": {"stay": [(0.5, "in", 4), (0.5, "out", 4)], "quit": [(1, "out", 7)]}, "out": {}}
    mdp = TabularMDP.from_gymnasium(table, 2, initial="in")
    assert (planning.markov(mdp).value, mdp.action_names) == (7.5, ("stay", "quit"))
    assert make("Custom", mdp=mdp).reset(options={"state": "out"})[0]["state"] == 1
    with pytest.raises(ValueError, match=r"P\['in'\]\['stay'\] must list tuples") as raised:
        TabularMDP.from_gymnasium(table | {"in": {"stay": [list(range(999))]}}, 2, initial="in")
    assert len(str(raised.value)) < 200


def test_what_a_table_leaves_out_is_warned_of():
    TabularMDP.from_gymnasium(gym.make("FrozenLake-v1"), 5)
    for env in (gym.wrappers.ClipReward(TaxiEnv(), -1, 1), TaxiEnv(fickle_passenger=True)):
        with pytest.warns(UserWarning, match="ClipReward|fickle_passenger"):
            TabularMDP.from_gymnasium(env, 5)


def test_a_discount_and_terminal_values_are_paid_saved_and_follow_the_horizon(tmp_path):
    mdp = TabularMDP(
        [[[1], [1]]],
        [[[0], [0]]],
        [[[9], [1]]],
        3,
        allowed=[[0, 1]],
        discount=0.5,
        terminal_values=[16],
    )
    mdp.save(tmp_path / "p.npz")
    env = make("Custom", path=tmp_path / "p.npz", protocol="rolling")
    env.reset()
    assert [env.step(0)[1] for _ in range(3)] == [1, 0.5, 0.25 + 2]
    assert env.mdp.fingerprint == mdp.fingerprint
    assert planning.markov(env.mdp.with_horizon(2)).value == 1 + 0.5 + 4


def test_saying_nothing_new_keeps_a_fingerprint():
    base = random_mdp(0)
    same = changed(base, allowed=np.ones((3, 2)), discount=1, terminal_values=np.zeros(3))
    assert same.fingerprint == base.fingerprint


def test_a_barred_action_adds_no_choice():
    coin = np.broadcast_to([0.5, 0.5], (1, 2, 2)), np.zeros((1, 2, 2)), [[[0, 1], [0, 1]]]
    assert planning.adaptive_batching(TabularMDP(*coin, 1, allowed=[[0, 1]]), 1).value == 0.5


@pytest.mark.parametrize(
    "name", ["OptimalABP", "OptimalMarkov", "FixedBatching", "MPC", "Rollout", "ALUCBPlus"]
)
def test_agents_name_only_allowed_actions(name):
    kind, mdp = getattr(agents, name), masked()
    env = make("Custom", mdp=mdp, protocol=kind.protocol)
    agent = kind(env)
    steps = [step for seed in range(30) for step in episode(env, agent, seed)]
    assert all(mdp.allowed[obs["state"], np.ravel(action)[0]] for obs, action, *_ in steps)


@pytest.mark.parametrize(
    ("protocol", "discrete", "more"),
    [("rolling", False, 0), ("batched", False, 4), ("batched", True, 3)],
)
def test_masks_fit_the_action_space_and_maskable_ppo_keeps_to_them(protocol, discrete, more):
    contrib = pytest.importorskip("sb3_contrib")
    from lookahead_gym.sb3 import make_vec_env

    mdp = masked()
    env = wrappers.for_sb3(make("Custom", mdp=mdp, protocol=protocol), discrete)
    obs, info = env.reset(options={"state": 1})
    mask = env.get_wrapper_attr("action_masks")()
    assert info["action_mask"].tolist() == mask.tolist() == [0, 0, 1] + [1] * more
    for each in (env, make_vec_env("Lookahead/Custom-v0", 2, discrete, mdp=mdp, protocol=protocol)):
        model = contrib.MaskablePPO("MlpPolicy", each, n_steps=8, batch_size=8, n_epochs=1).learn(
            16
        )
        assert all(np.ravel(model.predict(obs, action_masks=mask)[0])[0] >= 2 for _ in range(20))


def test_the_lake_and_the_knapsack_take_a_user_s_own_settings():
    if "success_rate" in FrozenLakeEnv.__init__.__code__.co_varnames:
        lake = make("FrozenLake", success_rate=1, reward_schedule=(10, -5, -1)).mdp
        assert planning.markov(lake).value == 10 - 5
    knapsack = make("Packing", capacity=3, horizon=1, items=[(2, 8, 0.25), (4, 100, 0.75)]).mdp
    assert planning.markov(knapsack).value == 2
