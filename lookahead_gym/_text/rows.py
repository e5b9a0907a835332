"""A file's bytes as numbered rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from lookahead_gym import _limits
from lookahead_gym._storage import PathLike

_SEPARATORS = "\t;|,"  # on a tie the first wins: commas also turn up inside numbers
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman", "cp850"]
_PROBE = 200  # rows that the separator is judged on


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    rows: list[Row]
    separator: str
    guessed_encoding: str | None


def read_sheet(path: PathLike, makes_sense: Callable[[list[str]], bool]) -> Sheet:
    """Split by the separator under which the most rows make sense to the caller."""
    text, guessed = read_text(path)
    text = unicodedata.normalize("NFC", text)  # or one name could have two spellings
    declared = re.match(r'\s*"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE)
    if declared and declared[1] not in '" ':
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda each: _score(text, each, makes_sense))
    rows = []
    try:
        for row in _rows(text, separator):
            rows.append(row)
    except csv.Error as error:
        line = rows[-1].line + 1 if rows else 1
        raise ValueError(f"{path}, from line {line}: {error}; is a quote left open?") from None
    if not rows:
        raise ValueError(f"{path} is empty")
    return Sheet(rows, separator, guessed)


def read_text(path: PathLike) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    _limits.TEXT_FILE.check(Path(path).stat().st_size, str(path), "split or filter it first")
    with Path(path).open("rb") as file:
        data = file.read(_limits.TEXT_FILE.most)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive, not text; save it as CSV")
    try:
        text, guessed = _decode(data)
    except UnicodeError as error:
        raise ValueError(f"{path} is cut off or is not text: {error}") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError(f"{path} is not a text file")
    return re.sub(r"\r*\n|\r", "\n", text), guessed


def header_key(name: str) -> str:
    """A column's name without case, spacing or separators."""
    return re.sub(r"[\s_-]+", "", name.casefold())


def _decode(data: bytes) -> tuple[str, str | None]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding), None
    if data[:200].count(0) > len(data[:200]) // 4:
        return data.decode(
            "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
        ), None
    text = data.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    if not broken:
        return text, None
    if len(text) - len(text.encode("ascii", errors="ignore")) > 3 * broken:
        return text, "utf-8"  # with a stray byte
    # A detector has little to go on in a table. Western text, where foreign letters come one or
    # two at a time, is taken as Windows writes it.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", data.replace(b"\xa0", b" ")):
        from charset_normalizer import from_bytes

        match = from_bytes(data, cp_isolation=_CODE_PAGES).best()
        encoding = match.encoding if match else encoding
    return data.decode(encoding, errors="replace"), encoding


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("```"):
            yield Row(line, cells)
        line = reader.line_num + 1


def _score(text: str, separator: str, makes_sense: Callable[[list[str]], bool]) -> int:
    try:
        rows = itertools.islice(_rows(text[: 2**17], separator), _PROBE)
        return sum(len(row.cells) > 1 and makes_sense(row.cells) for row in rows)
    except csv.Error:
        return -1
