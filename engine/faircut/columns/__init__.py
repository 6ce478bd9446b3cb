"""Column kinds, inferring a schema, and turning cells into numbers and back.

The rest of the engine imports from here, and not from the modules inside.
"""

from faircut.columns.axis import LIMIT
from faircut.columns.cells import Array, Cells, Rows, as_coded
from faircut.columns.column import (
    FEATURE,
    FREE_TEXT,
    IDENTIFIER,
    IGNORED,
    TARGET,
    UNSUPPORTED,
    Column,
    Level,
)
from faircut.columns.fill import Fill, Fills
from faircut.columns.inference import InferredColumn, infer_column
from faircut.columns.inference.notices import LEFT_OUT, Notice
from faircut.columns.kinds import KINDS, codec_for
from faircut.columns.kinds.category import MAX_LEVELS
from faircut.columns.kinds.codec import Codec, EncodedColumn
from faircut.columns.markers import DEFAULT_MARKERS, Markers, read_missing, unwrap
from faircut.columns.schema import Schema, match_names, pick_name
from faircut.columns.status import (
    AMBIGUOUS,
    EMPTY_COLUMN,
    GAP,
    INFINITE,
    KNOWN,
    NO_KNOWN_COLUMNS,
    OUT_OF_RANGE,
    STRAY,
    UNREADABLE,
    UNSEEN_CATEGORY,
    Unreadable,
)
from faircut.columns.text.notation import PLAIN, Notation, agree, learn, write_text

__all__ = [
    "AMBIGUOUS",
    "DEFAULT_MARKERS",
    "EMPTY_COLUMN",
    "FEATURE",
    "FREE_TEXT",
    "GAP",
    "IDENTIFIER",
    "IGNORED",
    "INFINITE",
    "KINDS",
    "KNOWN",
    "LEFT_OUT",
    "LIMIT",
    "MAX_LEVELS",
    "NO_KNOWN_COLUMNS",
    "OUT_OF_RANGE",
    "PLAIN",
    "STRAY",
    "TARGET",
    "UNREADABLE",
    "UNSEEN_CATEGORY",
    "UNSUPPORTED",
    "Array",
    "Cells",
    "Codec",
    "Column",
    "EncodedColumn",
    "Fill",
    "Fills",
    "InferredColumn",
    "Level",
    "Markers",
    "Notation",
    "Notice",
    "Rows",
    "Schema",
    "Unreadable",
    "agree",
    "as_coded",
    "codec_for",
    "infer_column",
    "learn",
    "match_names",
    "pick_name",
    "read_missing",
    "unwrap",
    "write_text",
]
