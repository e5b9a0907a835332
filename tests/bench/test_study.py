from pathlib import Path

import pytest
from hypothesis import given, settings

from lookahead_gym import bench
from lookahead_gym.bench.studies.jobs import prepare
from tests.support.mangling import mangled

STUDY = """\
episodes = 20
seeds = [3, 5]

[[envs]]
id = "Lookahead/Tree-v0"
args = { branching = 2 }
grid = { lookahead = [2, 3] }

[[agents]]
name = "al-ucb"
grid = { bonus_scale = [1.0, 0.01] }
"""


def load(tmp_path, content, **overrides):
    (tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return bench.Study.load(tmp_path / "s.toml", **overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_grids_expand_in_a_file_saved_on_windows(tmp_path, encoding):
    study = load(tmp_path, STUDY.replace("\n", "\r\n").encode(encoding))
    assert [env.label for env in study.envs] == [
        f"Lookahead/Tree-v0(lookahead={n})" for n in (2, 3)
    ]
    assert [agent.args for agent in study.agents] == [{"bonus_scale": 1}, {"bonus_scale": 0.01}]
    assert (study.seeds, study.episodes) == ([3, 5], 20)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("episodes", "epsiodes", "did you mean 'episodes'"),
        ("args =", "arg =", "did you mean 'args'"),
        ("Tree-v0", "Tre-v0", "did you mean 'Lookahead/Tree-v0'"),
        ("al-ucb", "al-ubc", "did you mean 'al-ucb'"),
        ("bonus_scale", "bonus_scal", "did you mean 'bonus_scale'"),
        ("branching", "branchng", "did you mean 'branching'"),
        ("0.01", "-1", r"al-ucb\(bonus_scale=-1\) on .*: bonus_scale must be"),
        ("[2, 3]", "[2, 0]", "lookahead must be"),
        ("[2, 3]", "2", "must list at least one value"),
        ("[3, 5]", "[3, 3]", "each once"),
        ("= 20", "= 0", "episodes must be"),
        ("= 20", "20", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        bench.run(load(tmp_path, STUDY.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@given(content=mangled(STUDY.encode()))
@settings(max_examples=200)
def test_a_mangled_study_is_read_or_refused_by_name(tmp_path, content):
    try:
        study = load(tmp_path, content)
    except ValueError as error:
        assert "s.toml" in str(error)
    else:
        assert study.envs and study.agents and study.seeds


def test_one_label_cannot_name_two_agents():
    with pytest.raises(ValueError, match="two different agents have the label 'x'"):
        bench.Study(["Tree"], [{"name": name, "label": "x"} for name in ("abp", "mpc")])


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parents[2].glob("benchmarks/studies/*.toml")),
    ids=lambda path: path.stem,
)
def test_the_shipped_studies_pass_the_check(path):
    if "ppo" in path.stem:
        pytest.importorskip("stable_baselines3")
    study = bench.Study.load(path)
    assert len(prepare(study).envs) == len(study.envs) > 0
