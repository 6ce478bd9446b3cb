"""Holding a request's Arrow body to its limits, before it can use much memory.

A few bytes of Arrow can stand for gigabytes: buffers are compressed, nulls take no room, and many
cells may point at one text. pyarrow does not tell a message's sizes before it inflates it, so they
are read here from its FlatBuffers table (Message.fbs and File.fbs in Arrow's specification).
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

from faircut_app.files.errors import Limits

# The places of fields in their tables.
_FOOTER_DICTIONARIES, _FOOTER_BATCHES = 2, 3
_MESSAGE_HEADER = 2
_DICTIONARY_ID, _DICTIONARY_BATCH, _DICTIONARY_IS_DELTA = 0, 1, 2
_BATCH_ROWS, _BATCH_NODES, _BATCH_BUFFERS, _BATCH_COMPRESSION = 0, 1, 2, 3

_OLD_COMPRESSION = b"experimental_compression"  # how releases before Arrow 1.0 marked it
_DICTIONARY_REUSE = 32  # each batch checks its dictionaries again, which counts for this much less
_VIEW_WORDS = 4  # a string view is four 32-bit words, and the first is its length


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


def check_messages(data: bytes, is_file: bool, limits: Limits) -> None:
    """Refuse a body by the rows and the bytes that its messages claim, without inflating any."""
    rows = size = 0
    dictionaries: Counter[int] = Counter()
    for message in _file_messages(data) if is_file else pa.ipc.MessageReader.open_stream(data):
        metadata = message.metadata.to_pybytes()
        header = _root(metadata).table(_MESSAGE_HEADER)
        if header and message.type == "record batch":
            rows += header.number(_BATCH_ROWS, "Q")
            size += _inflated(header, message) + dictionaries.total() // _DICTIONARY_REUSE
        elif header and message.type == "dictionary" and (batch := header.table(_DICTIONARY_BATCH)):
            key = header.number(_DICTIONARY_ID, "q")
            before = dictionaries[key] if header.number(_DICTIONARY_IS_DELTA, "B") else 0
            dictionaries[key] = before + _inflated(batch, message)
            size += dictionaries[key]
        limits.check_shape(rows, 0)
        limits.check_size(size)


def _file_messages(data: bytes) -> Iterator[pa.Message]:
    """Give the dictionaries and batches of an Arrow file, as its footer lists them."""
    end = len(data) - len(b"sizeARROW1")
    footer = _root(data[end - struct.unpack_from("<I", data, end)[0] : end])
    for field in (_FOOTER_DICTIONARIES, _FOOTER_BATCHES):
        for offset, _, _ in footer.structs(field, "<QI4xQ"):
            try:
                yield pa.ipc.read_message(pa.py_buffer(memoryview(data)[offset:]))
            except EOFError:
                raise ValueError("its footer points past its end") from None


def _root(buffer: bytes) -> _FlatBuffer:
    return _FlatBuffer(buffer, struct.unpack_from("<I", buffer)[0])


def _inflated(batch: _FlatBuffer, message: pa.Message) -> int:
    """Return the bytes that a batch inflates to, or the values that it claims if those are more."""
    body = message.body or b""
    is_compressed = batch.table(_BATCH_COMPRESSION) is not None or _OLD_COMPRESSION in batch.buffer
    size = 0
    for offset, length in batch.structs(_BATCH_BUFFERS):
        if offset + length > len(body):
            raise ValueError("a buffer lies outside its message")
        stated = struct.unpack_from("<q", body, offset)[0] if is_compressed and length else -1
        if stated < -1:
            raise ValueError("a buffer has a negative length")
        size += length if stated == -1 else stated
    values = sum(length for length, _ in batch.structs(_BATCH_NODES))
    return max(size, values, len(batch.buffer) + len(body))


def expanded_size(table: pa.Table) -> int:
    """Return about how many bytes a table's texts and lists take once each cell is spelled out."""
    columns = (column for column in table.columns if not types.is_primitive(column.type))
    return int(sum(_cell_sizes(part).sum() for column in columns for part in column.chunks))


def _cell_sizes(array: pa.Array) -> NDArray[np.float64]:
    dtype = array.type
    if not len(array):
        return np.zeros(0)
    if isinstance(dtype, pa.BaseExtensionType):
        return _cell_sizes(array.storage)
    if types.is_dictionary(dtype):
        sizes = np.append(_cell_sizes(array.dictionary), 0)
        return np.asarray(sizes[array.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    if types.is_run_end_encoded(dtype):
        runs = np.searchsorted(array.run_ends, np.arange(len(array)) + array.offset, "right")
        return np.asarray(_cell_sizes(array.values)[runs])
    if types.is_struct(dtype):
        fields = (len(field.name) + _cell_sizes(array.field(at)) for at, field in enumerate(dtype))
        return sum(fields, np.ones(len(array)))
    if types.is_union(dtype):
        most = max(_cell_sizes(array.field(at)).max(initial=0) for at in range(dtype.num_fields))
        return np.full(len(array), most)
    if types.is_nested(dtype):
        return _list_sizes(array)
    if dtype in (pa.string_view(), pa.binary_view()):
        words = np.frombuffer(
            array.buffers()[1], np.uint32, _VIEW_WORDS * (array.offset + len(array))
        )
        return words[_VIEW_WORDS * array.offset :: _VIEW_WORDS].astype(np.float64)
    if dtype in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return np.asarray(pc.binary_length(array).fill_null(0), np.float64)
    return np.full(len(array), dtype.byte_width if types.is_fixed_size_binary(dtype) else 1.0)


def _list_sizes(array: pa.Array) -> NDArray[np.float64]:
    before = np.concatenate([[0], np.cumsum(_cell_sizes(array.values) + 1)])
    if types.is_fixed_size_list(array.type):
        starts = (np.arange(len(array)) + array.offset) * array.type.list_size
        ends = starts + array.type.list_size
    elif hasattr(array, "sizes"):  # a list view
        starts = array.offsets.to_numpy()
        ends = starts + array.sizes.to_numpy()
    else:
        offsets = array.offsets.to_numpy()
        starts, ends = offsets[:-1], offsets[1:]
    return np.asarray(before.take(ends, mode="clip") - before.take(starts, mode="clip"))
