"""A folder's runs as tables: by run, agent, pair of agents and episode, and across environments."""

import itertools
import json
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.storage import write_text
from lookahead_gym._text.csv_output import records_as_csv
from lookahead_gym.bench.display.stats import ENOUGH_SEEDS, half_width, interquartile_mean
from lookahead_gym.bench.studies.folder import Folder
from lookahead_gym.bench.studies.labels import as_a_call
from lookahead_gym.bench.studies.records import GAPS, PAIRED, Run, StudyItem
from lookahead_gym.bench.studies.reporting import gains
from lookahead_gym.bench.studies.reporting.sections import MEASURES, Section, on_common_seeds
from lookahead_gym.bench.studies.reporting.sweeps import find_sweeps

Row = dict[str, Any]
_FIRST_COLUMNS = ("env", "agent", "seed", "episodes", "mean_return", "regret")


class ResultTables:
    def __init__(self, folder: Folder, agents: Sequence[str] | None = None) -> None:
        """Of all the folder's agents, or of those with these labels."""
        self._folder = folder
        self.subjects = {agent.label: agent for agent in folder.agents}
        self.agents = [agent.label for agent in folder.agents]
        stored = folder.runs()
        sections = []
        for env in folder.envs:
            runs = {agent.label: stored.get((env.key, agent.key)) for agent in folder.agents}
            sections.append(
                self._section(env, {label: each for label, each in runs.items() if each})
            )
        if agents is not None:
            labels = {name: label for each in sections for label, name in each.names.items()}
            labels |= {label: label for label in self.agents}
            self.agents = [labels[checks.choice("agent", name, labels)] for name in agents]
        self.sections = []
        # For each agent, the latest study's environments on which it lacks some runs.
        self.missing: dict[str, list[str]] = {}
        for section in sections:
            details = section.env.details
            for agent in details.get("players", ()) if details.get("latest") else ():
                seeds = {run.seed for run in section.runs.get(agent, ())}
                if agent in self.agents and not seeds.issuperset(details["seeds"]):
                    self.missing.setdefault(agent, []).append(section.env.label)
            found = {label: each for label, each in section.runs.items() if label in self.agents}
            if found:
                self.sections.append(_by_returns(section._replace(runs=found)))
        self.sweeps = find_sweeps(self.sections)
        makers = {"summary": _summary, "means": _means, "paired": _paired, "curves": _curves}
        self.rows = {
            name: [row for section in self.sections for row in rows(section)]
            for name, rows in makers.items()
        }
        self._add_grid_columns()
        self.rows["gains"] = [
            row
            for sweep in self.sweeps
            if sweep.argument == "lookahead"
            for row in gains.gain_rows(sweep)
        ]
        self.rows["scores"] = list(self._scores())

    def write(self) -> None:
        for name, rows in self.rows.items():
            columns = gains.COLUMNS if name == "gains" else _FIRST_COLUMNS
            write_text(self._folder.path / f"{name}.csv", records_as_csv(rows, columns))

    def name(self, agent: str) -> str:
        """An agent's label as it is printed over all environments."""
        names = {each.names[agent] for each in self.sections if agent in each.runs}
        return names.pop() if len(names) == 1 else agent

    def _section(self, env: StudyItem, runs: dict[str, list[Run]]) -> Section:
        names = {label: self._name(label, each[0].protocol) for label, each in runs.items()}
        players = env.details.get("players", ())
        for label, name in list(names.items()):
            # A printed label that was passed back is the same agent, under a second key.
            if name != label and name in runs:
                if label in players and name in players:  # the study asks for both
                    names[label] = label
                    continue
                kept, dropped = (label, name) if label in players else (name, label)
                by_seed = {run.seed: run for run in runs.pop(dropped) + runs[kept]}
                runs[kept] = [by_seed[seed] for seed in sorted(by_seed)]
                del names[dropped]
        return Section(env, self._folder.ladder(env), runs, names)

    def _name(self, label: str, protocol: str) -> str:
        agent = self.subjects[label]
        if not agent.details.get("omits_protocol"):
            return label
        args = agent.settings["args"] | {"protocol": protocol}
        return as_a_call(label.partition("(")[0], args)

    def _add_grid_columns(self) -> None:
        """Make a column for each argument in a grid.

        If its name is taken already, it gets the prefix ``env_`` or ``agent_``.
        """
        sides = {
            "env": {env.label: env.details["args"] for env in self._folder.envs},
            "agent": {agent.label: _agent_arguments(agent) for agent in self._folder.agents},
        }
        grids = [
            (side, name)
            for side, subjects in (("env", self._folder.envs), ("agent", self._folder.agents))
            for name in dict.fromkeys(
                name for each in subjects for name in each.details.get("grid", ())
            )
        ]
        taken = [
            *{key for rows in self.rows.values() for row in rows[:1] for key in row},
            *(name for _, name in grids),
        ]
        for row in itertools.chain(*self.rows.values()):
            for side, name in grids:
                column = f"{side}_{name}" if taken.count(name) > 1 else name
                row[column] = sides[side][row[side]].get(name)

    def _scores(self) -> Iterator[Row]:
        """0 is the best policy without lookahead and 1 the best adaptive batching."""
        scorable = [each for each in self.sections if each.gain]
        scorable = [each for each in scorable if each.is_open_to_all] or scorable
        for agent in self.agents:
            scored = [
                (section.gain, section.runs[agent])
                for section in scorable
                if section.gain and agent in section.runs and not section.is_free(agent)
            ]
            if not scored:
                continue
            row = {"agent": agent, "knows_model": scored[0][1][0].knows_model, "envs": len(scored)}
            learning = [[1 - r.regret / r.episodes / gain for r in runs] for gain, runs in scored]
            final = [[1 - r.final_regret / gain for r in runs] for gain, runs in scored]
            for name, strata in (("score", learning), ("final_score", final)):
                names = name, f"{name}_low", f"{name}_high"
                row |= zip(names, interquartile_mean(strata), strict=True)
            yield row | {
                "few_seeds": min(len(runs) for _, runs in scored) < ENOUGH_SEEDS,
                "played_all": len(scored) == len(scorable),
                "label": self.name(agent),
            }


