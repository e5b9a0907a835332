"""Warnings about columns that can be read, but probably do not mean what they are taken for."""

import re
import warnings

import numpy as np

from lookahead_gym._text.numbers import readings
from lookahead_gym._text.rows import header_key
from lookahead_gym.histories.files.tables import Table

_FEWEST_RISES = 20
_TOTAL = re.compile(r"total|cumul|today|register|reading|zähler|stand$")
_SERIAL = re.compile(
    r"^(receipt|transaction|invoice|ticket|order|bill)?(id|no\.?|nr\.?|number|#)$"
    r"|^(receipt|transaction|invoice|ticket)$"
)
_LIKE_A_TIME = re.compile(r"\d{4}[-/.年]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d|\d[:h]\d\d|(19|20)\d\d\b")


def warn_of_a_counter(table: Table, column: int, values: np.ndarray) -> None:
    """Warn if these values, in time order, are a meter's running total or serial numbers."""
    name = table.names[column]
    key = header_key(name)
    changes = np.diff(values[~np.isnan(values)])
    rises = (changes > 0).sum()
    # A total may be reset now and then, and one that is named so may be reset daily.
    most_falls = rises * (0.15 if _TOTAL.search(key) else 0.01)
    if _SERIAL.search(key) and (changes % 1 == 0).all():
        warnings.warn(
            f"{table.path}: {name!r} looks like a receipt number, and is read as an amount. To "
            "count the rows, add a column of ones and name it with column=",
            stacklevel=4,
        )
    elif rises >= _FEWEST_RISES and (changes < 0).sum() <= most_falls:
        warnings.warn(
            f"{table.path}: {name!r} hardly ever falls, like a meter's running total or a serial "
            "number, and is read as the amount in each step. For a total, pass its differences",
            stacklevel=4,
        )


def warn_of_unread_times(table: Table, used: list[int]) -> None:
    """Warn if a table that is read without dates has a column which seems to hold some."""
    for column in table.mostly(lambda text: _LIKE_A_TIME.search(text) and not readings(text)):
        if column not in used and len(table.values(column)) > 1:
            warnings.warn(
                f"{table.path}: the times in {table.names[column]!r}, such as "
                f"{table[column].text(0)!r}, are not understood. The rows are read in order, with "
                "no daily or weekly pattern; write the times as 2024-01-31 13:00, or pass period=",
                stacklevel=4,
            )
            return
