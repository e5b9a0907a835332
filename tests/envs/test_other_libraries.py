"""Gymnasium's own wrappers, and the habits of other libraries."""

import os
import stat
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as theirs

from lookahead_gym import TabularMDP, planning, toolkit, wrappers
from lookahead_gym.agents import ALUCB, MPC, BatchQLearning, OptimalABP
from lookahead_gym.bench import RegretMeter
from lookahead_gym.model.mdp import changed
from tests.support.playing import make, random_mdp, returns


def test_an_unknown_argument_is_the_error_that_python_would_raise():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make("Tree", frameskip=1)
    assert isinstance(raised.value, ValueError)


def test_tensors_are_actions():
    torch = pytest.importorskip("torch")
    batched, rolling = make("Tree"), make("Tree", protocol="rolling")
    envs = gym.make_vec("Lookahead/Tree-v0", 2)
    for env in (batched, rolling, envs):
        env.reset(seed=0)
    assert batched.step(torch.tensor([0, 2]))[0]["remaining"] == 2
    assert rolling.step(torch.tensor(1))[0]["step"] == 1
    assert envs.step(torch.tensor([[0, 1], [0, 3]]))[0]["remaining"].tolist() == [1, 3]


@pytest.mark.parametrize("kind", [ALUCB, OptimalABP, MPC, BatchQLearning])
def test_rewards_changed_behind_the_window_are_noticed_once(kind):
    env = theirs.TransformReward(make("Garnet", protocol=kind.protocol), lambda r: -r)
    with pytest.warns(UserWarning, match="transform_reward=") as caught:
        kind(env).learn(env, 3)
    assert len(caught) == 1


def test_the_meter_notices_them_too():
    env = RegretMeter(theirs.ClipReward(make("Garnet"), 0, 0.1))
    env.reset(seed=0)
    env.step((0, 1))
    with pytest.warns(UserWarning, match="paid 0.1 where"):
        env.step((0, 0))


@pytest.mark.filterwarnings("error")
def test_transform_reward_changes_what_is_shown_paid_and_planned():
    mdp = TabularMDP([[[1], [1]]], [[[0], [0]]], [[[1], [9]]], 10)
    env = make("Custom", mdp=mdp, transform_reward=lambda r: -r)
    assert returns(env, OptimalABP(env), 1) == [-10]
    flipped = make("Prophet", horizon=1, transform_reward=lambda r: 2 - 4 * r).mdp
    assert planning.adaptive_batching(flipped, 1).value == pytest.approx(2)
    with pytest.raises(ValueError, match="must be linear"):
        make("Prophet", transform_reward=lambda r: min(r, 0.5))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: theirs.FilterObservation(env, list(env.observation_space)),
        lambda env: theirs.TimeAwareObservation(theirs.TimeLimit(env, 99), flatten=False),
    ],
)
def test_a_rebuilt_dict_keeps_feedback_and_fingerprint(wrap):
    env = make("Tree", feedback="full")
    layout = toolkit.Layout.read(wrap(env))
    assert (layout.feedback, layout.fingerprint) == ("full", env.mdp.fingerprint)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_our_wrappers_treat_a_vector_as_they_treat_its_copies(mode):
    def wrap(env):
        return wrappers.for_sb3(RegretMeter(env), discrete=True)

    settings = {"mdp": random_mdp(3, widths=True), "lookahead_cost": 0.01}
    ours = wrap(gym.make_vec("Lookahead/Custom-v0", 3, autoreset_mode=mode, **settings))
    copies = gym.vector.SyncVectorEnv(
        [lambda: wrap(make("Custom", **settings))] * 3, autoreset_mode=mode
    )
    np.testing.assert_equal(ours.reset(seed=4)[0], copies.reset(seed=4)[0])
    ours.action_space.seed(0)
    for _ in range(40):
        actions = ours.action_space.sample()
        found, expected = ours.step(actions), copies.step(actions)
        np.testing.assert_equal(found[:4], expected[:4])
        for i in np.flatnonzero(found[2] & (mode == "SameStep")):
            np.testing.assert_equal(found[4]["final_obs"][i], expected[4]["final_obs"][i])
        kept = ~found[2] | (mode == "NextStep")  # a copy's own meter is reset with it
        np.testing.assert_equal(
            ours.env.env.regret[kept], np.array(copies.get_attr("regret"))[kept]
        )


def test_a_tabular_learner_says_that_it_needs_one_copy():
    with pytest.raises(ValueError, match="cannot learn from a vector environment"):
        ALUCB(make("Tree")).learn(gym.make_vec("Lookahead/Tree-v0", 2), 1)


def test_the_meter_is_rebuilt_from_a_spec():
    env = gym.make(RegretMeter(make("Tree")).spec)
    env.reset(seed=0)
    env.step((0, 3))
    assert env.regret > 0


def test_a_step_limit_that_requests_can_use_up_is_warned_of():
    with pytest.warns(UserWarning, match="counts requests as well as steps"):
        make("Tree", max_episode_steps=4)
    with warnings.catch_warnings(action="error"):
        make("Tree", max_episode_steps=8)
        make("Tree", max_episode_steps=4, protocol="rolling")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_a_mode(tmp_path):
    real, link = tmp_path / "real.npz", tmp_path / "link.npz"
    real.touch(0o600)
    link.symlink_to(real)
    random_mdp(0).save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    assert TabularMDP.load(real).fingerprint == random_mdp(0).fingerprint


MASKED = {"mdp": changed(random_mdp(1, actions=3), allowed=[[0, 1, 1], [0, 0, 1], [1, 1, 0]])}


def test_a_batched_action_space_samples_under_the_mask_as_it_comes():
    env = make("Custom", **MASKED)
    mask = env.reset(options={"state": 1})[1]["action_mask"]
    drawn = np.array([env.action_space.sample(mask) for _ in range(100)])
    assert (set(drawn[:, 0]), set(drawn[:, 1])) == ({2}, {0, 1, 2, 3})


def test_a_partial_reset_flags_the_masks_that_a_sync_vector_does():
    infos = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("Lookahead/Custom-v0", 3, mode, **MASKED)
        envs.reset(seed=5)
        infos.append(envs.reset(options={"reset_mask": np.array([False, True, False])})[1])
    np.testing.assert_equal(*infos)


def test_a_vector_knows_its_seed_and_its_final_masks_fit_flat_actions():
    envs = gym.make_vec("Lookahead/Custom-v0", 2, autoreset_mode="SameStep", **MASKED)
    flat = wrappers.DiscreteAction(envs)
    flat.reset(seed=5)
    info = [flat.step([2, 2])[-1] for _ in range(4)][-1]
    assert envs.np_random_seed == 5
    assert info["final_info"]["action_mask"].shape == (2, flat.single_action_space.n)
