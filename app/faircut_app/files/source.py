"""The bytes of a file, a pipe or a request's body: readable more than once, and unzipped."""

from __future__ import annotations

import gzip
import io
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, cast

from faircut_app.files.errors import FileError, Limits

STANDARD_STREAM = "-"
BLOCK = 1 << 20
"""Bytes read at a time: enough to make the work on each column worth starting."""

_GZIP = b"\x1f\x8b"


@dataclass
class Source:
    """The input's bytes, or the folder that holds its files."""

    name: str
    """What messages call it."""
    content: Path | bytes
    progress: float = 0.0
    """How far the latest reading has come, 0 to 1."""

    @property
    def path(self) -> Path:
        """Where a command's input is. For a pipe, that is its temporary copy."""
        assert isinstance(self.content, Path)
        return self.content

    @property
    def is_folder(self) -> bool:
        return isinstance(self.content, Path) and self.content.is_dir()

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open a stream from the first byte, which unzips as it is read."""
        content = self.content
        with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stored:
            zipped = stored.read(len(_GZIP)) == _GZIP
            stream = cast("BinaryIO", io.BufferedReader(_Metered(stored, self)))
            try:
                yield cast("BinaryIO", gzip.GzipFile(fileobj=stream)) if zipped else stream
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise FileError(
                    f"{self.name} is a gzip file that is cut off or damaged. Copy it again."
                ) from error

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def blocks(self) -> Iterator[bytes]:
        with self.open() as stream:
            while block := stream.read(BLOCK):
                yield block

    def unzipped(self) -> Path | bytes:
        """Return the file, or its bytes if it is zipped, for readers that jump about in it."""
        if isinstance(self.content, Path):
            with self.content.open("rb") as stored:
                if stored.read(len(_GZIP)) != _GZIP:
                    return self.content
        return b"".join(self.blocks())


class _Metered(io.RawIOBase):
    """Reads a stream from its start, and tells its source how far it has come."""

    def __init__(self, stream: BinaryIO, source: Source) -> None:
        self._stream = stream
        self._source = source
        self._size = max(1, stream.seek(0, io.SEEK_END))
        stream.seek(0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self._source.progress = self._stream.tell() / self._size
        return len(data)


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    """Open a file, a folder or standard input. What a pipe gives is kept in a temporary file."""
    if str(path) == STANDARD_STREAM:
        with _spooled(sys.stdin.buffer) as copy:
            yield Source("standard input", copy)
    elif path.is_file() or path.is_dir():
        yield Source(str(path), path)
    elif not path.exists():
        raise FileError(f"{path} does not exist. Check its name and folder.")
    else:
        with path.open("rb") as pipe, _spooled(pipe) as copy:
            yield Source(str(path), copy)


@contextmanager
def _spooled(stream: BinaryIO) -> Iterator[Path]:
    with TemporaryDirectory(prefix="faircut-") as folder:
        copy = Path(folder, "input")
        with copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield copy


def body_source(data: bytes, limits: Limits) -> Source:
    """Open a request's body, or refuse it as soon as it unzips to more than the limit."""
    source = Source("The body", data)
    size = 0
    for block in source.blocks():
        size += len(block)
        limits.check_size(size)
    return source
