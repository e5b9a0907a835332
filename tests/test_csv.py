import pytest
from hypothesis import given, settings
from mangling import mangled
from playing import make

from lookahead_gym import TabularMDP, planning

CLEAN = """\
state,action,next_state,probability,reward
café,wait,café,1,0.5
café,go,home,0.25,4
café,go,café,0.75,-1.5
home,wait,home,1,0
home,go,home,1,0
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, horizon=3, **arguments):
    (tmp_path / "mine.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return TabularMDP.from_csv(tmp_path / "mine.csv", horizon, **arguments)


def test_a_table_has_its_names_and_its_value(tmp_path):
    mdp = read(tmp_path, CLEAN, horizon=1)
    assert (mdp.state_names, mdp.action_names) == (("café", "home"), ("wait", "go"))
    assert planning.markov(mdp).value == 0.5
    assert planning.adaptive_batching(mdp, 1).value == 0.25 * 4 + 0.75 * 0.5
    env = make("Custom", path=tmp_path / "mine.csv", horizon=2, render_mode="ansi")
    env.reset()
    assert "café" in env.render()


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        SEMICOLONS.encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("é", "e\u0301", 1),
        "sep=;\n" + SEMICOLONS,
        CLEAN.replace("\n", ",,\n") + ",,,,,,\n\n",
        CLEAN.replace(",", ", ").replace("next_state", "Next State"),
        CLEAN.replace("0.25", "25%").replace("0.75", "3/4"),
        "My problem\n\n" + CLEAN.replace("café", '"café"'),
    ],
)
def test_a_file_as_a_spreadsheet_saves_it_equals_the_clean_one(tmp_path, saved):
    mdp, clean = read(tmp_path, saved), read(tmp_path, CLEAN)
    assert (mdp.fingerprint, mdp.state_names) == (clean.fingerprint, clean.state_names)


def test_the_first_state_listed_is_the_start_and_numbers_keep_their_order(tmp_path):
    numbered = CLEAN.replace("café", "1").replace("home", "0")
    assert read(tmp_path, numbered).initial.tolist() == [0, 1]
    assert read(tmp_path, CLEAN, initial="home").initial.tolist() == [0, 1]


def test_steps_and_groups_are_read(tmp_path):
    rows = [f"s,{a},s,0.5,{reward},,coin" for a in "ab" for reward in (0, 1)] + ["s,a,s,1,7,1,"]
    mdp = read(
        tmp_path, "\n".join(["state,action,next_state,probability,reward,step,group", *rows])
    )
    assert planning.clairvoyant(mdp).value == 0.5 + 7 + 0.5  # one coin: a choice gains nothing


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25,4", "0.15,4", r"line 3: .* sum to 0.9, not 1 \(lines 3, 4\)"),
        ("0.25,4", "0.25,four", "line 3: the reward 'four'"),
        ("0.25,4", "0.25,nan", "line 3: the reward"),
        ("0.25,4", "-0.25,4", "line 3: the probability"),
        ("0.25,4", "0.25", "line 3: the reward is missing"),
        ("0.25,4", "0,25,4", "line 3: there are 6 cells"),
        ("go,home,0.25", "go,hoem,0.25", "line 3: .*did you mean 'home'"),
        ("home,go,home,1,0\n", "", "no row for state 'home', action 'go'"),
        ("reward", "pay", "line 1: the header needs one column 'reward'"),
    ],
)
def test_a_bad_row_is_reported_with_its_line(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(content=mangled(CLEAN.encode()))
@settings(max_examples=300)
def test_a_mangled_table_is_read_or_refused_by_name(tmp_path, content):
    try:
        mdp = read(tmp_path, content)
    except ValueError as error:
        assert "mine.csv" in str(error)
    else:
        assert mdp.probs.sum(axis=-1) == pytest.approx(1)
