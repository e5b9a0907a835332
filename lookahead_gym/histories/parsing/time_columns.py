"""Which columns of a table tell the time, and what they tell together."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._text.numbers import any_numbers, readings
from lookahead_gym._text.rows import header_key
from lookahead_gym.histories.calendars import DAY, HOUR, usual_step
from lookahead_gym.histories.formats import times
from lookahead_gym.histories.formats.tables import TIME, NoDatesError, Table, date_parts, is_week
from lookahead_gym.histories.formats.times import Stamps
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Periods
from lookahead_gym.histories.zones import Zone

_HOUR = re.compile(
    r"^(delivery|trading|opr)?(hour(ending|beginning)?|hours|hr|he|hb|stunde|heure|hora|ora|uur|time)$"
)
_SLOT = re.compile(r"period|interval|slot|quarter|block|^sp$|^ptu$|^isp$|minute|^min$|時刻|コマ")
_START = re.compile(r"start|begin|from|von|fra|début")
_END = re.compile(r"end|bis$|to$|til|fin")
_ENDING = re.compile(r"ending|settlementdate|(interval|period)end|^end|^he$")
_HOUR_ENDING = re.compile(r"ending|^he$|^opr")
_UTC = re.compile("utc|gmt")
_ONLY_UTC = re.compile(r"(utc|gmt)(?![+−\d])")  # and not "UTC+1"
_SLOTS_A_DAY = (24, 48, 96, 144, 288)


class Clock(NamedTuple):
    """`stamps` are those that days are cut on; `columns` are theirs."""

    stamps: Stamps
    columns: list[int]
    utc_columns: Sequence[int] = ()  # where the file has that clock beside the local one
    periods: Periods | None = None


def read_clock(table: Table, reading: Reading, taken: list[int]) -> Clock:
    """The columns `taken` hold something other than the time."""
    if names := _named(table, reading):
        columns = [table.find(name) for name in names]
        if len(columns) == 1:
            days = table.parts if columns == table.parts[:1] else columns
            columns = _with_time_of_day(table, days, taken)
        return _read(table, columns, reading)
    if table.timed is not None:
        return _read(table, _with_time_of_day(table, [table.timed], taken), reading)

    stamps = [each for each in table.mostly(times.is_stamp) if each not in taken]
    if not stamps and table.parts:
        return _read(table, _with_time_of_day(table, table.parts, taken), reading)
    stamps = stamps or table.named(table.mostly(times.is_count), TIME)
    if not stamps:
        raise NoDatesError(
            f"{table.path}: the time column was not found; pass time_column= one of "
            + table.listed(range(len(table.names)))
        )
    utc = table.named(stamps, _UTC) or [
        each for each in stamps if table[each].text(0).endswith("Z")
    ]
    main = _read(table, _choose(table, utc or stamps, taken), reading)
    if others := [each for each in stamps if utc and each not in utc]:
        return _local(table, main, others, taken, reading) or main
    return main


def _named(table: Table, reading: Reading) -> Sequence[str]:
    """The time's columns, if they are known. A past or a forecast may have others."""
    given = reading.time_column
    if given is None:
        names = []
    else:
        names = list(given) if isinstance(given, list | tuple) else [given]
        if not 1 <= len(names) <= 5:
            raise ValueError(
                f"time_column is a name, or those of a day's and a time's parts, not {given!r}"
            )
    if reading.is_the_history:
        return names
    known = reading.habits.time_columns, names
    return next((each for each in known if each and all(map(table.has, each))), ())


def _local(
    table: Table, utc: Clock, others: list[int], taken: list[int], reading: Reading
) -> Clock | None:
    """The local clock, if among `others` there is one that keeps a time zone's distance."""
    is_end = bool(table.named(utc.columns, _END))
    dated = table.mostly(times.is_date, 0.99)
    for column in sorted(others, key=dated.__contains__):
        if bool(table.named([column], _END)) != is_end:
            continue
        try:
            local = _read(table, _with_time_of_day(table, [column], taken), reading)
        except ValueError as error:
            if "day_first" in str(error):
                raise
            continue
        offsets = (
            local.stamps.clock
            - utc.stamps.clock
            + (utc.stamps.offsets if utc.stamps.offsets is not None else 0)
        )
        kinds, counts = np.unique(offsets[~local.stamps.odd], return_counts=True)
        usual = kinds[counts > 0.01 * counts.sum()]
        if len(usual) in (1, 2) and np.abs(usual).max() <= 15 * 3600:
            at_end = utc.stamps.at_end if local.stamps.at_end is None else local.stamps.at_end
            if at_end and not (utc.stamps.at_end or is_end):  # hours ending, beside starts in UTC
                offsets -= usual_step(utc.stamps.clock)
            return Clock(
                local.stamps._replace(offsets=offsets, at_end=at_end, zone=None),
                local.columns,
                utc.columns,
            )
    return None


