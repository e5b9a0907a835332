"""Atomic writes, and the versioned JSON and ``.npz`` containers of every stored format."""

import io
import json
import math
import os
import shutil
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lookahead_gym._base import limits

PathLike = str | os.PathLike[str]

# What zipfile and NumPy raise on a mangled archive.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
    TypeError,
    ValueError,
)


class NewerFormatError(ValueError):
    """The file is intact, but was written by a later release."""


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is wholly on disk.

    The new file keeps the old one's mode, and a symbolic link keeps pointing at it.
    """
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def is_archive(path: PathLike) -> bool:
    """Whether a file is meant as one of our ``.npz`` files, and not as a table or a workbook."""
    if Path(path).suffix.lower() == ".npz":
        return True
    with Path(path).open("rb") as file:
        start = file.read(40)
    return start.startswith(b"PK\x03\x04") and start.endswith(b"header.npy")


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))


class Format(NamedTuple):
    """A kind of stored file and the version that this release writes."""

    kind: str
    version: int

    def write_json(self, path: PathLike, content: Mapping[str, Any]) -> None:
        write_text(path, self._stamped(content) + "\n")

    def read_json(self, path: PathLike) -> dict[str, Any]:
        try:
            content = json.loads(Path(path).read_bytes())
        except ValueError as error:
            raise self.damaged(path, error) from error
        return self._checked(path, content)

    def write_npz(
        self, path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> None:
        """Write `arrays` beside one more, ``header``, which holds JSON as UTF-8 bytes."""
        text = np.frombuffer(self._stamped(header).encode(), np.uint8)
        size = sum(np.asarray(array).nbytes for array in (text, *arrays.values()))
        limits.ARCHIVE.check(size, f"the {self.kind}", "it could not be loaded again")
        archive = io.BytesIO()
        np.savez_compressed(archive, header=text, **arrays)
        data = archive.getvalue()[:-2] + len(_seal(b"")).to_bytes(2, "little")
        with atomic_write(path) as file:
            file.write(data + _seal(data))

    def read_npz(self, path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with Path(path).open("rb") as file:
            try:
                arrays = _read_arrays(path, file)
                header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
            except limits.TooLargeError:
                raise
            except _DAMAGE as error:
                raise self.damaged(path, error) from error
        return self._checked(path, header), arrays

    def damaged(self, path: PathLike, cause: Exception) -> ValueError:
        reason = f"{cause} is missing" if isinstance(cause, KeyError) else cause
        return ValueError(f"{path} is cut off, damaged or not a saved {self.kind}: {reason}")

    def _stamped(self, content: Mapping[str, Any]) -> str:
        return json.dumps({"format": self.kind, "version": self.version, **content})

    def _checked(self, path: PathLike, content: Any) -> dict[str, Any]:
        found = content.get("format") if isinstance(content, dict) else None
        if found != self.kind:
            instead = f", but a saved {found}" if found else ""
            raise ValueError(f"{path} is not a saved {self.kind}{instead}")
        version = content.get("version")
        if type(version) is not int or version < 1:
            raise ValueError(f"{path} is damaged: its format version is {version!r}")
        if version > self.version:
            raise NewerFormatError(
                f"{path} has format version {version}, newer than this release reads "
                f"({self.version}); upgrade lookahead-gym"
            )
        return {key: value for key, value in content.items() if key not in ("format", "version")}


def _seal(data: bytes) -> bytes:
    """The checksum that is stored as an archive's comment.

    A zip file's own checksums do not cover its directory.
    """
    return b"crc32 %08x" % zlib.crc32(data)


def _check_whole(archive: zipfile.ZipFile, file: IO[bytes]) -> None:
    """Verify an archive's checksums and size. Files from early releases have no seal."""
    file.seek(0)
    data = file.read()
    size = len(_seal(b""))
    is_bare = data[-22:-18] == b"PK\x05\x06"
    if not is_bare and data[-size:] != _seal(data[:-size]):
        raise ValueError("its checksum is wrong")
    if sum(each.file_size for each in archive.infolist()) > 2 * limits.ARCHIVE.most:
        raise ValueError("it lists more data than a saved file can hold")
    if member := archive.testzip():
        raise ValueError(f"the checksum of {member} is wrong")


def _read_arrays(path: PathLike, file: IO[bytes]) -> dict[str, np.ndarray]:
    """Read the arrays. Unlike `np.load`, check each declared size before allocating it."""
    arrays = {}
    declared = 0
    limits.ARCHIVE.check(os.fstat(file.fileno()).st_size // 2, str(path), "it is not loaded")
    with zipfile.ZipFile(file) as archive:
        _check_whole(archive, file)
        for member in archive.infolist():
            with archive.open(member) as stream:
                if np.lib.format.read_magic(stream) != (1, 0):
                    raise ValueError(f"{member.filename} has an unknown array header")
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
                size = math.prod(shape) * dtype.itemsize
                declared += size
                limits.ARCHIVE.check(declared, f"what {path} declares", "it is not loaded")
                if dtype.kind not in "biuf":
                    raise ValueError(f"{member.filename} holds {dtype}, not plain numbers")
                if size != member.file_size - stream.tell():
                    raise ValueError(f"{member.filename} does not hold the data it declares")
        for member in archive.infolist():
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(stream)
    return arrays
