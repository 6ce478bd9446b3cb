"""A table's rows for training or evaluation: all, or an even sample as they stream by."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.internal import usable_memory
from faircut_app.files.errors import FileError
from faircut_app.files.tables.chunks import Chunk
from faircut_app.files.tables.headers import is_unnamed
from faircut_app.files.tables.reader import TableReader

_STREAM = 0x5A3F1E  # users make gaps and splits with default_rng(0), which a sample must not follow
_SLACK = 1.25  # rows are let in up to this many times the sample's size before some are dropped
_FIXED_BYTES = 500_000_000  # the interpreter, its libraries and a forest's working memory
_CELL_BYTES = 48  # a cell as it was read, its encoded value, and the forest's copies of that
_TEXT_COPIES = 6  # of a long text, while its column's kind is worked out
_FEWEST_ROWS = 1_000


class _Candidates(NamedTuple):
    """Rows that may end up in the sample, each with a random key. The lowest keys are taken."""

    chunk: Chunk
    keys: NDArray[np.float64]

    def up_to(self, threshold: float) -> _Candidates:
        kept = np.flatnonzero(self.keys <= threshold)
        return _Candidates(self.chunk.for_sample(kept), self.keys[kept])


def take_sample(
    reader: TableReader, most: int | None, seed: int, progress: Callable[[float], None]
) -> Chunk:
    """Return at most `most` rows, or as many as fit in memory, in order and without empty ones.

    Which rows are taken depends on the seed and their positions alone, not on the format.
    """
    random = np.random.default_rng([seed, _STREAM])
    reason = "." if most else ", since more would not fit in memory. See --max-rows."
    held: list[_Candidates] = []
    total = 0
    threshold = 1.0
    for chunk in reader.chunks():
        chunk = chunk.without_empty_rows()
        if not len(chunk):
            continue
        most = most or _rows_that_fit(chunk)
        total += len(chunk)
        held.append(_Candidates(chunk, random.random(len(chunk))).up_to(threshold))
        if sum(len(part.keys) for part in held) > _SLACK * most:
            threshold = _keep_lowest(held, most)
        progress(reader.progress)
    if not most or not held:
        raise FileError(f"{reader.name} has no rows of data.")
    _keep_lowest(held, most)
    sample = held[0].chunk.join([part.chunk for part in held])
    if len(sample) < total:
        reader.note(
            f"{len(sample):,} of its {total:,} rows were taken, at random from all of the file"
            + reason
        )
    return _without_unnamed(reader, sample)


def _rows_that_fit(chunk: Chunk) -> int:
    """Estimate how many rows fit in memory, from the number of columns and any long texts."""
    per_row = max(_CELL_BYTES * len(chunk.labels), _TEXT_COPIES * chunk.size / len(chunk))
    return max(_FEWEST_ROWS, int((usable_memory() - _FIXED_BYTES) / per_row))


def _keep_lowest(held: list[_Candidates], most: int) -> float:
    """Drop all but the rows with the lowest keys, and return the highest key that is left."""
    keys = np.concatenate([part.keys for part in held])
    threshold = float(np.partition(keys, most - 1)[most - 1]) if len(keys) > most else 1.0
    # One at a time, so that each is freed before the next is copied.
    for at, part in enumerate(held):
        held[at] = part.up_to(threshold)
    return threshold


def _without_unnamed(reader: TableReader, sample: Chunk) -> Chunk:
    """Leave out the columns without a name, since they cannot be found again in a record."""
    named = [label for label in sample.labels if not is_unnamed(label)]
    if not named:
        raise FileError(f"{reader.name} has no column with a name. Give its columns names.")
    for number, label in enumerate(sample.labels, 1):
        if is_unnamed(label) and not sample.is_blank(label):
            reader.note(f"Column {number} has no name, like an index, and is left out.")
    return sample.select(named)
