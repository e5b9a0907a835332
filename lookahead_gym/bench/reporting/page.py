"""`report`: one self-contained page, and its figures as files."""

import base64
import hashlib
import io
import json
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lookahead_gym._storage import PathLike, atomic_write, write_text
from lookahead_gym.bench.folder import Folder
from lookahead_gym.bench.reporting import cells
from lookahead_gym.bench.reporting.tables import Section, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_OVERVIEW = 24


def report(out: PathLike) -> Path:
    """Write the folder's tables, ``report.html``, ``curves.png`` and ``figures/`` from its runs.

    Returns the page's path.
    """
    import jinja2

    folder = Folder(out)
    if not folder.manifest.is_file():
        raise FileNotFoundError(f"{out} holds no benchmark results: it has no study.json")
    with folder.opened():
        tables = Tables(folder)
        tables.write()
        pictures, sweeps = _draw(folder.path, tables)
        runs = [run for each in tables.sections for runs in each.runs.values() for run in runs]
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
        )
        page = templates.get_template("page.html").render(
            name=folder.studies[-1]["name"],
            runs=len(runs),
            scores=cells.scores_sheet(tables.rows["scores"]),
            sweeps=sweeps,
            sections=[_section(each, tables, pictures[each.env.label]) for each in tables.sections],
            studies=[json.dumps(study, indent=1, ensure_ascii=False) for study in folder.studies],
            versions=sorted({" ".join(pair) for run in runs for pair in run.versions.items()}),
        )
        write_text(folder.path / "report.html", page)
    return folder.path / "report.html"


def save_figure(figure: "Figure", stem: Path) -> str:
    """Write a PDF and a PNG, and return the PNG in base 64."""
    for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
        data = io.BytesIO()
        figure.savefig(data, format=kind, metadata=metadata)
        figure.set_layout_engine("none")  # once is enough, and takes most of the time
        with atomic_write(f"{stem}.{kind}") as file:
            file.write(data.getvalue())
    return base64.b64encode(data.getvalue()).decode()


def _draw(path: Path, tables: Tables) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
    """Each environment's pictures by name, and the sweeps' by argument."""
    import matplotlib

    from lookahead_gym.bench.reporting import figures

    plots, pictures, sweeps = figures.Plots(tables.agents), {}, {}
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has the label as text
        for section in tables.sections:
            pictures[section.env.label] = {
                name: save_figure(figure, path / "figures" / f"{_slug(section.env.label)}-{name}")
                for name, figure in plots.of_section(section)
            }
        for argument, group in figures.sweeps(tables.sections):
            title = f"{group[0].env.label} against {argument}"
            stem = path / "figures" / f"{_slug(title)}-sweep"
            sweeps[title] = save_figure(plots.sweep(argument, group), stem)
        if tables.sections:
            save_figure(plots.overview(tables.sections[:_MOST_IN_OVERVIEW]), path / "curves")
    return pictures, sweeps


def _section(section: Section, tables: Tables, pictures: dict[str, str]) -> dict[str, Any]:
    def own(table: str) -> list[dict[str, Any]]:
        return [row for row in tables.rows[table] if row["env"] == section.env.label]

    settings = section.env.settings
    shown = {key: settings[key] for key in ("lookahead", "feedback", "lookahead_cost")}
    return {
        "label": section.env.label,
        "settings": settings,
        "args": shown | section.env.details["args"],
        "scored": section.gain is not None,
        "pictures": pictures,
        "ladder": cells.ladder_sheet(section.ladder),
        "means": cells.means_sheet(own("means")),
        "paired": cells.paired_sheet(own("paired")),
    }


def _slug(label: str) -> str:
    """A file name that is safe anywhere, and that no other label shares."""
    words = "-".join(re.findall("[a-z0-9]+", label.removeprefix("Lookahead/").lower()))[:60]
    return f"{words or 'env'}-{hashlib.sha256(ascii(label).encode()).hexdigest()[:6]}"
