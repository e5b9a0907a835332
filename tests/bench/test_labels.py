import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead_gym import bench
from lookahead_gym.bench.studies.labels import split_call
from tests.support.playing import run_here

pytestmark = pytest.mark.usefixtures("unprinted")
TEXT = st.text("ab1 ,:=()[]'\"./-", max_size=6)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=3,
)
TREE = {"id": "Tree", "episodes": 2, "evaluation_episodes": 2}


@given(args=st.dictionaries(st.sampled_from(["x", "y", "z"]), VALUES))
def test_a_label_gives_its_arguments_back(args):
    (agent,) = bench.Study(["Tree"], [{"name": "mine:Agent", "args": args}]).agents
    assert repr(split_call(agent.label)) == repr(("mine:Agent", args))


@pytest.mark.parametrize("text", ["a(1)", "a(x=1", "a(x=1 y=2)", "a(x=)", "a(x=1, x=2)", "a(x=[1)"])
def test_a_mistyped_agent_is_refused(text):
    with pytest.raises(ValueError, match=r"is not like|do not match"):
        split_call(text)


def test_a_printed_label_says_the_protocol_and_plays_the_same_again(tmp_path):
    agents = ["beam-search(width=2)", {"name": "beam-search", "protocol": "rolling"}, "mpc"]
    first = run_here(bench.Study([TREE], agents, seeds=1), tmp_path / "first")
    labels = [row["label"] for row in first.means]
    assert labels == [
        "beam-search(width=2, protocol=batched)",
        "beam-search(protocol=rolling)",
        "mpc",
    ]
    assert labels[0] in bench.report(first.folder, labels[:1]).read_text(encoding="utf-8")
    env = TREE | {"args": {"protocol": "rolling"}}
    again = run_here(bench.Study([env], labels, seeds=1), tmp_path / "again")
    assert [row["protocol"] for row in again.means] == ["batched", "rolling", "rolling"]
    assert run_here(bench.Study([TREE], labels[1:], seeds=1), first.folder).played == 0
    merged = run_here(bench.Study([TREE], labels, seeds=1), first.folder)
    assert sorted(row["label"] for row in merged.means) == sorted(labels)


def test_without_warns_of_a_label_that_no_agent_has(tmp_path):
    with pytest.warns(UserWarning, match=r"without names 'mcp'.*mpc"):
        run_here(bench.Study([TREE | {"without": ["mcp"]}], ["mpc"], seeds=1), tmp_path)


def test_a_grid_of_protocols_is_a_column(tmp_path):
    agent = {"name": "beam-search", "grid": {"protocol": ["batched", "rolling"]}}
    results = run_here(bench.Study([TREE], [agent], seeds=1), tmp_path)
    assert [(row["protocol"], row["agent_protocol"]) for row in results.means] == [
        ("batched", "batched"),
        ("rolling", "rolling"),
    ]


def test_a_file_s_own_label_can_be_passed_as_an_agent(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text('envs = ["Tree"]\nagents = [{name = "fixed(batch=2)", label = "two (tuned)"}]')
    (agent,) = bench.Study.load(path, agents=["two (tuned)"]).agents
    assert (agent.label, agent.name, agent.args) == ("two (tuned)", "fixed", {"batch": 2})


def test_an_environment_s_own_agents_play_it_and_no_other(tmp_path):
    envs = [TREE, TREE | {"id": "TreeAndLine", "agents": ["markov", "mpc"]}]
    results = run_here(bench.Study(envs, ["abp", "mpc"], seeds=1), tmp_path)
    assert [row["agent"] for row in results.summary] == ["abp", "mpc", "mpc", "markov"]
    assert {row["envs"] for row in results.scores} == {1}


def test_two_functions_with_one_name_keep_their_own_runs(tmp_path):
    def playing(action):
        class Constant:
            protocol = "rolling"

            def act(self, obs):
                return action

            def observe(self, *step):
                pass

        return Constant

    env = {"id": "Packing", "args": {"items": [(1, 5)], "horizon": 2}, "wrappers": [lambda e: e]}
    agents = [{"name": playing(action), "label": f"plays {action}"} for action in (0, 1)]
    results = run_here(bench.Study([env], agents, 1, 1, evaluation_episodes=1), tmp_path)
    assert [row["final_return"] for row in results.means] == [0, 10]
    with pytest.raises(ValueError, match="two different agents have the label 'Constant'"):
        bench.Study([env], [playing(0), playing(1)])


def test_a_plain_class_that_takes_any_keyword_still_gets_protocol(tmp_path):
    class Mine:
        def __init__(self, env, **settings):
            assert settings["protocol"] == "rolling"

        def act(self, obs):
            return 0, 0

        def observe(self, *step):
            pass

    agent = {"name": Mine, "args": {"protocol": "rolling"}}
    (row,) = run_here(bench.Study([TREE], [agent], seeds=1), tmp_path).means
    assert (row["protocol"], row["label"]) == ("batched", "Mine(protocol=batched)")
