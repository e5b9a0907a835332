"""Tables with a day or a year to a row, made into a step to a row."""

import re
from collections.abc import Sequence

import numpy as np

from lookahead_gym._text.rows import header_key
from lookahead_gym.histories.formats import times
from lookahead_gym.histories.formats.tables import DATE_PARTS, Table

VALUES = "Values across"  # the name of the column that the cells are put in
_HOUR = re.compile(r"(?i)(?:h|he|hour|hr)?[ _]?\d\d?(?:[^\d\s]?|[:.\s–-].*)")
_FRACTION = re.compile(r"\d\d?(\.(0+|25|50?|75))?")
_COUNTED = re.compile(r"(?i)(?:m|month|w|wk|week)?[ _]?0?(\d\d?)")


def hours_across(names: Sequence[str]) -> list[int]:
    across = [i for i, name in enumerate(names) if _HOUR.fullmatch(name)]
    return across if len(across) >= 23 else []


def year_across(names: Sequence[str]) -> dict[int, int]:
    """The columns of a year's months or weeks, each with its number."""
    months = {i: times.month_number(name) for i, name in enumerate(names) if name.isalpha()}
    found = {i: number for i, number in months.items() if number}
    if sorted(found.values()) == list(range(1, 13)):
        return found
    found = {
        i: int(match[1]) for i, name in enumerate(names) if (match := _COUNTED.fullmatch(name))
    }
    is_whole = len(found) in (12, 52, 53) and list(found.values()) == list(range(1, len(found) + 1))
    return found if is_whole and _year_column(names) is not None else {}


def unfolded(table: Table) -> Table:
    """The table itself, unless its times run across."""
    is_dated = bool(table.mostly(times.is_date) or table.parts)
    if is_dated and (across := hours_across(table.names)):
        hours = [re.sub(r"^\D+", "", table.names[i]) for i in across]
        if all(map(_FRACTION.fullmatch, hours)) and any(float(each) % 1 for each in hours):
            hours = ["{:.0f}:{:02.0f}".format(*divmod(float(each) * 60, 60)) for each in hours]
        return _long(table, across, "Hour", hours)
    if is_dated or not (numbers := year_across(table.names)):
        return table
    year = _year_column(table.names) or 0
    if year in numbers:
        return table
    table.names[year] = table.names[year] or "Year"
    heading = "Month" if len(numbers) == 12 else "Week"
    long = _long(table, list(numbers), heading, list(map(str, numbers.values())))
    long.parts = [long.names.index(table.names[year]), len(long.names) - 2]
    # A row from October to September is named for the year that it ends in.
    is_earlier = np.tile(np.array(list(numbers.values())) > list(numbers.values())[-1], len(table))
    years = long[long.parts[0]]
    if is_earlier.any():
        before = years.mapped(lambda text: str(int(text) - 1) if text.isdigit() else text, "S8")
        cells = np.where(is_earlier, before, years.cells)
        long.columns[long.parts[0]] = years.with_cells(cells, long.lines)
    return long


def _year_column(names: Sequence[str]) -> int | None:
    keys = (header_key(name).removeprefix("water") for name in names)
    return next((i for i, key in enumerate(keys) if DATE_PARTS[0].fullmatch(key)), None)


def _long(table: Table, across: list[int], heading: str, labels: list[str]) -> Table:
    rest = [i for i in range(len(table.names)) if i not in across]
    again = np.repeat(np.arange(len(table)), len(across))
    columns = [table[i][again] for i in rest]
    headings = np.tile([label.encode() for label in labels], len(table))
    values = np.stack([table[i].cells for i in across], axis=1).ravel()
    for cells in (headings, values):
        columns.append(table[across[0]].with_cells(cells, table.lines[again]))
    names = [*(table.names[i] for i in rest), heading, VALUES]
    long = Table(table.path, names, columns, table.separator)
    long.across = len(across)
    return long
