"""What `FittedSearch` learns, against closed forms and exact planners."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

from benchmarks.fitted_runs import mean_return, trained
from benchmarks.own_problems import SmallShelf, TollRoad
from benchmarks.tables.fitted_batching import exact_return, planned_returns
from lookahead_gym import ExogenousMDP, planning
from lookahead_gym.agents import BeamSearch, FittedSearch, Heuristic, SamplingMPC
from tests.support.exogenous import custom
from tests.support.playing import DATA

pytestmark = pytest.mark.slow


def choice(agent, state, *inputs):
    obs = {"observation": state, "remaining": len(inputs), "inputs": np.array(inputs)}
    return agent.predict(obs)[0]


class Offers(ExogenousMDP):
    """Take one of ten uniform offers. The state counts those that were refused."""

    state_space = Discrete(11)
    input_space = Box(0, 1, (), np.float64)
    action_space = Discrete(2)
    episode_length = 10

    def initial_state(self, rng):
        return 0

    def draw_inputs(self, rng, steps):
        return rng.random(steps)

    def step(self, states, actions, inputs):
        return states + 1, actions * inputs, actions == 1


def test_its_values_are_cayley_and_moser_s_up_to_the_episode_s_end():
    expected = [0.0]
    for _ in range(10):
        expected.insert(0, (1 + expected[0] ** 2) / 2)
    env = custom(Offers(), 1)
    agent = FittedSearch(env, discount=1, seed=0).learn(env, 600)
    assert agent.value(np.arange(8)) == pytest.approx(expected[:8], abs=0.04)
    # About 60 episodes see the last offer, so its mean has a standard error of 0.04.
    assert agent.value([8, 9, 10]) == pytest.approx(expected[8:], abs=0.12)


class Rescaled(SmallShelf):
    def __init__(self, unit, constant, feature_unit):
        self.unit, self.constant, self.feature_unit = unit, constant, feature_unit

    def step(self, states, actions, inputs):
        after, rewards, terminated = super().step(states, actions, inputs)
        return after, self.unit * (rewards + self.constant), terminated

    def features(self, states):
        return self.feature_unit * np.column_stack([states + 1e4, np.ones(len(states))])


@pytest.mark.parametrize("scales", [(1e-9, 0, 1e9), (1e9, -1e5, 1e-9)])
def test_it_needs_no_scaling_of_rewards_or_features(scales):
    agent, _ = trained(custom(Rescaled(*scales), 1), 0, 900)
    plain = SmallShelf()
    earned = np.zeros(9)
    states, inputs = np.indices((9, 4)).reshape(2, -1)
    actions = np.array([choice(agent, *each) for each in zip(states, inputs, strict=True)])
    after, rewards, _ = plain.step(states, actions, inputs)
    for _ in range(plain.episode_length):
        earned = (rewards + earned[after]).reshape(9, 4) @ plain.probabilities
    assert earned[0] > 0.98 * planning.fixed_batching(plain.table(), 1, method="exact").value


def test_it_looks_where_that_pays_and_gets_most_of_the_exact_planner_s_lead():
    problem = TollRoad()
    agent, _ = trained(custom(problem, 3, "batched", lookahead_cost=0.25), 0, 900)
    adaptive, fixed, never = planned_returns(problem, 0.25)
    lead = exact_return(agent, problem, 0.25) - max(fixed, never)
    assert 0.8 < lead / (adaptive - max(fixed, never)) < 1 + 1e-9
    lengths = [choice(agent, state)[1] for state in range(4)]
    assert lengths in ([0, 0, 1, 2], [0, 0, 3, 2])  # the toll and the fork, apart or together


def test_where_looking_never_pays_predict_plays_unseen_and_act_still_samples_the_inputs():
    env = custom(SmallShelf(), 3, "batched", lookahead_cost=50)
    agent, _ = trained(env, 0, 800)
    _, _, never = planned_returns(SmallShelf(), 50)
    assert exact_return(agent, SmallShelf(), 50) > 0.97 * never
    shown = len(agent.saved_arrays()["record.inputs"])
    assert shown == pytest.approx(600, abs=3)  # 20√800, rounded up to whole runs


@pytest.mark.parametrize(
    "system",
    [{}, {"A": [[1.3, 0.5], [0, 1.2]], "B": [[0], [1]], "Q": np.eye(2), "R": [[0.1]]}],
    ids=["default", "unstable"],
)
def test_it_steers_nearly_as_well_as_the_riccati_policy_and_its_values_serve_a_longer_window(
    system,
):
    def make(lookahead):
        arguments = {"lookahead": lookahead, "protocol": "rolling"}
        return gym.make("Lookahead/LinearQuadratic-v0", **arguments, **system)

    agent, _ = trained(make(1), 0, 2000)
    for env, policy in (make(1), agent), (make(3), SamplingMPC(make(3), agent.value, seed=0)):
        optimum = mean_return(env, Heuristic(env).act, range(2))
        assert mean_return(env, policy.predict_one, range(2)) > 1.1 * optimum


class Ladder(Offers):
    """Each rung costs the input, and only the sixth pays. To stop climbing is to slip back."""

    state_space = Discrete(7)
    episode_length = 100

    def step(self, states, actions, inputs):
        after = np.clip(states + 2 * actions - 1, 0, 6)
        return after, 3.0 * (states == 6) - actions * inputs, np.zeros(len(states), bool)


def test_it_finds_a_reward_that_takes_six_costly_steps():
    agent, _ = trained(custom(Ladder(), 1), 0, 600)
    assert [choice(agent, state, 0.9) for state in range(7)] == [1] * 7


class Guess(ExogenousMDP):
    """The action is a guess at the next input, which repeats this one with some probability."""

    state_space = input_space = action_space = Discrete(2)
    episode_length = 50

    def __init__(self, repeats):
        self.repeats = repeats

    def initial_state(self, rng):
        return 0

    def draw_inputs(self, rng, steps):
        return (rng.integers(2) + np.cumsum(rng.random(steps) > self.repeats)) % 2

    def step(self, states, actions, inputs):
        return actions, 1.0 * (states == inputs), np.zeros(len(states), bool)


@pytest.mark.parametrize(("repeats", "guesses"), [(0.85, [0, 1]), (0.15, [1, 0])])
def test_it_uses_what_the_last_input_says_of_the_next(repeats, guesses):
    agent, _ = trained(custom(Guess(repeats), 1), 0, 400)
    assert [choice(agent, 0, shown) for shown in (0, 1)] == guesses
    assert np.ptp(agent.value([0, 1])) < 0.3  # without that input, either guess is as good


class Timetable(Guess):
    """The state is twice the time, plus the last guess. The input is 1 at step 5 alone."""

    state_space = Discrete(18)
    episode_length = 8

    def draw_inputs(self, rng, steps):
        return (np.arange(steps) == 5) * 1

    def step(self, states, actions, inputs):
        _, rewards, terminated = super().step(states % 2, actions, inputs)
        return states // 2 * 2 + 2 + actions, rewards, terminated


def test_a_replay_keeps_each_input_at_its_time():
    env = custom(Timetable(0), 1)
    agent, _ = trained(env, 0, 300)
    assert mean_return(env, agent.predict_one, range(1)) == 8


class LateExit(Offers):
    """A step costs 1, and there is a way out from step 30 on, for a fee."""

    state_space = Box(0, 60, (), np.int64)
    episode_length = 60

    def step(self, states, actions, inputs):
        leaves = (actions == 1) & (states >= 30)
        return states + 1, np.where(leaves, -5.0, -1.0), leaves


def test_a_termination_that_is_met_late_is_still_worth_nothing():
    env = custom(LateExit(), 1)
    agent = FittedSearch(env, discount=1, seed=0).learn(env, 30)
    assert agent.value([0, 20]) == pytest.approx([-35, -15], abs=1)
    assert mean_return(env, agent.predict_one, range(1)) == -35


def test_its_values_make_a_search_on_tetris_as_good_as_dt_10_and_better_with_a_preview():
    def make(lookahead):
        return gym.make("Lookahead/Tetris-v0", height=4, lookahead=lookahead, protocol="rolling")

    agent, _ = trained(make(1), 0, 900)
    rule = mean_return(make(1), Heuristic(make(1)).act, range(300))
    assert mean_return(make(1), agent.predict_one, range(300)) > 0.8 * rule
    assert mean_return(make(2), BeamSearch(make(2), agent.value, seed=0).act, range(50)) > 2 * rule


def test_a_search_passes_its_values_the_last_input():
    agent, _ = trained(custom(Guess(0.85), 1), 0, 400)
    search = BeamSearch(custom(Guess(0.85), 1), agent.value, seed=0)
    assert [choice(search, 0, shown) for shown in (0, 1)] == [0, 1]


class Salaried(Guess):
    """The state is the time and the last guess, and the episode terminates at its last step."""

    state_space = Box(0, 12, (2,), np.int64)
    episode_length = 12

    def initial_state(self, rng):
        return 0, 0

    def draw_inputs(self, rng, steps):
        return 1 * (rng.random(steps) < 0.8)

    def step(self, states, actions, inputs):
        times, guesses = states.T
        return np.column_stack([times + 1, actions]), 1e5 + (guesses == inputs), times == 11


def test_a_constant_hides_nothing_where_every_episode_terminates_at_one_step():
    agent, _ = trained(custom(Salaried(0), 1), 0, 400)
    assert [choice(agent, np.array([time, 0]), 0) for time in range(11)] == [1] * 11


class Purchase(Offers):
    """An offer is a discount on a price of 1,000, and the last must be taken."""

    def step(self, states, actions, inputs):
        buys = (actions == 1) | (states == 9)
        return states + 1, buys * (inputs - 1000), buys


def test_a_constant_hides_nothing_where_an_action_terminates():
    env = custom(Purchase(), 1)
    agent = FittedSearch(env, discount=1, seed=0).learn(env, 300)
    assert agent.value([0]) + 1000 == pytest.approx(0.8611, abs=0.04)


class Daylight(Salaried):
    """The input is 1 in the second half, and the action is a guess at this step's."""

    def draw_inputs(self, rng, steps):
        return 1 * (np.arange(steps) >= 6)

    def step(self, states, actions, inputs):
        after = np.column_stack([states[:, 0] + 1, actions])
        return after, 1.0 * (actions == inputs), np.zeros(len(states), bool)


