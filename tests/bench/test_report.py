import csv
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from lookahead_gym import bench
from lookahead_gym.bench.studies.reporting import figures
from tests.support.playing import run_here

AGENT = '=HYPERLINK("x") <script>document.title="taken"</script> $\\oops{$ 智'
ENV = "../../_tree <b>$1 [/red]"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "deep" / "out"
    envs = [{"id": "Tree", "label": ENV, "grid": {"lookahead": [2, 3]}}]
    study = bench.Study(envs, [{"name": "ucbvi", "label": AGENT}, "mpc"], episodes=30, seeds=2)
    run_here(study, out)
    return bench.report(out)


@pytest.mark.slow
def test_the_page_is_self_contained_and_labels_stay_text(page):
    text = page.read_text(encoding="utf-8")
    assert "<script" not in text
    assert AGENT in html.unescape(text)
    assert {link[0] for link in re.findall(r'(?:src|href)="(data:|[^"]*)', text)} == {"d", "#"}
    with (page.parent / "summary.csv").open(encoding="utf-8", newline="") as file:
        assert next(csv.DictReader(file))["agent"] == f"'{AGENT}"


@pytest.mark.slow
def test_every_figure_is_a_pdf_and_a_png_inside_the_folder(page):
    files = sorted((page.parent / "figures").iterdir())
    assert [path.suffix for path in files] == [".pdf", ".png"] * 6
    assert all(re.fullmatch(r"[a-z0-9-]+", path.stem) for path in files)
    assert [path.name for path in page.parents[1].iterdir()] == ["out"]
    assert Image.open(page.parent / "curves.png").width > 1000
    assert b"/Subtype /Image" not in (page.parent / "curves.pdf").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_chromium_shows_the_page(page, tmp_path):
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    words = ["chromium", *flags, f"--user-data-dir={tmp_path}", "--dump-dom", page.as_uri()]
    dom = subprocess.run(words, capture_output=True, check=True, timeout=120).stdout.decode()
    assert "<title>study" in dom
    assert dom.count("<img") == 6


def test_positive_regrets_get_no_decades_of_negative_axis():
    axes, regrets = Figure().subplots(), [5, 100, 3000]
    axes.plot([1, 2, 3], regrets)
    axes.set_xticks([1, 2, 3])  # which settles the limits on the linear scale
    assert figures._scale_regret(axes, regrets)
    assert 0 < axes.get_ylim()[0] < 5


@pytest.fixture(scope="module")
def trap(tmp_path_factory):
    out = tmp_path_factory.mktemp("trap")
    study = bench.Study(["TreeAndLine"], ["markov", "fixed(batch=2)", "abp", "ucbvi"], 20, 2)
    return run_here(study, out), bench.report(out).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_first_screen_says_who_won_and_the_tables_agree(trap):
    results, page = trap
    assert "<li>4 agents played TreeAndLine, on 2 seeds.</li>" in page
    assert "<li>abp earns the most" in page
    assert "fewer than 5 seeds" in page
    assert re.search("<tbody>\\s*<tr><td>abp<small>the best adaptive batching", page)
    assert "fixed batches of 2" in page
    shares = {row["agent"]: row["final_share"] for row in results.means}
    assert (shares["markov"], shares["abp"]) == pytest.approx((0, 1))


@pytest.mark.slow
def test_lengths_are_kept_by_step(trap):
    runs = [json.loads(path.read_bytes()) for path in (trap[0].folder / "runs").iterdir()]
    asked = {
        run["agent"]["name"]: np.argwhere(run["final_lengths_by_step"]).tolist() for run in runs
    }
    assert (asked["abp"], asked["fixed"]) == ([[0, 1], [1, 4]], [[0, 2], [2, 2], [4, 1]])
