"""`TabularMDP` arguments from a table with one outcome a row."""

import itertools
import math
import re
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from lookahead_gym import _checks, _limits
from lookahead_gym._storage import PathLike
from lookahead_gym._text.numbers import read_numbers, readings
from lookahead_gym._text.rows import Row, Sheet, header_key, read_sheet
from lookahead_gym.model import sources
from lookahead_gym.model.outcomes import TOLERANCE, check_size

_REQUIRED = ("state", "action", "next_state", "probability", "reward")
_COLUMNS = {header_key(name): name for name in (*_REQUIRED, "step", "group")}
_EVERY_STEP = -1


def read_transitions(path: PathLike, horizon: int, initial: str | int | None) -> dict[str, Any]:
    horizon = _checks.integer("horizon", horizon, 1, _limits.MOST_STEPS)
    sheet = read_sheet(path, _is_header)
    table = _Table(path, sheet)
    states, actions = table.labels("state"), table.labels("action")
    if sheet.guessed_encoding and not "".join([*states, *actions]).isascii():
        warnings.warn(
            f"{path} is not UTF-8; its names were read as {sheet.guessed_encoding}", stacklevel=3
        )
    s, a = table.numbered("state", states), table.numbered("action", actions)
    targets = table.numbered("next_state", states)
    steps = table.steps(horizon)
    probs, rewards = table.numbers()

    cells: dict[tuple[int, ...], list[int]] = defaultdict(list)  # to indices of rows
    for index, cell in enumerate(zip(steps, s, a, strict=True)):
        cells[cell].append(index)
    for indices in cells.values():
        total = math.fsum(probs[index] for index in indices)
        if abs(total - 1) > TOLERANCE:
            lines = ", ".join(str(table.rows[index].line) for index in indices[:8])
            raise table.error(
                indices[0],
                f"the probabilities of {table.cell_name(indices[0])} sum to {total:.7g}, not 1 "
                f"(lines {lines})",
            )

    timed = any(step != _EVERY_STEP for step in steps)
    shape = (horizon if timed else 1, len(states), len(actions))
    check_size(*shape, max(map(len, cells.values())))
    outcomes: dict[tuple[int, ...], list[sources.Outcome]] = {}
    for h, state, action in itertools.product(*map(range, shape)):
        indices = cells.get((h, state, action)) or cells.get((_EVERY_STEP, state, action)) or []
        if not indices:
            raise ValueError(
                f"{path} has no row for state {list(states)[state]!r}, action "
                f"{list(actions)[action]!r}{f', step {h}' * timed}; every state needs every action"
            )
        outcomes[h, state, action] = [(probs[i], targets[i], rewards[i]) for i in indices]
    arrays = sources.listed(outcomes, shape)

    first = s[0]
    if initial is not None:
        first = states[_checks.choice("initial state", _label(str(initial)), states)]
    return {name: array if timed else array[0] for name, array in arrays.items()} | {
        "horizon": horizon,
        "initial": first,
        "groups": table.groups(s, a, shape[1:]),
        "state_names": list(states),
        "action_names": list(actions),
    }


def _is_header(cells: list[str]) -> bool:
    return len({header_key(cell) for cell in cells} & _COLUMNS.keys()) >= 3


