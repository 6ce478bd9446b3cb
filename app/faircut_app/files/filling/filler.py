"""Filling a file's chunks, and adding the columns that say what was filled and how sure it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from faircut.internal import (
    PLAIN,
    Answer,
    Batch,
    Fills,
    Imputer,
    match_names,
    pick_name,
    quoted,
    write_text,
)
from faircut_app.files.errors import FileError
from faircut_app.files.filling.decoding import TextDecoder
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.filling.scanning import Scan, markers_by_label
from faircut_app.files.options import FillOptions
from faircut_app.files.tables.chunks import Chunk, rows_in_chunk
from faircut_app.files.tables.faults import locating_faults

_DRAW_LABEL = "draw"
_DRAWN_CHUNKS = 2  # each draw has a cost of its own, which a longer chunk shares out

Columns = Iterable[tuple[str, Any]]
"""Labels, each with a column of the chunk's own type or a NumPy array."""


class WarningCount(NamedTuple):
    """How many cells of a column have a warning, and the row number of the first."""

    cells: int
    first_row: int


class TableFiller:
    """Fills one scanned file, and counts what it has done."""

    def __init__(self, imputer: Imputer, scan: Scan, options: FillOptions) -> None:
        self.scan = scan
        self._imputer = imputer
        self._options = options
        schema = imputer.schema
        found = match_names(schema.names, scan.labels)
        asked = schema.select(options.engine.columns)
        self._labels = {
            name: str(found.get(name, name)) for name in schema.feature_names if name in asked
        }
        """The label in the output of each column that is filled."""
        self.absent = [name for name in self._labels if name not in found]
        """The columns that are filled although the file lacks them."""
        self._markers = markers_by_label(options.missing, schema, scan.labels)
        self._probable = [
            pick_name(schema.feature_names, label, "--probabilities")
            for label in options.probabilities
        ]
        marks = Counter(notation.decimal for notation in scan.notations.values())
        self._notation = replace(PLAIN, decimal="," if marks[","] > marks["."] else None)
        self.decoders = {
            str(label): TextDecoder(schema.codecs[name], scan.notations.get(label, self._notation))
            for name, label in {**found, **self._labels}.items()
            if name in schema.codecs
        }
        self.filled_cells = 0
        self.filled_rows = 0
        self.warnings: dict[tuple[str, str], WarningCount] = {}
        """By the warning's code and its column."""

    def chunks(self) -> Iterator[FilledChunk]:
        """Fill the whole file. A cell that cannot be read is reported with its row."""
        reader, markers = self.scan.reader, self._options.missing
        for chunk in self._short_chunks():
            with locating_faults(reader, chunk.rows, markers, self.filled_rows):
                filled, _, _ = self.fill(chunk)
            yield filled

    def fill(self, chunk: Chunk) -> tuple[FilledChunk, Batch, Answer]:
        """Fill the next chunk. The engine's view of it and its answer are returned as well."""
        if not chunk.is_typed:  # so that an absent column is spelled as the others are
            chunk = chunk.select([*self.scan.labels, *self.absent])
        marked = chunk.with_gaps(self._markers)
        batch = Batch(
            self._imputer,
            marked.cells,
            notations={label: decoder.notation for label, decoder in self.decoders.items()},
            options=self._options.engine,
            first_row=self.filled_rows,
            threads=self._options.threads,
        )
        answer = batch.predict(self._probable)
        self._count(chunk, answer)
        # A typed column that is not filled keeps its markers, as its text would in a CSV file.
        unfilled = chunk if chunk.is_typed else marked
        added = [*self._marks(chunk, answer), *self._bounds(batch, answer), *_probabilities(answer)]
        if not answer.draws:
            return self._patched(unfilled, batch, answer.fills, added), batch, answer
        draws = [
            self._patched(unfilled, batch, fills, [*added, (_DRAW_LABEL, np.full(len(chunk), at))])
            for at, fills in enumerate(answer.draws, 1)
        ]
        return FilledChunk.interleave(draws), batch, answer

    def _short_chunks(self) -> Iterator[Chunk]:
        """Draws multiply the rows, so with them a chunk is cut to keep its size."""
        for chunk in self.scan.chunks():
            drawn = len(chunk) * (self._options.engine.draws or 0)
            parts = min(len(chunk), drawn // rows_in_chunk(len(chunk.labels)) // _DRAWN_CHUNKS)
            if parts > 1:
                yield from map(chunk.take, np.array_split(np.arange(len(chunk)), parts))
            else:
                yield chunk

    def _patched(self, chunk: Chunk, batch: Batch, fills: Fills, added: Columns) -> FilledChunk:
        table = batch.table(fills)
        changed = {str(fill.label): fill.rows for fill in fills.values() if len(fill.rows)}
        columns = {label: table[label] for label in [*self.absent, *changed]}
        taken = {*chunk.labels, *columns}
        for label, column in added:
            if label in taken:
                raise FileError(
                    f"{self.scan.reader.name} already has a column {quoted(label)}, which would "
                    "be added. Rename or remove it."
                )
            taken.add(label)
            columns[label] = column
        return FilledChunk(
            chunk.with_columns(columns),
            changed,
            frozenset(label for label, _ in added),
            {} if chunk.is_typed else self.decoders,
            self._notation,
        )

    def _count(self, chunk: Chunk, answer: Answer) -> None:
        self.filled_cells += sum(len(fill.rows) for fill in answer.fills.values())
        for column, code, rows in answer.flags:
            first_row = int(chunk.rows[rows[0] - self.filled_rows])
            before = self.warnings.get((code, column), WarningCount(0, first_row))
            self.warnings[code, column] = before._replace(cells=before.cells + len(rows))
        self.filled_rows += len(chunk)

    def _marks(self, chunk: Chunk, answer: Answer) -> Columns:
        for name, label in self._labels.items() if self._options.mark else ():
            marks = np.zeros(len(chunk), bool)
            if name in answer.fills:
                marks[answer.fills[name].rows] = True
            yield f"{label}_imputed", marks

    def _bounds(self, batch: Batch, answer: Answer) -> Columns:
        """Give the ends of intervals. Both ends of a known value are that value."""
        if self._options.engine.interval is None:
            return
        ends = {"lower": batch.table(answer.lower), "upper": batch.table(answer.upper)}
        for label in self._labels.values():
            if self.decoders[label].codec.is_ordered:
                for end, table in ends.items():
                    self.decoders[f"{label}_{end}"] = self.decoders[label]
                    yield f"{label}_{end}", table[label]


def _probabilities(answer: Answer) -> Columns:
    for name, (levels, probabilities) in answer.probabilities.items():
        for level, column in zip(levels, probabilities.T, strict=True):
            yield f"{name}={write_text(level, PLAIN)}", np.ascontiguousarray(column)
