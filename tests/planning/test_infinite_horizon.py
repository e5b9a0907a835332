"""Infinite-horizon problems, against long horizons, textbooks and published optima."""

import importlib
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.tables import classics
from lookahead_gym import System, TabularMDP, agents, bench, planning, toolkit
from tests.support.playing import Wanderer, episode, make, random_mdp, run_here, stderr

INF = math.inf


def infinite_mdp(seed, period=1, discount=1.0, coupling="independent", states=3):
    """Each cell can reach state 0, so that the average does not depend on the start."""
    mdp = random_mdp(seed, states, 2, period, coupling, timed=True, low=-1)
    targets = mdp.next_states * np.array([0, 1])
    return TabularMDP(
        mdp.probs, targets, mdp.rewards, INF, mdp.initial, mdp.groups, discount=discount
    )


def limit(planner, mdp):
    """Of the finite planner. Twelve steps are whole periods, and whole batches of up to 3."""
    if mdp.discount < 1:
        return planner(mdp.with_horizon(72)).value
    return (planner(mdp.with_horizon(132)).value - planner(mdp.with_horizon(120)).value) / 12


PLANNERS = {
    "markov": planning.markov,
    "fixed": lambda mdp: planning.fixed_batching(mdp, 2, method="exact"),
    "fixed of 3": lambda mdp: planning.fixed_batching(mdp, 3, method="exact"),
    "adaptive": lambda mdp: planning.adaptive_batching(mdp, 2, method="exact"),
    "rolling": lambda mdp: planning.optimal_rolling(mdp, 2),
    "rolling of 1": lambda mdp: planning.optimal_rolling(mdp, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANNERS)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.sampled_from([1.0, 0.7]),
    st.sampled_from(["state", "step"]),
)
@settings(max_examples=6)
def test_a_planner_gives_the_limit_of_long_horizons(name, seed, period, discount, coupling):
    mdp = infinite_mdp(seed, period, discount, coupling, states=2)
    assert PLANNERS[name](mdp).value == pytest.approx(limit(PLANNERS[name], mdp), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "discount", "cost"), [(1, 1, 0), (4, 1, 0.05), (2, 0.9, 0.05)])
def test_sampling_and_bounds_cover_the_exact_values(period, discount, cost):
    mdp = infinite_mdp(3, period, discount, "step")
    exact = planning.adaptive_batching(mdp, 3, cost, method="exact")
    sampled = planning.adaptive_batching(mdp, 3, cost, method="sample")
    assert abs(sampled.value - exact.value) < 4 * sampled.stderr < 0.01 / (1 - discount or 1)
    best, bounds = (
        planning.optimal_rolling(mdp, 2).value,
        planning.rolling_bounds(mdp, 2, samples=64),
    )
    assert (
        bounds.lower.value - 4 * bounds.lower.stderr
        <= best
        <= bounds.upper.value + 4 * bounds.upper.stderr
    )
    assert bounds.gap.value < 0.1 * (best - planning.markov(mdp).value)
    assert planning.clairvoyant(mdp, samples=256).value > best


def test_mccall_s_worker_and_the_reservoir_have_their_published_values():
    def week(state, accept, wage):
        return (state, state) if state else (wage, wage) if accept else (0, 25)

    wages = np.linspace(10, 60, 51)
    offers = dict(zip(wages, stats.betabinom(50, 200, 100).pmf(range(51)), strict=True))
    search = System(week, [0, *wages], [False, True]).mdp(offers, INF, discount=0.99)
    for planner in planning.adaptive_batching, planning.optimal_rolling:
        assert 0.01 * (25 + 0.99 * planner(search, 1).value) == pytest.approx(
            47.3164997665, abs=1e-8
        )

    def month(level, after, draw):
        used = level + draw[0] - after
        return after, -1e3 if used < 0 else -max(draw[1] - used, 10 * (used - draw[1]))

    levels, draws = np.arange(5, 16, 2.5), dict.fromkeys([(0, 7.5), (5, 5), (10, 2.5)], 1 / 3)
    lake = System(month, levels, levels, 10).mdp(draws, INF, discount=0.9)
    assert planning.optimal_rolling(lake, 1).value == pytest.approx(-119.167, abs=5e-4)


def test_quantecon_s_growth_model_has_its_lecture_s_values():
    def year(stock, stored, output):
        return None if stored > stock else (stored + output, (stock - stored) ** 0.5)

    mdp = System(year, range(16), range(6)).mdp(dict.fromkeys(range(11), 1 / 11), INF, discount=0.9)
    plan = planning.markov(mdp)
    np.testing.assert_allclose(
        plan.values[0, [0, 1, 15]], [19.01740222, 20.01740222, 23.27761762], atol=1e-6
    )
    assert plan.blind_actions[0].tolist() == [0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 3, 4, 5, 5, 5, 5]