def _agent_arguments(agent: StudyItem) -> dict[str, Any]:
    return {"protocol": agent.settings["protocol"]} | agent.settings["args"]


def _by_returns(section: Section) -> Section:
    """Convert old runs under full feedback to paired regret.

    Earlier releases measured them with the meter, which is unfair to an agent that uses that
    feedback.
    """
    measures = {run.regret_measure for runs in section.runs.values() for run in runs}
    if section.env.settings["feedback"] != "full" or GAPS not in measures or not section.ladder:
        return section
    best = section.ladder["adaptive_batching"]["value"]

    def converted(run: Run) -> Run:
        regrets = (best * np.diff([0, *run.checkpoints]) - run.returns).tolist()
        final = best - run.final_return
        return replace(run, regrets=regrets, final_regret=final, regret_measure=PAIRED)

    runs = {agent: list(map(converted, own)) for agent, own in section.runs.items()}
    return section._replace(runs=runs)


def _summary(section: Section) -> Iterator[Row]:
    best = section.ladder.get("adaptive_batching", {})
    for agent, runs in section.runs.items():
        for run in runs:
            regret_floor = None
            if run.regret_measure == GAPS and "regret_floor" in best:
                regret_floor = run.episodes * best["regret_floor"]
            yield {
                "env": section.env.label,
                "agent": agent,
                "seed": run.seed,
                "episodes": run.episodes,
                **{name: section.measure(run, name) for name in MEASURES},
                "steps_revealed": run.steps_revealed,
                "knows_model": run.knows_model,
                "protocol": run.protocol,
                "regret_measure": run.regret_measure,
                "regret_baseline": run.baseline,
                "regret_floor": regret_floor,
                "v_star": best.get("value"),
                "v_star_stderr": best.get("stderr"),
                "v_star_exact": best.get("exact"),
                "env_args": json.dumps(section.env.details["args"], ensure_ascii=False),
                "agent_args": json.dumps(run.agent["args"], ensure_ascii=False),
                "steps": _steps(run),
            }


def _steps(run: Run) -> int | None:
    return run.steps[-1] if run.steps else None


def _curves(section: Section) -> Iterator[Row]:
    """`regret` is the total up to `episode`, and `mean_return` the mean since the row before.

    A checkpoint by which no further episode has begun has no row.
    """
    for agent, runs in section.runs.items():
        for run in runs:
            row = {"env": section.env.label, "agent": agent, "seed": run.seed}
            spans = np.diff([0, *run.checkpoints]).tolist()
            totals = itertools.accumulate(section.regret_scale * each for each in run.regrets)
            for i, (episode, regret) in enumerate(zip(run.checkpoints, totals, strict=True)):
                if spans[i]:
                    yield row | {
                        "episode": episode,
                        "regret": regret,
                        "mean_return": run.returns[i] / spans[i],
                        "step": run.steps[i] if run.steps else None,
                    }


def _means(section: Section) -> Iterator[Row]:
    for agent, runs in section.runs.items():
        row = {"env": section.env.label, "agent": agent, "seeds": len(runs)}
        row["episodes"] = statistics.mean(run.episodes for run in runs)
        for name in MEASURES:
            row |= _columns(name, *section.interval(name, runs))
        yield row | {
            "worst_regret": max(section.measure(run, "regret") for run in runs),
            "steps_revealed": sum(run.steps_revealed for run in runs) / len(runs),
            "knows_model": runs[0].knows_model,
            "protocol": runs[0].protocol,
            **_basis(section, runs, len(runs)),
            "ranked": not section.is_free(agent),
            **_share(section, "share", runs, final=False),
            **_share(section, "final_share", runs, final=True),
            "steps": _steps(runs[0]),
            "label": section.names[agent],
        }


def _paired(section: Section) -> Iterator[Row]:
    """`agent` minus `other`, on the seeds that both have played."""
    for (agent, runs), (other, others) in itertools.combinations(section.runs.items(), 2):
        runs, others = on_common_seeds(runs, others)
        if runs:
            row = {"env": section.env.label, "agent": agent, "other": other, "seeds": len(runs)}
            for name in MEASURES:
                row |= _columns(name, *section.interval(name, runs, others))
            yield row | _basis(section, runs + others, len(runs))


def _columns(name: str, mean: float | None, half: float | None) -> Row:
    return {name: mean, f"{name}_ci95": half}


def _share(section: Section, name: str, runs: list[Run], final: bool) -> Row:
    if not section.span:
        return _columns(name, None, None)
    sources = section.shares(runs, final)
    half = half_width(*sources)
    if half is not None:
        half = math.hypot(half, section.span.uncertainty)
    return _columns(name, float(sources[0].mean()), half)


def _basis(section: Section, runs: list[Run], seeds: int) -> Row:
    """What the intervals cover. Runs from release 0.1 kept no days."""
    has_days = bool(section.env.settings["replay"]) and all(run.days for run in runs)
    seeds_matter = not (has_days and all(run.knows_model for run in runs))
    return {
        "ci95_over": "seeds and days" if has_days else "seeds",
        "few_seeds": seeds_matter and seeds < ENOUGH_SEEDS,
    }