def test_it_does_not_pay_to_see_what_the_time_tells():
    env = custom(Daylight(0), 1, "batched", lookahead_cost=0.3)
    agent, _ = trained(env, 0, 400)
    assert mean_return(env, agent.predict_one, range(1)) == 12


class Storm(Offers):
    """Shelter costs 1. A storm is an input of under 0.004, and costs 2,000 without it."""

    state_space = Discrete(1)
    episode_length = 100

    def step(self, states, actions, inputs):
        costs = np.where(actions == 1, 1, 2000 * (inputs < 0.004))
        return states, -costs, np.zeros(len(states), bool)


def test_an_unseen_step_weighs_a_rare_input():
    agent, _ = trained(custom(Storm(), 1, "batched", lookahead_cost=2), 0, 900)
    assert (agent.saved_arrays()["record.inputs"] < 0.004).any()
    assert choice(agent, 0).tolist() == [1, 0]


class Project(Salaried):
    """Idle, work at the input's cost, or quit. Twelve steps of work within 30 pay 100."""

    state_space = Box(0, 30, (2,), np.int64)
    action_space = Discrete(3)
    episode_length = 30

    def step(self, states, actions, inputs):
        after = states + np.column_stack([np.ones_like(actions), actions == 1])
        is_done = after[:, 1] == 12
        return after, 100.0 * is_done - (actions == 1) * inputs, is_done | (actions == 2)


