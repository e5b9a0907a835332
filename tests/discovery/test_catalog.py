"""A built-in problem that is not a table needs one file, and one line in the registry."""

import sys

import gymnasium as gym
import pytest
from click.testing import CliRunner
from gymnasium.utils.env_checker import check_env

import envs_registry
from lookahead_gym import bench, problems, toolkit
from lookahead_gym._discovery import catalog
from lookahead_gym.bench.studies.jobs import prepare
from lookahead_gym.cli import main
from lookahead_gym.wrappers import AddLookahead, for_sb3
from tests.support.playing import Wanderer, run_here

COIN = '''
import gymnasium as gym

class Coin(gym.Env):
    """Guess a coin."""
    def __init__(self, prize=1.0):
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Discrete(2)
        self.prize = prize
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}
    def step(self, action):
        return 0, self.prize * (action == self.np_random.integers(2)), False, False, {}
'''


@pytest.fixture
def coin(here, monkeypatch):
    (here / "problems").mkdir()
    (here / "problems/coin.py").write_text(COIN, encoding="utf-8")
    monkeypatch.setattr(problems, "__path__", [*problems.__path__, str(here / "problems")])
    envs_registry._register("Coin", "coin:Coin", 2, envs_registry.SIMULATOR_ENTRY_POINT)
    yield "Lookahead/Coin-v0"
    del gym.registry["Lookahead/Coin-v0"]
    sys.modules.pop("lookahead_gym.problems.coin", None)


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_it_is_made_with_the_shared_arguments(coin):
    env = gym.make(coin, lookahead=3, episode_length=4)
    check_env(env, skip_render_check=True)
    for each in (env, gym.make(env.spec), gym.make_vec(coin, 2, lookahead=3)):
        layout = toolkit.read_layout(each)
        assert (layout.kind, layout.lookahead, layout.protocol) == ("tree", 3, "batched")
    again = gym.make(env.spec)
    again.reset(seed=0)
    # A request is no step, so four of each are played.
    assert [again.step((0, 1))[3] for _ in range(8)] == [False] * 7 + [True]


def test_it_is_listed_and_shown_under_its_short_name(coin):
    assert coin in catalog.env_ids() and coin not in catalog.table_ids()
    assert coin in command("list").output
    shown = command("show Coin --env-arg episode_length=4 --env-arg prize=3").output
    assert shown.count("request 2") == 2 and "Return 12" in shown
    assert "`bench` and `show` play it" in command("plan Coin").stderr


@pytest.mark.slow
def test_it_is_benchmarked_under_its_short_name(coin):
    envs = [{"id": "Coin", "args": {"prize": 2}, "grid": {"episode_length": [5, 1200]}}]
    results = run_here(bench.Study(envs, ["tree-search"], 1, 1, evaluation_episodes=1), "out")
    assert [row["final_return"] for row in results.summary] == [10, 2400]
    assert {row["regret_measure"] for row in results.summary} == {"none"}
    with pytest.raises(ValueError, match=r"Coin-v0: .*'price'"):
        run_here(bench.Study([{"id": "Coin", "args": {"price": 2}}], ["tree-search"]), "out")


def walk(lookahead=1):
    """Walk beside a cliff."""
    return AddLookahead(gym.make("CliffWalking-v1", max_episode_steps=3), lookahead, "rolling")


def test_any_other_entry_point_in_our_namespace_is_in_the_catalogue_too(here, request):
    gym.register("Lookahead/Walk-v0", walk)
    request.addfinalizer(lambda: gym.registry.pop("Lookahead/Walk-v0"))
    assert "Walk beside a cliff." in command("list").output
    assert "Return -3" in command("show Walk").output


def test_the_key_of_its_results_outlives_a_comment_and_not_a_change_of_its_rules(coin, here):
    def key(source):
        (here / "problems/coin.py").write_text(source, encoding="utf-8")
        sys.modules.pop("lookahead_gym.problems.coin", None)
        return prepare(bench.Study(["Coin"], [Wanderer])).envs[0].key

    doubled = COIN.replace("self.prize *", "2 * self.prize *")
    assert key(COIN) == key(COIN + "# A comment.") != key(doubled)


def test_for_sb3_s_copies_the_advice_leads_to_them(coin):
    sb3 = pytest.importorskip("lookahead_gym.sb3")
    from stable_baselines3.common.env_util import make_vec_env

    with pytest.raises(ValueError, match=r"wrapper_class=wrappers\.for_sb3"):
        sb3.make_vec_env(coin, 2)
    assert len(make_vec_env(coin, 2, wrapper_class=for_sb3).reset()) == 2
