"""Branches, searches, deep RL, studies and `show` on an `ExogenousMDP`."""

import functools
import itertools
import shutil
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from click.testing import CliRunner
from gymnasium.spaces import Box, Discrete
from gymnasium.vector.utils import iterate
from PIL import Image

import lookahead_gym
from lookahead_gym import TabularMDP, bench, planning, toolkit
from lookahead_gym._discovery import catalog
from lookahead_gym.agents import BeamSearch, Heuristic, SamplingMPC, SB3Agent
from lookahead_gym.bench.playing.finding import find_recipe
from lookahead_gym.cli import main
from lookahead_gym.wrappers import AddLookahead, for_sb3
from tests.support import exogenous
from tests.support.exogenous import EVERY, Shop, Storage, Switches, arguments_of, custom, small
from tests.support.playing import DATA, episode, returns, run_here


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize("name", EVERY)
def test_a_branch_is_what_the_environment_goes_on_to_do(name):
    env = small(name, lookahead=200, protocol="rolling")
    env.action_space.seed(0)
    for seed in range(6):
        obs, info = env.reset(seed=seed)
        plan = [env.action_space.sample() for _ in range(obs["remaining"])]
        later = toolkit.branches(env, obs)
        rewards, ends = later.rollout([plan, plan])
        for t, action in enumerate(plan):
            if "action_mask" in info:
                assert (later.action_masks[0] == info["action_mask"]).all()
            later = later.step([action])
            obs, reward, terminated, truncated, info = env.step(action)
            assert (later.observations[0] == obs["observation"]).all()
            assert (later.terminated[0], later.truncated[0]) == (terminated, truncated)
            assert later.rewards[0] == reward == pytest.approx(rewards[1, t])
            if terminated:
                break
        # A row that has ended stays as it is, and earns nothing more.
        assert ends.observations[1] == pytest.approx(obs["observation"])
        assert (ends.steps[1], ends.remaining, rewards[:, t + 1 :].any()) == (t + 1, 0, False)


def test_a_search_is_shown_nothing_beyond_the_window_and_never_steps_an_ended_row():
    class Strict(Shop):
        def step(self, states, actions, inputs):
            assert len(states) and not (states == 3).any()
            return (states + actions) % 4, inputs, (states + actions) % 4 == 3

    env = custom(Strict(), 4, "batched")
    now = toolkit.branches(env, env.reset(seed=0)[0])
    assert (now.remaining, now.action_masks.all()) == (0, True)
    now = toolkit.branches(env, env.step((0, 3))[0])
    assert now.rollout([[2, 1, 1], [1, 1, 0]])[1].terminated.tolist() == [True, False]
    assert len(now.step(np.zeros(0, int))) == 0
    with pytest.raises(ValueError, match="3 steps more"):
        now.rollout([[0] * 4])


def shop_table(horizon):
    """`Shop`, written again from its docstring's rules. State 4 is the closed shop."""
    next_states = np.full((5, 3, 4), 4)
    rewards = np.zeros((5, 3, 4))
    for stock, order, demand in itertools.product(range(4), range(3), range(4)):
        shelf = min(stock + order, 3)
        left = max(shelf - demand, 0)
        rewards[stock, order, demand] = 4 * (shelf - left) - [0, 2.5, 3.5][order] - left / 4
        if shelf or demand < 3:
            next_states[stock, order, demand] = left
    probs = np.broadcast_to(Shop.demands, rewards.shape)
    return TabularMDP(probs, next_states, rewards, horizon, groups="step")


def expected_return(make_agent, lookahead, protocol, steps, base=Shop):
    """Exactly, by playing every sequence of demands."""

    class Given(base):
        action_masks = None

        def draw_inputs(self, rng, steps):
            return self.given

    mdp = Given(episode_length=steps)
    mdp.given = np.zeros(steps, int)
    env = custom(mdp, lookahead, protocol)
    agent = make_agent(env)
    total = 0.0
    for mdp.given in itertools.product(range(4), repeat=steps):
        total += np.prod(np.take(Shop.demands, mdp.given)) * returns(env, agent, 1)[0]
    return total


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_a_beam_that_sees_the_episode_earns_the_exact_planner_s_value(protocol):
    value = planning.adaptive_batching(shop_table(4), 4, method="exact").value
    earned = expected_return(lambda env: BeamSearch(env, discount=1, width=4), 4, protocol, 4)
    assert earned == pytest.approx(value, abs=1e-9)


