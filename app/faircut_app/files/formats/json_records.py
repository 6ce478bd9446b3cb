"""Reading and writing JSON Lines and JSON arrays, a record at a time."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any, BinaryIO, TextIO

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats import FORMATS
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import BLOCK, Source
from faircut_app.files.tables.chunks import Chunk, Record, rows_in_chunk
from faircut_app.files.tables.encodings import find_encoding
from faircut_app.files.tables.reader import TableReader
from faircut_app.files.tables.values import JsonNumber, chunk_of, to_json

_SPACE = re.compile(r"[\s\x1e\ufeff]*")
_OPEN_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+', re.DOTALL)
_CUT_SHORT = 16  # an error this near the end of what has been read may be a token cut in two
_SHORT_INTEGER = 18  # digits that 64 bits always hold
_SHAPE = 'Each record must be an object, such as {"LOAN": 1100}.'


class JsonReader(TableReader):
    unit = "record"

    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        self._encoding = find_encoding(source, options, self.note)
        with self._encoding.open(source) as text:
            is_array = _Scanner(text, self.name).peek() == "["
        self.format = FORMATS["json" if is_array else "jsonl"]

    def _read(self) -> Iterator[Chunk]:
        labels: dict[str, None] = {}
        records: list[Record] = []
        first = 1
        fullest = 0
        for number, record in enumerate(self._records(), 1):
            if not isinstance(record, dict):
                raise FileError(f"{self.name}, record {number} is not an object. {_SHAPE}")
            if len(record) > fullest:  # some writers omit gaps, so it shows the columns' order best
                labels = dict.fromkeys(record) | labels
                fullest = len(record)
            elif not record.keys() <= labels.keys():
                labels |= dict.fromkeys(record)
            self.options.limits.check_shape(number, len(labels))
            if len(records) >= rows_in_chunk(4 * len(labels)):  # Python's objects are large
                yield self._chunk(records, labels, first)
                records = []
                first = number
            records.append(record)
        yield self._chunk(records, labels, first)

    def _chunk(self, records: list[Record], labels: dict[str, None], first: int) -> Chunk:
        try:
            return chunk_of(records, labels, range(first, first + len(records)))
        except (UnicodeEncodeError, FileError) as error:
            raise FileError(
                f"{self.name}, from record {first} on: a value holds half of a surrogate pair, "
                "or is nested too deeply. Mend or remove it."
            ) from error

    def _records(self) -> Iterator[Any]:
        with self._encoding.open(self.source) as text:
            scanner = _Scanner(text, self.name)
            if self.format is FORMATS["json"]:
                yield from scanner.array()
                return
            values = scanner.sequence()
            first = list(islice(values, 2))
            yield from self._unwrapped(first[0]) if len(first) == 1 else chain(first, values)

    def _unwrapped(self, only: Any) -> list[Any]:
        """A file with one object is one record, or a wrapper such as {"records": [...]}."""
        inner = list(only.values()) if isinstance(only, dict) else []
        if not inner or not all(isinstance(value, dict | list) for value in inner):
            return [only]
        if len(inner) == 1 and isinstance(inner[0], list):
            return inner[0]
        raise FileError(
            f"{self.name} is one object of nested values, not a list of records. Save it as an "
            'array of objects (in pandas, orient="records").'
        )


def write_json(
    chunks: Iterable[FilledChunk], stream: BinaryIO, format: Format, reader: TableReader | None
) -> None:
    as_array = format is FORMATS["json"]
    as_given = reader is None or isinstance(reader, JsonReader)
    before = b"[\n"
    for filled in chunks:
        lines = list(map(to_json, filled.records(as_json=True, as_given=as_given)))
        if lines and as_array:
            stream.write(before + b",\n".join(lines))
            before = b",\n"
        elif lines:
            stream.write(b"\n".join([*lines, b""]))
    if as_array:
        stream.write(b"[]\n" if before == b"[\n" else b"\n]\n")


@lru_cache(maxsize=4096)
def _integer(text: str) -> int | JsonNumber:
    """Python's own integers are the quickest to write, where they give back the same text."""
    return int(text) if len(text) <= _SHORT_INTEGER and text != "-0" else JsonNumber(text)


class _Scanner:
    """Takes one JSON value after another from a text of any length."""

    def __init__(self, text: TextIO, name: str) -> None:
        self._text = text
        self._name = name
        self._buffer = ""
        self._at = 0
        self._lines_before = 0
        self._decoder = json.JSONDecoder(
            parse_float=JsonNumber,
            parse_int=_integer,
            parse_constant=lambda word: None if word == "NaN" else word,
            object_pairs_hook=self._object,
        )

    def sequence(self) -> Iterator[Any]:
        while self.peek():
            yield self._value()

    def array(self) -> Iterator[Any]:
        self._take("[")
        while self.peek() != "]":
            yield self._value()
            if self.peek() != "]":
                self._take(",")
        self._take("]")
        if self.peek():
            raise self._fault(self._at, f"more follows the array. {_SHAPE[:-1]}")

    def peek(self) -> str:
        """Return the next character that is not a space, or nothing at the end."""
        while True:
            self._at = _SPACE.match(self._buffer, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._buffer) or not self._read_on():
                return self._buffer[self._at : self._at + 1]

    def _take(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._fault(self._at, f"not valid JSON (expecting '{mark}' or ']')")
        self._at += 1

    def _value(self) -> Any:
        while True:
            try:
                value, self._at = self._decoder.raw_decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                unfinished = _OPEN_STRING.fullmatch(self._buffer, error.pos)
                if (unfinished or error.pos > len(self._buffer) - _CUT_SHORT) and self._read_on():
                    continue
                cause = error.msg.removesuffix(" at").removesuffix(" starting").lower()
                raise self._fault(error.pos, f"not valid JSON ({cause})") from None
            except RecursionError:
                raise self._fault(self._at, "a value is nested too deeply") from None
            return value

    def _read_on(self) -> bool:
        more = self._text.read(max(BLOCK, len(self._buffer) - self._at))
        if more:
            self._lines_before += self._buffer.count("\n", 0, self._at)
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)

    def _object(self, pairs: list[tuple[str, Any]]) -> Record:
        record = dict(pairs)
        if len(record) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise self._fault(self._at, f"the key {quoted(key)} stands twice in one object")
        return record

    def _fault(self, position: int, cause: str) -> FileError:
        line = self._lines_before + self._buffer.count("\n", 0, position) + 1
        return FileError(f"{self._name}, line {line}: {cause}.")
