"""Sphinx's settings. The guides are plain Markdown, which is adapted to the site as it is read."""

import logging
import re
from typing import Any

from numpy.typing import ArrayLike
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation
from sphinx_gallery.sorting import ExplicitOrder

import lookahead_gym

# The theme turns on INFO logging for every library.
logging.getLogger("lookahead_gym").setLevel(logging.WARNING)

project = "Lookahead Gym"
release = lookahead_gym.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_click",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "tutorials"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

TUTORIALS = (
    "first_environment.py",
    "how_far_to_look.py",
    "own_simulator.py",
    "own_agent.py",
    "back_test.py",
)
sphinx_gallery_conf = {
    "examples_dirs": "tutorials",
    "gallery_dirs": "_tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(TUTORIALS),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
    "image_scrapers": ("matplotlib",),
}

ARRAY_LIKE = stringify_annotation(ArrayLike, "smart")

# The library's own files share these. They are not public, and a later release may change them.
INTERNAL = {
    "check_finite",
    "check_suits",
    "check_whole",
    "differences",
    "from_saved",
    "from_spaces",
    "has_vector_env",
    "is_of_copies",
    "objective",
    "observation_space",
    "of_copies",
    "shows_true_rewards",
    "sight",
    "to_saved",
    "window_parts",
    "with_scale_of",
}


def skip_internal(_app: Sphinx, _kind: str, name: str, *_: Any) -> bool | None:
    return True if name in INTERNAL else None


def shorten_types(app: Sphinx, _kind: str, name: str, *_: Any) -> None:
    """Write ``ArrayLike`` in place of its expansion, in the types that autodoc has just noted."""
    types = app.env.current_document.autodoc_annotations.get(name, {})
    for parameter, text in types.items():
        types[parameter] = text.replace(ARRAY_LIKE, "ArrayLike")


def adapt_markdown(_app: Sphinx, page: str, source: list[str]) -> None:
    """Caption the code blocks that are files, and link to tutorials as pages and not as scripts."""
    text = re.sub(r'```(\w+) title="(.+)"', r"```{code-block} \1\n:caption: \2", source[0])
    source[0] = re.sub(r"\]\(tutorials/(\w+)\.py\)", r"](_tutorials/\1.rst)", text)
    if page == "environments/index":  # a toctree would show as code outside the site
        pages = dict.fromkeys(re.findall(r"\]\((\w+)\.md\)", text))
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-skip-member", skip_internal)
    app.connect("autodoc-process-signature", shorten_types, priority=900)
    app.connect("source-read", adapt_markdown)
