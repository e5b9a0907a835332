"""Sorting rows, and those that share an instant: overlapping exports, or several series."""

import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._text.numbers import readings
from lookahead_gym.histories.parsing.time_columns import looks_like_time
from lookahead_gym.histories.rows import Rows

_FEW = 0.02  # of the rows


def oldest_first(times: np.ndarray) -> np.ndarray:
    """The rows' indices as they are or, if most come newest first, backwards."""
    order = np.arange(len(times), dtype=np.int32)
    gaps = np.diff(times)
    return order[::-1] if (gaps < 0).sum() > (gaps > 0).sum() else order


def in_time_order(rows: Rows) -> np.ndarray:
    """The rows' indices by time, without the odd ones and those that are another's copy."""
    seconds = rows.instants
    order = oldest_first(seconds)
    if rows.origin:
        order = order[~rows.origin.odd[order]]
    order = order[seconds[order].argsort(kind="stable")]
    reading = rows.reading
    if reading.combine or rows.origin is None or np.diff(seconds[order]).all():
        return order

    table = rows.origin.table
    values = rows.inputs
    is_empty = np.isnan(values).all(axis=1)
    order = order[~(is_empty[order] & np.isin(seconds[order], seconds[~is_empty]))]
    again = np.flatnonzero(np.diff(seconds[order]) == 0) + 1
    later = order[again]
    earlier = order[again - 1]
    differs = ~np.isclose(values[later], values[earlier], 0, 0, equal_nan=True).all(axis=1)
    copies = ~is_empty[later]
    i = checks.first(differs)
    if i is None and not reading.of_prices and copies.sum() > _FEW * len(order):
        # Equal rows side by side, or with other labels, are as likely to be two sales as one twice.
        first = int(copies.argmax())
        pair = earlier[first], later[first]
        is_labelled = any(each.text(pair[0]) != each.text(pair[1]) for each in table.columns)
        side_by_side = (copies & (np.abs(later - earlier) == 1)).sum()
        i = first if is_labelled or side_by_side > _FEW * len(order) else None
    if i is not None:
        raise _repeated(rows, earlier[i], later[i])
    if copies.any():
        advice = "" if reading.of_prices else '; pass combine="sum" if each row counts'
        warnings.warn(
            f"{table.path}: left out as copies of other rows: lines "
            f"{checks.some(table.lines[later[copies]], 5)}{advice}",
            stacklevel=3,
        )
    return np.delete(order, again)


def _repeated(rows: Rows, first: int, second: int) -> ValueError:
    """With advice that keeps a whole series: never to keep one value of a column of times."""
    assert rows.origin is not None and rows.clock is not None
    table = rows.origin.table
    reading = rows.reading
    apart = [
        i for i in table.others(rows.origin.used) if table[i].text(first) != table[i].text(second)
    ]
    clocks = [i for i in apart if looks_like_time(table, i, reading.of_prices)]
    labels = [i for i in apart if i not in clocks and _could_be_a_label(rows, i, first)]
    advice = [
        f"pass where= one {table.names[i]} of {checks.some(table.values(i), 30)}, as in "
        f'where="{table.names[i]}={table[i].text(first)}"'
        for i in labels
    ]
    timing = [table.names[each] for each in rows.origin.times]
    advice = advice or [f"pass time_column={[*timing, table.names[i]]}" for i in clocks]
    what = "two prices"
    if not reading.of_prices:
        what = f"two values of {rows.columns[0]!r}, as if it held several series or sales"
        advice.append('pass combine="sum" or combine="mean" to put such rows together')
    return ValueError(
        f"{table.path}, lines {table.lines[first]} and {table.lines[second]}: "
        f"{rows.clock[first].astype('datetime64[s]')} has {what}; "
        + (", or ".join(advice) or "remove one, or pass the time_column that tells them apart")
    )


def _could_be_a_label(rows: Rows, column: int, row: int) -> bool:
    """Whether a column is text, or a number that picks one row of most times, as a store's does."""
    assert rows.origin is not None
    table = rows.origin.table
    count = len(table.values(column))
    if not readings(table[column].text(row)) or count <= 30:
        return True
    per_time = len(table) / len(np.unique(rows.instants))
    return count <= 2 * per_time and not table.has_repeats([*rows.origin.times, column])
