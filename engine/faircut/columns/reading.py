"""Moved to `Codec.read_column`."""

from faircut.columns.cells import Cells
from faircut.columns.kinds.codec import Codec, EncodedColumn
from faircut.columns.notation import Notation

__all__ = ["EncodedColumn", "Reading", "read_column"]

Reading = EncodedColumn


def read_column(codec: Codec, cells: Cells, notation: Notation) -> EncodedColumn:
    return codec.read_column(cells, notation)
