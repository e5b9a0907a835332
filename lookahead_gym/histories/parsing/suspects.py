"""Warnings about what can be read, but probably does not mean what it is taken for."""

import re
import warnings
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._text.numbers import any_numbers, readings
from lookahead_gym._text.rows import header_key
from lookahead_gym.histories.calendars import DAY, usual_step
from lookahead_gym.histories.formats import times
from lookahead_gym.histories.formats.tables import DATE_PARTS, Table, is_week
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Rows

_FEWEST_RISES = 20
_TOTAL = re.compile(r"total|cumul|today|register|reading|zähler|stand$")
_SERIAL = re.compile(
    r"^(receipt|transaction|invoice|ticket|order|bill)?(id|no\.?|nr\.?|number|#)$"
    r"|^(receipt|transaction|invoice|ticket)$"
)
_COUNT_THE_ROWS = "count the rows, add a column of ones and name it with column="
_NAMED_AS_A_TIME = re.compile(
    r"date|datum|fecha|stamp|epoch|unix|^(time|zeit|hour|hr|quarter|period|when|ds|weekday)$"
    r"|^(year|yyyy|fiscal|calendar)(month|week|quarter|year|period|mm|ww)"
)
_LIKE_AN_HOUR = re.compile(r"(?i)\d[:h]\d\d|\d ?([ap]\.?m\b|uhr|h$)|^kl\.? ?\d")
_LIKE_A_DATE = re.compile(
    r"(?i)\d{4}[-/.年]\d\d?|^\d\d?[-/]\d\d?$|\d\d?[-/.]\d\d?[-/.]\d\d|(19|20)\d\d\b"
    r"|^(q[1-4]|(w|wk|kw|week) ?\d\d?)\b|\b(19|20)\d\d ?[qwm]\d"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)\b"
    r"|\b(january|february|march|april|june|july|august|(septem|octo|novem|decem)ber)\b"
    r"|\b(mon|tues|wednes|thurs|fri|satur|sun)day\b"
)
_YEARS_AWAY = 300 * DAY  # a little under one, which a mistyped year near either end leaves
_FEWEST_OTHERS = 30  # rows; among fewer, a long pause is nothing strange
_MOST_STRAYS = 3, 0.01  # rows, or a share of them if that is more


def warn_of_a_counter(rows: Rows) -> None:
    """Warn if an input, in time order, is a meter's running total or serial numbers."""
    for name, values in zip(rows.columns, rows.values.T, strict=False):
        key = header_key(name)
        changes = np.diff(values[~np.isnan(values)])
        rises = (changes > 0).sum()
        are_whole = len(changes) > 0 and (changes % 1 == 0).all()
        # A total may be reset now and then, and one that is named so may be reset daily.
        most_falls = rises * (0.15 if _TOTAL.search(key) else 0.01)
        if _SERIAL.search(key) and are_whole:
            warnings.warn(
                f"{rows.source}: {name!r} looks like a receipt number, and is read as an amount. "
                f"To {_COUNT_THE_ROWS}",
                stacklevel=4,
            )
        elif rises >= _FEWEST_RISES and (changes < 0).sum() <= most_falls:
            warnings.warn(
                f"{rows.source}: {name!r} hardly ever falls, like a meter's running total or a "
                "serial number, and is read as the amount in each step. For a total, pass its "
                "differences" + (f". To {_COUNT_THE_ROWS}" if are_whole else ""),
                stacklevel=4,
            )


