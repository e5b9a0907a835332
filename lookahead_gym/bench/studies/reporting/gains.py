"""What a longer lookahead gains, and what foresight does, on common random numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

from lookahead_gym.bench.display.stats import ENOUGH_GAIN
from lookahead_gym.bench.display.text_tables import listed, with_error
from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.sections import (
    Section,
    on_common_seeds,
    played_by,
    short,
)
from lookahead_gym.bench.studies.reporting.sweeps import SweepGroup

COLUMNS = ("env", "agent", "sweep", "lookahead", "shortest_lookahead", "gain", "gain_ci95")


class Gain(NamedTuple):
    """A paired difference of final returns, with half its 95% interval and the seeds behind it."""

    mean: float
    half: float | None
    seeds: int

    @property
    def least(self) -> float:
        return self.mean - (self.half or 0)

    @property
    def most(self) -> float:
        return self.mean + (self.half or 0)

    def __str__(self) -> str:
        return with_error(self.mean, self.half)


def gain_rows(sweep: SweepGroup) -> Iterator[dict[str, Any]]:
    """One row for each agent and lookahead. A gain without a seed in common is None."""
    for agent in _agents_in(sweep):
        played = played_by(agent, sweep.sections)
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
                "same_problem": sweep.is_one_problem,
            }


def findings(sweep: SweepGroup) -> list[str]:
    """For each agent, how far it should look."""
    title = short(sweep.title)
    if not sweep.is_one_problem:
        return [
            f"On {title} the problem itself changes with the lookahead, so its gains do not say "
            "how far to look. Keep it the same, and set any argument that follows the lookahead."
        ]
    if all(section.is_control for section in sweep.sections.values()):
        title += ", which gives no foresight"
    lines = []
    for agent in _agents_in(sweep):
        played = played_by(agent, sweep.sections)
        name = played[min(played)].names[agent]
        line = f"On {title}, {name} {_how_far(agent, played)}"
        if absent := [str(each) for each in sweep.sections if each not in played]:
            line += f" It has no run at lookahead {listed(absent)}."
        controlled = [
            (lookahead, gain)
            for lookahead, section in played.items()
            if (gain := _gain(agent, section, sweep.controls.get(lookahead)))
        ]
        if controlled:
            lookahead, gain = controlled[-1]
            line += f" At lookahead {lookahead} it gains {gain} over the control, forecast_error=1."
            # Only a simulator records its error there.
            if gain.least <= 0 and "forecast_error" in sweep.controls[lookahead].env.details:
                line += " That still shows whatever the simulator drew earlier, as in reset."
        lines.append(line)
    return lines


def _agents_in(sweep: SweepGroup) -> list[str]:
    return list(dict.fromkeys(agent for each in sweep.sections.values() for agent in each.runs))


def _how_far(agent: str, played: dict[float, Section]) -> str:
    """Compare its lookaheads on the seeds that all of them have."""
    if len(played) == 1:
        return f"has played only lookahead {min(played)}."
    everything = [section.runs[agent] for section in played.values()]
    common = on_common_seeds(*everything)
    if not common[0]:
        return "has no seed on which it played every lookahead, so they are not compared."
    alike = {
        lookahead: section._replace(runs={agent: runs})
        for (lookahead, section), runs in zip(played.items(), common, strict=True)
    }
    text = _shortest_that_is_enough(agent, alike)
    if len(common[0]) == 1:
        return f"{text} That is on one seed, with no interval."
    if common != everything:
        return f"{text} That is on the {len(common[0])} seeds that every lookahead has."
    return text


def _shortest_that_is_enough(agent: str, played: dict[float, Section]) -> str:
    def lead(lookahead: float, over: float) -> Gain:
        return cast(Gain, _gain(agent, played[lookahead], played[over]))

    shortest, *longer = played
    gains = {lookahead: lead(lookahead, shortest) for lookahead in longer}
    best_lookahead = max(gains, key=lambda lookahead: gains[lookahead].mean)
    best = gains[best_lookahead]
    rounding = 1e-9 * max(abs(run.final_return) for run in played[shortest].runs[agent])
    if all(gain.most < -rounding for gain in gains.values()):
        return f"does best at lookahead {shortest}: a longer one gains at best {best}."
    if all(gain.least <= rounding for gain in gains.values()):
        return f"gains nothing clear over lookahead {shortest}: at best {best}."
    enough = next(each for each, gain in gains.items() if gain.mean >= ENOUGH_GAIN * best.mean)
    text = (
        f"needs lookahead {enough} for {ENOUGH_GAIN:.0%} of its best gain, which is {best} over "
        f"lookahead {shortest}."
    )
    if enough == longer[-1]:
        text += " That is the longest that it played, and a longer one may gain more."
    for lookahead in longer[: longer.index(enough)]:
        if lead(best_lookahead, lookahead).least <= (1 - ENOUGH_GAIN) * best.mean:
            return f"{text} The intervals do not rule out lookahead {lookahead}."
    return text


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
