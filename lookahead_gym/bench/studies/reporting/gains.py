"""What a longer lookahead gains, and what foresight does, on common random numbers."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from lookahead_gym.bench.display.stats import ENOUGH_GAIN
from lookahead_gym.bench.display.text_tables import with_error
from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.sections import Section, on_common_seeds, short
from lookahead_gym.bench.studies.reporting.sweeps import SweepGroup

COLUMNS = ("env", "agent", "sweep", "lookahead", "shortest_lookahead", "gain", "gain_ci95")
_TOLERANCE = 1e-3  # an inventory's ranges grow with the lookahead, which moves its values by less


class Gain(NamedTuple):
    """A paired difference of final returns, with half its 95% interval and the runs behind it."""

    mean: float
    half: float | None
    seeds: int

    def __str__(self) -> str:
        return with_error(self.mean, self.half)


def gain_rows(sweep: SweepGroup) -> Iterator[dict[str, Any]]:
    """One row for each agent and lookahead. A gain without a seed in common is None."""
    is_one_problem = _is_one_problem(sweep)
    for agent in sweep_agents(sweep):
        played = _played_by(sweep, agent)
        shortest = min(played)
        for lookahead, section in played.items():
            gain = _gain(agent, section, played[shortest])
            foresight = _gain(agent, section, sweep.controls.get(lookahead))
            yield {
                "env": section.env.label,
                "agent": agent,
                "sweep": sweep.title,
                "lookahead": lookahead,
                "shortest_lookahead": shortest,
                **_columns("gain", gain),
                **_columns("gain_over_control", foresight),
                "same_problem": is_one_problem,
            }


def findings(sweep: SweepGroup) -> list[str]:
    """For each agent, how far it should look."""
    title = short(sweep.title)
    if not _is_one_problem(sweep):
        return [
            f"On {title} the problem itself changes with the lookahead, so its gains do not say "
            "how far to look. Give a value to each argument whose default is the lookahead."
        ]
    lines = []
    for agent in sweep_agents(sweep):
        played = _played_by(sweep, agent)
        name = played[min(played)].names[agent]
        line = f"On {title}, {name} {_how_far(agent, played)}"
        controlled = [
            (lookahead, gain)
            for lookahead, section in played.items()
            if (gain := _gain(agent, section, sweep.controls.get(lookahead)))
        ]
        if controlled:
            lookahead, gain = controlled[-1]
            line += f" At lookahead {lookahead} it gains {gain} over its control without foresight."
        lines.append(line)
    return lines


def sweep_agents(sweep: SweepGroup) -> list[str]:
    return list(dict.fromkeys(agent for each in sweep.sections.values() for agent in each.runs))


def _how_far(agent: str, played: dict[float, Section]) -> str:
    shortest, *longer = played
    if not longer:
        return f"has played only lookahead {shortest}."
    gains = {
        lookahead: gain
        for lookahead in longer
        if (gain := _gain(agent, played[lookahead], played[shortest]))
    }
    if len(gains) < len(longer):
        return "has not played each lookahead on the same seeds, so they are not compared."
    best_lookahead = max(gains, key=lambda lookahead: gains[lookahead].mean)
    best = gains[best_lookahead]
    scale = max(abs(run.final_return) for run in played[shortest].runs[agent])
    if best.mean <= max(best.half or 0, 1e-9 * scale):
        return f"gains nothing clear over lookahead {shortest}: at best {best}."
    enough = next(each for each, gain in gains.items() if gain.mean >= ENOUGH_GAIN * best.mean)
    text = (
        f"needs lookahead {enough} for {ENOUGH_GAIN:.0%} of its best gain, which is {best} over "
        f"lookahead {shortest}."
    )
    if enough == longer[-1]:
        text += " A longer one was not tried, and may gain more."
    for lookahead in longer[: longer.index(enough)]:
        lead = _gain(agent, played[best_lookahead], played[lookahead])
        if lead and lead.half and lead.mean - lead.half <= (1 - ENOUGH_GAIN) * best.mean:
            return f"{text} The intervals do not rule out lookahead {lookahead}."
    return text


def _played_by(sweep: SweepGroup, agent: str) -> dict[float, Section]:
    return {value: each for value, each in sweep.sections.items() if agent in each.runs}


def _gain(agent: str, section: Section, over: Section | None) -> Gain | None:
    others: list[Run] = over.runs.get(agent, []) if over else []
    runs, others = on_common_seeds(section.runs[agent], others)
    if not runs:
        return None
    if section is over:
        return Gain(0.0, 0.0, len(runs))
    return Gain(*section.interval("final_return", runs, others), len(runs))


def _columns(name: str, gain: Gain | None) -> dict[str, float | None]:
    mean, half, seeds = gain or (None, None, None)
    return {name: mean, f"{name}_ci95": half, f"{name}_seeds": seeds}


def _is_one_problem(sweep: SweepGroup) -> bool:
    """False where a table is built from the lookahead, as Tree is unless it is given a depth."""
    sections = sweep.sections.values()
    if len({each.env.settings["problem"] for each in sections}) == 1:
        return True
    if not all(each.ladder for each in sections):
        return False
    first, *others = (each.ladder["markov"]["value"] for each in sections)
    return all(math.isclose(first, other, rel_tol=_TOLERANCE) for other in others)