@pytest.mark.parametrize("length", [2, 7, 60])
def test_a_chain_that_cycles_converges(length):
    ring = System(lambda s, a, x: ((s + 1) % length, s), range(length), [0]).mdp({0: 1}, INF)
    for name in ("markov", "fixed", "adaptive", "rolling"):
        assert PLANNERS[name](ring).value == pytest.approx((length - 1) / 2, abs=1e-6)


def test_an_average_that_depends_on_the_start_is_refused_and_a_far_choice_is_found():
    apart = System(lambda s, a, x: (s, s), range(2), [0])
    with pytest.raises(ValueError, match=r"depends on the state.*discount"):
        planning.markov(apart.mdp({0: 1}, INF))
    assert planning.markov(apart.mdp({0: 1}, INF, discount=0.999)).values[0] == pytest.approx(
        [0, 1000], abs=1e-6
    )
    toll = System(lambda s, a, x: (max(s, a), s - 1e6 * (a > s)), range(2), range(2))
    assert planning.markov(toll.mdp({0: 1}, INF)).value == pytest.approx(1, abs=1e-6)


def test_fixed_batches_keep_to_the_period():
    mdp = infinite_mdp(0, period=6)
    assert planning.fixed_batching(mdp, 4).batch_lengths[:, 0].tolist() == [4, 1] * 3
    assert planning.fixed_batching(mdp, [1, 2]).batch_lengths[:, 0].tolist() == [1, 2, 1] * 2
    with pytest.raises(ValueError, match="divide the period, 6"):
        planning.fixed_batching(mdp, [2, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        each
        for each in classics.published()
        if each.arguments.get("lead_time", 1) < 3 and each.arguments.get("mean_demand", 0) < 20
    ],
    ids=str,
)
def test_a_classic_has_its_published_cost(case):
    cost = -planning.markov(classics.model(case.name, **case.arguments)).value
    assert f"{cost:.{len(case.cost.partition('.')[2])}f}" == case.cost


@pytest.mark.slow
@pytest.mark.parametrize("lookahead", range(3))
def test_advance_orders_are_worth_what_wang_and_toktay_say(lookahead):
    assert classics.advance_orders(lookahead) == pytest.approx(
        classics.WANG_AND_TOKTAY[lookahead], abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lookahead", "arguments"),
    [
        ("LostSales", 1, {"penalty": 19, "order_cost": 10, "mean_demand": 2}),
        ("LostSales", 2, {"lead_time": 1, "demand": "geometric", "mean_demand": 1}),
        ("Backorders", 2, {"mean_demand": 2, "penalty": 1}),
        ("DualSourcing", 2, {"express_cost": 40, "penalty": 10}),
        ("Perishables", 2, {"mean_demand": 1}),
    ],
)
def test_wider_ranges_change_no_classic(name, lookahead, arguments, monkeypatch):
    module = importlib.import_module(
        gym.spec(f"Lookahead/{name}-v0").kwargs["problem"].partition(":")[0]
    )
    values = []
    for spare in (0, 4):
        monkeypatch.setattr(module, "SPARE", spare)
        values.append(
            planning.optimal_rolling(classics.model(name, lookahead, **arguments), lookahead).value
        )
    assert values[0] == pytest.approx(values[1], abs=2e-4)


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_the_environment_is_truncated_and_its_last_window_is_the_future(protocol):
    settings = {"mdp": infinite_mdp(1, period=3), "protocol": protocol}
    short, long = (make("Custom", episode_length=n, **settings) for n in (8, 30))
    check_env(short, skip_render_check=True)
    first, second = (episode(env, Wanderer(env), seed=4) for env in (short, long))
    np.testing.assert_equal(first, second[: len(first)])
    assert first[-1][3]["step"] == 8 % 3
    vectors = [
        gym.make_vec("Lookahead/Custom-v0", 3, mode, episode_length=4, **settings, **more)
        for mode, more in (
            (None, {"autoreset_mode": "SameStep"}),
            ("sync", {"vector_kwargs": {"autoreset_mode": "SameStep"}}),
        )
    ]
    np.testing.assert_equal(*(each.reset(seed=0) for each in vectors))
    vectors[0].action_space.seed(0)
    for _ in range(20):
        actions = vectors[0].action_space.sample()
        ours, theirs = (each.step(actions) for each in vectors)
        np.testing.assert_equal(ours[:4], theirs[:4])
        np.testing.assert_equal(*(list(each[4].get("final_obs", ())) for each in (ours, theirs)))
        assert not ours[2].any()


