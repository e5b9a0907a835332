"""A column of time stamps, with its format worked out from all of them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, NoReturn

import numpy as np
from dateutil.parser import parserinfo

from lookahead_gym._storage import PathLike
from lookahead_gym._text.numbers import readings

Cells = Sequence[tuple[int, str]]  # (line, text)

_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"(?:(?P<year_first>\d{4}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d\d[01]\d[0-3]\d)"
    r"|(?P<year_last>\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))"
    rf"|(?P<named>(?:\d\d?\.?[- ]{_NAME}|{_NAME} \d\d?),?[- ](?:\d{{4}}|\d\d)))"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"(?: ?(?P<half>[AP])M)?"
)
_ZONE = (
    r"(?: ?(?P<utc>Z|UTC|GMT))?(?: ?(?P<offset>[-+]\d\d?(?::?\d\d)?)(?![-/.\d]))?"
    r"(?: ?\(?[A-Z]{3,4}\)?)?"
)
_REST = r"(?:(?: ?[-–—/] ?| to | bis )\d.*)?"  # an interval's end
_STAMP = re.compile(
    rf"(?:{_NAME},? )??{_DATE}(?:(?:T|,? |_){_CLOCK}{_ZONE})?{_REST}", re.IGNORECASE
)
_TIME_OF_DAY = re.compile(
    r"\d\d?(?::\d\d){1,2}(?: ?[AP]M)?(?: ?[-–] ?\d.*)?|\d\d? ?[-–] ?\d\d?", re.IGNORECASE
)
_MONTHS = parserinfo()
_OTHER_MONTHS = {"mär": 3, "mrz": 3, "mai": 5, "maj": 5, "mei": 5, "okt": 10, "dez": 12, "des": 12}
# Counts of time, by the range that puts them between 1980 and 2080: (least, most, origin, unit).
_COUNTS = (
    (29e3, 66e3, datetime(1899, 12, 30), 86400),
    (3e8, 35e8, datetime(1970, 1, 1), 1),
    (3e11, 35e11, datetime(1970, 1, 1), 1e-3),
)


class Stamps(NamedTuple):
    clock: np.ndarray  # as written
    instants: np.ndarray  # in UTC where the file gives offsets, else as written
    reach_24: bool  # whether any is 24:00, which only the end of an interval can be


def is_stamp(text: str) -> bool:
    return _match(text) is not None


def is_date(text: str) -> bool:
    """Whether it is a day with no time of day."""
    match = _match(text)
    return match is not None and match["hour"] is None


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text) is not None


def is_count(text: str) -> bool:
    """Whether it could be a spreadsheet's serial date or a Unix time."""
    return _from_count(text) is not None


def read_stamps(path: PathLike, cells: Cells, day_first: bool | None) -> Stamps:
    """The times in `cells`. Of an interval, its start."""
    if not is_stamp(cells[0][1]):
        counted = [_from_count(text) or _refuse(path, line, text) for line, text in cells]
        clock = np.array(counted, "datetime64[s]")
        return Stamps(clock, clock, False)
    matches = [_match(text) or _refuse(path, line, text) for line, text in cells]
    if day_first is None:
        day_first = _day_comes_first(path, cells, matches)
    times = []
    for (line, text), match in zip(cells, matches, strict=True):
        try:
            times.append(_day(match, day_first) + _time_of_day(match))
        except (ValueError, OverflowError) as error:
            _refuse(path, line, text, f": {error}")
    clock = np.array(times, "datetime64[s]")
    reach_24 = any(match["hour"] == "24" for match in matches)
    return Stamps(clock, clock - _offsets(path, cells, matches), reach_24)


def _match(text: str) -> re.Match[str] | None:
    match = _STAMP.fullmatch(" ".join(text.split())) if len(text) < 100 else None
    return None if match and match["named"] and not _month(match["named"]) else match


def _month(date: str) -> int | None:
    name = re.sub(r"[\W\d]", "", date).lower()
    return _MONTHS.month(name[:3]) or _OTHER_MONTHS.get(name[:3])


def _refuse(path: PathLike, line: int, text: str, reason: str = "") -> NoReturn:
    raise ValueError(f"{path}, line {line}: {text!r} is not a date and time{reason}")


def _from_count(text: str) -> datetime | None:
    for value in readings(text).values():
        for least, most, origin, unit in _COUNTS:
            if least < value < most:
                return origin + timedelta(minutes=round(value * unit / 60))
    return None


def _day_comes_first(path: PathLike, cells: Cells, matches: list[re.Match[str]]) -> bool:
    """Settled by a number over 12, or by dots, with which nobody writes the month first."""
    unsettled, dotted = None, False
    for cell, match in zip(cells, matches, strict=True):
        if match["year_last"]:
            first, second, _ = map(int, re.findall(r"\d+", match["year_last"]))
            if max(first, second) > 12:
                return first > 12
            dotted |= "." in match["year_last"]
            unsettled = unsettled or (first != second and (*cell, match))
    if unsettled and not dotted:
        line, text, match = unsettled
        try:
            dates = [f"{_day(match, order):%Y-%m-%d}" for order in (True, False)]
        except ValueError as error:
            _refuse(path, line, text, f": {error}")
        raise ValueError(
            f"{path}, line {line}: day and month are ambiguous in {text!r}; pass day_first=True "
            f"for {dates[0]} or day_first=False for {dates[1]}"
        )
    return True


def _day(match: re.Match[str], day_first: bool) -> datetime:
    if text := match["year_first"]:
        parts = (text[:4], text[4:6], text[6:]) if text.isdigit() else re.findall(r"\d+", text)
        year, month, day = map(int, parts)
    elif text := match["year_last"]:
        day, month, year = map(int, re.findall(r"\d+", text))
        day, month = (day, month) if day_first else (month, day)
    else:
        day, year = map(int, re.findall(r"\d+", match["named"]))
        month = _month(match["named"]) or 0
    return datetime(year + (0 if year >= 100 else 2000 if year < 70 else 1900), month, day)


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"].upper() == "P")
    if (hour, minute, second) > (24, 0, 0) or max(minute, second) > 59:
        raise ValueError("no day has that time")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offsets(path: PathLike, cells: Cells, matches: list[re.Match[str]]) -> np.ndarray:
    texts = [match["offset"] or ("+0" if match["utc"] else "") for match in matches]
    kinds = set(texts)
    # In "00:00-01:00", what follows the dash ends an interval, and so differs from row to row.
    if kinds == {""} or (len(kinds) > 2 and all(text.startswith("-") for text in kinds)):
        return np.zeros(len(texts), "timedelta64[s]")
    if "" in kinds:
        line, text = cells[texts.index("")]
        raise ValueError(
            f"{path}, line {line}: {text!r} has no UTC offset, and other rows have one"
        )
    seconds = {}
    for text in kinds:
        digits = text[1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        seconds[text] = (3600 * hours + 60 * minutes) * (-1 if text[0] == "-" else 1)
    return np.array([seconds[text] for text in texts], "timedelta64[s]")
