"""A folder of Parquet files, as Spark and Hive write a table.

A subfolder such as `year=2024` gives all rows below it that value in a partition column.
"""

from __future__ import annotations

import os
import re
import shutil
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from itertools import accumulate, groupby
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from faircut.internal import OptionError
from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats.arrow.parquet import (
    ParquetReader,
    read_schema,
    storable,
    write_tables,
)
from faircut_app.files.formats.arrow.schemas import conform, widen, with_true_metadata
from faircut_app.files.formats.arrow.spool import spooling
from faircut_app.files.options import ReadOptions
from faircut_app.files.output import check_parent
from faircut_app.files.source import Source
from faircut_app.files.tables.headers import refuse_repeats
from faircut_app.files.tables.reader import TableReader

_NULL = "__HIVE_DEFAULT_PARTITION__"
_ESCAPED = re.compile(r"""[\x00-\x1f"#%'*/:=?\\\x7f{\[\]^]""")  # the characters that Hive escapes
_OWN_PART = re.compile(r"part-\d+-faircut\.parquet")
_BOOKKEEPING = re.compile(r"_SUCCESS|_(common_)?metadata|\..*\.crc|_(started|committed)_\d+")
# These keep deleted and outdated rows in their folders, and list the live files in a log.
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_PARTITION_TYPES = (
    (r"0|-?[1-9]\d*", pa.int32()),
    (r"0|-?[1-9]\d*", pa.int64()),
    (r"-?(0|[1-9]\d*)\.\d+", pa.float64()),
    (r"\d{4}-\d\d-\d\d", pa.date32()),
    (r"true|false", pa.bool_()),
)


class FolderReader(ParquetReader):
    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        self.parts = _find_parts(source.path)
        """The files, relative to the folder."""
        schemas, rows = [], []
        for part in self.parts:
            with self._reporting_damage(str(source.path / part)):
                rows.append(self._inspect(source.path / part))
                schemas.append(read_schema(source.path / part))
                refuse_repeats(schemas[-1].names, str(source.path / part))
        self.rows = sum(rows)
        self._last_rows = list(accumulate(rows))
        stored = reduce(widen, schemas)
        for name in self._nanoseconds:
            at = stored.get_field_index(name)
            stored = stored.set(at, stored.field(at).with_type(pa.timestamp("ns")))
        partitions = [_partition_of(part) for part in self.parts]
        self.partitions = {
            name: _typed([partition.get(name) for partition in partitions])
            for name in dict.fromkeys(name for partition in partitions for name in partition)
            if name not in stored.names
        }
        """Each file's value of the columns that only the subfolders' names hold."""
        fields = [pa.field(name, values.type) for name, values in self.partitions.items()]
        self.schema = pa.schema([*stored, *fields], stored.metadata)

    def folder_of(self, row: int) -> Path:
        """Return the subfolder of the row with this number."""
        return self.parts[bisect_left(self._last_rows, row)].parent

    def _tables(self) -> Iterator[pa.Table]:
        for number, part in enumerate(self.parts):
            self.source.progress = number / len(self.parts)
            with self._reporting_damage(str(self.source.path / part)):
                for table in self._tables_of(self.source.path / part):
                    for name, values in self.partitions.items():
                        table = table.append_column(name, pa.repeat(values[number], len(table)))
                    yield conform(table, self.schema)


def _find_parts(folder: Path) -> list[Path]:
    for pattern, kind in _TABLE_LOGS.items():
        if any(folder.glob(pattern)):
            raise FileError(
                f"{folder} is a table of {kind}, whose files may hold deleted rows. Export it as "
                "plain Parquet."
            )
    parts = [file for file in _files(folder) if not any(map(_is_hidden, file.parts))]
    for part in parts:
        with (folder / part).open("rb") as file:
            if file.read(4) != b"PAR1":
                raise FileError(
                    f"{folder} is a folder, but {part} in it is not Parquet. Name one file in it, "
                    "or move out the files that are no part of the table."
                )
    if not parts:
        raise FileError(f"{folder} is a folder without Parquet files. Name a file instead.")
    return parts


