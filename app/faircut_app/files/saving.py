"""Choosing the format of a filled table, and writing it to a file, a folder or a stream."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from faircut.internal import OptionError, is_device
from faircut_app.files.format import Format
from faircut_app.files.formats import FORMATS, format_of_name
from faircut_app.files.output import check_writable, is_same_file, open_output

if TYPE_CHECKING:
    from faircut_app.files.filling.filled import FilledChunk
    from faircut_app.files.tables.reader import TableReader


def choose_format(reader: TableReader, output: Path | None, asked: str | None) -> Format:
    """Return the format that was asked for, else that of the suffix, else the input's.

    Standard output gets text unless another format is asked for, and Arrow as a stream.
    """
    named = None if output is None else format_of_name(output.name)
    if asked:
        format = FORMATS[asked]
    elif output is None:
        format = reader.format if reader.format.is_text else FORMATS["csv"]
    elif named and not named.writer:
        raise OptionError(
            f"{output.suffix} cannot be written. Name a file that ends in .{named.substitute}."
        )
    elif named and named is not format_of_name(reader.name):
        format = named
    else:
        format = reader.format if reader.format.writer else FORMATS[reader.format.substitute]
    if format.name == "arrow" and (output is None or named is FORMATS["arrows"]):
        return FORMATS["arrows"]
    if format.name in ("parquet", "folder"):
        may_be_folder = output and not (output.is_file() or is_device(output) or _is_zipped(output))
        return FORMATS["folder" if reader.source.is_folder and may_be_folder else "parquet"]
    return format


def check_output(output: Path, format: Format, reader: TableReader) -> None:
    """Refuse, before any work is done, an output that cannot be written or would destroy data."""
    if format is FORMATS["folder"]:
        from faircut_app.files.formats.arrow.folders import check_replaceable

        check_replaceable(output, reader.source.path)
        return
    check_writable(output)
    if is_same_file(output, reader.source.path) and (
        reader.holds_more() or not reader.format.writer
    ):
        lost = "labels" if not reader.format.writer else "other sheets or its formulas"
        raise OptionError(f"-o {output} would lose the input's {lost}. Name another file.")


def save_table(
    chunks: Iterable[FilledChunk], output: Path, format: Format, reader: TableReader
) -> None:
    """Write a file or a folder. What stands at `output` is replaced only on success."""
    if format is FORMATS["folder"]:
        from faircut_app.files.formats.arrow.folders import write_folder

        write_folder(chunks, output, reader)
        return
    with open_output(output) as stream:
        write_table(chunks, stream, format, reader)


def write_table(
    chunks: Iterable[FilledChunk], stream: BinaryIO, format: Format, reader: TableReader | None
) -> None:
    """Write at least one chunk to a stream. `reader` is the file that they came from, if any."""
    format.load_writer()(chunks, stream, format, reader)
    stream.flush()


def _is_zipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"
