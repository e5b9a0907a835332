import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead_gym.agents import MPC, FixedBatching, OptimalABP, OptimalMarkov, Rollout
from lookahead_gym.planning.rolling.tail_scenarios import with_means
from tests.support import oracles
from tests.support.playing import SMALL, make, random_mdp, returns, small_mdp, stderr, tiny_mdps

TREE_4 = 1 - (15 / 16) ** 16


@pytest.mark.parametrize("case", SMALL, ids=lambda case: case["name"])
@pytest.mark.parametrize(("kind", "key"), [(MPC, "mpc_abp"), (Rollout, "rollout")])
def test_rolling_agents_have_the_enumerated_values(case, kind, key):
    mdp, lookahead = small_mdp(case), case["lookahead"]
    agent = kind(make("Custom", mdp=mdp, lookahead=lookahead, protocol="rolling"))
    value = oracles.rolling(mdp, lookahead, agent)
    assert value == pytest.approx(case["expected"][key], abs=1e-9)


@given(tiny_mdps(2, 4), st.integers(1, 3))
@settings(max_examples=30)
def test_rollout_is_never_worse_than_adaptive_batching(mdp, lookahead):
    agent = Rollout(make("Custom", mdp=mdp, lookahead=lookahead, protocol="rolling"))
    batching = mdp.initial @ oracles.adaptive(mdp, lookahead)[0][0]
    assert oracles.rolling(mdp, lookahead, agent) >= batching - 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("kind", [OptimalABP, FixedBatching, OptimalMarkov])
@pytest.mark.parametrize("cost", [0, 0.05])
def test_a_planning_agent_earns_its_planned_value(kind, cost):
    mdp = random_mdp(3, states=4, horizon=5, timed=True, low=-1)
    env = make("Custom", mdp=mdp, lookahead=2, lookahead_cost=cost)
    agent = kind(env)
    earned = returns(env, agent, 4000)
    assert abs(earned.mean() - agent.plan.value) < 4 * stderr(earned)


@pytest.mark.slow
@pytest.mark.parametrize("B", range(1, 7))
def test_every_fixed_batch_length_stays_under_the_paper_s_bound(B):
    env = make("Tree", lookahead=6)
    assert returns(env, FixedBatching(env, B), 2000).mean() < 2 ** (1 - 6 / 2)


def test_mpc_is_fooled_on_tree_and_line():
    env = make("TreeAndLine", protocol="rolling")
    assert (returns(env, MPC(env), 50) == 0.25).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [OptimalABP, Rollout])
@pytest.mark.parametrize(
    ("name", "arguments", "value"),
    [
        ("Tree", {"lookahead": 4}, TREE_4),
        ("TreeAndLine", {"case": 1}, 0.25),
        ("TreeAndLine", {"case": 2}, TREE_4),
        ("TreeAndLine", {"case": 3}, TREE_4),
    ],
)
def test_adaptive_batching_and_rollout_solve_the_counterexamples(kind, name, arguments, value):
    env = make(name, protocol=kind.protocol, **arguments)
    earned = returns(env, kind(env), 2000)
    assert abs(earned.mean() - value) <= 4 * stderr(earned)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Prophet", "Garnet", "Routing"])
def test_rollout_with_sampled_tails_keeps_up_with_mpc_and_adaptive_batching(name):
    def earned(kind):
        env = make(name, protocol=kind.protocol)
        return returns(env, kind(env, seed=0), 400)

    own = earned(Rollout)
    for gain in (own - earned(MPC), own - earned(OptimalABP)):
        assert gain.mean() > -3 * stderr(gain)


def test_sampled_tails_take_the_plan_s_mean_without_exceeding_a_sure_win():
    tails = with_means(np.array([[1.0, 1, 1, 0], [1, 1, 1, 1]]), np.array([[0.999], [0.9]]))
    np.testing.assert_allclose(tails, [[1, 1, 1, 0.996], [0.9] * 4])


def test_mpc_checks_its_terminal_values():
    env = make("Tree", protocol="rolling")
    with pytest.raises(ValueError, match=r"shape \[H\+1, S\]"):
        MPC(env, np.zeros((2, 2)))
    with pytest.raises(ValueError, match="did you mean 'markov'"):
        MPC(env, "markow")
