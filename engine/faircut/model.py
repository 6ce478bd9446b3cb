"""The public face of the library: `train`, `load` and `Model`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar, cast

from faircut import evaluation, training
from faircut.batch import Batch
from faircut.columns.status import EMPTY_COLUMN, NO_KNOWN_COLUMNS, UNSEEN_CATEGORY
from faircut.errors import FaircutWarning, listed
from faircut.imputer import Imputer
from faircut.options import check_draws
from faircut.parallel import thread_count
from faircut.records import RecordFiller
from faircut.tables.dicts import as_record

Table = TypeVar("Table")

# A number outside the training range is ordinary in Python, so only the service counts those.
_WARNINGS = {
    UNSEEN_CATEGORY: "A category that training never saw is kept, but is no evidence, in {}.",
    EMPTY_COLUMN: "Gaps stay gaps in {}, where training saw no value.",
    NO_KNOWN_COLUMNS: "None of a record's keys is one of the model's columns.",
}


class Model:
    """A trained model, from `train` or `load`. Many threads may use one at once.

    A table is a pandas or polars data frame, an Arrow table, a 2-D array or a list of dicts.
    Answers are new tables of the same type; the input is never changed.
    """

    def __init__(self, imputer: Imputer) -> None:
        self._imputer = imputer
        self._records = RecordFiller(imputer)

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return _from_bytes, (self._imputer.data.tobytes(),)

    def __repr__(self) -> str:
        preset, columns = self._imputer.preset, listed(self.columns)
        return f"<faircut.Model {self.version}, preset {preset}, filling {columns}>"

    @property
    def version(self) -> str:
        """The start of the file's checksum, as the service reports it."""
        return self._imputer.version

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the model reads and fills."""
        return list(self._imputer.schema.feature_names)

    def describe(self) -> dict[str, Any]:
        """Parameters, columns and measured quality, in values that JSON can hold."""
        return self._imputer.describe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. It appears whole or not at all."""
        self._imputer.save(path)

    def impute(self, table: Table, *, threads: int | None = None) -> Table:
        """Fill a table's gaps, and append the model's columns that it lacks."""
        if isinstance(table, list):
            copies = [as_record(record, index) for index, record in enumerate(table)]
            answer = self._records.many(copies, threads=thread_count(threads))
            _warn((note["code"], note["column"]) for note in answer.get("warnings", ()))
            return cast("Table", answer["records"])
        batch = self._read(table, threads)
        return cast("Table", batch.table(batch.filled()))

    def impute_record(self, record: Mapping[Any, Any]) -> dict[Any, Any]:
        """Fill one record's gaps and absent keys."""
        filled, _, notes = self._records.fill(record)
        if notes:
            _warn((note["code"], note["column"]) for note in notes)
        return filled

    def intervals(
        self, table: Table, level: float = 0.9, *, threads: int | None = None
    ) -> tuple[Table, Table]:
        """The table twice: with the gaps of numbers and dates at their lower and upper bounds."""
        batch = self._read(table, threads)
        lower, upper = batch.bounds(level)
        return batch.table(lower), batch.table(upper)

    def probabilities(self, table: Table, column: Hashable, *, threads: int | None = None) -> Table:
        """For each row, the probability of each of one column's categories."""
        batch = self._read(table, threads)
        return cast("Table", batch.beside(*batch.probabilities(column)))

    def sample(
        self, table: Table, draws: int = 5, seed: int = 0, *, threads: int | None = None
    ) -> list[Table]:
        """Completed tables whose gaps are drawn at random, for multiple imputation."""
        batch = self._read(table, threads)
        return [batch.table(batch.draw(seed, draw)) for draw in range(check_draws(draws))]

    def evaluate(self, table: Any, seed: int = 0, *, threads: int | None = None) -> dict[str, Any]:
        """Hide known cells of new data and score their fills, as `describe()["quality"]` does."""
        return evaluation.evaluate(self._imputer, table, seed=seed, threads=threads)

    def _read(self, table: Any, threads: int | None) -> Batch:
        batch = Batch(self._imputer, table, threads=threads)
        _warn(((flag.code, flag.column) for flag in batch.flags), depth=2)
        return batch


def train(
    table: Any,
    preset: str = "default",
    *,
    seed: int = 0,
    threads: int | None = None,
    ignore: Iterable[Hashable] = (),
    kinds: Mapping[Any, str] | None = None,
    missing: Iterable[str | float] | None = None,
    target: Hashable | None = None,
    time: Hashable | None = None,
    group: Hashable | None = None,
    **parameters: int | float | bool | None,
) -> Model:
    """Train a model on a table, which may have gaps anywhere.

    Args:
        table: A pandas or polars data frame, an Arrow table, a 2-D array or a list of dicts.
        preset: "default", "paper-large", "paper-mid" or "paper-small".
        seed: The same table, parameters and seed give the same file.
        threads: All usable cores if None. The count never changes the model.
        ignore: Columns to leave out.
        kinds: For some columns, "number", "integer", "boolean", "category", "date" or "datetime".
        missing: The texts or numbers that stand for a gap, in place of the default markers.
        target: A column that shapes the model, but is never filled or read from a record.
        time: A column that orders the rows, such as a year or a counter. Dates need no naming.
        group: A column that says whom a row is about. Rows that share its value are never on both
            sides of a validation split, so that the reported quality holds for new subjects.
        **parameters: Overrides of the preset, such as `trees=64`.
    """
    trained = training.fit(
        table,
        preset,
        parameters,
        seed,
        threads,
        ignore,
        kinds,
        missing,
        target,
        time=time,
        group=group,
    )
    for code in dict.fromkeys(notice.code for notice in trained.notices):
        first, *others = (notice for notice in trained.notices if notice.code == code)
        message = first.message
        if first.rows:
            message += f" Its first words are in row {', '.join(map(str, first.rows[:5]))}."
        if others:
            message += f" Likewise {listed(notice.column for notice in others)}."
        warnings.warn(message, FaircutWarning, stacklevel=2)
    return Model(trained.imputer)


def load(path: str | os.PathLike[str]) -> Model:
    """Verify a model file and map it into memory. Replace such a file only by renaming over it."""
    return Model(Imputer.open(path))


def _from_bytes(data: bytes) -> Model:
    """Pickles name this function, so it stays where it is."""
    return Model(Imputer(data))


def _warn(found: Iterable[tuple[str, str | None]], depth: int = 1) -> None:
    columns: dict[str, dict[str | None, None]] = {}
    for code, column in found:
        if code in _WARNINGS:
            columns.setdefault(code, {})[column] = None
    for code, names in columns.items():
        warnings.warn(_WARNINGS[code].format(listed(names)), FaircutWarning, stacklevel=depth + 2)
