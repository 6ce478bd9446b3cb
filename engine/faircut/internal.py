"""All that the commands and the service use of the engine. They import nothing else of it.

This is no public interface: both packages ship together, and it may change in any release.
Importing it does not import numba, so `faircut --help` stays quick.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager

from faircut import __version__
from faircut.columns import (
    DEFAULT_MARKERS,
    GAP,
    KINDS,
    Codec,
    Column,
    Fill,
    Fills,
    Markers,
    Rows,
    Schema,
    Unreadable,
    match_names,
    pick_name,
)
from faircut.columns.text import dates
from faircut.columns.text.notation import (
    PLAIN,
    Notation,
    agree,
    learn,
    read_boolean,
    read_number,
    write_text,
)
from faircut.errors import (
    MAX_FAULTS,
    CellError,
    DataError,
    FaircutError,
    Fault,
    ModelFileError,
    OptionError,
    listed,
    quoted,
)
from faircut.filling import WARNING_CODES, Answer, Batch, Flag, RecordFiller
from faircut.forest import METHOD_OF_PRESET, settle
from faircut.forest.contract import MAX_COLUMNS
from faircut.imputer import Imputer
from faircut.options import MAX_SEED, NO_OPTIONS, Options
from faircut.quality.audit import Audit, Auditor
from faircut.quality.evaluation import evaluate
from faircut.resources import usable_cores, usable_memory
from faircut.storage.disk import is_device, replacing, writing
from faircut.tables import ColumnTable
from faircut.training import Notice, Trained, fit

__all__ = [
    "DEFAULT_MARKERS",
    "GAP",
    "KINDS",
    "MAX_COLUMNS",
    "MAX_FAULTS",
    "MAX_SEED",
    "METHOD_OF_PRESET",
    "NO_OPTIONS",
    "PLAIN",
    "WARNING_CODES",
    "Answer",
    "Audit",
    "Auditor",
    "Batch",
    "CellError",
    "Codec",
    "Column",
    "ColumnTable",
    "DataError",
    "FaircutError",
    "Fault",
    "Fill",
    "Fills",
    "Flag",
    "Imputer",
    "Markers",
    "ModelFileError",
    "Notation",
    "Notice",
    "OptionError",
    "Options",
    "RecordFiller",
    "Rows",
    "Schema",
    "Trained",
    "Unreadable",
    "__version__",
    "agree",
    "dates",
    "evaluate",
    "fit",
    "is_device",
    "learn",
    "listed",
    "match_names",
    "on_compile",
    "pick_name",
    "quoted",
    "read_boolean",
    "read_number",
    "replacing",
    "settle",
    "usable_cores",
    "usable_memory",
    "write_text",
    "writing",
]


def on_compile(notify: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `notify` once, when a kernel is first compiled rather than read from the cache."""
    from faircut.forest.simd import jit

    return jit.on_compile(notify)