def test_with_the_planner_s_values_at_its_leaves_a_beam_earns_them_at_a_shorter_lookahead():
    plan = planning.fixed_batching(shop_table(4), 2, method="exact")

    class Timed(Shop):
        state_space = gym.spaces.MultiDiscrete([5, 4])

        def initial_state(self, rng):
            return 0, 0

        def step(self, states, actions, inputs):
            stock, *rest = super().step(states[:, 1], actions, inputs)
            return np.column_stack([states[:, 0] + 1, stock]), *rest

        def heuristic_values(self, states):
            return plan.values[states[:, 0], states[:, 1]]

        features = None

    earned = expected_return(lambda env: BeamSearch(env, discount=1), 2, "batched", 4, Timed)
    assert earned == pytest.approx(plan.value, abs=1e-9)

    def without_values(env):
        return BeamSearch(env, lambda states: np.zeros(len(states)), discount=1, seed=0)

    assert expected_return(without_values, 2, "batched", 4, Timed) < plan.value - 0.01


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("lookahead", [0, 2])
@pytest.mark.parametrize("name", EVERY[:4])
def test_the_heuristic_and_a_search_play_learn_predict_and_are_saved(
    name, lookahead, protocol, tmp_path
):
    arguments = arguments_of(name, lookahead=lookahead, protocol=protocol)
    env, envs = gym.make(**arguments), gym.make_vec(**arguments, num_envs=3)
    for kind in (Heuristic, SamplingMPC if name == "LinearQuadratic" else BeamSearch):
        kind(env, seed=0).learn(env, 2).save(tmp_path / "agent")
        agent = kind.load(tmp_path / "agent", env)
        assert agent.episodes == 2
        assert all(step[1] in env.action_space for step in episode(env, agent, 0))
        assert agent.predict(envs.reset(seed=0)[0])[0] in envs.action_space
        with pytest.raises(ValueError, match="another environment: its lookahead"):
            kind.load(tmp_path / "agent", gym.make(**arguments | {"lookahead": 1}))


def test_a_saved_agent_of_version_4_opens():
    env = gym.make("Lookahead/Tetris-v0")
    agent = BeamSearch.load(DATA / "formats/agent-4-exogenous.npz", env)
    assert (agent.episodes, agent.saved_arguments["width"]) == (2, 8)


def test_a_sync_vector_s_copies_are_searched_unless_their_problems_differ():
    envs = gym.vector.SyncVectorEnv([lambda: custom(Shop(price=7))] * 2)
    for obs in iterate(envs.observation_space, envs.reset(seed=0)[0]):
        sold = min(obs["inputs"][0], 1)
        assert toolkit.branches(envs, obs).step([1]).rewards == 7 * sold - 2.5 - (1 - sold) / 4
    envs = gym.vector.SyncVectorEnv([lambda: custom(Shop(price=7)), lambda: custom(Shop())])
    with pytest.raises(ValueError, match="different problems"):
        BeamSearch(envs)


def test_a_search_warns_if_it_plays_another_problem_than_it_plans_for():
    env = custom(Shop())
    with pytest.warns(UserWarning, match="a step's reward is not"):
        BeamSearch(env, seed=0).learn(custom(Shop(price=9)), 3)
    with pytest.warns(UserWarning, match="a step's reward is not"):
        returns(gym.wrappers.ClipReward(env, -1, 1), BeamSearch(env), 3)


def test_whatever_needs_a_table_refuses_by_name_and_says_what_to_use():
    env = small("Tetris")
    players = "beam-search", "fitted-search", "heuristic", "ppo", "a2c", "dqn", "sampling-mpc"
    for name, point in catalog.agent_entry_points().items():
        if name not in players:
            kind = point.load()
            with pytest.raises(ValueError, match=f"{kind.__name__} needs .* use BeamSearch"):
                kind(env)
    for name in planning.__all__:
        if name.islower():
            arguments = () if name in ("markov", "clairvoyant") else (2,)
            with pytest.raises(TypeError, match=r"Tetris is an ExogenousMDP.*BeamSearch"):
                getattr(planning, name)(env.unwrapped.mdp, *arguments)
    with pytest.raises(ValueError, match="Shop is an ExogenousMDP, and this needs a table"):
        bench.worth(Shop)
    with pytest.raises(ValueError, match="has lookahead already"):
        AddLookahead(env)
    with pytest.raises(ValueError, match="Storage has none"):
        Heuristic(custom(Storage()))
    assert "`bench` and `show` play it" in command("plan Tetris").stderr


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_stable_baselines3_takes_it_as_it_is_or_wrapped(protocol):
    sb3, contrib = map(pytest.importorskip, ("stable_baselines3", "sb3_contrib"))
    from lookahead_gym.sb3 import make_vec_env

    short = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    tetris, storage = small("Tetris", protocol=protocol), small("Storage", protocol=protocol)
    models = [
        sb3.PPO("MultiInputPolicy", tetris, **short),
        contrib.MaskablePPO("MultiInputPolicy", tetris, **short),
        contrib.MaskablePPO("MlpPolicy", for_sb3(tetris), **short),
        contrib.MaskablePPO("MlpPolicy", make_vec_env(tetris.spec.id, 2), **short),
        sb3.SAC("MlpPolicy", for_sb3(storage), learning_starts=14),
        sb3.PPO("MlpPolicy", for_sb3(small("Switches", protocol=protocol, lookahead=0)), **short),
        sb3.PPO("MlpPolicy", make_vec_env("Lookahead/LinearQuadratic-v0", 2), **short),
    ]
    if protocol == "rolling":
        models.append(sb3.SAC("MultiInputPolicy", storage, learning_starts=14))
    assert all(model.learn(16).num_timesteps >= 16 for model in models)


