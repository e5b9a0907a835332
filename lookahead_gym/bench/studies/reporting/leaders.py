"""Who earns the most where there is no scale to rank on, in words."""

import itertools
from typing import NamedTuple

from lookahead_gym.bench.display.text_tables import listed
from lookahead_gym.bench.studies.reporting.sections import Section, on_common_seeds, short
from lookahead_gym.bench.studies.reporting.sweeps import SweepGroup


class _Leader(NamedTuple):
    """The agent with the highest final return, and those that it is not clearly ahead of."""

    name: str
    final_return: float
    level_with: list[str]


def on_one(section: Section) -> str:
    leader = _leader(section)
    what = "the highest final return," if len(section.runs) > 1 else "a final return of"
    line = f"On {short(section.env.label)}, {leader.name} has {what} {leader.final_return:.4g}."
    if leader.level_with:
        line += f" It is not clearly ahead of {listed(leader.level_with)}."
    return line + _on_free_windows([section])


def on_a_sweep(sweep: SweepGroup) -> str:
    """One sentence for all its lookaheads."""
    leaders = {value: _leader(section) for value, section in sweep.sections.items()}
    has_rivals = any(len(section.runs) > 1 for section in sweep.sections.values())
    parts = []
    for name, group in itertools.groupby(leaders, key=lambda value: leaders[value].name):
        first, *rest = (f"lookahead {each} ({leaders[each].final_return:.4g})" for each in group)
        where = f"from {first} to {rest[-1]}" if rest else f"at {first}"
        parts.append(f"{name} {'earns the most' if has_rivals else 'played'} {where}")
    line = f"On {short(sweep.title)}, {'; '.join(parts)}."
    if unclear := [str(value) for value, leader in leaders.items() if leader.level_with]:
        line += f" The lead is not clear at lookahead {listed(unclear)}."
    return line + _on_free_windows(list(sweep.sections.values()))


def _leader(section: Section) -> _Leader:
    means = {
        agent: section.interval("final_return", runs)[0]
        for agent, runs in section.runs.items()
        if not section.is_free(agent)
    }
    best = max(means, key=means.__getitem__)
    level = [other for other in means if other != best and not _earns_more(section, best, other)]
    return _Leader(section.names[best], means[best], [section.names[other] for other in level])


def _earns_more(section: Section, agent: str, other: str) -> bool:
    runs, others = on_common_seeds(section.runs[agent], section.runs[other])
    if not runs:
        return False
    lead, half = section.interval("final_return", runs, others)
    return half is not None and lead > half + 1e-9 * abs(runs[0].final_return)


def _on_free_windows(sections: list[Section]) -> str:
    free = {each.names[agent] for each in sections for agent in each.runs if each.is_free(agent)}
    return f" That leaves out {listed(sorted(free))}, whose rolling window is free." if free else ""
