"""Who earns the most where there is no scale to rank on, in words."""

import itertools
import math
from typing import NamedTuple

from lookahead_gym.bench.display.text_tables import listed
from lookahead_gym.bench.studies.reporting.sections import Section, on_common_seeds, short
from lookahead_gym.bench.studies.reporting.sweeps import SweepGroup


class _Leaders(NamedTuple):
    """The agents that tie for the highest final return, and those not clearly behind them."""

    names: list[str]
    final_return: float
    not_clearly_behind: list[str]
    is_alone: bool

    @property
    def claim(self) -> str:
        if self.is_alone:
            return f"{self.names[0]} alone has played"
        verb = "has" if len(self.names) == 1 else "tie for"
        return f"{listed(self.names)} {verb} the highest final return"


def on_one(section: Section) -> str:
    leaders = _leaders(section)
    if leaders.is_alone:
        claim = f"{leaders.names[0]} has a final return of"
    else:
        claim = f"{leaders.claim},"
    line = f"On {short(section.env.label)}, {claim} {leaders.final_return:.4g}."
    if leaders.not_clearly_behind:
        line += f" The lead over {listed(leaders.not_clearly_behind)} is not clear."
    return line + _on_free_windows([section])


def on_a_sweep(sweep: SweepGroup) -> str:
    """One finding for all its lookaheads."""
    leaders = {value: _leaders(section) for value, section in sweep.sections.items()}
    parts = []
    for claim, group in itertools.groupby(leaders, key=lambda value: leaders[value].claim):
        first, *rest = (f"lookahead {value}" for value in group)
        parts.append(f"{claim} from {first} to {rest[-1]}" if rest else f"{claim} at {first}")
    best = max(leaders, key=lambda value: leaders[value].final_return)
    most = f"{leaders[best].final_return:.4g}, at lookahead {best}"
    if len(parts) == 1 and leaders[best].is_alone:
        return (
            f"On {short(sweep.title)}, the best final return of {leaders[best].names[0]} is {most}."
        )
    line = f"On {short(sweep.title)}, {'; '.join(parts)}. The best final return is {most}."
    if unclear := [str(value) for value, each in leaders.items() if each.not_clearly_behind]:
        line += f" The lead is not clear at lookahead {listed(unclear)}."
    return line + _on_free_windows(list(sweep.sections.values()))


def _leaders(section: Section) -> _Leaders:
    """Agents are compared on the seeds that all have played, if there are any."""
    agents = [agent for agent in section.runs if not section.is_free(agent)]
    runs = [section.runs[agent] for agent in agents]
    common = on_common_seeds(*runs)
    if common[0]:
        runs = common
    means = {
        agent: section.interval("final_return", own)[0]
        for agent, own in zip(agents, runs, strict=True)
    }
    best = max(means, key=means.__getitem__)
    tied = [agent for agent in agents if math.isclose(means[agent], means[best], abs_tol=1e-12)]
    level = [each for each in agents if each not in tied and not _earns_more(section, best, each)]
    return _Leaders(
        names=[section.names[agent] for agent in tied],
        final_return=means[best],
        not_clearly_behind=[section.names[agent] for agent in level],
        is_alone=len(section.runs) == 1,
    )


def _earns_more(section: Section, agent: str, other: str) -> bool:
    runs, others = on_common_seeds(section.runs[agent], section.runs[other])
    if not runs:
        return False
    lead, half = section.interval("final_return", runs, others)
    return half is not None and lead > half + 1e-9 * abs(runs[0].final_return)


def _on_free_windows(sections: list[Section]) -> str:
    free = {each.names[agent] for each in sections for agent in each.runs if each.is_free(agent)}
    return f" That leaves out {listed(sorted(free))}, whose rolling window is free." if free else ""
