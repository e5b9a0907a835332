import itertools

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym import TabularMDP, planning
from lookahead_gym.agents import MPC, ALUCBPlus, HedgedMPC, ModelLearner, OptimalABP
from lookahead_gym.model.mdp import changed
from lookahead_gym.toolkit.episodes import play_episode
from tests.agents.test_learners import regret
from tests.support.playing import episode, make, random_mdp, returns

COINS = TabularMDP([[[0.5, 0.5]] * 2], [[[0, 0]] * 2], [[[0, 1]] * 2], horizon=3)


def final(env, agent, episodes=1000):
    class Greedy:
        def act(self, obs):
            return agent.predict(obs)[0]

        def observe(self, *step):
            pass

    return returns(env, Greedy(), episodes, seed=9).mean()


@pytest.mark.slow
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("coupling", ["independent", "state", "step"])
def test_the_learnt_model_has_the_true_coupling_and_values(coupling, timed):
    mdp = random_mdp(4, coupling=coupling, timed=timed)
    env = make("Custom", mdp=mdp)
    learnt = ModelLearner(env, seed=0).learn(env, 2000).mdp
    assert (learnt.coupling, learnt.probs.ndim) == (coupling, 3 + timed)
    assert planning.adaptive_batching(learnt, 3).value == pytest.approx(
        planning.adaptive_batching(mdp, 3).value, abs=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Garnet", "Packing", "Inventory"])
def test_it_has_a_fraction_of_al_ucb_plus_s_regret(name):
    env = make(name)
    assert 5 * regret(env, ModelLearner(env), 1000) < regret(env, ALUCBPlus(env), 1000)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["one step", "drift"])
def test_it_finds_out_that_time_matters(change):
    base = make("Garnet").mdp
    rewards = np.tile(base.rewards, (10, 1, 1, 1))
    if change == "one step":
        rewards[5] = 2 * rewards[5, :, ::-1]
    else:
        rewards[:, :, 0] += np.linspace(0, 0.3, 10)[:, None, None]
    env = make("Custom", mdp=TabularMDP(base.probs, base.next_states, rewards, 10))
    agent = ModelLearner(env)
    early, late = regret(env, agent, 1000), regret(env, agent, 1000, seed=1)
    assert late < early / 2
    assert early < regret(env, ALUCBPlus(env), 1000)


@pytest.mark.slow
def test_with_a_rolling_window_it_overtakes_the_best_batching_and_is_not_fooled():
    rolling, batched = make("Inventory", protocol="rolling"), make("Inventory")
    assert (
        returns(rolling, ModelLearner(rolling), 600).sum()
        > returns(batched, OptimalABP(batched), 600).sum()
    )
    trap = make("TreeAndLine", protocol="rolling")
    assert final(trap, ModelLearner(trap, seed=0).learn(trap, 300)) == pytest.approx(
        0.644, abs=0.05
    )


@pytest.mark.slow
def test_it_learns_how_far_to_trust_a_forecast():
    env = make("Garnet", protocol="rolling", forecast_error=[0.3, 0.4, 0.7])
    agent = ModelLearner(env, seed=0).learn(env, 500)
    assert agent.forecast_error == pytest.approx([0.3, 0.4, 0.7], abs=0.04)
    hedged = final(env, HedgedMPC(env))
    assert hedged - final(env, agent) < (hedged - final(env, MPC(env))) / 2


@pytest.mark.parametrize(("cost", "looks"), [(0.01, True), (0.6, False)])
def test_it_looks_only_where_that_pays(cost, looks):
    env = make("Custom", mdp=COINS, lookahead=2, lookahead_cost=cost)  # a look gains 0.25
    agent = ModelLearner(env, seed=0).learn(env, 300)
    assert bool(agent.act(env.reset()[0])[1]) == looks


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_it_keeps_to_the_allowed_actions(protocol):
    mdp = changed(random_mdp(1, actions=3), allowed=[[0, 1, 1], [0, 0, 1], [1, 1, 0]])
    env = make("Custom", mdp=mdp, protocol=protocol, lookahead_cost=0.1)
    agent = ModelLearner(env)
    steps = [step for seed in range(40) for step in episode(env, agent, seed)]
    assert all(mdp.allowed[obs["state"], np.ravel(action)[0]] for obs, action, *_ in steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Routing", {}),
        ("Prophet", {"protocol": "rolling"}),
        ("Battery", {"levels": 2, "forecast_error": 0.2}),
    ],
)
def test_it_resumes_exactly_and_needs_only_the_spaces(name, settings, tmp_path):
    env, blank = make(name, **settings), gym.Env()
    blank.observation_space, blank.action_space = env.observation_space, env.action_space
    agent = ModelLearner(blank, seed=0).learn(env, 30)
    agent.save(tmp_path / "agent.npz")
    loaded = ModelLearner.load(tmp_path / "agent.npz", blank)
    np.testing.assert_array_equal(returns(env, loaded, 40, seed=1), returns(env, agent, 40, seed=1))
    np.testing.assert_equal(loaded.saved_arrays(), agent.saved_arrays())


@pytest.mark.slow
def test_memory_is_bounded_on_continuous_rewards():
    env = make("Prophet")
    agent = ModelLearner(env, seed=0)
    sizes = [
        sum(each.nbytes for each in agent.learn(env, episodes)._seen.shown.tally)
        for episodes in (200, 2000)
    ]
    assert sizes[0] == sizes[1]
    assert planning.adaptive_batching(agent.mdp, 1).value == pytest.approx(0.8610982122, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "arguments"), [("Garnet", {}), ("LostSales", {"mean_demand": 2})])
