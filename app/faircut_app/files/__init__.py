"""Reading and writing users' files, for the commands and for the service's batch route.

A `Source` of bytes is opened as a `TableReader` (`opening`), which gives chunks of rows. Those are
sampled for training (`sampling`), or filled (`filling`) and written (`saving`). What a cell's text
means is the engine's matter.

The rest of the app imports from this module alone. Names that need polars or pyarrow are loaded
when they are first asked for, so that `faircut serve` and `faircut --help` start without them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from faircut_app.files.errors import FileError, Limits, TooLarge
from faircut_app.files.format import Format
from faircut_app.files.formats import MEDIA_TYPES, OUTPUT_FORMATS, format_of_name
from faircut_app.files.options import (
    EmptyRows,
    FillOptions,
    ReadOptions,
    argument,
    is_separator,
    split_markers,
)
from faircut_app.files.output import check_writable, is_same_file
from faircut_app.files.saving import check_output, choose_format, save_table, write_table
from faircut_app.files.source import open_source

if TYPE_CHECKING:
    from faircut_app.files.bodies import read_body, unzip_body, write_records
    from faircut_app.files.filling.filled import FilledChunk
    from faircut_app.files.filling.filler import TableFiller
    from faircut_app.files.filling.scanning import (
        check_columns,
        labels_with_notation,
        markers_by_label,
        scan_table,
    )
    from faircut_app.files.formats.delimited.writer import output_encoding
    from faircut_app.files.opening import open_table
    from faircut_app.files.sampling import take_sample
    from faircut_app.files.tables.chunks import Chunk
    from faircut_app.files.tables.faults import list_rows, locating_faults
    from faircut_app.files.tables.headers import is_unnamed
    from faircut_app.files.tables.notations import detect_notations
    from faircut_app.files.tables.reader import TableReader

_LAZY = {
    "bodies": "read_body unzip_body write_records",
    "filling.filled": "FilledChunk",
    "filling.filler": "TableFiller",
    "filling.scanning": "check_columns labels_with_notation markers_by_label scan_table",
    "formats.delimited.writer": "output_encoding",
    "opening": "open_table",
    "sampling": "take_sample",
    "tables.chunks": "Chunk",
    "tables.faults": "list_rows locating_faults",
    "tables.headers": "is_unnamed",
    "tables.notations": "detect_notations",
    "tables.reader": "TableReader",
}

__all__ = [
    "MEDIA_TYPES", "OUTPUT_FORMATS", "Chunk", "EmptyRows", "FileError", "FillOptions",
    "FilledChunk", "Format", "Limits", "ReadOptions", "TableFiller", "TableReader", "TooLarge",
    "argument", "check_columns", "check_output", "check_writable", "choose_format",
    "detect_notations", "format_of_name", "is_same_file", "is_separator", "is_unnamed",
    "labels_with_notation", "list_rows", "locating_faults", "markers_by_label", "open_source",
    "open_table", "output_encoding", "read_body", "save_table", "scan_table", "split_markers",
    "take_sample", "unzip_body", "write_records", "write_table",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
