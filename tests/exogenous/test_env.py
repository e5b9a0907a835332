"""The environment of an `ExogenousMDP`: its protocols, randomness and vector form."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from lookahead_gym.problems.exogenous.caching import Caching
from lookahead_gym.problems.exogenous.tetris import Tetris
from tests.support.exogenous import EVERY, Echo, Shop, Storage, arguments_of, custom, small

PROTOCOLS = "batched", "rolling"


def true_inputs(env, seed=0, requests=(0,), **options):
    """Of one episode of `Echo`, with these requests in turn."""
    env.reset(seed=seed, options=options)
    found, truncated, k = [], False, 0
    while not truncated:
        k += 1
        obs, reward, _, truncated, _ = env.step(
            1 if env.unwrapped.protocol == "rolling" else (1, requests[k % len(requests)])
        )
        found += [float(obs["observation"])] if reward > 0 else []
    return found


@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric and normalized|unwrapped version)")
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("lookahead", [0, 3])
@pytest.mark.parametrize("name", EVERY)
def test_it_passes_gymnasium_s_checker_and_stays_in_its_spaces(name, lookahead, protocol):
    env = small(name, lookahead=lookahead, protocol=protocol)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(40):
        obs, _, terminated, truncated, _ = env.step(env.action_space.sample())
        assert obs in env.observation_space
        assert not obs["inputs"][obs["remaining"] :].any()
        if terminated or truncated:
            assert obs["remaining"] == 0
            with pytest.raises(gym.error.ResetNeeded):
                env.step(env.action_space.sample())
            env.reset()


def test_a_rolling_window_shows_the_next_inputs_and_shrinks_before_the_truncation():
    env = custom(Echo(), lookahead=3, episode_length=5)
    inputs = true_inputs(env)
    obs, _ = env.reset(seed=0)
    for h in range(5):
        assert obs["inputs"].tolist() == [*inputs, 0, 0][h : h + 3]
        assert obs["remaining"] == min(3, 5 - h)
        obs, _, terminated, truncated, _ = env.step(0)
        assert (terminated, truncated) == (False, h == 4)


def test_a_request_takes_no_time_and_pays_for_the_steps_that_it_gets():
    env = custom(Echo(), 4, "batched", lookahead_cost=0.5, episode_length=5)
    inputs = true_inputs(env)
    assert env.reset(seed=0)[0]["remaining"] == 0
    # A request inside a batch is ignored, and the last one is cut at the episode's end.
    played = [env.step(action) for action in [(1, 2), (1, 4), (0, 0), (1, 0), (1, 4), (0, 0)]]
    assert [each[1] for each in played] == [-1, inputs[0], 0, inputs[2], -1, 0]
    assert [each[0]["remaining"] for each in played] == [2, 1, 0, 0, 2, 1]
    assert played[0][0]["inputs"].tolist() == [*inputs[:2], 0, 0]
    assert played[4][0]["inputs"].tolist() == [*inputs[3:], 0, 0]


def test_a_seed_is_one_sample_path_at_any_lookahead_protocol_requests_and_error():
    expected = true_inputs(custom(Echo(), 0), episode=2)
    for env, requests in [
        (custom(Echo(), 50), (0,)),
        (custom(Echo(), 4, "batched"), (0, 4, 1)),
        (custom(Echo(), 4, forecast_error=0.5), (0,)),
    ]:
        assert true_inputs(env, 0, requests, episode=2) == expected
    env.reset(seed=0)
    env.reset()
    assert true_inputs(env, None) == expected != true_inputs(env, None)
    assert true_inputs(env, 1, episode=2) != expected


def test_listed_inputs_have_their_distribution_and_are_the_same_at_any_lookahead():
    def shown(lookahead, episode_length):
        mdp = Caching(4, 2, 1.0, episode_length)
        return custom(mdp, lookahead).reset(seed=0)[0]["inputs"]

    inputs = shown(10_000, 10**12)  # which no one could draw whole
    assert np.bincount(inputs) / 10_000 == pytest.approx(np.array([12, 6, 4, 3]) / 25, abs=0.015)
    assert abs(np.corrcoef(inputs[1:], inputs[:-1])[0, 1]) < 0.03
    assert shown(5, 10).tolist() == inputs[:5].tolist()


def test_a_subclass_of_a_built_in_problem_gets_its_own_inputs_and_first_state():
    class Fixed(Tetris):
        def draw_inputs(self, rng, steps):
            return np.arange(steps) % 7

        def initial_state(self, rng):
            return np.eye(5, 10)

    obs, _ = custom(Fixed(), 9).reset(seed=0)
    assert obs["inputs"].tolist() == [0, 1, 2, 3, 4, 5, 6, 0, 1]
    assert (obs["observation"] == np.eye(5, 10)).all()


@pytest.mark.parametrize("mdp", [Echo(), Caching(10**5, 1, 0)], ids=["drawn", "listed"])
def test_a_forecast_is_wrong_as_often_as_asked_and_stays_right_once_it_is(mdp):
    errors = [0, 0.2, 0.2, 0.7]
    truth = custom(mdp, 3000, episode_length=3000).reset(seed=0)[0]["inputs"]
    env = custom(mdp, 4, episode_length=3000, forecast_error=errors)
    shown = [env.reset(seed=0)[0]["inputs"], *(env.step(0)[0]["inputs"] for _ in range(2990))]
    by_step = np.array([[shown[h - b][b] for b in range(4)] for h in range(3, 2990)])
    is_wrong = by_step != truth[3:2990, None]
    assert is_wrong.mean(axis=0) == pytest.approx(errors, abs=0.03)
    assert (is_wrong[:, 1:] >= is_wrong[:, :-1]).all()
    # A forecast is kept from one lead to the next, unless it is redrawn.
    assert (by_step[:, 1] == by_step[:, 2]).all()
    assert np.mean(by_step[:, 2] != by_step[:, 3]) == pytest.approx(1 - 0.3 / 0.8, abs=0.03)


def test_a_forecast_of_a_fixed_record_is_refused():
    class Record(Echo):
        def draw_inputs(self, rng, steps):
            return np.arange(steps, dtype=float)

    with pytest.raises(ValueError, match="every forecast would be right"):
        custom(Record(), forecast_error=0.1)


def test_masks_follow_what_is_shown_and_a_masked_action_is_played_as_it_is():
    env = custom(Shop(episode_length=50), 1, "batched", forecast_error=1)
    seen = set()
    for seed in range(30):
        _, info = env.reset(seed=seed)
        assert info["action_mask"].tolist() == [1] * 5
        obs, *_, info = env.step((0, 1))
        seen.add(demand := obs["inputs"][0])
        assert info["action_mask"].tolist() == [demand < 3, 1, 1, 1, 1]
        assert (env.action_masks() == info["action_mask"]).all()
        assert env.action_space.sample(info["action_mask"])[0] >= (demand == 3)
        assert env.step((0, 0))[1] == 0
    assert seen == {0, 1, 2, 3}


def test_a_row_that_marks_no_action_allows_all():
    class Stuck(Shop):
        def action_masks(self, states, inputs):
            return np.zeros((len(states), 3), bool)

    assert custom(Stuck()).reset(seed=0)[1]["action_mask"].tolist() == [1, 1, 1]


def test_an_action_beyond_its_bounds_is_clipped_and_any_other_bad_one_is_refused():
    env = custom(Storage())
    obs, _ = env.reset(seed=0, options={"state": [3]})
    for action, cause in [([np.nan], "finite"), (0.5, "shape"), ([[0.5]], "shape")]:
        with pytest.raises(ValueError, match=cause):
            env.step(action)
    for options, cause in [({"state": [11]}, "outside state_space"), ({"day": 0}, "reset option")]:
        with pytest.raises(ValueError, match=cause):
            env.reset(options=options)
    after, reward, *_ = env.step([5])
    assert (after["observation"], reward) == (4, -obs["inputs"][0])


@pytest.mark.parametrize("name", EVERY)
def test_an_edited_observation_and_a_copy_leave_the_episode_alone(name):
    env, plain = small(name, protocol="rolling"), small(name, protocol="rolling")
    env.action_space.seed(0)
    action = env.action_space.sample()
    obs, _ = env.reset(seed=0)
    plain.reset(seed=0)
    for part in obs.values():
        if isinstance(part, np.ndarray):
            part.fill(1)
    expected = plain.step(action)
    for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert data_equivalence(each.step(action), expected, exact=True)
        assert each.unwrapped._cursors is each.unwrapped._copies.cursors


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", EVERY)
def test_the_native_vector_environment_plays_as_a_sync_one(name, protocol, mode):
    shared = arguments_of(name, protocol=protocol, lookahead=2, lookahead_cost=0.5, num_envs=3)
    shared["forecast_error"] = 0.3 if mode is AutoresetMode.NEXT_STEP else 0
    native = gym.make_vec(**shared, autoreset_mode=mode)
    sync = gym.make_vec(**shared, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert type(native).__name__ == "ExogenousVectorEnv"
    assert native.observation_space == sync.observation_space
    assert data_equivalence(native.reset(seed=4), sync.reset(seed=4))
    native.action_space.seed(0)
    endings = 0
    for _ in range(40):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        for info in (ours[4], theirs[4]):
            info["final_obs"] = list(info.get("final_obs", ()))
        assert data_equivalence(ours, theirs)
        ended = ours[2] | ours[3]
        endings += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            resets = [each.reset(options={"reset_mask": ended}) for each in (native, sync)]
            assert data_equivalence(*resets)
    assert endings >= 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"feedback": "full"}, "feedback='full' is for a tabular"),
        ({"reveals": "rewards"}, "reveals='rewards' is for a tabular"),
        ({"hidden": 0.5}, "use forecast_error"),
        ({"discount": 0.9}, "agent"),
        ({"transform_reward": abs}, "override step"),
        ({"observe_inputs": True}, "has the key inputs"),
        ({"lookahead": -1}, "lookahead must be"),
        ({"episode_length": 0}, "episode_length must be"),
        ({"forecast_error": [0.1]}, "one for each"),
        ({"horizon": 5}, "horizon"),
    ],
)
@pytest.mark.parametrize("name", ["Storage", "Tetris"])
def test_an_argument_that_does_not_apply_is_refused_by_name(name, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        small(name, **arguments)


def test_a_time_limit_that_would_count_requests_gets_a_warning():
    with pytest.warns(UserWarning, match="set episode_length="):
        small("Caching", max_episode_steps=7)


@pytest.mark.parametrize("name", EVERY[:4])
def test_a_picture_shows_the_preview_and_nothing_beyond_it(name):
    env = small(name, lookahead=3, render_mode="rgb_array")
    frames = []
    for seed in (0, 1):
        env.reset(seed=seed)
        frames.append(env.render())
        env.step((env.action_space.sample()[0], 3))
        frames.append(env.render())
    assert {(each.shape, each.dtype.name) for each in frames} == {((400, 880, 3), "uint8")}
    assert (frames[0] == frames[2]).all() and (frames[1] != frames[3]).any()


def test_a_problem_without_a_picture_has_text():
    env = custom(Shop(), 2, "batched", render_mode="ansi", lookahead_cost=1)
    env.reset(seed=0)
    inputs = env.step((0, 2))[0]["inputs"]
    assert env.render() == (
        f"step 0: a request for 2 steps paid -2, return -2\nstate: 0\ninputs: {inputs}\n"
    )
    with pytest.raises(ValueError, match=r"render\(state, inputs\)"):
        custom(Shop(), render_mode="rgb_array")