def stray_rows(table: Table, clock: np.ndarray) -> np.ndarray:
    """Warn of a few rows whose times lie about a year or more from all the others.

    The result marks those to leave out, whose distance from the rest exceeds the rest's span.
    """
    is_left_out = np.zeros(len(clock), bool)
    if np.ptp(clock) < _YEARS_AWAY:
        return is_left_out
    in_order = np.sort(clock)
    edges = np.flatnonzero(np.diff(in_order) > max(_YEARS_AWAY, 10 * usual_step(clock))) + 1
    groups = np.split(in_order, edges)
    most = min(max(_MOST_STRAYS[0], _MOST_STRAYS[1] * len(clock)), max(map(len, groups)) / 2)
    if not (strays := [each for each in groups if len(each) <= most]):
        return is_left_out
    is_stray = np.isin(clock, np.concatenate(strays))
    rest = clock[~is_stray]
    if len(rest) >= _FEWEST_OTHERS:
        distances = np.maximum(rest.min() - clock, clock - rest.max())
        is_left_out = distances > max(np.ptp(rest), _YEARS_AWAY)
    for found, fate in ((is_left_out, "left out"), (is_stray & ~is_left_out, "read as it is")):
        if found.any():
            days = checks.some(clock[found].view("datetime64[s]").astype("datetime64[D]"), 5)
            warnings.warn(
                f"{table.path}, lines {checks.some(table.lines[found], 5)}: {days} is far from all "
                f"other times, and is {fate}. If its year is mistyped, correct it",
                stacklevel=4,
            )
    return is_left_out


def check_unread_times(table: Table, unread: list[int], reading: Reading) -> None:
    """Name the columns that seem to hold times, in a table that is read without any."""
    like_times = table.mostly(
        lambda text: (
            (_LIKE_A_DATE.search(text) or _LIKE_AN_HOUR.search(text)) and not readings(text)
        )
    )
    found = [
        column
        for column in unread
        if (
            column in like_times
            or _is_named_as_a_time(table.names[column])
            or _are_dates(any_numbers(table[column]))
        )
        and len(table.values(column)) > 1
        and not _counts_rows(table, column)
    ]
    if not found:
        return
    fault = (
        f"{table.path}: the times in {table.listed(found)}, such as {table[found[0]].text(0)!r}, "
        "are not understood"
    )
    if reading.role == "past" and reading.habits.row_seconds:
        raise ValueError(f"{fault}; write them as 2024-01-31 13:00")
    warnings.warn(
        f"{fault}. The rows are read in order, with no daily, weekly or yearly pattern; write the "
        "times as 2024-01-31 13:00, or remove them and pass period=",
        stacklevel=4,
    )


def warn_of_a_dated_index(index: Any, source: Any) -> None:
    """An index of whole numbers with no name is taken to number the rows, even if it is times."""
    if index.name is None and index.dtype.kind in "iu" and _are_dates(index.to_numpy(float)):
        warnings.warn(
            f"{source}: the index looks like times, such as {index[0]}, and is not read as such. "
            "The rows are read in order; convert it with pandas.to_datetime, or reset it",
            stacklevel=4,
        )


def warn_of_unread_hours(table: Table, used: list[int], clock: np.ndarray) -> None:
    """Warn if rows are known only by their days, beside what seems to be their times of day."""
    if (clock % DAY).any() or len(np.unique(clock)) == len(clock):
        return
    found = [each for each in table.mostly(_LIKE_AN_HOUR.search) if each not in used]
    if found:
        warnings.warn(
            f"{table.path}: the times of day in {table.listed(found)}, such as "
            f"{table[found[0]].text(0)!r}, are not read, so each row is taken to be at midnight; "
            "write them as 13:00, or remove them",
            stacklevel=4,
        )


def _is_named_as_a_time(name: str) -> bool:
    key = header_key(name)
    is_a_part = is_week(name) or any(each.fullmatch(key) for each in DATE_PARTS)
    return is_a_part or _NAMED_AS_A_TIME.search(key) is not None


def _counts_rows(table: Table, column: int) -> bool:
    """Numbers from 0 or 1 up say no more than the rows' order does."""
    numbers = any_numbers(table[column])
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _are_dates(numbers: np.ndarray) -> bool:
    """Whether they rise, and are all like 202401, 20240131, or a Unix time in any unit."""
    if len(numbers) < 2 or not (np.diff(numbers) >= 0).all():
        return False
    ends = numbers[[0, -1]]
    are_months = (ends >= 190001).all() and (ends <= 210053).all()
    are_months &= ((numbers % 100 >= 1) & (numbers % 100 <= 53)).all()
    are_days = all(times.is_stamp(f"{each:.0f}") for each in ends)
    in_seconds = ends
    while 3e11 <= in_seconds[0] < np.inf:  # from nano-, micro- or milliseconds
        in_seconds = in_seconds / 1000
    return bool(are_months or are_days or ((in_seconds > 3e8) & (in_seconds < 35e8)).all())
