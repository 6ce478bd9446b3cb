"""Filling a file's chunks, and the columns that say what was filled and how sure it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from faircut.internal import (
    PLAIN,
    Batch,
    Fills,
    Flag,
    Imputer,
    match_names,
    pick_name,
    quoted,
    write_text,
)
from faircut_app.files.errors import FileError
from faircut_app.files.filling.decoding import TextDecoder
from faircut_app.files.filling.faults import located
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.filling.scanning import Scan
from faircut_app.files.options import FillOptions
from faircut_app.files.tables.reader import Chunk, rows_in_chunk

DRAW = "draw"
_DRAWN_CHUNKS = 2  # each draw has a cost of its own, which a longer chunk shares out


class TableFiller:
    def __init__(self, imputer: Imputer, survey: Scan, filling: FillOptions) -> None:
        self.survey = survey
        self._imputer = imputer
        self._filling = filling
        schema = imputer.schema
        found = match_names(schema.names, survey.labels)
        asked = schema.select(filling.columns)
        self._labels = {
            name: str(found.get(name, name)) for name in schema.feature_names if name in asked
        }
        """The label in the output of each column that is filled."""
        self.absent = [name for name in self._labels if name not in found]
        self._present = [str(label) for label in schema.match(survey.labels).values()]
        self._probable = dict.fromkeys(
            pick_name(schema.feature_names, label, "--probabilities")
            for label in filling.probabilities
        )
        marks = Counter(notation.decimal for notation in survey.notations.values())
        self._usual = replace(PLAIN, decimal="," if marks[","] > marks["."] else None)
        self.decoders = {
            str(label): TextDecoder(schema.codecs[name], survey.notations.get(label, self._usual))
            for name, label in {**found, **self._labels}.items()
            if name in schema.codecs
        }
        self.filled: Counter[str] = Counter()
        """How many cells of each column have been filled so far."""
        self.flagged: dict[tuple[str, str], tuple[int, int]] = {}
        """For each warning's code and column: how many cells have it, and the first one's row."""
        self.done = 0

    def completed(self) -> Iterator[FilledChunk]:
        table, missing = self.survey.table, self._filling.missing
        for chunk in self._chunks():
            with located(table, chunk.rows, missing, first=self.done, may_fill=True):
                completed, _, _ = self.complete(chunk)
            yield completed

    def complete(self, chunk: Chunk) -> tuple[FilledChunk, Fills, list[Flag]]:
        filling, is_typed = self._filling, self.survey.table.is_typed
        chunk = chunk.without_texts(filling.missing, self._present)
        if not is_typed:  # so that an absent column is spelled as the others are
            chunk = chunk.with_labels([*self.survey.labels, *self.absent])
        batch = Batch(
            self._imputer,
            chunk.cells,
            notations={label: meaning.notation for label, meaning in self.decoders.items()},
            columns=filling.columns,
            invalid=filling.invalid,
            first_row=self.done,
            threads=filling.threads,
        )
        fills = batch.filled()
        self._count(chunk, batch, fills)
        added = [*self._marks(chunk, fills), *self._bounds(batch), *self._probabilities(batch)]
        changed = {str(fill.label): fill.rows for fill in fills.values()}
        frame = self._beside(batch.table(fills), added)
        completed = FilledChunk(chunk, frame, changed, self.decoders, is_typed, self._usual)
        if filling.draws is not None:
            completed = completed.interleaved(list(self._draws(batch, filling.draws, added)))
        return completed, fills, batch.flags

    def _chunks(self) -> Iterator[Chunk]:
        """Draws multiply the rows, so with them a chunk is cut to keep its size."""
        for chunk in self.survey.chunks():
            drawn = len(chunk) * (self._filling.draws or 0)
            parts = min(len(chunk), drawn // rows_in_chunk(len(self.decoders)) // _DRAWN_CHUNKS)
            if parts > 1:
                yield from map(chunk.take, np.array_split(np.arange(len(chunk)), parts))
            else:
                yield chunk

    def _draws(self, batch: Batch, count: int, added: list[pl.Series]) -> Iterator[pl.DataFrame]:
        for draw in range(count):
            frame = batch.table(batch.draw(self._filling.seed, draw))
            number = pl.repeat(draw + 1, len(frame), eager=True).alias(DRAW)
            yield self._beside(frame, [*added, number])

    def _count(self, chunk: Chunk, batch: Batch, fills: Fills) -> None:
        self.filled.update({name: len(fill.rows) for name, fill in fills.items()})
        for column, code, rows in batch.flags:
            first = int(chunk.rows[rows[0] - self.done])
            count, first = self.flagged.get((code, column), (0, first))
            self.flagged[code, column] = count + len(rows), first
        self.done += len(chunk)

    def _marks(self, chunk: Chunk, fills: Fills) -> Iterator[pl.Series]:
        for name, label in self._labels.items() if self._filling.mark else ():
            marks = np.zeros(len(chunk), bool)
            if name in fills:
                marks[fills[name].rows] = True
            yield pl.Series(f"{label}_imputed", marks)

    def _bounds(self, batch: Batch) -> Iterator[pl.Series]:
        """Both ends of a known value are that value, as in the library."""
        if self._filling.interval is None:
            return
        lower, upper = (batch.table(ends) for ends in batch.bounds(self._filling.interval))
        for label in self._labels.values():
            if self.decoders[label].codec.column.axis is not None:
                for end, ends in (("lower", lower), ("upper", upper)):
                    self.decoders[f"{label}_{end}"] = self.decoders[label]
                    yield ends[label].alias(f"{label}_{end}")

    def _probabilities(self, batch: Batch) -> Iterator[pl.Series]:
        for name in self._probable:
            levels, shares = batch.probabilities(name)
            for level, share in zip(levels, shares.T, strict=True):
                yield pl.Series(f"{name}={write_text(level, PLAIN)}", share, nan_to_null=True)

    def _beside(self, frame: pl.DataFrame, added: list[pl.Series]) -> pl.DataFrame:
        taken = set(frame.columns)
        for column in added:
            if column.name in taken:
                raise FileError(
                    f"{self.survey.table.name} already has a column {quoted(column.name)}, which "
                    "would be added. Rename or remove it."
                )
            taken.add(column.name)
        return frame.hstack(added)
