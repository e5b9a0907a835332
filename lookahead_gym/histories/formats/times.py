"""A column of time stamps, with its format worked out from all of them."""

import re
from typing import Any, NamedTuple, NoReturn

import numpy as np
from dateutil.parser import parserinfo

from lookahead_gym._base import checks
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.columns import Column, Shape
from lookahead_gym._text.numbers import any_numbers, readings
from lookahead_gym.histories.calendars import DAY
from lookahead_gym.histories.zones import Zone

_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"(?:(?P<year_first>\d{4}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d\d[01]\d[0-3]\d)"
    r"|(?P<year_last>\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))"
    rf"|(?P<named>(?:\d\d?\.?[- ]{_NAME}|{_NAME} \d\d?),?[- ](?:\d{{4}}|\d\d))"
    rf"|(?P<monthly>\d{{4}}[-/M]\d\d$|\d\d?/\d{{4}}$|{_NAME}[- ]\d{{4}}$))"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"(?: ?(?P<half>[AP])M)?"
)
_ZONE = (
    r"(?: ?(?P<utc>Z|UTC|GMT))?(?: ?(?P<offset>[-+]\d\d?(?::?\d\d)?)(?![-/.\d]))?"
    r"(?: ?\(?[A-Z]{3,4}\)?)?"
)
_REST = r"(?P<rest>(?: ?[-–—/] ?| to | bis )\d[^,;|\t]*)?"  # an interval's end
_STAMP = re.compile(
    rf"(?:{_NAME},? )??{_DATE}(?:(?:T|,? |_){_CLOCK}{_ZONE})?{_REST}", re.IGNORECASE
)
_DATE_FIRST = re.compile(rf"(?:{_NAME},? )??{_DATE}(?=[T, _])", re.IGNORECASE)
_TIME_OF_DAY = re.compile(rf"(?:H|HE|Hour|Hr)? ?{_CLOCK}h?(?P<rest> ?[-–] ?\d.*)?", re.IGNORECASE)
_MONTHS = parserinfo()
_OTHER_MONTHS = {"mär": 3, "mrz": 3, "mai": 5, "maj": 5, "mei": 5, "okt": 10, "dez": 12, "des": 12}
# Counts of time, by the range that puts them between 1980 and 2080: (least, most, origin, unit).
# A spreadsheet's days are local, and Unix's seconds and milliseconds are UTC.
_COUNTS = (
    (29e3, 66e3, -25569 * DAY, DAY),
    (3e8, 35e8, 0, 1),
    (3e11, 35e11, 0, 1e-3),
)


class Stamps(NamedTuple):
    """In seconds since 1970."""

    clock: np.ndarray  # as written
    offsets: np.ndarray | None  # from UTC, where the file gives them
    odd: np.ndarray  # marks rows with a day but no readable time of day; their clock is midnight
    at_end: bool | None  # whether they end their intervals, if the way they are written tells
    zone: Zone | None = None  # where its name is known
    day_first: bool | None = None  # if the dates end in their years


def is_stamp(text: str) -> bool:
    return _match(_STAMP, text) is not None


def is_date(text: str) -> bool:
    """Whether it is a day with no time of day, or with the midnight that programs add to one."""
    match = _match(_STAMP, text)
    if match is None or match["hour"] is None:
        return match is not None
    hour = int(match["hour"]) % 12 if match["half"] in ("A", "a") else int(match["hour"])
    return not hour and not int(match["minute"] or 0)


def is_time_of_day(text: str) -> bool:
    """Whether it is a time or a range of them, and no bare number."""
    return not readings(text) and not is_stamp(text) and _match(_TIME_OF_DAY, text) is not None


def is_count(text: str) -> bool:
    """Whether it could be a spreadsheet's serial date or a Unix time."""
    return any(
        least < value < most for value in readings(text).values() for least, most, _, _ in _COUNTS
    )


def month_number(text: str) -> int | None:
    name = re.sub(r"[\W\d]", "", text).lower()
    return _MONTHS.month(name[:3]) or _OTHER_MONTHS.get(name[:3])