def test_in_one_continuing_run_it_passes_optimal_batching(name, arguments, tmp_path):
    from lookahead_gym.agents import OptimalABP

    settings = {"horizon": np.inf, "episode_length": 5000, **arguments}
    env, batched = make(name, protocol="rolling", **settings), make(name, **settings)
    ModelLearner(env, seed=0).learn(env, 1).save(tmp_path / "a.npz")
    players = (
        (env, ModelLearner.load(tmp_path / "a.npz", env)),
        (batched, OptimalABP(batched, samples=1024)),
    )
    learnt, planned = (sum(step[2] for step in episode(*each, seed=1)) for each in players)
    assert learnt > planned


def windy(odd_chance):
    """Three lanes that one wind moves alike. In lane 2 alone it may also blow towards a prize."""
    probs = np.tile([0.5 - odd_chance, 0.5, odd_chance], (7, 3, 1))
    lanes = np.arange(3)[:, None]
    next_states = np.broadcast_to(2 * lanes + [0, 1, 0], (7, 3, 3)).copy()
    next_states[:, 2, 2] = 6
    rewards = np.zeros((7, 3, 3))
    rewards[6] = 1
    return TabularMDP(probs, next_states, rewards, 6, groups="step")


def chance_of(mdp, state, action, target):
    return mdp.probs[state, action] @ (mdp.next_states[state, action] == target)


def test_pairs_with_tied_transitions_share_one_distribution_until_they_are_seen_to_differ():
    env = make("Custom", mdp=windy(0), lookahead=2)
    learnt = ModelLearner(env, seed=0).learn(env, 200).mdp
    gusts = [chance_of(learnt, s, a, 2 * a + 1) for s in (1, 3, 5) for a in range(3)]
    assert np.ptp(gusts) < 1e-12 and gusts[0] == pytest.approx(0.5, abs=0.06)

    env = make("Custom", mdp=windy(0.05), lookahead=2)
    learnt = ModelLearner(env, seed=0).learn(env, 600).mdp
    assert chance_of(learnt, 0, 2, 6) == pytest.approx(0.05, abs=0.025)
    assert chance_of(learnt, 0, 1, 6) == 0


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_it_learns_a_period_and_goes_on_from_a_file(protocol, tmp_path):
    rewards = np.array([[1.0, 0], [0, 3]]).reshape(2, 1, 2, 1)
    mdp = TabularMDP(np.ones(rewards.shape), np.zeros(rewards.shape, int), rewards, np.inf)
    env = make("Custom", mdp=mdp, lookahead=2, protocol=protocol, episode_length=20)
    ModelLearner(env, seed=0).learn(env, 3).save(tmp_path / "agent")
    agent = ModelLearner.load(tmp_path / "agent", env).learn(env, 3)
    assert planning.markov(agent.mdp).value == pytest.approx((1 + 3) / 2)


def sales_along_the_draw(learnt):
    """In the state with the most outcomes, among those with under three old units."""
    state = learnt.probs[:, 0].astype(bool).sum(axis=1)[: 3 * learnt.n_actions].argmax()
    return learnt.rewards[state, 0][learnt.probs[state, 0] > 0]


@pytest.mark.slow
def test_it_learns_that_sales_and_leftovers_follow_one_demand():
    """With the outcomes in another order, a plan could dodge the demand by its choice of stock."""
    env = make("Perishables", protocol="rolling", mean_demand=2, episode_length=1000)
    sales = sales_along_the_draw(ModelLearner(env, seed=0).learn(env, 1).mdp)
    assert len(sales) > 4
    assert (np.diff(sales) < 0).all()


@pytest.mark.slow
def test_it_keeps_that_order_while_it_sees_only_states_that_fit_any_order():
    env = make("Perishables", protocol="rolling", episode_length=700)
    agent = ModelLearner(env, seed=0).learn(env, 1)
    play_episode(env, lambda obs: 0, agent.observe, seed=1)  # no old stock is left over
    learnt = agent.mdp
    is_possible = learnt.probs[..., 1:] > 0
    assert is_possible.sum() > 10_000
    assert (np.diff(learnt.rewards)[is_possible] < 0).all()


def test_it_soon_leaves_a_state_that_a_few_lucky_samples_made_look_good():
    """After 8,000 steps a door opens on a state where staying pays 9 at first, and then −1."""
    next_states = [[[0, 0], [0, 1]], [[0, 0], [1, 1]]]
    rewards = [[[0, 0], [0, 0]], [[0, 0], [9, -1]]]
    mdp = TabularMDP(np.full((2, 2, 2), 0.5), next_states, rewards, np.inf)
    env = make("Custom", mdp=mdp, lookahead=1, protocol="rolling")
    agent = ModelLearner(env, seed=0)
    first, _ = env.reset(seed=0)

    def showing(state, reward, next_state):
        """Action 1 has this outcome. Action 0 pays nothing and leads to state 0."""
        window = {"states": state, "rewards": [0, reward], "next_states": [0, next_state]}
        filled = {name: np.full_like(first[name], each) for name, each in window.items()}
        return first | filled | {"state": state}

    losing = showing(1, -1, 1)
    script = [showing(0, 0, 0)] * 8000 + [showing(0, 0, 1)] + [showing(1, 9, 1)] * 2 + [losing]
    for obs, next_obs in itertools.pairwise(script):
        agent.observe(obs, 1, obs["rewards"][0, 0, 1], next_obs, False)
    losses = 0
    while agent.act(losing) == 1 and losses < 1000:
        agent.observe(losing, 1, -1, losing, False)
        losses += 1
    assert 0 < losses <= 100
