"""Mapping a file, and writing one so that no reader ever sees a part of it."""

from __future__ import annotations

import errno
import mmap
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from faircut.errors import ModelFileError
from faircut.storage.layout import Buffer

CAN_REPLACE_MAPPED = sys.platform != "win32"
"""Windows refuses to rename over a file, or to delete it, while any process has it mapped."""


def read_file(path: Path, mapped: bool) -> Buffer:
    """Map a file read-only, or copy it. An error's text completes "... cannot be loaded: "."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ModelFileError("it is not a file. Name one model file")
        with path.open("rb") as file:
            if not (mapped and os.fstat(file.fileno()).st_size):
                return file.read()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except FileNotFoundError:
        raise ModelFileError("there is no such file. Check the path") from None
    except OSError as error:
        raise ModelFileError(str(error.strerror).lower()) from error


def is_device(path: Path) -> bool:
    """Return whether a path is like /dev/null or a named pipe, which renaming would destroy."""
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a file that is then renamed over the target, which leaves old mappings whole."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".faircut-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            with suppress(FileNotFoundError):
                partial.chmod(stat.S_IMODE(path.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def writing(path: Path, follow_links: bool = False) -> AbstractContextManager[BinaryIO]:
    """Open the device that the path names, or else a file that replaces it once it is whole."""
    if is_device(path):
        return path.open("wb")
    return replacing(path.resolve() if follow_links else path)


def write_file(path: Path, data: Buffer) -> None:
    try:
        with writing(path) as file:
            file.write(data)
    except OSError as error:  # name the target, not the partial file
        raise OSError(error.errno, error.strerror, str(path)) from error
