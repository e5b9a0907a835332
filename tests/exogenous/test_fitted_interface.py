"""`FittedSearch` as an ordinary agent: saving, copies, studies, and what it refuses."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box

from lookahead_gym import bench
from lookahead_gym.agents import BeamSearch, FittedSearch, SamplingMPC
from lookahead_gym.agents._fitted import record
from lookahead_gym.wrappers import AddLookahead
from tests.support.exogenous import Echo, Shop, Storage, Switches, custom, small
from tests.support.playing import returns, run_here

WAYS = [
    {"protocol": "rolling"},
    {"protocol": "batched"},
    {"protocol": "batched", "lookahead_cost": 0.5, "forecast_error": 0.3},
]


def are_equal(first, second):
    first, second = first.saved_arrays(), second.saved_arrays()
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["Shop", "Storage", "BoxPacking"])
def test_a_loaded_agent_holds_all_that_was_learnt_and_trains_as_the_saved_one(name, way, tmp_path):
    env = small(name, lookahead=2, **way)
    agent = FittedSearch(env, discount=0.9, width=3, seed=1).learn(env, 1)
    agent.save(tmp_path / "agent")
    assert all(each.dtype != object for each in np.load(tmp_path / "agent").values())
    loaded = FittedSearch.load(tmp_path / "agent", env)
    assert are_equal(agent, loaded) and loaded.saved_arguments == {"discount": 0.9, "width": 3}
    rounds = agent.saved_arrays()["rounds"]
    obs, _ = env.reset(seed=5)
    while agent.saved_arrays()["rounds"] == rounds:
        action = agent.act(obs)
        assert action in env.action_space
        next_obs, reward, terminated, truncated, _ = env.step(action)
        for each in (agent, loaded):
            each.observe(obs, action, reward, next_obs, terminated)
        obs = env.reset()[0] if terminated or truncated else next_obs
    assert are_equal(agent, loaded)
    assert agent.value([obs["observation"]]) == loaded.value([obs["observation"]])


def test_a_seed_decides_all_and_training_in_two_calls_equals_training_in_one():
    env = custom(Shop())
    threads = torch.get_num_threads()
    torch_state = torch.get_rng_state()
    at_once = FittedSearch(env, seed=3).learn(env, 4)
    with torch.no_grad():
        assert are_equal(at_once, FittedSearch(env, seed=3).learn(env, 1).learn(env, 3))
    assert not are_equal(at_once, FittedSearch(env, seed=4).learn(env, 4))
    assert torch.get_num_threads() == threads and torch.equal(torch.get_rng_state(), torch_state)


def test_it_knows_only_the_inputs_that_it_was_shown():
    met = set()

    class Sealed(Storage):
        is_sealed = False

        def draw_inputs(self, rng, steps):
            assert not self.is_sealed
            return super().draw_inputs(rng, steps)

        def heuristic_values(self, states):
            assert not self.is_sealed
            return np.zeros(len(states))

        def step(self, states, actions, inputs):
            met.update(inputs.tolist())
            return super().step(states, actions, inputs)

    env = custom(Sealed(), 1)
    obs, _ = env.reset(seed=0)
    env.unwrapped.mdp.is_sealed = True
    met.clear()
    agent = FittedSearch(env, seed=0)
    shown = set()
    for _ in range(9):
        shown.add(obs["inputs"][0])
        action = agent.act(obs)
        next_obs, reward, terminated, _, _ = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated)
        obs = next_obs
    assert met == shown and agent.saved_arrays()["rounds"] == 3 and not agent.knows_model


def test_the_record_keeps_the_latest_steps_when_it_is_full(monkeypatch):
    monkeypatch.setattr(record, "_MOST_STEPS", 6)
    env = custom(Storage(), 1, episode_length=16)
    agent = FittedSearch(env, seed=0).learn(env, 1)
    assert agent.saved_arrays()["record.times"].tolist() == list(range(10, 16))


class Clock(Shop):
    """Its state is the time, and nothing depends on the input."""

    state_space = gym.spaces.Discrete(6)
    action_masks = features = heuristic_action = None

    def step(self, states, actions, inputs):
        return states + 1, 1.0 * actions, np.zeros(len(states), bool)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("problem", [Clock, Storage])
@pytest.mark.parametrize("way", WAYS)
def test_predict_plays_copies_through_the_ends_of_their_episodes(problem, way, mode):
    arguments = {"mdp": problem(), "lookahead": 2, "episode_length": 5} | way
    env = gym.make("Lookahead/Custom-v0", **arguments)
    agent = FittedSearch(env, seed=0).learn(env, 1)
    before = agent.saved_arrays()
    envs = gym.make_vec("Lookahead/Custom-v0", 2, mode, **arguments)
    obs, _ = envs.reset(seed=0)
    ends = 0
    for _ in range(22):
        obs, _, _, truncated, _ = envs.step(agent.predict(obs)[0])
        ends += truncated.sum()
    assert ends >= 4
    assert all(np.array_equal(before[key], each) for key, each in agent.saved_arrays().items())


def test_an_agent_goes_on_learning_with_shorter_episodes(tmp_path):
    env = custom(Clock(), 1)
    FittedSearch(env, seed=0).learn(env, 3).save(tmp_path / "agent")
    short = custom(Clock(episode_length=2), 1)
    agent = FittedSearch.load(tmp_path / "agent", short).learn(short, 6)
    assert agent.saved_arrays()["twins.times"].max() <= 2


def test_another_cost_is_refused_by_name(tmp_path):
    free, dear = (custom(Shop(), 2, "batched", lookahead_cost=cost) for cost in (0, 0.5))
    agent = FittedSearch(free)
    agent.save(tmp_path / "agent")
    message = "values are for lookahead_cost=0, and this one's is 0.5"
    with pytest.raises(ValueError, match=f"^this FittedSearch was made for .*{message}"):
        FittedSearch.load(tmp_path / "agent", dear)
    with pytest.raises(ValueError, match=message):
        agent.learn(dear, 1)


def test_any_array_that_is_damaged_is_refused(tmp_path):
    env = custom(Shop(), 2)
    agent = FittedSearch(env, seed=0).learn(env, 1)
    good = agent.saved_arrays()
    for name, array in good.items():
        for damaged in (np.full(np.shape(array), np.nan), np.append(array, 1)[None]):
            agent.saved_arrays = lambda name=name, damaged=damaged: good | {name: damaged}
            agent.save(tmp_path / "agent")
            with pytest.raises(ValueError, match="damaged"):
                FittedSearch.load(tmp_path / "agent", env)


class Unbounded(Storage):
    action_space = Box(-np.inf, np.inf, (1,), np.float64)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: custom(Shop(), 0), "lookahead=0 shows none; use lookahead=1"),
        (lambda: custom(Switches()), "FittedSearch needs Discrete actions or a Box with bounds"),
        (lambda: custom(Unbounded()), "FittedSearch needs Discrete actions or a Box with bounds"),
        (lambda: gym.make("Lookahead/Packing-v0"), "FittedSearch needs .*ExogenousMDP"),
        (lambda: AddLookahead(gym.make("CartPole-v1"), 1), "FittedSearch needs .*ExogenousMDP"),
    ],
)
def test_an_environment_that_it_cannot_play_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        FittedSearch(make())


def test_value_takes_a_batch_of_states_and_is_zero_before_any_learning():
    agent = FittedSearch(custom(Storage()))
    assert agent.value([[1], [2]]).tolist() == [0, 0] and agent.value(np.zeros((0, 1))).size == 0
    with pytest.raises(ValueError, match=r"given to value must have the shape \[1, 1\]"):
        agent.value([1.0])
    with pytest.raises(ValueError, match="outside state_space"):
        agent.value([[11.0]])


def test_a_wrapper_that_changes_the_rewards_is_warned_of():
    env = gym.wrappers.TransformReward(custom(Storage()), lambda reward: reward + 1)
    with pytest.warns(UserWarning, match="so FittedSearch plans for another problem"):
        FittedSearch(env, seed=0).learn(env, 1)


def test_a_study_trains_it_by_name_as_learn_does(tmp_path):
    study = bench.Study([Shop], ["fitted-search(discount=1)"], 3, 1, evaluation_episodes=2)
    (row,) = run_here(study, tmp_path).summary
    env = custom(Shop(), 3, "batched")
    earned = returns(env, FittedSearch(env, discount=1, seed=0), 3)
    assert row["mean_return"] == pytest.approx(earned.mean()) and not row["knows_model"]


def test_a_shorter_time_limit_is_warned_of():
    with pytest.warns(UserWarning, match="not for max_episode_steps=4; .* pass episode_length=4"):
        FittedSearch(custom(Storage(), max_episode_steps=4))
    FittedSearch(custom(Storage(), max_episode_steps=4, episode_length=4))


@pytest.mark.parametrize(("search", "problem"), [(BeamSearch, Echo), (SamplingMPC, Storage)])
def test_a_value_that_takes_the_last_input_gets_that_of_the_step_before(search, problem):
    given = []

    def value(states, last_input=None):
        given.append(last_input)
        if problem is Echo:  # whose state is that input
            assert (states == last_input).all()
        return np.zeros(len(states))

    env = custom(problem(), 3)
    obs, _ = env.reset(seed=0)
    search(env, value, 1, 2).act(obs)
    assert given[-1] == obs["inputs"][2] and len(set(given)) == (2 if problem is Echo else 1)


def observe_a_step(agent, env, obs):
    next_obs, reward, terminated, _, _ = env.step([0.0])
    agent.observe(obs, np.zeros(1), reward, next_obs, terminated)
    return next_obs


def test_steps_that_are_left_out_are_warned_of():
    env = custom(Storage(), 1, episode_length=3)
    agent = FittedSearch(env, seed=0)
    env.reset(seed=0)
    obs = observe_a_step(agent, env, env.step([0.0])[0])
    with pytest.warns(UserWarning, match="lost count of the time"):
        observe_a_step(agent, env, obs)


def test_copies_that_take_turns_are_warned_of_and_act_points_to_predict():
    envs = [custom(Storage(), 1) for _ in range(4)]
    agent = FittedSearch(envs[0], seed=0)
    with pytest.warns(UserWarning, match="every step of one environment"):
        for seed, env in enumerate(envs):
            observe_a_step(agent, env, env.reset(seed=seed)[0])
    with pytest.raises(ValueError, match="for a vector's, use predict"):
        agent.act(gym.make_vec("Lookahead/Custom-v0", 2, mdp=Storage()).reset(seed=0)[0])


def test_an_error_in_training_says_that_the_episode_was_imagined():
    class Small(Storage):
        def step(self, states, actions, inputs):
            assert len(states) < 1000
            return super().step(states, actions, inputs)

    env = custom(Small(), 1)
    with pytest.raises(AssertionError, match="episode that FittedSearch imagined"):
        FittedSearch(env, seed=0).learn(env, 1)