def test_flat_features_and_actions_are_the_documented_ones():
    env = for_sb3(custom(Shop(), 2, "batched"))
    assert env.reset(seed=0)[0].tolist() == [1, 0, 0, 0, 1, 0, 0, *[0] * 8, 0, 1]
    demand = custom(Shop(), 2).reset(seed=0)[0]["inputs"][0]
    assert env.step((0, 1))[0][4:15].tolist() == [0, 1, 0, *np.eye(8)[demand]]
    env = for_sb3(custom(Storage(), 3, "batched", lookahead_cost=1))
    for last, request in [(-0.49, 1), (0.01, 2), (1, 3)]:
        env.reset(seed=0)
        assert env.step([0, last])[1] == -request
    dials = custom(Switches(), 1).reset(seed=0)[0]["inputs"][0]
    env = for_sb3(custom(Switches(), 1))
    env.reset(seed=0)
    assert env.step(dials - [1, -1])[1] == 2


class Guess(Storage):
    """Its best action is the input, and that is often at a bound."""

    input_space = gym.spaces.Box(-1, 1, (), np.float64)

    def draw_inputs(self, rng, steps):
        return rng.choice([-1.0, 0.0, 1.0], steps)

    def step(self, states, actions, inputs):
        return states, -((actions[:, 0] - inputs) ** 2), np.zeros(len(states), bool)


@pytest.mark.slow
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_ppo_as_an_agent_learns_to_request_and_to_use_a_preview(is_wrapped, tmp_path):
    pytest.importorskip("stable_baselines3")
    env = custom(Guess(), 1, "batched")
    agent = SB3Agent(env, seed=0, gamma=0.9)
    agent.learn(gym.Wrapper(env) if is_wrapped else env, 500).save(tmp_path / "agent")
    agent = SB3Agent.load(tmp_path / "agent", env)
    agent.act = lambda obs: agent.predict(obs)[0]
    agent.observe = lambda *_: None
    assert returns(env, agent, 10).mean() > -12 * 2 / 3 / 4  # a quarter of the loss without one


@pytest.mark.slow
@pytest.mark.usefixtures("unprinted")
def test_a_study_earns_what_a_loop_earns_and_notices_new_data(here):
    shutil.copy(exogenous.__file__, here / "mine.py")
    (here / "priced.py").write_text(
        "import mine\ndef shop(): return mine.Shop(float(open('price').read()))", encoding="utf-8"
    )
    (here / "price").write_text("4", encoding="utf-8")
    envs = [
        Shop(),
        Shop(price=5),
        "mine:Shop",
        {"id": "priced:shop", "grid": {"lookahead": [0, 3]}},
    ]
    study = bench.Study(envs, ["heuristic", "beam-search"], 4, 1, evaluation_episodes=2)
    results = run_here(study, "out")
    earned = [row["mean_return"] for row in results.summary if row["agent"] == "heuristic"]
    expected = [
        returns(env, Heuristic(env), 4).mean()
        for price, lookahead in [(4, 3), (5, 3), (4, 3), (4, 0), (4, 3)]
        for env in [custom(Shop(price), lookahead, "batched")]
    ]
    assert earned == pytest.approx(expected)
    assert "Order up to 2 units" in bench.report("out").read_text(encoding="utf-8")
    assert run_here(study, "out").played == 0
    (here / "price").write_text("6", encoding="utf-8")
    assert run_here(study, "out").played == 4


DATA_FILES = "levels", "in_class", "held", "imported", "valued", "acted"
READS_DATA = """
import functools, pathlib, numpy as np, mine, {name}_data as data
HERE = pathlib.Path(__file__).parent
LEVELS = np.loadtxt("levels")
def level(): return LEVELS[0]
@functools.cache
def load(file): return np.loadtxt(file)[1]
class Mine(mine.Shop):
    in_class = np.loadtxt("in_class")
    def __init__(self):
        super().__init__()
        self.held, self.rng, self.folder = np.loadtxt("held"), np.random.default_rng(), HERE
    @functools.cached_property
    def imported(self): return data.IMPORTED
    def heuristic_values(self, states): return states * load("valued")
    def heuristic_action(self, state, inputs):
        return int(state < level() + self.imported[0]) + (load("acted") > 2)
"""


