import re

import pytest
from click.testing import CliRunner
from hypothesis import given, settings

from lookahead_gym import TabularMDP, planning
from lookahead_gym.cli import main
from tests.support.mangling import mangled
from tests.support.playing import DATA, make
from tests.support.spreadsheets import FORMS, saved_again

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
        (
            ",probability,reward",
            ",x,y",
            "needs one column 'probability', one column 'reward' or 'cost'",
        ),
        (
            "0.25,4\ncafé,go,café",
            "0.25,\ncafé,,café",
            "line 3: the reward is missing; line 4: the action",
        ),
        ("reward", "pay", "line 1: the header needs one column 'reward'"),
    ],
)
def test_a_bad_row_is_reported_with_its_line(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


@pytest.mark.slow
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


VALUES = {
    **dict.fromkeys(
        ["reference", "reward_and_cost", "from_to", "costs", "actions_by_state"], 41.426
    ),
    **{"done": 10, "stage": 6, "end_without_rows": 7.998, "thirds": 30, "shop": 21.055},
}


@pytest.mark.filterwarnings("ignore:.*(no rows start from|taken as rounded)")
@pytest.mark.parametrize("form", [None, *FORMS])
@pytest.mark.parametrize("name", VALUES)
def test_a_table_as_students_type_it_has_its_value_however_it_is_saved(name, form, tmp_path):
    path = DATA / f"tables/{name}.csv"
    path = saved_again(path, form, tmp_path) if form else path
    mdp = make("Custom", path=path, horizon=2 if name == "stage" else 10).mdp
    assert planning.markov(mdp).value == pytest.approx(VALUES[name], abs=5e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header",
    [
        "s,a,s',p,r",
        "Current State,Action,Next State,Prob.,Reward ($)",
        "FROM,decision,TO,Probability [-],profit",
    ],
)
def test_the_usual_headings_are_understood(tmp_path, header):
    renamed = read(tmp_path, header + CLEAN[CLEAN.index("\n") :])
    assert renamed.fingerprint == read(tmp_path, CLEAN).fingerprint


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("reward", "reward,note,time").replace("0.5", "0.5,cheap,3"),
            "'note', 'time' is ignored",
        ),
        ((DATA / "tables/end_without_rows.csv").read_bytes(), "no rows start from 'end'"),
        ((DATA / "tables/thirds.csv").read_bytes(), "sum to 0.99.*rescaled"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, content, message):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, content)


def test_a_state_needs_rows_only_at_the_steps_that_reach_it(tmp_path):
    table = "t,s,a,s',p,r\n0,a,go,b,1,1\n1,b,go,b,1,2\n2,b,go,b,1,4\n"
    assert planning.markov(read(tmp_path, table)).value == 7
    ending = {"discount": 0.5, "terminal_values": {"b": 80}}
    assert planning.markov(read(tmp_path, table, **ending)).value == 1 + 1 + 1 + 10
    with pytest.raises(
        ValueError, match=r"no row for \(state 'b', action 'go', step 3\), .* step 4"
    ):
        read(tmp_path, table, horizon=5)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_ladder")
def test_plan_shows_every_coupling_until_one_is_chosen():
    words = ["plan", "Custom", f"--env-arg=path={DATA / 'tables/shop.csv'}"]
    words += ["--env-arg=horizon=10", "--env-arg=lookahead=2"]
    guessed = CliRunner().invoke(main, words).output
    assert re.search(r"independent 29.52\d*, state 27.94\d*, step 25.53", guessed)
    chosen = CliRunner().invoke(main, [*words, "--env-arg=coupling=step"]).output
    assert ("Coupling: step" in chosen, "25.53" in chosen, "29.52" in chosen) == (True, True, False)


@pytest.mark.parametrize(
    ("row", "message"),
    [("Home,go", "'home' and 'Home' are read as two states"), ("home,go.", "two actions")],
)
def test_a_name_spelt_in_two_ways_gets_a_warning(tmp_path, row, message):
    (tmp_path / "t.csv").write_text(CLEAN.replace("home,go,", f"{row},"), encoding="utf-8")
    with pytest.warns(UserWarning, match=message):
        TabularMDP.from_csv(tmp_path / "t.csv", 2)
