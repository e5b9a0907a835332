"""One value for each step, from rows that are finer than the steps, or coarser, or just as long."""

import warnings
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import DAY, HOUR, WEEK, Calendar
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.frequencies import COMBINE
from lookahead_gym.histories.steps.intervals import MONTH, STRICTLY_METERED, Intervals
from lookahead_gym.histories.steps.real_steps import RealSteps, StepValues


class Pieces(NamedTuple):
    """The rows, cut so that each piece lies in one step, and in the order of those steps.

    Attributes:
        rows: The row that each comes from.
        shares: Into how many pieces that row was cut.
        numbers: Their steps.
        clock, lengths: Their starts, and their lengths in seconds.
    """

    rows: np.ndarray
    shares: np.ndarray
    numbers: np.ndarray
    clock: np.ndarray
    lengths: np.ndarray


def pieces_of(rows: Rows, intervals: Intervals, real: RealSteps) -> Pieces:
    calendar = real.calendar
    clock, instants, lengths, regularity = intervals
    step = calendar.longest
    reading = rows.reading
    is_combined = any(reading.combines(rows.columns))
    is_strict = regularity >= STRICTLY_METERED
    is_coarse = lengths > step
    if reading.every is None or not is_strict:
        is_coarse &= (lengths <= HOUR) & is_strict
    if reading.fill is not None and not is_combined and reading.every is not None:
        is_coarse[:] = False
    lengths = np.minimum(lengths, step)
    if not is_coarse.any():
        numbers = real.numbers(instants)
        order = numbers.argsort(kind="stable")
        return Pieces(
            order, np.ones(len(order), np.int32), numbers[order], clock[order], lengths[order]
        )
    if not is_combined:
        when = clock[is_coarse.argmax()].view("datetime64[s]")
        raise ValueError(
            f"{rows.source}: the row of {when} covers more than one {calendar.unit} of "
            f"{rows.columns[0]!r}; to share such rows out, {COMBINE}"
        )

    firsts, stops = map(real.numbers, _edges(intervals, real))
    counts = np.where(is_coarse, np.maximum(stops - firsts, 1), 1)
    limits.STEPS.check(int(counts.sum()), str(rows.source), "use a longer step")
    source = np.repeat(np.arange(len(clock)), counts)
    within = np.arange(len(source)) - np.repeat(counts.cumsum() - counts, counts)
    numbers = firsts[source] + within
    order = numbers.argsort(kind="stable")
    source = source[order]
    numbers = numbers[order]
    clock = np.where(is_coarse[source], real.clock(numbers), clock[source])
    return Pieces(source, counts[source], numbers, clock, lengths[source])


def _edges(intervals: Intervals, real: RealSteps) -> tuple[np.ndarray, np.ndarray]:
    """The instants at which the rows start and end."""
    clock, instants, lengths, _ = intervals
    longest = lengths.max()
    if longest <= HOUR:
        return instants, instants + lengths
    ends = clock + lengths
    if longest >= 28 * DAY and (longest % WEEK or real.calendar.months):
        count = round(longest / MONTH)
        months = Calendar(months=count, offset=int(Calendar(months=1).slots(clock[:1])[0]) % count)
        clock, ends = (months.starts(months.slots(clock) + more) for more in (0, 1))
    return real.changes.first_instants(clock), real.changes.first_instants(ends)


def combined(rows: Rows, pieces: Pieces, column: int, how: str) -> StepValues:
    """A column's ``"sum"`` or ``"mean"`` in each step.

    An empty cell makes its step missing. It counts as an absent row if the input has a `fill`, or
    if its row comes from another input's log.
    """
    values = rows.values[:, column]
    is_absent = np.isnan(values)
    if is_absent.any():
        is_in_another_log = is_absent & _rows_of_other_logs(rows, column)
        reading = rows.reading
        is_an_input = column < len(rows.columns) and reading.role != "forecast"
        if not is_an_input or np.isnan(reading.fills(rows.columns)[column]):
            is_absent = is_in_another_log
        elif how == "mean" and reading.is_the_history:
            _warn_of_empty_cells(rows, pieces, column, is_absent & ~is_in_another_log)
    is_kept = ~is_absent[pieces.rows]
    values = values[pieces.rows][is_kept]
    if how == "sum":
        values = values / pieces.shares[is_kept]
    numbers, firsts, counts = np.unique(
        pieces.numbers[is_kept], return_index=True, return_counts=True
    )
    found = np.empty((len(numbers), 1))
    for count in np.unique(counts):
        members = firsts[counts == count, None] + np.arange(count)
        found[counts == count, 0] = getattr(values[members], how)(axis=1)
    return StepValues.of_whole_steps(numbers, found).at(np.unique(pieces.numbers))