def test_it_explores_beyond_where_its_policy_quits():
    env = custom(Project(0), 1)
    agent, _ = trained(env, 0, 900)
    assert mean_return(env, agent.predict_one, range(5)) >= 88


class Wealth(ExogenousMDP):
    """Consume a share of a growing wealth, with log utility. The state has the time too."""

    state_space = Box(0, np.inf, (2,), np.float64)
    input_space = Box(0, np.inf, (), np.float64)
    action_space = Box(0.01, 0.99, (1,), np.float64)
    episode_length = 30

    def initial_state(self, rng):
        return 100.0, 0.0

    def draw_inputs(self, rng, steps):
        return rng.lognormal(0.15, 0.2, steps)

    def step(self, states, actions, inputs):
        consumed = states[:, 0] * actions[:, 0]
        after = np.column_stack([(states[:, 0] - consumed) * inputs, states[:, 1] + 1])
        return after, np.log(consumed), np.zeros(len(states), bool)


def test_it_learns_on_a_state_that_spans_powers_of_ten():
    env = custom(Wealth(), 1)
    agent = FittedSearch(env, discount=1, seed=0).learn(env, 50)
    optimum = mean_return(env, lambda obs: [1 / (30 - obs["observation"][1])], range(10))
    assert mean_return(env, agent.predict_one, range(10)) > 0.95 * optimum


