"""The manual's examples run, and its links and names are real.

A block with a title is a file that later blocks use. Of shell blocks, the README's set-up is left
to CI, and a command that reads a price file is left out.
"""

import re
import shlex
import shutil
import sys
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner

from benchmarks.pages import environment_page
from lookahead_gym._discovery import catalog
from lookahead_gym.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += [*sorted(ROOT.glob("docs/environments/*.md")), ROOT / "benchmarks/README.md"]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in text(p)], ids=lambda p: p.stem)
@pytest.mark.usefixtures("in_process", "rough_ladder")
def test_the_examples_run(page, here, unprinted):
    if "stable_baselines3" in text(page):
        pytest.importorskip("stable_baselines3")
    if "LunarLander" in text(page):
        pytest.importorskip("Box2D")
    names = {}
    sys.path.insert(0, str(here))
    shutil.copy(ROOT / "docs/demand.csv", here)
    for language, title, code in BLOCK.findall(text(page)):
        if title:
            (here / title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif code.startswith("lookahead-gym") and "prices=" not in code and page.stem != "README":
            result = CliRunner().invoke(main, shlex.split(code.replace("\\\n", ""))[1:])
            assert result.exit_code == 0, result.output
    assert names
    names.clear()  # or an emulator that is alive at exit reports a leak


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", each.replace(" ", "-")) for each in headings]


@pytest.mark.parametrize("env_id", [each for each in catalog.env_ids() if "Lookahead/" in each])
def test_an_environment_s_page_has_its_current_docstring_spaces_and_arguments(env_id):
    name = environment_page.file_name(env_id)
    assert text(ROOT / "docs/environments" / name).startswith(environment_page.description(env_id))
    assert f"]({name})" in text(ROOT / "docs/environments/index.md")


def test_the_home_page_has_the_readme_s_first_example():
    example = re.search(r"```python\n(.*?)```", text(ROOT / "README.md"), re.DOTALL)[1]
    assert textwrap.indent(example, "   ") in text(ROOT / "docs/index.rst")


def test_the_paper_s_table_names_real_functions_and_tests():
    page, tests = (
        text(ROOT / "docs/architecture.md"),
        "".join(map(text, ROOT.glob("tests/**/*.py"))),
    )
    assert [name for name in re.findall(r"`(test_\w+)`", page) if f"def {name}(" not in tests] == []
    for file, name in re.findall(r"`([\w/]+\.py): (\w+)`", page):
        path = ROOT / file if file.startswith("agents") else ROOT / "lookahead_gym" / file
        assert re.search(rf"(def|class) {name}\b", text(path))