def _choose(table: Table, stamps: list[int], taken: list[int]) -> list[int]:
    dated = table.mostly(times.is_date, 0.99)
    return _with_time_of_day(
        table, [_start(table, [each for each in stamps if each not in dated] or stamps)], taken
    )


def _start(table: Table, columns: list[int]) -> int:
    """Where columns tell the same interval, its start wins over its end."""
    ends = table.named(columns, _END)
    starts = table.named(columns, _START) or [each for each in columns if each not in ends]
    return table.one("time_column", starts or columns)


def _with_time_of_day(table: Table, days: list[int], taken: list[int]) -> list[int]:
    """Columns of days, followed by those that place a row within its day, if there are any."""
    whole_days = table.mostly(
        lambda text: (
            times.is_date(text) or (times.is_count(text) and text.isdigit() and len(text) == 5)
        ),
        0.99,
    )
    if len(days) == 1 and days[0] not in whole_days:
        return days
    free = [each for each in range(len(table.names)) if each not in days + taken]
    counters = [each for each in table.mostly(_is_counter) if each in free]
    if counters:  # one that is the same all day, as a year's quarter is, places no row in the day
        distinct_days = table.count_distinct(days)
        counters = [
            each for each in counters if table.count_distinct([*days, each]) > distinct_days
        ]
    clocks = [each for each in table.mostly(times.is_time_of_day) if each in free]
    hours = [_start(table, found)] if (found := clocks or table.named(counters, _HOUR)) else []
    slots = [
        each for each in table.named(counters, _SLOT) if each not in hours and _count(table, each)
    ]
    if not hours and not slots and len(table.mostly(readings)) > 1:  # in a language that we lack
        repeated = len(table[days[-1]].distinct()[0]) * 20 < len(table)
        slots = [each for each in counters if repeated and _count(table, each) in _SLOTS_A_DAY]
    if hours:
        slots = [
            each for each in slots if _count(table, each) <= 12 and len(table.values(hours[0])) < 28
        ]
    return days + hours + slots[:1]


def _is_counter(text: str) -> bool:
    return re.fullmatch(r"\d{1,4}(?:[.,]0+)?", text) is not None