@pytest.mark.parametrize("discount", [1.0, 0.8])
@pytest.mark.parametrize(
    "name",
    [
        "OptimalMarkov",
        "FixedBatching",
        "OptimalABP",
        "OptimalRolling",
        "MPC",
        "Rollout",
        "HedgedMPC",
    ],
)
def test_an_agent_earns_its_planned_value(name, discount):
    kind, mdp, moves = (
        getattr(agents, name),
        infinite_mdp(5, 2, discount, "step"),
        400 if discount == 1 else 40,
    )
    paid = {"lookahead_cost": 0.02} if kind.protocol == "batched" else {}
    envs = gym.make_vec(
        "Lookahead/Custom-v0", 20_000 // moves, mdp=mdp, protocol=kind.protocol, **paid
    )
    agent, (obs, _) = kind(envs), envs.reset(seed=0)
    earned, count = np.zeros((2, envs.num_envs))
    while count.min() < moves:
        between = obs["remaining"] == 0
        obs, rewards, *_ = envs.step(agent.predict(obs)[0])
        earned += (count < moves) * rewards * (discount**count if discount < 1 else 1 / moves)
        count += ~(between & (obs["remaining"] > 0))
    low = high = (
        agent.plan.value if hasattr(agent, "plan") else planning.optimal_rolling(mdp, 3).value
    )
    if name in ("MPC", "Rollout", "HedgedMPC"):
        low = planning.adaptive_batching(mdp, 3).value
    assert low - 4 * stderr(earned) < earned.mean() < high + 4 * stderr(earned)


def test_what_needs_a_horizon_says_so_and_the_toolkit_takes_a_period():
    env = make("Garnet", horizon=INF, discount=0.5)
    for kind in (
        agents.ALUCB,
        agents.ALUCBPlus,
        agents.UCBVI,
        agents.BatchQLearning,
        bench.RegretMeter,
    ):
        with pytest.raises(ValueError, match=f"{kind.__name__} needs a (finite )?horizon"):
            kind(env)
    env.reset(seed=0)
    obs, values = env.step((0, 2))[0], np.arange(10.0)[None]
    path = toolkit.best_path(obs, values, toolkit.Layout.read(env))
    paid = [env.step((move, 0))[1] for move in path.actions]
    assert path.value == pytest.approx(paid[0] + paid[1] / 2 + path.states[-1] / 4)


def test_a_family_keeps_the_arguments_that_it_names():
    def family(discount=1.0, **others):
        return TabularMDP([[[1]]], [[[0]]], [[[discount + others["hidden"]]]], 2)

    env = gym.make("Lookahead/Custom-v0", problem=family, discount=0.5, hidden=3)
    assert planning.markov(env.unwrapped.mdp).value == 7
    assert planning.markov(make("Prophet", horizon=2, discount=0.5).mdp).value == 0.5


def test_it_is_saved_and_read_from_a_table(tmp_path):
    rows = "step,state,action,next_state,probability,reward", "0,a,go,a,1,1", "1,a,go,a,1,4"
    (tmp_path / "t.csv").write_text("\n".join(rows), encoding="utf-8")
    TabularMDP.from_csv(tmp_path / "t.csv", INF, discount=0.5).save(tmp_path / "p.npz")
    mdp = TabularMDP.load(tmp_path / "p.npz")
    assert (mdp.horizon, mdp.period, planning.markov(mdp).value) == (
        INF,
        2,
        pytest.approx(3 / 0.75),
    )


@pytest.mark.slow
def test_a_study_and_worth_count_reward_per_step(tmp_path, unprinted):
    arguments = {"horizon": "inf", "episode_length": 200, "lookahead": 2}
    study = bench.Study(
        ["Inventory"],
        ["markov", "optimal-rolling"],
        20,
        1,
        evaluation_episodes=50,
        env_args=arguments,
    )
    means = run_here(study, tmp_path).means
    mdp = make("Inventory", horizon=INF).mdp
    values = [planning.markov(mdp).value, planning.optimal_rolling(mdp, 2).value]
    assert [row["final_return"] for row in means] == pytest.approx(values, abs=0.12)
    assert "reward per step" in bench.report(tmp_path).read_text(encoding="utf-8")
    rows = bench.worth(mdp, 2, [0, 1], episodes=8).rows
    assert [row["value"] for row in rows] == pytest.approx(values[::-1], abs=1e-6)
