"""Finding the environments of a study that differ in one number."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lookahead_gym.bench.studies.labels import without_argument
from lookahead_gym.bench.studies.reporting.sections import Section

_ERROR = "forecast_error"
_MAKER = "(maker)"  # no argument has this name
_TOLERANCE = 1e-3  # an inventory's ranges grow with the lookahead, which moves its values by less


class SweepGroup(NamedTuple):
    """Environments that differ only in one argument.

    Attributes:
        title: Their label, without that argument.
        sections: Their results, by the argument's value, in its order.
        controls: For the lookahead, the same environments with ``forecast_error=1``.
        is_control: Whether it is made of another sweep's controls, and is drawn with that one.
    """

    argument: str
    title: str
    sections: dict[float, Section]
    controls: dict[float, Section]
    is_control: bool = False

    @property
    def with_controls(self) -> list[Section]:
        return [*self.sections.values(), *self.controls.values()]

    @property
    def is_one_problem(self) -> bool:
        """False where the problem is built from the lookahead, as Tree is unless it has a depth."""
        sections = self.sections.values()
        rules = {each.env.settings["problem"] or each.env.details.get("rules") for each in sections}
        if len(rules - {None}) <= 1:
            return True
        if not all(each.ladder for each in sections):
            return False
        first, *others = (each.ladder["markov"]["value"] for each in sections)
        return all(math.isclose(first, other, rel_tol=_TOLERANCE) for other in others)


def find_sweeps(sections: Sequence[Section]) -> list[SweepGroup]:
    """Those over the lookahead come first. One lookahead and its control count as such a sweep."""
    over_lookahead = _over_lookahead(sections)
    controls = {each.env.label for sweep in over_lookahead for each in sweep.controls.values()}
    numeric = {
        name: None
        for section in sections
        for name, value in section.env.details["args"].items()
        if type(value) in (int, float) and name not in ("lookahead", "instance_seed")
    }
    others = []
    for name in numeric:
        having = [each for each in sections if type(_value(each, name)) in (int, float)]
        for group in _groups(having, name):
            labels = {each.env.label for each in group.values()}
            is_drawn_already = name == _ERROR and len(group) == 2 and labels & controls
            if len(group) > 1 and not is_drawn_already:
                others.append(SweepGroup(name, _title(group, name), group, controls={}))
    return _with_distinct_titles(over_lookahead) + others


def near_misses(
    sections: Sequence[Section], sweeps: Sequence[SweepGroup]
) -> Iterator[tuple[Section, Section, list[str]]]:
    """Each section that has no gain, but would over another if not for some other arguments.

    It comes with the nearest such section, and the names of those arguments.
    """
    paired = set()
    for sweep in sweeps:
        if sweep.argument == "lookahead":
            paired |= {each.env.label for each in sweep.sections.values() if not each.is_control}
            paired |= {each.env.label for each in sweep.controls.values()}
    deciding = [_deciding(section, "lookahead", _ERROR) for section in sections]
    for section, own in zip(sections, deciding, strict=True):
        if section.env.label in paired:
            continue
        candidates = [
            ([name for name in own | theirs if own.get(name) != theirs.get(name)], other)
            for other, theirs in zip(sections, deciding, strict=True)
            if own[_MAKER] == theirs[_MAKER] and _could_be_compared(section, other)
        ]
        if candidates:
            names, other = min(candidates, key=lambda candidate: len(candidate[0]))
            if names:
                paired.add(other.env.label)  # or a pair would be named twice
                yield section, other, names


def _could_be_compared(section: Section, other: Section) -> bool:
    is_as_far = _value(section, "lookahead") == _value(other, "lookahead")
    return not other.is_control and is_as_far == section.is_control


def _with_distinct_titles(sweeps: list[SweepGroup]) -> list[SweepGroup]:
    counts = Counter(sweep.title for sweep in sweeps)
    found = []
    for sweep in sweeps:
        if counts[sweep.title] > 1:
            labels = [section.env.label for section in sweep.sections.values()]
            sweep = sweep._replace(title=f"{labels[0]} to {labels[-1]}")
        found.append(sweep)
    return found


def _over_lookahead(sections: Sequence[Section]) -> list[SweepGroup]:
    groups = list(_groups(sections, "lookahead"))
    control_groups = [group for group in groups if all(each.is_control for each in group.values())]
    found = []
    used = []
    for group in groups:
        if group in control_groups:
            continue
        controls = _controls_of(group, control_groups)
        title = _title(group, "lookahead")
        if controls:
            used.append(controls)
            title = without_argument(title, _ERROR, 0)
            title = without_argument(title, _ERROR, 0.0)
        if len(group) > 1 or group.keys() & controls.keys():
            found.append(SweepGroup("lookahead", title, group, controls))
    for group in control_groups:
        if len(group) > 1:
            found.append(
                SweepGroup("lookahead", _title(group, "lookahead"), group, {}, group in used)
            )
    return found


def _controls_of(
    group: dict[float, Section], candidates: list[dict[float, Section]]
) -> dict[float, Section]:
    """The candidate that differs from a group only in its forecast error."""
    first, *_ = group.values()
    wanted = _common(first, "lookahead", _ERROR)
    for controls in candidates:
        control, *_ = controls.values()
        if _common(control, "lookahead", _ERROR) == wanted:
            return controls
    return {}


def _groups(sections: Sequence[Section], argument: str) -> Iterator[dict[float, Section]]:
    alike = defaultdict(list)
    for section in sections:
        alike[_common(section, argument)].append(section)
    for group in alike.values():
        # An earlier study may have the same environment under other words, such as a default.
        latest = {_value(each, argument) for each in group if each.env.details.get("latest")}
        group = [
            each
            for each in group
            if each.env.details.get("latest") or _value(each, argument) not in latest
        ]
        values = {_value(section, argument) for section in group}
        by_label: dict[str, dict[float, Section]] = defaultdict(dict)
        for section in sorted(group, key=lambda each: _value(each, argument)):
            # Where a value comes twice, only their labels say which belong together.
            label = _stem(section, argument) if len(values) < len(group) else ""
            by_label[label][_value(section, argument)] = section
        yield from by_label.values()


def _common(section: Section, *apart_from: str) -> str:
    return str(_deciding(section, *apart_from))


def _deciding(section: Section, *apart_from: str) -> dict[str, Any]:
    """All that decides a section's results, apart from some of its arguments."""
    settings = section.env.settings
    found = {_ERROR: 0} | section.env.details["args"]
    if section.is_control:
        found[_ERROR] = 1
    length = "steps" if "steps" in settings else "episodes"
    for name in (length, "evaluation_episodes", "lookahead", "protocol", "lookahead_cost"):
        found[name] = settings[name]
    found["wrappers"] = section.env.wrappers
    found[_MAKER] = settings["id"], section.env.details.get("made_by")
    rest = {name: value for name, value in found.items() if name not in apart_from}
    # Reading every number as a float makes 1 and 1.0 the same.
    return json.loads(json.dumps(rest, sort_keys=True), parse_int=float)


def _value(section: Section, argument: str) -> float:
    if argument == "lookahead":  # which may be the environment's default
        return section.env.settings["lookahead"]
    return section.env.details["args"].get(argument)


def _stem(section: Section, argument: str) -> str:
    return without_argument(section.env.label, argument, section.env.details["args"].get(argument))


def _title(group: dict[float, Section], argument: str) -> str:
    return ", ".join(dict.fromkeys(_stem(section, argument) for section in group.values()))
