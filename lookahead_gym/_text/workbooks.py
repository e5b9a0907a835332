"""A workbook's cells, as the text that a CSV file of them would hold."""

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from lookahead_gym._base import checks, limits
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.stray_cells import without_stray_cells


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(
    path: PathLike, data: bytes, makes_sense: Callable[[list[str]], bool]
) -> tuple[Iterator[list[str]], int]:
    """The rows of the first visible sheet that makes sense, and how many there are."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(b"PK"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            limits.ARCHIVE.check(size, f"the workbook {path}", "save its sheet as CSV")
            data = without_stray_cells(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [
            each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible
        ]
        sheets = {name: book.get_sheet_by_name(name) for name in visible}
        names = [
            name
            for name, sheet in sheets.items()
            if any(makes_sense(list(map(as_text, row))) for row in sheet.to_python(nrows=200))
        ]
        rows = sheets[(names or list(sheets))[0]].to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, IndexError) as error:
        raise ValueError(
            f"{path} is a damaged workbook, or an archive to unpack first: {error}"
        ) from None
    if len(names) > 1:
        warnings.warn(
            f"{path}: the sheet {names[0]!r} is read, and not {checks.some(map(repr, names[1:]))}",
            stacklevel=2,
        )
    return (list(map(as_text, row)) for row in rows), len(rows)


def as_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        if text[-4:-3] == "." and "e" not in text:
            text += "0"  # or 1.125 could be read as a number of thousands
        return text
    if isinstance(cell, datetime.datetime):
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(cell, datetime.timedelta):  # as 24:00 is stored
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell)
