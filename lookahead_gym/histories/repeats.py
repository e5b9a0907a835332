"""Rows that share a time: a change of the clocks, overlapping exports, or several series."""

import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._text.numbers import readings
from lookahead_gym.histories.clock_changes import clocks_go_back
from lookahead_gym.histories.files.clocks import Clock, looks_like_time, usual_step
from lookahead_gym.histories.files.tables import Table
from lookahead_gym.histories.files.times import DAY
from lookahead_gym.histories.reading import Reading

_FEW = 0.02  # of the rows


def in_time_order(
    table: Table, clock: Clock, values: np.ndarray, used: list[int], reading: Reading
) -> np.ndarray:
    """The rows' indices by time, without those that are another's copy."""
    stamps = clock.stamps
    seconds = stamps.clock if stamps.offsets is None else stamps.clock - stamps.offsets
    order = np.arange(len(seconds), dtype=np.int32)
    gaps = np.diff(seconds)
    if (gaps < 0).sum() > (gaps > 0).sum():
        order = order[::-1]  # newest first, which also reverses a repeated hour
    del gaps
    order = order[seconds[order].argsort(kind="stable")]
    if reading.combine or np.diff(seconds[order]).all():
        return order

    is_empty = np.isnan(values).all(axis=1)
    order = order[~(is_empty[order] & np.isin(seconds[order], seconds[~is_empty]))]
    again = np.flatnonzero(np.diff(seconds[order]) == 0) + 1
    later = order[again]
    earlier = order[again - 1]
    differs = ~np.isclose(values[later], values[earlier], 0, 0, equal_nan=True).all(axis=1)
    repeats = np.ones(len(again), bool)
    if usual_step(seconds) < DAY:
        times = seconds[later].view("datetime64[s]")
        repeats = np.isin(again - 1, again) | ~clocks_go_back(times, differs)
    copies = repeats & ~is_empty[later]
    i = checks.first(repeats & differs)
    if i is None and not reading.of_prices and copies.sum() > _FEW * len(order):
        # Equal rows side by side, or with other labels, are as likely to be two sales as one twice.
        first = int(copies.argmax())
        pair = earlier[first], later[first]
        is_labelled = any(each.text(pair[0]) != each.text(pair[1]) for each in table.columns)
        side_by_side = (copies & (np.abs(later - earlier) == 1)).sum()
        i = first if is_labelled or side_by_side > _FEW * len(order) else None
    if i is not None:
        raise _repeated(table, clock, (earlier[i], later[i]), used, reading)
    if copies.any():
        advice = "" if reading.of_prices else '; pass combine="sum" if each row counts'
        warnings.warn(
            f"{table.path}: left out as copies of other rows: lines "
            f"{checks.some(table.lines[later[copies]], 5)}{advice}",
            stacklevel=3,
        )
    return np.delete(order, again[repeats])


def _repeated(
    table: Table, clock: Clock, rows: tuple[int, int], used: list[int], reading: Reading
) -> ValueError:
    """With advice that keeps a whole series: never to keep one value of a column of times."""
    first, second = rows
    others = [i for i in range(len(table.names)) if i not in used]
    apart = [i for i in others if table[i].text(first) != table[i].text(second)]
    clocks = [i for i in apart if looks_like_time(table, i, reading.of_prices)]
    labels = [i for i in apart if i not in clocks and _could_be_a_label(table, i, clock, first)]
    advice = [
        f"pass where= one {table.names[i]} of {checks.some(table.values(i), 30)}, as in "
        f'where="{table.names[i]}={table[i].text(first)}"'
        for i in labels
    ]
    timing = [table.names[each] for each in clock.columns]
    advice = advice or [f"pass time_column={[*timing, table.names[i]]}" for i in clocks]
    what = "two prices"
    if not reading.of_prices:
        what = f"two values of {table.names[used[-1]]!r}, as if it held several series or sales"
        advice.append('pass combine="sum" or combine="mean" to put such rows together')
    return ValueError(
        f"{table.path}, lines {table.lines[first]} and {table.lines[second]}: "
        f"{clock.stamps.clock[first].astype('datetime64[s]')} has {what}; "
        + (", or ".join(advice) or "remove one, or pass the time_column that tells them apart")
    )


def _could_be_a_label(table: Table, column: int, clock: Clock, row: int) -> bool:
    """Whether a column is text, or a number that picks one row of most times, as a store's does."""
    count = len(table.values(column))
    if not readings(table[column].text(row)) or count <= 30:
        return True
    per_time = len(table) / len(np.unique(clock.stamps.clock))
    return count <= 2 * per_time and not table.has_repeats([*clock.columns, column])