def read_stamps(
    path: PathLike, column: Column, day_first: bool | None, usually_day_first: bool | None = None
) -> Stamps:
    """The times in a column. Of an interval, its start.

    `usually_day_first` counts only where neither `day_first` nor the dates tell.
    """
    odd = np.zeros(len(column), bool)
    if column.typed is not None and column.typed.dtype.kind == "M":
        if (index := checks.first(np.isnat(column.typed))) is not None:
            refuse(path, column, index)
        return Stamps(
            clock=column.typed.astype(np.int64),
            offsets=column.offsets,
            odd=odd,
            at_end=None,
            zone=Zone(column.zone) if column.zone else None,
        )
    if is_count(column.text(0)) and not is_stamp(column.text(0)):
        return _from_counts(path, column)
    dates = np.zeros((3, len(column)), np.int16)
    seconds = np.zeros(len(column), np.int32)
    offsets = np.zeros(len(column), np.int32)
    zoned = np.zeros(len(column), bool)
    year_last = np.zeros(len(column), bool)
    dotted = False
    is_year_short = True
    says_utc = True
    ranges = False
    for shape in map(_spaced, column.shapes()):
        match = _match(_STAMP, shape.text)
        if match is None or re.fullmatch(r".*\d ?(?:[ABX]|DST)", shape.text, re.IGNORECASE):
            odd[shape.indices] = True
            match = _match(_DATE_FIRST, shape.text, whole=False) or refuse(
                path, column, shape.indices[0]
            )
        else:
            seconds[shape.indices] = _time_of_day(shape, match)
            ranges = ranges or bool(match["rest"])
            offsets[shape.indices] = _offset(shape, match)
            zoned[shape.indices] = bool(match["offset"] or match["utc"])
            # "+00:00" may be London's winter, and so may "GMT".
            says_utc &= (match["utc"] or "").upper() in ("Z", "UTC") and not match["offset"]
        dates[:, shape.indices] = np.broadcast_arrays(*_date(shape, match))
        year_last[shape.indices] = bool(match["year_last"])
        is_year_short &= re.search(r"\D\d\d$", match["year_last"] or "") is not None
        dotted |= "." in (match["year_last"] or "")
    if year_last.any() and day_first is None:
        otherwise = True if dotted else usually_day_first  # nobody writes the month first with dots
        if is_year_short:
            _check_year_comes_last(path, column, dates)
        day_first = _day_comes_first(path, column, dates, year_last, otherwise)
    if year_last.any() and not day_first:
        dates[1:, year_last] = dates[:0:-1, year_last]
    odd |= seconds < 0
    seconds[odd] = 0
    at_end = False if ranges else None
    if (seconds == DAY).any():  # only an interval's end is written as 24:00
        at_end = True
    clock = midnights(path, column, *dates)
    clock += seconds
    checked = _checked_offsets(path, column, offsets, zoned, odd)
    return Stamps(
        clock=clock,
        offsets=checked,
        odd=odd,
        at_end=at_end,
        zone=Zone("UTC") if says_utc and checked is not None else None,
        day_first=day_first,
    )


def read_times_of_day(column: Column) -> tuple[np.ndarray, bool]:
    """Seconds since midnight, or -1; and whether they are written as ranges."""
    seconds = np.full(len(column), -1, np.int32)
    ranges = False
    for shape in map(_spaced, column.shapes()):
        if match := _match(_TIME_OF_DAY, shape.text):
            seconds[shape.indices] = _time_of_day(shape, match)
            ranges = ranges or bool(match["rest"])
    return seconds, ranges


def midnights(
    path: PathLike, column: Column, year: np.ndarray, month: np.ndarray, day: np.ndarray
) -> np.ndarray:
    """The starts of these days. An impossible one is reported with its cell of `column`."""
    months = (year.astype(np.int32) - 1970) * 12 + month - 1
    known = np.arange(months.min(), months.max() + 2)
    firsts = known.astype("datetime64[M]").astype("datetime64[D]").astype(np.int32)
    months -= known[0]
    is_impossible = (month < 1) | (month > 12) | (day < 1) | (day > np.diff(firsts)[months])
    if (index := checks.first(is_impossible)) is not None:
        refuse(path, column, index, ": there is no such day")
    return (firsts[months] + day - 1) * np.int64(DAY)


def refuse(path: PathLike, column: Column, index: int, reason: str = "") -> NoReturn:
    raise ValueError(
        f"{path}, line {column.lines[index]}: {column.text(index)!r} is not a date and time{reason}"
    )


def _spaced(shape: Shape) -> Shape:
    return shape._replace(text=" ".join(shape.text.split()))


def _match(pattern: re.Pattern[str], text: str, whole: bool = True) -> re.Match[str] | None:
    find = pattern.fullmatch if whole else pattern.match
    match = find(" ".join(text.split())) if len(text) < 100 else None
    date = match and pattern is not _TIME_OF_DAY and (match["named"] or match["monthly"])
    return None if date and re.search(_NAME, date) and not month_number(date) else match


def _from_counts(path: PathLike, column: Column) -> Stamps:
    values = any_numbers(column)
    clock = np.zeros(len(column), np.int64)
    for least, most, origin, unit in _COUNTS:
        inside = (least < values) & (values < most)
        clock[inside] = origin + 60 * np.round(values[inside] * unit / 60)
    if (index := checks.first(clock == 0)) is not None:
        refuse(path, column, index)
    odd = np.zeros(len(column), bool)
    if values[0] < _COUNTS[0][1]:
        return Stamps(clock, None, odd, None)
    return Stamps(clock, np.zeros(len(column), np.int32), odd, None, Zone("UTC", is_implied=True))


