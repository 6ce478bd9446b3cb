"""The messages of an Arrow stream, measured before any of them is inflated.

A message is its length, a FlatBuffers table (Message.fbs in Arrow's specification) and a body.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

from faircut_app.files.source import BLOCK

FILE_MAGIC = b"ARROW1\0\0"
CONTINUATION = b"\xff\xff\xff\xff"
END = CONTINUATION + bytes(4)

_DICTIONARY, _RECORD_BATCH = 2, 3


@dataclass(frozen=True)
class Message:
    data: bytes
    size: int
    """The bytes that it inflates to, or the values that it claims to hold if those are more."""
    rows: int | None = None
    """None unless it is a batch of records."""
    dictionary: int | None = None
    """The id of the dictionary that it states afresh, if it does."""


@dataclass(frozen=True)
class _FlatBuffer:
    """A FlatBuffers table, whose fields are asked for by their place in its declaration."""

    buffer: bytes
    start: int

    def _read(self, code: str, position: int) -> int:
        if position < 0:
            raise ValueError("an offset points outside its message")
        return int(struct.unpack_from(f"<{code}", self.buffer, position)[0])

    def _find(self, field: int) -> int | None:
        index = self.start - self._read("i", self.start)
        entry = 4 + 2 * field
        offset = self._read("H", index + entry) if entry < self._read("H", index) else 0
        return self.start + offset if offset else None

    def number(self, field: int, code: str) -> int:
        position = self._find(field)
        return 0 if position is None else self._read(code, position)

    def table(self, field: int) -> _FlatBuffer | None:
        position = self._find(field)
        return (
            None
            if position is None
            else _FlatBuffer(self.buffer, position + self._read("I", position))
        )

    def structs(self, field: int, layout: str = "<QQ") -> list[tuple[int, ...]]:
        vector = self.table(field)
        if vector is None:
            return []
        start, count = vector.start + 4, self._read("I", vector.start)
        end = start + struct.calcsize(layout) * count
        return list(struct.iter_unpack(layout, self.buffer[start:end]))


def messages(stream: BinaryIO) -> Iterator[Message]:
    """Raises ValueError or struct.error if the stream is damaged."""
    while prefix := stream.read(4):
        if prefix == CONTINUATION:
            prefix = _exactly(stream, 4)
        [length] = struct.unpack("<I", prefix)
        if not length:
            return
        metadata = _exactly(stream, length)
        message = _root(metadata)
        body = _exactly(stream, message.number(3, "Q"))
        data = b"".join([CONTINUATION, prefix, metadata, body])
        kind, header = message.number(1, "B"), message.table(2)
        if header and kind == _RECORD_BATCH:
            yield Message(
                data, rows=header.number(0, "Q"), size=max(len(data), _inflated(header, body))
            )
        elif header and kind == _DICTIONARY and (batch := header.table(1)):
            replaced = None if header.number(2, "B") else header.number(0, "q")
            yield Message(data, dictionary=replaced, size=max(len(data), _inflated(batch, body)))
        else:
            yield Message(data, size=len(data))


def file_messages(data: bytes) -> Iterator[Message]:
    """The schema, dictionaries and batches of an Arrow file, as its footer lists them."""
    end = len(data) - len(b"sizeARROW1")
    start = end - struct.unpack_from("<I", data, end)[0]
    footer = _root(data[start:end])
    offsets = [block[0] for field in (2, 3) for block in footer.structs(field, "<QI4xQ")]
    schema = data[len(FILE_MAGIC) : min(offsets, default=start)]
    if not schema.startswith(CONTINUATION):  # polars writes it without its length
        schema = CONTINUATION + struct.pack("<I", len(schema)) + schema
    yield from islice(messages(io.BytesIO(schema)), 1)
    stream = io.BytesIO(data)
    for offset in offsets:
        stream.seek(min(offset, len(data)))
        yield from islice(messages(stream), 1)


def _root(buffer: bytes) -> _FlatBuffer:
    return _FlatBuffer(buffer, struct.unpack_from("<I", buffer)[0])


def _exactly(stream: BinaryIO, size: int) -> bytes:
    """Read in blocks, since a damaged length may ask for more than there is memory."""
    blocks = []
    while size > 0:
        blocks.append(stream.read(min(size, 16 * BLOCK)))
        if not blocks[-1]:
            raise ValueError("it is cut off")
        size -= len(blocks[-1])
    return b"".join(blocks)


def _inflated(batch: _FlatBuffer, body: bytes) -> int:
    is_compressed = batch.table(3) is not None
    size = 0
    for offset, length in batch.structs(2):
        if offset + length > len(body):
            raise ValueError("a buffer lies outside its message")
        stated = struct.unpack_from("<q", body, offset)[0] if is_compressed and length else -1
        if stated < -1:
            raise ValueError("a buffer has a negative length")
        size += length if stated == -1 else stated
    return max(size, sum(values for values, _ in batch.structs(1)))
