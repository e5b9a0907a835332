"""A column of text cells, stored as bytes and parsed in groups.

Cells that differ only in their digits have the same `Shape`. A parser looks at one cell of each
shape, and NumPy extracts the digits of the others, which makes a million rows quick to read.
"""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

_PIECE = 2**15  # cells handled at once
_LONG = b"\x01"  # starts the stand-in for a cell too long for its column's array
_LETTERS = bytes.maketrans(b"0123456789", b"abcdefghij")
_SHAPE = np.frombuffer(bytes.maketrans(b"123456789", b"000000000"), np.uint8)


class Shape(NamedTuple):
    """Cells that differ only in their digits.

    Attributes:
        indices: Their rows in the column.
        text: The first one's text.
        digits: Each one's digits, ``[cells, digits]``.
    """

    indices: np.ndarray
    text: str
    digits: np.ndarray

    def number(self, start: int, stop: int) -> np.ndarray:
        """The whole number that each cell has where `text` has ``text[start:stop]``."""
        first, last = (sum(map(str.isdecimal, self.text[:end])) for end in (start, stop))
        return self.digits[:, first:last] @ 10 ** np.arange(last - first, dtype=np.int64)[::-1]


class Column:
    """`cells` is an array of UTF-8 strings, and `lines` gives each one's line in the file."""

    typed: np.ndarray | None = None  # a frame's numbers or local times, which need no reading
    offsets: np.ndarray | None = None  # of those times from UTC, in seconds
    zone: str | None = None  # their time zone's name

    def __init__(self, cells: np.ndarray, lines: np.ndarray, long: dict[bytes, bytes]) -> None:
        self.cells = cells
        self.lines = lines
        self._long = long

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, indices: Any) -> "Column":
        return Column(self.cells[indices], self.lines[indices], self._long)

    def with_cells(self, cells: np.ndarray, lines: np.ndarray) -> "Column":
        """Another column of cells from the same sheet."""
        return Column(cells, lines, self._long)

    def text(self, index: Any) -> str:
        return self._decoded(self.cells[index])

    def starts_with(self, start: str) -> np.ndarray:
        mark = start.encode()
        found = np.strings.startswith(self.cells, mark)
        for index in np.flatnonzero(np.strings.startswith(self.cells, _LONG)):
            found[index] = self.text(index).startswith(start)
        return found

    def distinct(self, spelling: Callable[[str], Any] = str) -> tuple[list[Any], np.ndarray]:
        """The distinct values of ``spelling(text)``, and each cell's index among them."""
        raw, codes = _factorised(self.cells[i : i + _PIECE] for i in range(0, len(self), _PIECE))
        found: dict[Any, int] = {}
        merged = [found.setdefault(spelling(self._decoded(each)), len(found)) for each in raw]
        return list(found), np.array(merged, np.int32)[codes]

    def mapped(self, function: Callable[[str], Any], dtype: Any) -> np.ndarray:
        """`function` of each cell, called once for each different one."""
        texts, codes = self.distinct()
        return np.array([function(text) for text in texts], dtype)[codes]

    def shapes(self) -> Iterator[Shape]:
        """Yield the column's shapes in order of first appearance, a large one in pieces.

        Cells of one shape also agree in whether their first digit is 0.
        """
        matrix = self.cells.view(np.uint8).reshape(len(self), self.cells.itemsize)
        _, codes = _factorised(_shapes(matrix[i : i + _PIECE]) for i in range(0, len(self), _PIECE))
        order = codes.argsort(kind="stable").astype(np.int32)
        for indices in (
            np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(self) else ()
        ):
            first = self.cells[indices[0]]
            if first in self._long or any(
                c.isdecimal() and not c.isascii() for c in self.text(indices[0])
            ):
                for index in indices:
                    digits = [int(c) for c in self.text(index) if c.isdecimal()]
                    yield Shape(index[None], self.text(index), np.array([digits], np.uint8))
                continue
            places = np.flatnonzero(_SHAPE[matrix[indices[0]]] == ord("0"))
            for start in range(0, len(indices), _PIECE):
                piece = indices[start : start + _PIECE]
                yield Shape(piece, self.text(piece[0]), matrix[piece][:, places] - ord("0"))

    def matching(self, test: Callable[[str], Any]) -> np.ndarray:
        """Which cells pass `test`, which must not depend on the values of their digits."""
        passes = np.zeros(len(self), bool)
        for shape in self.shapes():
            passes[shape.indices] = bool(test(shape.text))
        return passes

    def _decoded(self, cell: bytes) -> str:
        # Without NFC one name could have two spellings.
        return unicodedata.normalize("NFC", self._long.get(cell, cell).decode())


def packed(texts: Sequence[str], long: dict[bytes, bytes]) -> np.ndarray:
    """Trim and encode cells for a `Column`.

    Unusually long ones are moved to `long`, so that they do not widen the whole array.
    """
    cells = [text.strip().encode() for text in texts]
    sizes = np.fromiter(map(len, cells), np.int32, len(cells))
    ninth_decile = int(np.partition(sizes, len(sizes) * 9 // 10)[len(sizes) * 9 // 10])
    most = min(100, max(10, ninth_decile + 6))
    for index in np.flatnonzero(sizes > most).tolist():
        key = _LONG + str(len(long)).encode().translate(_LETTERS)
        long[key] = cells[index]
        cells[index] = key
        sizes[index] = len(key)
    return np.array(cells, f"S{max(1, sizes.max())}")


def _shapes(matrix: np.ndarray) -> np.ndarray:
    shapes = _SHAPE[matrix]
    first = np.arange(len(matrix)), (shapes == ord("0")).argmax(axis=1)
    starts_above_zero = (shapes[first] == ord("0")) & (matrix[first] != ord("0"))
    shapes[first] = np.where(starts_above_zero, ord("1"), shapes[first])
    return shapes.view(f"S{matrix.shape[1]}").ravel()


def _factorised(pieces: Iterable[np.ndarray]) -> tuple[list[bytes], np.ndarray]:
    numbers: dict[bytes, int] = defaultdict(itertools.count().__next__)
    codes = [
        np.fromiter(map(numbers.__getitem__, each.tolist()), np.int32, len(each)) for each in pieces
    ]
    return list(numbers), np.concatenate(codes or [np.zeros(0, np.int32)])
