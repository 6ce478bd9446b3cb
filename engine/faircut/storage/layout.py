"""The bytes of a model file, as docs/format.md specifies them."""

from __future__ import annotations

import hashlib
import json
import math
import mmap
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.errors import ModelFileError

Buffer = bytes | bytearray | memoryview | mmap.mmap

MAGIC = b"\x89FCF\r\n\x1a\n"  # as in PNG: a transfer that takes it for text changes it
FORMAT = 2  # the one that is written. Every earlier one is still read
BORDER = 64  # bytes in a cache line

_PREFIX = struct.Struct("<8sIIQ")  # magic, format, bytes of the header, bytes of the file
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_DTYPES = frozenset(("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"))
_MAX_DIMENSIONS = 8


@dataclass(frozen=True)
class Contents:
    format: int
    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    """Read-only views of `data`."""
    data: memoryview
    checksum: str


def pack(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> memoryview:
    table, end = {}, 0
    for name, array in arrays.items():
        table[name] = {"dtype": array.dtype.str[1:], "shape": array.shape, "offset": end}
        end = _next_border(end + array.nbytes)
    text = json.dumps({**header, "arrays": table}, separators=(",", ":"), allow_nan=False).encode()
    start = _next_border(_PREFIX.size + len(text))
    data = _aligned(start + end + _CHECKSUM_BYTES)
    _PREFIX.pack_into(data, 0, MAGIC, FORMAT, len(text), len(data))
    data[_PREFIX.size : _PREFIX.size + len(text)] = text
    for name, array in arrays.items():
        _view(data[start:], table[name])[...] = array
    data[-_CHECKSUM_BYTES:] = hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest()
    return data.toreadonly()


def unpack(buffer: Buffer) -> Contents:
    """Verify a file. An error's text completes "... cannot be loaded: "."""
    data = memoryview(buffer).toreadonly()
    version, header_bytes = _read_prefix(data)
    checksum = hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest()
    if checksum != data[-_CHECKSUM_BYTES:]:
        raise ModelFileError("its checksum is wrong, so it has been altered. Copy it again")
    if np.frombuffer(data, np.uint8).ctypes.data % BORDER:
        copy = _aligned(len(data))
        copy[:] = data
        data = copy.toreadonly()
    header_end = _PREFIX.size + header_bytes
    body = data[_next_border(header_end) : -_CHECKSUM_BYTES]
    try:
        header = json.loads(
            bytes(data[_PREFIX.size : header_end]), parse_float=_finite, parse_constant=_finite
        )
        json.dumps(header, ensure_ascii=False).encode()  # refuses lone surrogates
        arrays = {name: _view(body, entry) for name, entry in header.pop("arrays").items()}
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        RecursionError,
        OverflowError,
    ) as error:
        raise ModelFileError("its header is malformed. Train it again") from error
    return Contents(version, header, arrays, data, checksum.hex())


def _read_prefix(data: memoryview) -> tuple[int, int]:
    """The file's format, and the length of its header."""
    if not data.nbytes:
        raise ModelFileError("it is empty. Copy or train it again")
    if not MAGIC.startswith(data[: len(MAGIC)].tobytes()):
        raise ModelFileError("it is not a faircut model. Training makes one from a table")
    if len(data) < _PREFIX.size + _CHECKSUM_BYTES:
        raise ModelFileError("it is cut off. Copy it again")
    _, version, header_bytes, file_bytes = _PREFIX.unpack_from(data)
    if not 1 <= version <= FORMAT:
        advice = "Upgrade faircut" if version > FORMAT else "Copy it again"
        raise ModelFileError(
            f"it has format {version}, and this release reads 1 to {FORMAT}. {advice}"
        )
    if len(data) != file_bytes:
        fault = "cut off" if len(data) < file_bytes else "too long"
        raise ModelFileError(
            f"it is {fault}, with {len(data):,} bytes in place of {file_bytes:,}. Copy it again"
        )
    return version, header_bytes


def _finite(text: str) -> float:
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(text)
    return number


def _view(body: memoryview, entry: Mapping[str, Any]) -> NDArray[Any]:
    dtype, shape, offset = entry["dtype"], tuple(entry["shape"]), entry["offset"]
    if dtype not in _DTYPES or len(shape) > _MAX_DIMENSIONS or offset % BORDER:
        raise ValueError(entry)
    if not all(type(count) is int and count >= 0 for count in (*shape, offset)):
        raise ValueError(entry)
    return np.frombuffer(body, f"<{dtype}", math.prod(shape), offset).reshape(shape)


def _next_border(offset: int) -> int:
    return -(-offset // BORDER) * BORDER


def _aligned(size: int) -> memoryview:
    """Allocate zeros that start on a cache line, as a mapped file does."""
    room = np.zeros(size + BORDER, np.uint8)
    skip = -room.ctypes.data % BORDER
    return room[skip : skip + size].data