def _count(table: Table, column: int) -> int:
    """Into how many slots a column cuts a day or an hour, or 0 if it counts nothing."""
    values = np.unique(table[column].mapped(lambda text: readings(text).get(".", -1), float))
    values = values[values >= 0]
    if len(values) < 2 or values[0] > values[1] - values[0] or len(np.unique(np.diff(values))) > 1:
        return 0
    # The day on which clocks go back has an hour's more.
    return next((each for each in _SLOTS_A_DAY if len(values) == each + each // 24), len(values))


def _read(table: Table, columns: list[int], reading: Reading) -> Clock:
    parts = date_parts([table.names[each] for each in columns])
    if parts or re.fullmatch(r"\d{4}([.,]0+)?", table[columns[0]].text(0)):
        count = len(parts) or min(len(columns), 3)
        stamps = _from_parts(table, [columns[i] for i in parts or range(count)])
    else:
        count = 1
        stamps = times.read_stamps(
            table.path, table[columns[0]], reading.day_first, reading.habits.day_first
        )
    periods = None
    if within := columns[count:]:
        at_end: bool | None
        if len(within) == 1 and usual_step(stamps.clock) == 3600:  # the day's column has the hour
            seconds, at_end = _within_hour(table, within[0])
        else:
            size = _period_seconds(table, within[0], reading)
            seconds, at_end = _within_day(table, within, size)
            if size and len(within) == 1:
                is_named_by_clock = size == HOUR and bool(table.named(within, _HOUR_ENDING))
                periods = Periods(size, stamps.clock, seconds, may_be_counted=not is_named_by_clock)
            if size and table.names[within[0]] in reading.habits.time_columns:
                at_end = reading.habits.at_end
        odd = stamps.odd | (seconds < 0) | (seconds > DAY)
        stamps = stamps._replace(
            clock=stamps.clock + np.where(odd, 0, seconds), odd=odd, at_end=at_end
        )
    if stamps.at_end is None:
        last = header_key(table.names[columns[-1]])
        if _ENDING.search(last) or _START.search(last):
            stamps = stamps._replace(at_end=bool(_ENDING.search(last)))
    if stamps.offsets is None and _ONLY_UTC.search(header_key(table.names[columns[0]])):
        stamps = stamps._replace(offsets=np.zeros(len(stamps.clock), np.int32), zone=Zone("UTC"))
    return Clock(stamps, columns, periods=periods)


def _from_parts(table: Table, columns: list[int]) -> Stamps:
    def number(text: str) -> Any:
        if _is_counter(text):
            return min(readings(text).get(".", 0), 9999)
        return times.month_number(text) or 0

    year, *rest = (table[each].mapped(number, np.int16) for each in columns)
    month, day = [*rest, np.ones_like(year), np.ones_like(year)][:2]
    if (index := checks.first(year < 1000)) is not None:
        times.refuse(table.path, table[columns[0]], index)
    last = table[columns[-1]]
    if not is_week(table.names[columns[-1]]):
        clock = times.midnights(table.path, last, year, month, day)
    elif (index := checks.first((month < 1) | (month > 53))) is not None:
        times.refuse(table.path, last, index, ": weeks are numbered from 1 to 53")
    else:  # a week is dated by its Thursday, which lies in its year
        days = times.midnights(table.path, last, year, day, day) // DAY
        clock = (days + -days % 7 + 7 * (month - 1)) * DAY
    return Stamps(clock, None, np.zeros(len(clock), bool), None)


def _period_seconds(table: Table, column: int, reading: Reading) -> int:
    """The length of the periods that a column numbers, or 0 if it holds times of day."""
    if reading.habits.period_seconds and table.names[column] in reading.habits.time_columns:
        return reading.habits.period_seconds
    slots = _count(table, column)
    most = np.nanmax(any_numbers(table[column]), initial=0)
    if slots in _SLOTS_A_DAY[1:] and most <= slots + slots // 24:
        return DAY // slots
    return HOUR if most < 27 and column in table.mostly(_is_counter) else 0


def _within_day(table: Table, columns: list[int], size: int) -> tuple[np.ndarray, bool | None]:
    """Seconds since midnight, or -1; and whether they end their intervals, if they tell."""
    column = table[columns[0]]
    if size:
        numbers = any_numbers(column)
        seconds = np.where(numbers % 1 == 0, numbers * size, -1).astype(np.int64)
        at_end = None
        if (seconds == 0).any():
            at_end = False
        elif (seconds >= DAY).any():
            at_end = True
    else:
        seconds, ranges = times.read_times_of_day(column)
        at_end = True if (seconds == DAY).any() else None
        if ranges:
            at_end = False
    if len(columns) == 1:
        return seconds, at_end

    hour_ends = at_end or bool(table.named(columns[:1], _ENDING))
    into_hour, at_end = _within_hour(table, columns[1])
    return np.where(
        np.minimum(seconds, into_hour) < 0, -1, seconds - (3600 if hour_ends else 0) + into_hour
    ), at_end


def _within_hour(table: Table, column: int) -> tuple[np.ndarray, bool]:
    """As `_within_day`, from minutes or from numbered parts of the hour."""
    parts = np.nan_to_num(any_numbers(table[column]), nan=-1)
    count = _count(table, column) or 1
    is_minutes = parts.max() > count or "min" in header_key(table.names[column])
    return (parts * (60 if is_minutes else 3600 / count)).astype(np.int64), bool((parts != 0).all())


def looks_like_time(table: Table, column: int, of_prices: bool) -> bool:
    """Whether a column could be part of the time, so that filtering on it would lose steps.

    For prices, any column of counts could be. For other inputs, one is as likely to number
    products.
    """
    timely = any(column in table.mostly(test) for test in (times.is_stamp, times.is_time_of_day))
    is_named = table.named([column], _HOUR) or table.named([column], _SLOT)
    counts = column in table.mostly(_is_counter) and (
        is_named or (_count(table, column) > 2 and of_prices)
    )
    return bool(timely or counts or table.named([column], re.compile("dst|repeated")))
