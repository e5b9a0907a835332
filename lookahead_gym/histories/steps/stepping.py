"""From rows to the steps of a calendar."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY, Calendar, usual_step
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps import combining
from lookahead_gym.histories.steps.coverage import Coverage
from lookahead_gym.histories.steps.frequencies import calendar_of, open_steps
from lookahead_gym.histories.steps.gaps import Elapsed, filled
from lookahead_gym.histories.steps.held_values import held
from lookahead_gym.histories.steps.intervals import Intervals, intervals_of
from lookahead_gym.histories.steps.real_steps import Present, RealSteps, StepValues


class Steps(NamedTuple):
    """In the order in which they happened. NaN is a missing value.

    Attributes:
        slots: They rise, except where the clocks go back.
        offsets: Of each step's local start from UTC, as in `Rows`.
        is_part: Marks the steps with a value that is missing since the rows cover only a part.
        reading: With all its habits.
    """

    calendar: Calendar | None
    slots: np.ndarray
    offsets: np.ndarray
    values: np.ndarray
    is_part: np.ndarray
    reading: Reading


def in_steps(rows: Rows, calendar: Calendar | None = None, present: Present | None = None) -> Steps:
    """On the calendar that the rows keep, unless one is given. Rows with no times are steps."""
    if rows.clock is None:
        slots = np.arange(len(rows.values))
        values = filled(rows, StepValues.of_whole_steps(slots, rows.values)).values
        return Steps(
            None, slots, np.zeros_like(slots), values, np.zeros(len(slots), bool), rows.reading
        )

    intervals = intervals_of(rows, calendar)
    is_own = calendar is None
    calendar = calendar or calendar_of(rows, intervals.clock)
    real = RealSteps(replace(calendar, open=None), rows.changes)
    span = np.ptp(real.numbers(intervals.instants[[0, -1]]))
    rows.check_span(int(span))
    steps, reading = _one_row_a_step(rows, intervals, real, present)
    steps.values[steps.is_part] = np.nan
    elapsed = None
    if present:
        elapsed = Elapsed(real.first_at(present.since), real.first_at(present.now), present.lags)
    steps = filled(rows, steps, real.calendar.per_week, elapsed)

    clock = real.clock(steps.numbers)
    has_value = ~np.isnan(steps.values[:, 0])
    if is_own and reading.fill is None and not reading.of_prices:
        calendar = replace(calendar, open=open_steps(calendar, calendar.slots(clock[has_value])))
    slots = calendar.slots(clock)
    is_open = calendar.starts(slots) == clock
    if reading.is_the_history:
        _warn_of_closed_steps(rows, calendar, clock[has_value & ~is_open])
    offsets = clock - real.starts(steps.numbers)
    kept = slice(None) if is_open.all() else is_open
    is_part: Any = steps.is_part.any(axis=1)
    return Steps(calendar, slots[kept], offsets[kept], steps.values[kept], is_part[kept], reading)


def _one_row_a_step(
    rows: Rows, intervals: Intervals, real: RealSteps, present: Present | None
) -> tuple[StepValues, Reading]:
    """The steps that have rows, and the reading with the habits that those show."""
    reading = rows.reading.with_habits(
        row_seconds=usual_step(intervals.clock), regularity=intervals.regularity
    )
    combines = rows.reading.combines(rows.columns)
    if combines[0] is None:
        return combining.uncombined(rows, combining.pieces_of(rows, intervals, real), real), reading
    if set(combines) != {"hold"}:
        pieces = combining.pieces_of(rows, intervals, real)
        if reading.is_the_history:
            combining.warn_of_unsuited_combining(rows, intervals, pieces, real.calendar)
        coverage = Coverage(rows, intervals, pieces, real)
        reading = reading.with_habits(**coverage.habits)
        is_part = coverage.parts(present)

    columns = []
    for column, owner in enumerate(rows.owners.tolist()):
        if (how := str(combines[owner])) == "hold":
            columns.append(held(rows, intervals, column, real, present))
        else:
            steps = combining.combined(rows, pieces, column, how)
            columns.append(steps._replace(is_part=is_part[:, [column]]))
    numbers = np.unique(np.concatenate([each.numbers for each in columns]))
    _, values, parts = zip(*(each.at(numbers) for each in columns), strict=True)
    return StepValues(numbers, np.hstack(values), np.hstack(parts)), reading


def _warn_of_closed_steps(rows: Rows, calendar: Calendar, lost: np.ndarray) -> None:
    if len(lost):
        unit = "D" if calendar.seconds >= DAY else "m"
        when = lost.view("datetime64[s]").astype(f"datetime64[{unit}]")
        warnings.warn(
            f"{rows.source}: left out, since that {calendar.unit} of the week hardly ever has a "
            f"row: {checks.some(when, 5)}; pass fill=0 to count every {calendar.unit}",
            stacklevel=3,
        )


def warn_of_missing(source: Any, steps: Steps) -> None:
    """Name the steps of a continuing series that lack a value."""
    reading = steps.reading
    is_missing = np.isnan(steps.values[:, : len(reading.habits.inputs)])
    is_over = np.arange(len(is_missing)) < np.flatnonzero(~is_missing.any(axis=1)).max(initial=0)
    # At the end, forecasts and the inputs that are known ahead may run on past the others.
    is_unexpected = np.isnan(steps.values).all(axis=1)
    if reading.fill is not None and not reading.is_ahead(reading.habits.inputs).any():
        is_unexpected |= is_missing.any(axis=1)
    advice = "; pass fill= to give such steps one" if reading.fill is None else ""
    for is_lost, reason in (
        (is_missing.any(axis=1) & is_over, "for a missing value: {}" + advice),
        (is_unexpected & ~is_over, "for a missing value at the end, as not over yet: {}"),
    ):
        if is_lost.any():
            lost = steps.slots[is_lost]
            listed = checks.some(steps.calendar.times(lost) if steps.calendar else lost, 5)
            warnings.warn(f"{source}: left out {reason.format(listed)}", stacklevel=4)