def _runs(shape: Shape, match: re.Match[str], group: str) -> list[np.ndarray]:
    """The numbers in a group of the match, for each cell."""
    start = match.start(group)
    return [
        shape.number(start + run.start(), start + run.end())
        for run in re.finditer(r"\d+", match[group] or "")
    ]


def _date(shape: Shape, match: re.Match[str]) -> tuple[Any, Any, Any]:
    """Year, month and day; a date that ends in its year is taken to start with its day."""
    kind = next(name for name in ("year_first", "year_last", "named", "monthly") if match[name])
    numbers: list[Any] = _runs(shape, match, kind)
    if kind == "year_first":
        if len(numbers) == 3:
            return tuple(numbers)
        digits = numbers[0]  # as in 20240305
        return digits // 10**4, digits // 100 % 100, digits % 100
    if kind == "monthly":
        month = month_number(match[kind]) if len(numbers) == 1 else np.minimum(*numbers)
        return np.maximum(numbers[0], numbers[-1]), month, 1
    year = numbers[-1]
    month = month_number(match[kind]) if kind == "named" else numbers[1]
    return year + np.where(year >= 100, 0, np.where(year < 70, 2000, 1900)), month, numbers[0]


def _check_year_comes_last(path: PathLike, column: Column, dates: np.ndarray) -> None:
    """Refuse dates like 24-01-31 that are in order, and closer, only if the year comes first."""
    year, middle, first = dates.astype(np.int64)
    last = year % 100

    def is_in_order(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> bool:
        changes = np.diff(years * 10**4 + months * 100 + days)
        return min((changes > 0).sum(), (changes < 0).sum()) < 0.01 * np.count_nonzero(changes)

    could_be_days = ((last >= 1) & (last <= 31)).all() and middle.max() <= 12
    is_closer = could_be_days and np.ptp(first) < np.ptp(last)
    if (
        is_closer
        and is_in_order(first, middle, last)
        and not is_in_order(year, middle, first)
        and not is_in_order(year, first, middle)
    ):
        raise ValueError(
            f"{path}, line {column.lines[0]}: the year may come first in {column.text(0)!r}; "
            "write it with four digits, or pass day_first= if it comes last"
        )


def _day_comes_first(
    path: PathLike, column: Column, dates: np.ndarray, rows: np.ndarray, otherwise: bool | None
) -> bool | None:
    """Settled by a number over 12. None is returned only if it makes no difference."""
    year, second, first = dates
    if (index := checks.first(rows & (np.maximum(first, second) > 12))) is not None:
        return bool(first[index] > 12)
    if otherwise is None and (index := checks.first(rows & (first != second))) is not None:
        y = year[index]
        a = first[index]
        b = second[index]
        raise ValueError(
            f"{path}, line {column.lines[index]}: day and month are ambiguous in "
            f"{column.text(index)!r}; "
            f"pass day_first=True for {y}-{b:02}-{a:02} or day_first=False for {y}-{a:02}-{b:02}"
        )
    return otherwise


def _time_of_day(shape: Shape, match: re.Match[str]) -> np.ndarray:
    """In seconds, or -1 where no day has that time."""
    hour, minute, second = (
        shape.number(*match.span(part)) if match[part] else 0
        for part in ("hour", "minute", "second")
    )
    if match["half"]:
        hour = np.where(hour <= 12, hour % 12 + (12 if match["half"].upper() == "P" else 0), hour)
    seconds = 3600 * hour + 60 * minute + second
    return np.where((seconds > DAY) | (np.maximum(minute, second) > 59), -1, seconds)


def _offset(shape: Shape, match: re.Match[str]) -> np.ndarray | int:
    if not match["offset"]:
        return 0
    number = shape.number(*match.span("offset"))
    hours, minutes = divmod(number, 100) if len(match["offset"]) > 3 else (number, 0)
    return (3600 * hours + 60 * minutes) * (-1 if match["offset"][0] == "-" else 1)


def _checked_offsets(
    path: PathLike, column: Column, offsets: np.ndarray, zoned: np.ndarray, odd: np.ndarray
) -> np.ndarray | None:
    # In "00:00-01:00", what follows the dash ends an interval, and so differs from row to row.
    if not zoned.any() or (offsets.max() <= 0 and len(np.unique(offsets[~odd])) > 2):
        return None
    if (index := checks.first(~zoned & ~odd)) is not None:
        raise ValueError(
            f"{path}, line {column.lines[index]}: {column.text(index)!r} has no UTC offset, "
            "and other rows have one"
        )
    return offsets
