"""`report`: one self-contained page, and its figures as files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lookahead_gym._base.checks import counted
from lookahead_gym._base.storage import PathLike, write_text
from lookahead_gym.bench.display.text_tables import ladder_table
from lookahead_gym.bench.studies.folder import Folder
from lookahead_gym.bench.studies.records import GAPS
from lookahead_gym.bench.studies.reporting import cells, gains
from lookahead_gym.bench.studies.reporting.gallery import draw_all
from lookahead_gym.bench.studies.reporting.sections import Section, short
from lookahead_gym.bench.studies.reporting.sweeps import SweepGroup
from lookahead_gym.bench.studies.reporting.tables import ResultTables
from lookahead_gym.bench.studies.reporting.verdict import Verdict, phrase


def report(out: PathLike, agents: Sequence[str] | None = None) -> Path:
    """Write a results folder's CSV tables, ``report.html``, ``curves.png`` and ``figures/``.

    Args:
        out: A folder that `run` has written to.
        agents: The labels of the agents to show in the page and the figures. By default, all.

    Returns:
        The path of the page.
    """
    return write_report(out, agents)[0]


def write_report(out: PathLike, agents: Sequence[str] | None = None) -> tuple[Path, list[str]]:
    """`report`, and the sentences that the page opens with."""
    import jinja2

    folder = Folder(out)
    if not folder.manifest.is_file():
        raise FileNotFoundError(f"{out} holds no benchmark results: it has no study.json")
    with folder.opened():
        tables = ResultTables(folder)
        tables.write()
        tables = ResultTables(folder, agents) if agents else tables
        verdict = Verdict(tables)
        sentences = verdict.sentences()
        pictures = draw_all(folder.path, tables, verdict)
        runs = [run for each in tables.sections for runs in each.runs.values() for run in runs]
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
        )
        page = templates.get_template("page.html").render(
            name=folder.studies[-1]["name"],
            sentences=sentences,
            ranking=pictures.ranking,
            sweeps=[
                _sweep(tables.sweeps[number]) | {"pictures": drawn}
                for number, drawn in pictures.sweeps.items()
            ],
            scores=cells.scores_table(tables.rows["scores"]),
            sections=[
                _section(each, tables) | {"pictures": pictures.sections[each.env.label]}
                for each in tables.sections
            ],
            studies=[json.dumps(study, indent=1, ensure_ascii=False) for study in folder.studies],
            versions=sorted({" ".join(pair) for run in runs for pair in run.versions.items()}),
        )
        write_text(folder.path / "report.html", page)
    return folder.path / "report.html", sentences


def _sweep(sweep: SweepGroup) -> dict[str, Any]:
    if sweep.argument != "lookahead":
        return {}
    names = {agent: name for each in sweep.sections.values() for agent, name in each.names.items()}
    table = cells.gains_table(list(gains.gain_rows(sweep)), names)
    return {"findings": gains.findings(sweep), "gains": table}


def _section(section: Section, tables: ResultTables) -> dict[str, Any]:
    def rows_of(table: str) -> list[dict[str, Any]]:
        return [row for row in tables.rows[table] if row["env"] == section.env.label]

    settings = section.env.settings
    details = section.env.details
    arguments = {"lookahead": settings["lookahead"]} | details["args"]
    return {
        "label": short(section.env.label),
        "about": details.get("about", ""),
        "length": _length(section),
        "args": ", ".join(f"{key}={value}"[:80] for key, value in arguments.items()),
        "notes": _notes(section, rows_of("means")),
        "phrases": {
            section.names[agent]: phrase(tables.subjects[agent], section) for agent in section.runs
        },
        "ladder": ladder_table(section.ladder),
        "means": cells.means_table(rows_of("means")),
        "paired": cells.paired_table(rows_of("paired"), section.names),
    }


def _length(section: Section) -> str:
    settings = section.env.settings
    runs = next(iter(section.runs.values()))
    learning = counted(section.progress(runs[0])[-1], f"learning {section.progress_unit}")
    return f"{learning} and {counted(settings['evaluation_episodes'], 'evaluation episode')}"


def _notes(section: Section, means: list[dict[str, Any]]) -> list[str]:
    runs = [runs[0] for runs in section.runs.values()]
    notes = [f"Regret is against {runs[0].baseline}."]
    if not section.env.has_model:
        notes = ["Returns are what the wrappers pay, so there is no regret or share."]
    if section.env.settings["problem"] is None:
        notes = ["This environment has no tabular model, so there is no regret or share."]
    if without := section.env.details.get("without"):
        notes.append(f"Not played by {', '.join(without)}.")
    if "episode_length" in section.env.settings:
        notes.append(
            f"A return is the {section.unit} of {section.env.settings['episode_length']:,} steps."
        )
    floor = section.ladder.get("adaptive_batching", {}).get("regret_floor")
    if floor and any(run.regret_measure == GAPS for run in runs):
        notes.append(
            "Its value is sampled, so an equally good policy would be charged about "
            f"{floor * runs[0].episodes:.2g}."
        )
    if section.ladder and not section.has_levels and not section.env.settings["replay"]:
        notes.append("Shares need values that this folder lacks. Run its study again to add them.")
    if section.unseen:
        notes.append(
            f"Outcomes too rare for these runs could be worth {section.unseen:.2g} per episode, and"
            " the intervals allow for that."
        )
    if span := section.span:
        notes.append(
            f"A share runs from no lookahead, {span.floor:.4g}, to {span.ceiling_name}, "
            f"{span.ceiling:.4g}."
        )
    if section.env.settings["replay"]:
        if all(row["ci95_over"] != "seeds" for row in means):
            notes.append("Intervals cover the spread over the held-out days.")
        else:
            notes.append(
                "Some runs kept no days, so their intervals are far too narrow; play them "
                "again with --fresh."
            )
    return notes
