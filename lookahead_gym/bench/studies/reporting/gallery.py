"""Drawing a report's figures, unless they are already there from the same runs."""

import base64
import contextlib
import hashlib
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from lookahead_gym._base.storage import Format
from lookahead_gym.bench.studies.reporting.sections import Section
from lookahead_gym.bench.studies.reporting.tables import ResultTables
from lookahead_gym.bench.studies.reporting.verdict import Verdict
from lookahead_gym.bench.studies.runs import versions

Drawn = tuple[str, str]  # a PNG in base 64, and its caption
_FORMAT = Format("record of figures", 1)
_MOST_IN_OVERVIEW = 24


class Drawings(NamedTuple):
    """A report's pictures. A sweep's are under its place in the list, and a section's by label."""

    ranking: list[Drawn]
    sweeps: dict[int, list[Drawn]]
    sections: dict[str, list[Drawn]]


def draw_all(path: Path, tables: ResultTables, verdict: Verdict) -> Drawings:
    from lookahead_gym.bench.display import drawing
    from lookahead_gym.bench.studies.reporting import figures, pictures

    gallery = _Gallery(path, drawing.save_figure)
    plots = figures.Plots(tables.sections, tables.sweeps)

    def drawn(stem: str, sources: Any, draw: Callable[..., Any], subject: object) -> list[Drawn]:
        files = gallery.get(stem, sources, draw, subject)
        return [(gallery.encoded(name), caption) for name, caption in files]

    ranking = []
    sweeps = {}
    sections = {}
    with drawing.style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has the label as text
        for each in tables.sections:
            label = each.env.label
            sources = each, plots.looks_of(each.runs), plots.has_curves(each)
            sections[label] = drawn(f"{_slug(label)}-", sources, plots.of_section, each)
        if verdict.ranks:
            ranking = drawn("ranking", [verdict.ranks, verdict.sections], pictures.ranking, verdict)
        looks = plots.looks_of(tables.agents)
        for number, sweep in enumerate(tables.sweeps):
            if not sweep.is_control:
                first, *_ = sweep.sections.values()
                stem = _slug(f"{first.env.label} against {sweep.argument}")
                sweeps[number] = drawn(f"{stem}-sweep", [sweep, looks], plots.sweep, sweep)
        with_curves = list(filter(plots.has_curves, tables.sections)) or tables.sections
        gallery.close(plots.overview, with_curves[:_MOST_IN_OVERVIEW])
    return Drawings(ranking=ranking, sweeps=sweeps, sections=sections)


class _Gallery:
    def __init__(self, path: Path, save: Callable[[Any, Path], None]) -> None:
        self._path = path
        self._save = save
        self._old: dict[str, Any] = {}
        self._new: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError):
            self._old = _FORMAT.read_json(path / ".figures.json")

    def get(
        self, stem: str, sources: Any, draw: Callable[..., Any], *arguments: Any
    ) -> list[tuple[str, str]]:
        """The names and captions of the pictures that ``draw(*arguments)`` makes of `sources`.

        It may return one picture, or several by name.
        """
        digest = hashlib.sha256(ascii((versions(), sources)).encode()).hexdigest()
        was, drawn = self._old.get(stem, (None, []))
        files = [self._file(name, suffix) for name, _ in drawn for suffix in ("png", "pdf")]
        if was != digest or not all(map(Path.is_file, files)):
            for stale in files:
                stale.unlink(missing_ok=True)
            drawn = []
            made = draw(*arguments)
            named: Any = [("", made)] if isinstance(made, tuple) else made
            for name, picture in named:
                self._save(picture.figure, self._path / "figures" / (stem + name))
                drawn.append([stem + name, picture.caption.strip()])
        self._new[stem] = [digest, drawn]
        return drawn

    def encoded(self, name: str) -> str:
        file = self._file(name, "png")
        return base64.b64encode(file.read_bytes()).decode() if file.is_file() else ""

    def close(self, overview: Callable[..., Any], sections: list[Section]) -> None:
        """Draw ``curves.png`` and its PDF, and note what has been drawn."""
        if self._new == self._old and (self._path / "curves.png").is_file():
            return
        if sections:
            self._save(overview(sections), self._path / "curves")
        _FORMAT.write_json(self._path / ".figures.json", self._new)

    def _file(self, name: str, suffix: str) -> Path:
        return self._path / "figures" / f"{Path(name).name}.{suffix}"


def _slug(label: str) -> str:
    """A file name that is safe anywhere, and that no other label shares."""
    words = "-".join(re.findall("[a-z0-9]+", label.removeprefix("Lookahead/").lower()))[:60]
    return f"{words or 'env'}-{hashlib.sha256(ascii(label).encode()).hexdigest()[:6]}"