def _rows_of_other_logs(rows: Rows, column: int) -> np.ndarray:
    """Marks the rows of inputs that are held, or mostly have other rows than this column."""
    has_value = ~np.isnan(rows.values)
    inputs = has_value[:, : len(rows.columns)]
    is_apart = (inputs & has_value[:, [column]]).sum(axis=0) < inputs.sum(axis=0) / 2
    is_apart[rows.owners[column]] = False
    is_apart |= np.array(rows.reading.combines(rows.columns)) == "hold"
    return inputs[:, is_apart].any(axis=1) & ~inputs[:, ~is_apart].any(axis=1)


def _warn_of_empty_cells(rows: Rows, pieces: Pieces, column: int, is_empty: np.ndarray) -> None:
    has_value = ~np.isnan(rows.values[pieces.rows, column])
    is_left_out = is_empty[pieces.rows] & np.isin(pieces.numbers, pieces.numbers[has_value])
    if is_left_out.any():
        warnings.warn(
            f"{rows.source}: {checks.counted(is_left_out.sum(), 'empty cell')} of "
            f"{rows.columns[column]!r} did not count in a step's mean, since fill is for steps "
            "with no value at all; write a value in those that should",
            stacklevel=5,
        )


def uncombined(rows: Rows, pieces: Pieces, real: RealSteps) -> StepValues:
    """Without `combine`, a step has one row. A stray row between steps spoils its own."""
    calendar = real.calendar
    numbers = pieces.numbers
    values = rows.values[pieces.rows]
    is_between = np.append(False, np.diff(numbers) == 0)
    if 0 < calendar.seconds < DAY:
        is_between |= pieces.clock != real.clock(numbers)
        if is_between.mean() < 0.02 and (pieces.lengths >= calendar.seconds).all():
            values[np.isin(numbers, numbers[is_between])] = np.nan
            numbers, firsts = np.unique(numbers, return_index=True)
            return StepValues.of_whole_steps(numbers, values[firsts])
    if (i := checks.first(is_between)) is not None:
        raise ValueError(
            f"{rows.source}: the row of {pieces.clock[i].view('datetime64[s]')} is not a whole "
            f'{calendar.unit} of {rows.columns[0]!r}; name the step, as in every="1D", and '
            + COMBINE
        )
    return StepValues.of_whole_steps(numbers, values)


def warn_of_unsuited_combining(
    rows: Rows, intervals: Intervals, pieces: Pieces, calendar: Calendar
) -> None:
    """Warn of a flag that is summed, and of a plain mean over rows at irregular times."""
    is_shared = (np.diff(pieces.numbers) == 0) & (pieces.shares[1:] == 1)
    combines = rows.reading.combines(rows.columns)
    is_averaged = False
    for name, how, values in zip(rows.columns, combines, rows.values[pieces.rows].T, strict=False):
        changes = np.diff(values)[is_shared]
        is_a_flag = is_shared.any() and not np.nan_to_num(changes).any()
        is_averaged |= how == "mean" and not is_a_flag
        is_among_others = len(rows.columns) > 1 and isinstance(rows.reading.combine, str)
        if how == "sum" and is_a_flag and is_among_others and np.nanmin(values) < np.nanmax(values):
            suggested = dict.fromkeys(rows.columns, "sum") | {name: "mean"}
            warnings.warn(
                f"{rows.source}: {name!r} is the same throughout each {calendar.unit}, like a "
                f"flag, so its sum tells how many rows there were; pass combine={suggested}",
                stacklevel=4,
            )
    if is_averaged and _is_unevenly_spaced(intervals, calendar):
        warnings.warn(
            f"{rows.source}: its rows come at irregular times, and a step is the plain mean of "
            'those in it. If each value lasts until the next row, pass combine="hold"',
            stacklevel=4,
        )


def _is_unevenly_spaced(intervals: Intervals, calendar: Calendar) -> bool:
    """Gaps from one day to the next are not counted, since they may be closing times."""
    clock, instants, lengths, regularity = intervals
    gaps = np.diff(instants)
    in_one_day = np.diff(clock // DAY) == 0
    in_one_step = np.diff(calendar.slots(clock)) == 0
    counts = (gaps > 0) & (in_one_day | (in_one_step & (lengths[:-1] < DAY)))
    is_uneven = counts & (np.abs(gaps - lengths[:-1]) > 0.15 * lengths[:-1])
    is_within = counts & (in_one_step if calendar.seconds < DAY else in_one_day)
    return bool(
        (0 < calendar.seconds < lengths.min() and regularity < STRICTLY_METERED)
        or is_uneven.sum() > 0.3 * counts.sum()
        or gaps[is_uneven & is_within].sum() > 0.3 * gaps[is_within].sum()
    )