@pytest.mark.parametrize("name", DATA_FILES)
def test_a_study_notices_data_that_random_play_never_reads(name, here):
    shutil.copy(exogenous.__file__, here / "mine.py")
    files = dict.fromkeys(DATA_FILES, "1 2")
    files[f"{name}.py"] = READS_DATA.format(name=name)
    files[f"{name}_data.py"] = "import numpy\nIMPORTED = numpy.loadtxt('imported')"

    def fingerprint():
        for file, text in files.items():
            (here / file).write_text(text, encoding="utf-8")
        for module in (name, f"{name}_data"):
            sys.modules.pop(module, None)
        return find_recipe(f"{name}:Mine", {}).sources["(problem)"]

    before = fingerprint()
    assert fingerprint() == before
    files[name] = "1 3"
    assert fingerprint() != before


@pytest.mark.slow
@pytest.mark.usefixtures("unprinted")
def test_a_study_resumes_with_scipy_s_distributions_and_a_network(here):
    torch = pytest.importorskip("torch")

    def played(weight):
        mdp = Shop()
        mdp.distribution, mdp.network = scipy.stats.poisson(3), torch.nn.Linear(1, 1, bias=False)
        torch.nn.init.constant_(mdp.network.weight, weight)
        mdp.distribution.rvs()  # which moves NumPy's global generator
        kept.append(mdp)  # so that the next tensor is elsewhere
        return run_here(bench.Study([mdp], ["heuristic"], 1, 1, evaluation_episodes=1), "o").played

    kept = []
    assert [played(1), played(1), played(2)] == [1, 0, 1]


@pytest.mark.parametrize("search", [BeamSearch, SamplingMPC])
def test_a_search_adds_no_value_at_an_end_that_it_can_see(search):
    class Hoard(Storage):
        action_space = Discrete(2) if search is BeamSearch else Box(0, 1, (1,))

        def step(self, states, actions, inputs):
            return super().step(states, actions.reshape(-1, 1), inputs)

        def heuristic_values(self, states):
            return 1000 * states[:, 0]

    for length, buys in ((1, False), (3, True)):
        env = custom(Hoard(), 2, episode_length=length)
        assert (search(env, seed=0).act(env.reset(seed=0)[0]) > 0.5) == buys


@pytest.mark.usefixtures("unprinted")
def test_a_study_takes_a_cached_property_and_names_what_it_cannot_pickle(here):
    class Cached(Shop):
        @functools.cached_property
        def demands(self):
            return [0, 1, 0, 0]

    results = run_here(bench.Study([Cached()], ["beam-search"], 1, 1, evaluation_episodes=1), "out")
    assert results.summary[0]["knows_model"]
    locked = Shop()
    locked.lock = threading.Lock()
    with pytest.raises(ValueError, match=r"a study pickles .*lock"):
        run_here(bench.Study([locked], ["beam-search"], 1, 1), "out")


def test_actions_that_no_search_takes_get_advice_and_the_problem_s_own_policy():
    mdp = Switches()
    for search in (BeamSearch, SamplingMPC):
        with pytest.raises(ValueError, match="in the problem's action_space"):
            search(custom(mdp))
    mdp.heuristic_action = lambda state, inputs: inputs[0]
    assert find_recipe("Lookahead/Custom-v0", {"mdp": mdp}).recipe.default_agent == "heuristic"


def test_a_registered_class_is_made_and_shown(here, request):
    lookahead_gym.register("Mine/Shop-v0", Shop, lookahead=5, price=9)
    request.addfinalizer(lambda: gym.registry.pop("Mine/Shop-v0"))
    env = gym.make("Mine/Shop-v0")
    assert (env.unwrapped.mdp.price, gym.make_vec("Mine/Shop-v0", 2).lookahead) == (9, 5)
    shown = command("show Mine/Shop-v0 --agent heuristic").output
    assert shown.endswith(f"Return {returns(env, Heuristic(env), 1)[0]:g}\n")
    assert "a request for 5 steps" in shown


@pytest.mark.slow
@pytest.mark.filterwarnings("always:only the episode")
def test_show_draws_a_built_in_problem_and_cuts_a_long_episode(here):
    command("show LinearQuadratic --env-arg episode_length=3 --out shown.gif")
    assert Image.open("shown.gif").n_frames == 5
    shown = command("show Caching --agent heuristic")
    assert "first 200 steps" in shown.stderr
    assert "step 200:" in shown.output and "step 201:" not in shown.output