def _label(text: str) -> str:
    """A name as it is, and a whole number without the decimals that a spreadsheet adds."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


class _Table:
    """The rows under the header, read a column at a time."""

    def __init__(self, path: PathLike, sheet: Sheet) -> None:
        self._path, self._separator = path, sheet.separator
        header = next((row for row in sheet.rows if _is_header(row.cells)), sheet.rows[0])
        names = [_COLUMNS.get(header_key(cell)) for cell in header.cells]
        self._columns = {name: column for column, name in enumerate(names) if name}
        for name in _COLUMNS.values():
            if names.count(name) > 1 or (name in _REQUIRED and name not in names):
                raise ValueError(
                    f"{path}, line {header.line}: the header needs one column {name!r}, and has "
                    f"{', '.join(header.cells)[:200]}"
                )
        others = [cell for cell, name in zip(header.cells, names, strict=True) if cell and not name]
        for cell in others:
            if header_key(cell) in ("steps", "groups", "time", "timestep", "h", "t"):
                warnings.warn(
                    f"{path}: the column {cell!r} is ignored; only 'step' and 'group' are read",
                    stacklevel=4,
                )
        self.rows = [
            row for row in sheet.rows if row.line > header.line and not self._is_aside(row, header)
        ]
        if not self.rows:
            raise ValueError(f"{path} has no rows under its header")
        for index, row in enumerate(self.rows):
            if len(row.cells) > len(header.cells):
                raise self.error(
                    index, f"there are {len(row.cells)} cells under {len(header.cells)} columns"
                )
            for name in _REQUIRED:
                if not row.cell(self._columns[name]):
                    raise self.error(index, f"the {name} is missing")

    def error(self, index: int, message: str) -> ValueError:
        return ValueError(f"{self._path}, line {self.rows[index].line}: {message}")

    def cell_name(self, index: int) -> str:
        texts = {name: self.rows[index].cell(column) for name, column in self._columns.items()}
        return ", ".join(
            f"{name} {texts[name]}" for name in ("step", "state", "action") if texts.get(name)
        )

    def labels(self, name: str) -> dict[str, int]:
        """Each label's index: by value if all are whole numbers, else in order of appearance."""
        labels = list(dict.fromkeys(map(_label, self._column(name))))
        if all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in labels):
            labels.sort(key=int)
        return {label: index for index, label in enumerate(labels)}

    def numbered(self, name: str, labels: dict[str, int]) -> list[int]:
        column = [_label(text) for text in self._column(name)]
        for index, label in enumerate(column):
            if label not in labels:
                near = _checks.suggest(label, itertools.islice(labels, 20))
                raise self.error(
                    index,
                    f"the {name} {label!r} has no rows of its own (an end state needs rows that "
                    f"lead to itself); {near}",
                )
        return [labels[label] for label in column]

    def steps(self, horizon: int) -> list[int]:
        steps = [_label(text) for text in self._column("step")]
        for index, step in enumerate(steps):
            if step and not (re.fullmatch(r"[0-9]{1,9}", step) and int(step) < horizon):
                raise self.error(
                    index, f"with horizon={horizon} a step is from 0 to {horizon - 1}, not {step!r}"
                )
        return [int(step) if step else _EVERY_STEP for step in steps]

    def numbers(self) -> tuple[list[float], list[float]]:
        """The probabilities and the rewards."""
        texts = self._column("probability")
        probs = [self._probability(index, text) for index, text in enumerate(texts)]
        # A probability has no thousands, so its mark tells how to read a reward like 1.500.
        marks = {mark for mark in ".," if any(mark in text for text in texts)}
        cells = [(row.line, row.cell(self._columns["reward"])) for row in self.rows]
        decimal = marks.pop() if len(marks) == 1 else None
        fix = "write it without a thousands mark, or with a fourth decimal"
        return probs, read_numbers(self._path, "reward", cells, self._separator, decimal, fix)

    def groups(self, s: list[int], a: list[int], shape: tuple[int, ...]) -> np.ndarray:
        """Cells with one label share a draw, and a cell with none has its own."""
        given: dict[tuple[int, ...], str] = {}
        for index, label in enumerate(map(_label, self._column("group"))):
            if label and given.setdefault((s[index], a[index]), label) != label:
                earlier = given[s[index], a[index]]
                raise self.error(
                    index, f"{self.cell_name(index)} is in group {earlier!r} and in {label!r}"
                )
        numbers: dict[Any, int] = {}
        labels = (given.get(cell, cell) for cell in np.ndindex(shape))
        return np.reshape([numbers.setdefault(label, len(numbers)) for label in labels], shape)

    def _probability(self, index: int, text: str) -> float:
        """A decimal, a percentage or a fraction."""
        top, _, bottom = text.replace("%", "/100").replace(",", ".").partition("/")
        parts = [readings(part.strip()).get(".", math.nan) for part in (top, bottom or "1")]
        value = parts[0] / parts[1] if parts[1] else math.nan
        if not 0 <= value <= 1 + TOLERANCE:
            raise self.error(index, f"the probability {text!r} is not a number from 0 to 1")
        return value

    def _column(self, name: str) -> list[str]:
        return [row.cell(self._columns[name]) if name in self._columns else "" for row in self.rows]

    @staticmethod
    def _is_aside(row: Row, header: Row) -> bool:
        return row.cells == header.cells or (row.cells[0].startswith("#") and len(row.cells) < 5)
