"""Removing cells that lie far from a workbook's table.

The workbook reader allocates the whole rectangle around a sheet's cells. One stray cell could
therefore take gigabytes, or abort Python.
"""

import io
import re
import warnings
import zipfile

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym._base.storage import PathLike

_CELL = re.compile(
    rb'<((?:\w+:)?c) [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*?(?:/>|(?<!/)>(.*?)</\1>)', re.DOTALL
)
_FAR_ROWS = 2000
_FAR_COLUMNS = 100  # empty ones, beyond which a cell is no part of the table
_SPARE = 2_000_000  # empty cells that do no harm


def without_stray_cells(path: PathLike, data: bytes) -> bytes:
    """The bytes of an ``.xlsx`` file without its stray cells, which a warning names."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    trimmed = {}
    for name in archive.namelist():
        if (
            "worksheets/" in name
            and name.endswith(".xml")
            and _is_sparse(xml := archive.read(name))
        ):
            trimmed[name] = _trimmed(path, xml)
    if not trimmed:
        return data
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, trimmed.get(name) or archive.read(name))
    return packed.getvalue()


def _is_sparse(xml: bytes) -> bool:
    """Whether a sheet may have stray cells, from a quick look at its cell addresses."""
    rows = re.findall(rb' r="[A-Z]*(\d{1,9})"', xml[max(xml.rfind(b' r="'), 0) :])
    columns = 16384 if re.search(rb' r="[A-Z][A-Z]', xml) else 26
    return columns * int(rows[0] if rows else 0) > 30 * xml.count(b' r="') + _SPARE


def _trimmed(path: PathLike, xml: bytes) -> bytes:
    filled = [(_column(cell[2]), int(cell[3])) for cell in _CELL.finditer(xml) if cell[4]]
    columns, rows = np.reshape(filled or [(1, 1)], (-1, 2)).T
    right, bottom = _edge(columns, _FAR_COLUMNS), _edge(rows, _FAR_ROWS)
    limits.SHEET.check(right * bottom, f"a sheet of {path}", "save the table alone, or as CSV")
    strays = []

    def kept(cell: re.Match[bytes]) -> bytes:
        if _column(cell[2]) <= right and int(cell[3]) <= bottom:
            return cell[0]
        if cell[4]:
            strays.append((cell[2] + cell[3]).decode())
        return b""

    xml = _CELL.sub(kept, xml)
    if strays:
        warnings.warn(
            f"{path}: left out as far from any table: {checks.some(strays)}", stacklevel=2
        )
    return xml


def _edge(numbers: np.ndarray, far: int) -> int:
    """The last row or column of the table: the one before a wide gap that few cells lie beyond."""
    ordered = np.sort(np.append(numbers, 1))
    gaps = np.flatnonzero(np.diff(ordered) > far)
    gaps = gaps[gaps >= len(numbers) // 2]
    return int(ordered[gaps[0] if gaps.size else -1])


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
