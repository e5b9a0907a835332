"""A file's bytes as UTF-8, whatever its encoding."""

import codecs
import itertools
import re
from pathlib import Path

from lookahead_gym._base import limits
from lookahead_gym._base.storage import PathLike

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman", "cp850"]


def read_bytes(path: PathLike) -> bytes:
    limits.TEXT_FILE.check(Path(path).stat().st_size, str(path), "split or filter it first")
    with Path(path).open("rb") as file:
        return file.read(Path(path).stat().st_size or limits.TEXT_FILE.most)


def read_text(path: PathLike) -> str:
    return as_utf8(path, read_bytes(path))[0].decode()


def as_utf8(path: PathLike, data: bytes) -> tuple[bytes, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is an archive, not text; unpack it")
    guessed = None
    if not data.isascii() or b"\0" in data[:200]:
        try:
            text, guessed = _decode(data)
        except UnicodeError as error:
            raise ValueError(f"{path} is cut off or is not text: {error}") from None
        data = text.replace("\ufeff", "").encode()
        del text
    data = data.rstrip(b"\x00\x1a")
    if b"\0" in data:
        raise ValueError(f"{path} is not a text file")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n"), guessed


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

        match = from_bytes(_sample(data), cp_isolation=_CODE_PAGES).best()
        encoding = match.encoding if match else encoding
    return data.decode(encoding, errors="replace"), encoding


def _sample(data: bytes) -> bytes:
    """The first lines that are not plain ASCII, since the others only dilute the evidence."""
    lines = re.finditer(rb"^.*[\x80-\xff].*$", data[: 2**20], re.MULTILINE)
    return b"\n".join(line[0] for line in itertools.islice(lines, 200)) or data
