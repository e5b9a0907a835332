"""Finding the steps that the rows cover only in part, whose sum or mean is not the step's."""

from dataclasses import replace
from typing import Any

import numpy as np

from lookahead_gym.histories.calendars import DAY, HOUR
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.combining import Pieces
from lookahead_gym.histories.steps.intervals import METERED, MONTH, Intervals
from lookahead_gym.histories.steps.real_steps import Present, RealSteps

_FEWEST_STEPS = 10  # that show when a log with irregular times usually starts and ends
_SLACK = 0.1  # of a step, by which such a log may start later or end earlier than ever before


class Coverage:
    """How the pieces of rows cover their steps.

    Attributes:
        habits: What they show of that, for the `SourceHabits` of a history.
    """

    def __init__(self, rows: Rows, intervals: Intervals, pieces: Pieces, real: RealSteps) -> None:
        self._rows = rows
        self._pieces = pieces
        self._real = real
        self._is_metered = rows.reading.of_prices or intervals.regularity >= METERED
        calendar = real.calendar
        lengths = pieces.lengths.astype(np.int64)
        if calendar.months:  # a row of a month covers the longest
            lengths = np.where(lengths >= 28 * DAY, np.round(lengths / MONTH) * 31 * DAY, lengths)
        self._numbers, firsts, steps = np.unique(
            pieces.numbers, return_index=True, return_inverse=True
        )
        starts = real.clock(self._numbers)
        self._spans = calendar.spans(calendar.slots(starts))
        before = pieces.clock - starts[steps]
        self._after = np.maximum(self._spans[steps] - before - lengths, 0)
        self._late_starts = np.minimum.reduceat(before, firsts)
        early_ends = np.minimum.reduceat(self._after, firsts)

        # A change of the clocks alters how many short rows a step has, and not how many long ones.
        real_spans = real.starts(self._numbers + 1) - real.starts(self._numbers)
        self._needed = real_spans if lengths.max() <= HOUR else np.minimum(real_spans, self._spans)
        if lengths.max() >= DAY:
            self._needed = self._spans
        self._covered = np.add.reduceat(lengths, firsts)
        shares = self._covered / self._needed
        self.habits: dict[str, Any] = {
            "coverage": 1.0 if rows.reading.of_prices else min(float(np.median(shares)), 1.0),
            "late_start": self._most(self._late_starts[1:]),
            "early_end": self._most(early_ends[:-1]),
            "usual_end": self._most(early_ends[:-1], share=0.9),
        }
        self._habits = rows.reading.habits
        if not self._habits.row_seconds:  # this is the history, or an old file kept none of them
            self._habits = replace(self._habits, **self.habits)

    def parts(self, present: Present | None) -> np.ndarray:
        """``[steps, columns]``: which values come from only a part of their step."""
        rows = self._rows
        reading = rows.reading
        found = np.zeros((len(self._numbers), len(rows.owners)), bool)
        is_filled = ~np.isnan(reading.fills(rows.columns))[rows.owners]
        is_filled[len(rows.columns) :] = False  # forecasts never are
        if reading.role == "forecast":
            is_filled[:] = False
        if self._is_metered:
            found[:, ~is_filled] = self._lacks_readings()[:, None]

        # Elsewhere an absent row means that nothing happened, unless the rows start or stop there.
        is_checked = is_filled | (not self._is_metered) | (not reading.is_the_history)
        late_start = self._habits.late_start
        if late_start is not None and self._late_starts[0] > late_start:
            found[0] |= is_checked
        if present and reading.combine and self._numbers[0] < self._real.first_at(present.since):
            found[0] = True  # a log may be cut at any row, and the fitted step is whole
        is_ahead = reading.is_ahead(rows.columns)[rows.owners]
        is_ahead[len(rows.columns) :] = True
        latest = -1
        for columns in (~is_ahead, is_ahead):
            step, is_cut_short = self._last_step(columns, present)
            if step > latest and is_cut_short:
                found[step] |= columns & is_checked
            latest = step
        return found

    def _lacks_readings(self) -> np.ndarray:
        reading = self._rows.reading
        usual = self.habits["coverage"]
        habits = reading.habits
        if not reading.is_the_history and habits.row_seconds and habits.regularity >= METERED:
            is_alike = self._pieces.lengths.max() <= habits.row_seconds or reading.role == "past"
            usual = habits.coverage if is_alike else max(usual, habits.coverage)
        if self._real.calendar.months and usual < 1:  # months differ in their working days
            usual *= 0.8
        return self._covered < self._needed * usual - 1

    def _last_step(self, columns: np.ndarray, present: Present | None) -> tuple[int, bool]:
        """The index of the last step with a value in these columns, and whether they stop early."""
        has_value = ~np.isnan(self._rows.values[:, columns]).all(axis=1)[self._pieces.rows]
        if not has_value.any():
            return -1, False
        number = self._pieces.numbers[has_value][-1]
        left = self._after[has_value & (self._pieces.numbers == number)].min()
        is_over = present and number < self._real.first_at(present.now)
        most = self._habits.early_end if is_over else self._habits.usual_end
        if most is None and self._rows.reading.role == "forecast" and self._is_metered:
            most = 0.0
        return int(self._numbers.searchsorted(number)), most is not None and left > most

    def _most(self, seconds: np.ndarray, share: float = 1.0) -> float | None:
        """The longest uncovered time of a whole step. Of a meter's, only this `share` count."""
        if self._is_metered:
            return float(np.quantile(seconds, share, method="higher")) if len(seconds) else 0.0
        if len(seconds) < _FEWEST_STEPS:
            return None
        return float(seconds.max() + _SLACK * self._spans.min())