def test_an_unseen_step_keeps_to_a_mask_that_holds_for_every_input():
    class Barred(Storm):
        def action_masks(self, states, inputs):
            return np.tile([False, True], (len(states), 1))

        def step(self, states, actions, inputs):
            return states, -1.0 * actions, np.zeros(len(states), bool)

    agent, _ = trained(custom(Barred(), 1, "batched", lookahead_cost=0.1), 0, 10)
    assert choice(agent, 0).tolist() == [1, 0]


def test_its_search_grows_with_the_size_of_an_action():
    system = dict.fromkeys("ABQRW", np.eye(6)) | {"max_action": 5, "episode_length": 40}
    env = gym.make("Lookahead/LinearQuadratic-v0", lookahead=1, protocol="rolling", **system)
    agent, _ = trained(env, 0, 400)
    optimum = mean_return(env, Heuristic(env).act, range(3))
    assert mean_return(env, agent.predict_one, range(3)) > 1.15 * optimum


def test_it_uses_the_time_where_one_input_says_nothing_of_the_next():
    class Pairs(Daylight):
        episode_length = 9

        def draw_inputs(self, rng, steps):
            return np.arange(steps) // 2 % 2

    env = custom(Pairs(0), 1, "batched", lookahead_cost=0.3)
    agent, _ = trained(env, 0, 400)
    assert not agent.saved_arrays()["has_inputs"]
    assert mean_return(env, agent.predict_one, range(1)) == 9


def test_it_does_not_pay_to_see_what_the_last_input_in_its_state_tells():
    class Remembering(Guess):
        def step(self, states, actions, inputs):
            return inputs, 1.0 * (actions == inputs), np.zeros(len(states), bool)

    agent, _ = trained(custom(Remembering(0.95), 3, "batched", lookahead_cost=0.3), 0, 900)
    assert [choice(agent, state).tolist() for state in (0, 1)] == [[0, 0], [1, 0]]


def test_it_pays_to_look_where_only_the_masks_keep_it_alive():
    class Dodging(Guess):
        def action_masks(self, states, inputs):
            return inputs[:, None] == np.arange(2)

        def step(self, states, actions, inputs):
            return states, np.ones(len(states)), actions != inputs

    agent, _ = trained(custom(Dodging(0.5), 1, "batched", lookahead_cost=0.3), 0, 300)
    assert choice(agent, 0)[1] == 1


def test_a_saved_agent_of_version_4_opens_with_what_it_learnt():
    env = custom(Guess(0.85), 1)
    agent = FittedSearch.load(DATA / "formats/fitted-search-4.npz", env)
    assert [choice(agent, 0, shown) for shown in (0, 1)] == [0, 1]
    assert agent.learn(env, 1).episodes == 9