def _files(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise error

    tree = os.walk(folder, onerror=fail, followlinks=True)
    return sorted(Path(top, name).relative_to(folder) for top, _, names in tree for name in names)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _partition_of(part: Path) -> dict[str, str | None]:
    pairs = (name.split("=", 1) for name in part.parent.parts if "=" in name)
    return {unquote(name): None if text == _NULL else unquote(text) for name, text in pairs}


def _typed(texts: list[str | None]) -> pa.Array:
    """Give a partition column the first type that all its values spell. Codes like 01 are text."""
    array = pa.array(texts, pa.string())
    for pattern, dtype in _PARTITION_TYPES if any(texts) else ():
        if all(text is None or re.fullmatch(pattern, text) for text in texts):
            with suppress(pa.ArrowInvalid):
                return array.cast(dtype)
    return array


def check_replaceable(output: Path, source: Path) -> None:
    """Refuse a folder that holds more than the input or an earlier output: it is replaced whole."""
    is_input = output.resolve() == source.resolve()
    if not is_input and source.resolve() in output.resolve().parents:
        raise OptionError(f"-o {output} lies inside the input. Name a folder outside it.")
    check_parent(output)
    for file in _files(output) if output.is_dir() else ():
        is_part = is_input and not any(map(_is_hidden, file.parts))
        if not (is_part or _OWN_PART.fullmatch(file.name) or _BOOKKEEPING.fullmatch(file.name)):
            raise OptionError(
                f"-o {output} is a folder that holds other files, such as {file}, which would be "
                "lost. Name a new folder."
            )


def write_folder(chunks: Iterable[FilledChunk], output: Path, reader: TableReader) -> None:
    """Write each row to the subfolder that it came from, unless its partition was filled."""
    assert isinstance(reader, FolderReader)
    folders: list[Path] = []

    def tables() -> Iterator[pa.Table]:
        for filled in chunks:
            for folder, table in _by_folder(filled, reader):
                folders.append(folder)
                yield storable(table.drop_columns(list(reader.partitions)))

    with spooling(tables(), reader.format) as spool, _replacing(output.resolve()) as root:
        stored = [field for field in reader.schema if field.name not in reader.partitions]
        schema = with_true_metadata(spool.schema, pa.schema(stored, reader.schema.metadata))
        runs = groupby(zip(folders, spool, strict=True), lambda pair: pair[0])
        for number, (folder, run) in enumerate(runs):
            (root / folder).mkdir(parents=True, exist_ok=True)
            with (root / folder / f"part-{number:05}-faircut.parquet").open("xb") as file:
                write_tables((table for _, table in run), schema, file, reader)
                file.flush()
                os.fsync(file.fileno())
        (root / "_SUCCESS").touch()


def _by_folder(filled: FilledChunk, reader: FolderReader) -> Iterator[tuple[Path, pa.Table]]:
    chunk = filled.chunk
    if not len(chunk):
        if not reader.rows:  # an empty table keeps one file, for its schema
            yield reader.parts[0].parent, chunk.cells
        return
    home = reader.folder_of(int(chunk.rows[0]))  # a chunk never spans two files
    keys = [name for name in _partition_of(home / "part") if name in filled.changed]
    keys += [name for name in reader.partitions if name in filled.changed and name not in keys]
    if not keys:
        yield home, chunk.cells
        return
    groups: dict[tuple[str | None, ...], list[int]] = {}
    for at, values in enumerate(zip(*map(filled.texts, keys), strict=True)):
        groups.setdefault(values, []).append(at)
    for values, positions in groups.items():
        folder = _moved(home, dict(zip(keys, values, strict=True)))
        yield folder, chunk.take(np.array(positions)).cells


def _moved(folder: Path, values: Mapping[str, str | None]) -> Path:
    """Return a subfolder with other values for some of its partition columns."""
    names: dict[str | int, str] = {}
    for at, name in enumerate(folder.parts):
        key, is_partition, _ = name.partition("=")
        names[unquote(key) if is_partition else at] = name
    for key, text in values.items():
        names[key] = f"{_escape(key)}={_escape(text) if text else _NULL}"
    return Path(*names.values())


def _escape(text: str) -> str:
    return _ESCAPED.sub(lambda mark: f"%{ord(mark[0]):02X}", text)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Give a new folder, which takes the place of `path` only once it is complete."""
    partial = path.with_name(f".faircut-{os.urandom(6).hex()}.partial")
    old = partial.with_suffix(".old")
    try:
        partial.mkdir(parents=True)
        yield partial
        if path.exists():
            shutil.copymode(path, partial)
            path.rename(old)
        partial.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in (partial, old):
            shutil.rmtree(leftover, ignore_errors=True)
