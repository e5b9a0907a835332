"""A user's project, with a package called `agents`, problem families of its own, and edits."""

import csv
import functools
import shutil
import subprocess
import sysconfig
from pathlib import Path

import gymnasium as gym
import pytest

import lookahead_gym
from lookahead_gym import TabularMDP, bench, planning
from tests.support.playing import python

COMMAND = str(Path(sysconfig.get_path("scripts"), "lookahead-gym"))
FILES = {
    "agents/helper.py": "MOVE = 0\n",
    "agents/mine.py": """
class Mine:
    def __init__(self, env, patience=1):
        pass
    def act(self, obs):
        from agents.helper import MOVE
        return MOVE, 0
    def observe(self, obs, action, reward, next_obs, terminated):
        pass
""",
    "prizes.py": "PRIZE = 2\n",
    "problems.py": """
import lookahead_gym, prizes
def chain(horizon=3):
    return lookahead_gym.TabularMDP([[[1], [1]]], [[[0], [0]]], [[[1], [prizes.PRIZE]]], horizon)
""",
}


@pytest.fixture
def project(here):
    (here / "agents").mkdir()
    for name, text in FILES.items():
        (here / name).write_text(text, encoding="utf-8")
    return here


def play(envs=("problems:chain",), agents=("agents.mine:Mine", "markov"), **options):
    study = bench.Study(envs, agents, episodes=4, seeds=1, evaluation_episodes=1)
    results = bench.run(study, "out", workers=1, **options)
    assert results.failures == []
    return results.played, [row["mean_return"] for row in results.summary]


def chain(horizon=3, prize=2.0):
    return TabularMDP([[[1], [1]]], [[[0], [0]]], [[[1], [prize]]], horizon)


@pytest.mark.slow
def test_the_short_name_gives_the_same_classes(here):
    code = (
        "import agents.mpc, lookahead_gym.agents as ours; "
        "print(agents.mpc.MPC is ours.MPC is agents.MPC)"
    )
    assert python(code) == "True"
    root = str(Path(__file__).parents[2])
    assert python(f"import sys; sys.path.insert(0, {root!r}); {code}") == "True"


@pytest.mark.slow
@pytest.mark.parametrize("has_init", [True, False])
def test_a_user_s_agents_package_wins_and_ours_still_works(project, has_init):
    if has_init:
        (project / "agents/__init__.py").touch()
    code = "from lookahead_gym.agents import ALUCB; from agents.helper import MOVE; print(MOVE)"
    assert python(code) == "0"
    words = "bench --env problems:chain --agent agents.mine:Mine --agent abp --seeds 1 --episodes 4"
    subprocess.run(
        [COMMAND, *words.split(), "--out=out", "--workers=1"], check=True, capture_output=True
    )
    with (project / "out/summary.csv").open(encoding="utf-8") as file:
        assert [float(row["mean_return"]) for row in csv.DictReader(file)] == [3, 6]


@pytest.mark.usefixtures("in_process", "unprinted")
def test_an_edit_plays_what_it_touches_again_and_keeps_the_old_runs(project):
    assert play() == (2, [3, 6])
    assert play() == (0, [3, 6])
    (project / "agents/helper.py").write_text("MOVE = 1\n", encoding="utf-8")
    assert play() == (1, [6, 6])
    (project / "prizes.py").write_text("PRIZE = 5\n", encoding="utf-8")
    assert play() == (2, [15, 15])
    (project / "agents/helper.py").write_text("MOVE = 0\n", encoding="utf-8")
    assert play(agents=["markov"]) == (0, [15])  # not asked for, and no longer current
    assert play(agents=["markov"], fresh=True) == (1, [15])
    kept = [len(list(project.glob(f"out/set-aside/{n}/runs/*.json"))) for n in range(1, 5)]
    assert kept == [1, 2, 1, 1]
    bench.report("out/set-aside/1")
    assert ",3.0," in (project / "out/set-aside/1/summary.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_code_in_a_script_counts_by_what_it_does(here):
    def agent(move):
        class Local:
            def act(self, obs):
                return move, 0

            def observe(self, *step):
                pass

        return Local

    assert play([chain()], [agent(0)]) == (1, [3])
    assert play([chain()], [agent(0)]) == (0, [3])
    assert play([chain()], [agent(1)]) == (1, [6])


@pytest.mark.usefixtures("in_process")
def test_grid_arguments_are_columns_and_curves_end_in_the_totals(project):
    envs = [{"id": functools.partial(chain, prize=4), "grid": {"horizon": [2, 5]}}]
    agents = [{"name": "agents.mine:Mine", "grid": {"patience": [1, 2]}}]
    assert play(envs, agents) == (4, [2, 2, 5, 5])
    with (project / "out/curves.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 16
    for row in rows:
        assert float(row["regret"]) == 3 * int(row["horizon"]) * int(row["episode"])
        assert row["patience"] in row["agent"]


@pytest.mark.usefixtures("in_process")
def test_a_registered_family_is_an_environment_like_ours(here, request):
    request.addfinalizer(lambda: gym.registry.pop("Mine/Chain-v0"))
    lookahead_gym.register("Mine/Chain-v0", chain, lookahead=2, prize=7)
    env = gym.make("Mine/Chain-v0", horizon=4)
    assert (env.lookahead, planning.markov(env.mdp).value) == (2, 28)
    assert gym.make_vec("Mine/Chain-v0", 3).reset()[0]["state"].shape == (3,)
    assert "test_own_project:chain" in env.spec.to_json()
    assert play(["Mine/Chain-v0"], ["markov"]) == (1, [21])


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ("problems:chian", "did you mean 'chain'"),
        ("prizes:PRIZE", "must give a TabularMDP or an ExogenousMDP, not int"),
    ],
)
def test_a_mistaken_family_is_named(project, env, message):
    with pytest.raises(ValueError, match=message):
        play([env])


@pytest.mark.slow
def test_an_upgrade_recompiles_only_the_kernels_that_it_affects(here, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    step = "env = gym.make('Lookahead/Tree-v0'); env.reset(); print(env.step((0, 0))[1])"
    source = Path(lookahead_gym.__file__).parent
    shutil.copytree(source, here / source.name, ignore=shutil.ignore_patterns("*.pyc", "*tmp*"))
    code = f"import gymnasium as gym, lookahead_gym; {step}"
    assert python(code) == "0.0"
    cached = set(here.rglob("*.nbc"))
    assert cached

    def edit(name, old, new):
        file = here / source.name / name
        assert old in file.read_text("utf-8")
        file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")

    edit("_base/checks.py", "\n\n\n", "\n\n\n# A comment.\n")
    edit("model/sample_path.py", "\n\n\n", "\n\n\n# A comment.\n")
    assert (python(code), set(here.rglob("*.nbc"))) == ("0.0", cached)
    edit("model/sample_path.py", 'reward = outcome["reward"]', 'reward = 7 + outcome["reward"]')
    assert python(code) == "7.0"
