"""Where a result goes: a file that appears whole or not at all."""

from __future__ import annotations

import gzip
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from faircut.internal import is_device, writing
from faircut_app.files.errors import FileError

_GZIP_LEVEL = 6  # the gzip command's own; Python's 9 takes several times as long


def check_writable(path: Path) -> None:
    """Refuse a file that cannot be written, now rather than after the work."""
    if path.is_dir():
        raise FileError(f"{path} is a folder. Name a file in it.")
    check_parent(path)


def check_parent(path: Path) -> None:
    """Refuse a path in whose folder nothing can be created."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise FileError(f"{path} cannot be written, since {folder} is not a folder.")
    if not is_device(path) and not os.access(folder, os.W_OK):
        raise FileError(f"{path} cannot be written: no permission in {folder}. Choose another.")


def is_same_file(one: Path, other: Path) -> bool:
    return one.is_file() and other.is_file() and one.samefile(other)


@contextmanager
def open_output(path: Path) -> Iterator[BinaryIO]:
    """Open a file that replaces the old one only on success. A name ending in .gz is zipped."""
    with writing(path, follow_links=True) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as zipped:
                yield cast("BinaryIO", zipped)
        else:
            yield file
