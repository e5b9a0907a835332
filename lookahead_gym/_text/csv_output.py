"""The one CSV writer. Text that a spreadsheet would run as a formula stays text."""

import csv
import io
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_text(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def records_as_csv(rows: Sequence[Mapping[str, Any]], columns_if_empty: Sequence[str] = ()) -> str:
    return csv_text(rows[0] if rows else columns_if_empty, (row.values() for row in rows))


def _inert(cell: Any) -> Any:
    if cell is None or isinstance(cell, numbers.Real):
        return cell if cell == cell else None
    text = str(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
