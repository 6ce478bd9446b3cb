"""The public face of the library: `train`, `load` and `Model`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Literal, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from faircut import training
from faircut.errors import FaircutWarning, OptionError, listed
from faircut.filling import Answer, Batch, RecordFiller
from faircut.filling.averaging import mean_answer, stack_records, stack_table
from faircut.filling.warning import causes_in_records, warn, warn_of
from faircut.imputer import Imputer
from faircut.options import Options, as_list, check_draws, check_level
from faircut.parallel import thread_count
from faircut.quality import evaluation
from faircut.storage import disk
from faircut.tables import as_record
from faircut.training.notices import merged_messages

Table = TypeVar("Table")
Columns = Iterable[Hashable] | None
Invalid = Literal["error", "impute"]


class Model:
    """A trained model, from `train` or `load`. Many threads may use one at once.

    A table is a pandas or polars data frame, an Arrow table, a 2-D array or a list of dicts.
    Answers are new tables of the same type; the input is never changed.
    """

    def __init__(self, imputer: Imputer) -> None:
        self._imputer = imputer
        self._records = RecordFiller(imputer)  # now, or a first live record would wait for it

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
        """Return the parameters, columns, constraints and measured quality, as JSON's values."""
        return self._imputer.describe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. It appears whole or not at all.

        Args:
            path: The file to write or replace. Missing folders are made.
        """
        self._imputer.save(path)

    def impute(
        self,
        table: Table,
        *,
        columns: Columns = None,
        invalid: Invalid = "error",
        threads: int | None = None,
    ) -> Table:
        """Fill a table's gaps, and append the model's columns that it lacks.

        Args:
            table: The rows to fill.
            columns: Fill only these. The others are still evidence, and their gaps stay. A
                classifier that learned from a table's own gaps must keep them, so name only the
                columns of the feed that failed.
            invalid: With "impute", a cell that cannot be read is taken as a gap, with a warning.
            threads: All usable cores if None. The count never changes the answer.
        """
        options = _options(columns, invalid)
        if isinstance(table, list):
            copies = [as_record(record, index) for index, record in enumerate(table)]
            filled = self._records.many(copies, options, threads=thread_count(threads))
            warn(causes_in_records(filled.get("warnings", ())), self._imputer)
            return cast("Table", filled["records"])
        batch, answer = self._predict(table, options, threads)
        return cast("Table", batch.table(answer.fills))

    def impute_record(
        self, record: Mapping[Any, Any], *, columns: Columns = None, invalid: Invalid = "error"
    ) -> dict[Any, Any]:
        """Fill one record, without building a table.

        Args:
            record: Cells by column name. None, NaN and an absent key are gaps.
            columns: As for `impute`, and so is `invalid`.

        Returns:
            A new dict, with the record's own keys and then the model's columns that it lacked.
        """
        if columns is None and invalid == "error":
            filled, _, notes = self._records.fill(record)
        else:
            answer = self._records.one(record, _options(columns, invalid))
            filled, notes = answer["record"], answer.get("warnings", [])
        if notes:
            warn(causes_in_records(notes), self._imputer)
        return filled

    def intervals(
        self,
        table: Table,
        level: float = 0.9,
        *,
        columns: Columns = None,
        invalid: Invalid = "error",
        threads: int | None = None,
    ) -> tuple[Table, Table]:
        """Give each gap of a number, date or duration a prediction interval.

        Args:
            table: The rows whose gaps get intervals.
            level: The share of intervals that hold the true value.
            columns: As for `impute`, and so are `invalid` and `threads`.

        Returns:
            The table twice: with those gaps at their lower bounds, and at their upper bounds.
        """
        options = _options(columns, invalid, interval=check_level(level))
        batch, answer = self._predict(table, options, threads)
        return batch.table(answer.lower), batch.table(answer.upper)

    def probabilities(
        self,
        table: Table,
        column: Hashable,
        *,
        columns: Columns = None,
        invalid: Invalid = "error",
        threads: int | None = None,
    ) -> Table:
        """Give each row the probability of each of one column's categories.

        Args:
            table: The rows to judge.
            column: A category, a boolean, or any column with two values.
            columns: Is checked as for `impute`, and does not change the probabilities.
            invalid: As for `impute`, and so is `threads`.

        Returns:
            A table with a column for each category. A known cell has probability 1, and a gap that
            is kept as not applicable has NaN.
        """
        batch, answer = self._predict(table, _options(columns, invalid), threads, [column])
        ((levels, probabilities),) = answer.probabilities.values()
        return cast("Table", batch.view.beside(levels, probabilities))

    def sample(
        self,
        table: Table,
        draws: int = 5,
        seed: int = 0,
        *,
        balanced: bool = False,
        columns: Columns = None,
        invalid: Invalid = "error",
        threads: int | None = None,
    ) -> list[Table]:
        """Return completed tables whose gaps are drawn at random, each row's jointly.

        Args:
            table: The rows to complete.
            draws: How many tables to return.
            seed: The same seed gives the same draws.
            balanced: Spread each row's draws evenly over its distribution, so that a few give a
                steady mean. They then depend on the row and the seed alone. Multiple imputation
                needs the default, independent draws.
            columns: As for `impute`, and so are `invalid` and `threads`.
        """
        options = _options(columns, invalid, draws=check_draws(draws), seed=seed, balanced=balanced)
        batch, answer = self._predict(table, options, threads)
        return [batch.table(draw) for draw in answer.draws]

    def average(
        self,
        function: Callable[[Any], Any],
        table: Any,
        draws: int = 16,
        seed: int = 0,
        *,
        columns: Columns = None,
        invalid: Invalid = "error",
        threads: int | None = None,
    ) -> NDArray[np.float64]:
        """Average a score over balanced draws of each row's gaps.

        A classifier is not linear, so its score for one filled record can be far from its expected
        score. A row's draws depend on its cells and the seed alone, so it gets the same mean in any
        batch.

        Args:
            function: Takes a table of the input's type, and gives a number or a row of numbers for
                each of its rows, as `predict_proba` does. The table holds the rows as the first
                draw completes them, then as the second does, and so on; a pandas index is
                repeated. A large input is given in several calls.
            table: The rows to score. A dict counts as a list of one.
            draws: How many times each row is completed and scored.
            seed: The same seed gives the same draws.
            columns: Draw only these. A classifier that learned from a table's own gaps must keep
                them, so name only the columns of the feed that failed.
            invalid: As for `impute`, and so is `threads`.

        Returns:
            An array with the mean of the function's answers for each row of the input.
        """
        draws, threads = check_draws(draws), thread_count(threads)
        options = _options(columns, invalid, draws=draws, seed=seed, balanced=True)
        if not callable(function):
            raise OptionError("average takes the function first, and then the table.")
        table = [table] if isinstance(table, Mapping) else table
        if isinstance(table, list):
            stacks = stack_records(self._imputer, self._records, table, options, threads)
        else:
            stacks = stack_table(self._imputer, table, options, threads)
        means, found = [], []
        for stack in stacks:
            means.append(mean_answer(function, stack, draws))
            found += stack.warnings
        warn(found, self._imputer)
        return np.concatenate(means)

    def evaluate(
        self,
        table: Any,
        seed: int = 0,
        *,
        hide: Columns = None,
        invalid: Invalid = "error",
        threads: int | None = None,
    ) -> dict[str, Any]:
        """Hide known cells of new data and score their fills, as `describe()["quality"]` does.

        Args:
            table: Rows that training has not seen.
            seed: Chooses the cells that are hidden together, and the sample of a large table.
            hide: Rehearse an outage: hide these columns in every row at once, and score them alone.
                By default each known cell is hidden once, with a fifth of the others.
            invalid: As for `impute`, and so is `threads`.
        """
        return evaluation.evaluate(self._imputer, table, None, seed, threads, hide, invalid)

    def _predict(
        self, table: Any, options: Options, threads: int | None, probable: Iterable[Hashable] = ()
    ) -> tuple[Batch, Answer]:
        batch = Batch(self._imputer, table, options=options, threads=threads)
        answer = batch.predict(probable)
        warn_of(answer.flags, self._imputer, depth=2)
        return batch, answer


def train(
    table: Any,
    preset: str = "default",
    *,
    seed: int = 0,
    threads: int | None = None,
    ignore: Iterable[Hashable] = (),
    kinds: Mapping[Any, str] | None = None,
    missing: Iterable[Any] | Mapping[Any, Any] | None = None,
    target: Hashable | None = None,
    time: Hashable | None = None,
    group: Hashable | None = None,
    not_applicable: Literal["fill", "keep"] = "fill",
    invalid: Invalid = "error",
    **parameters: int | float | bool | None,
) -> Model:
    """Train a model on a table, which may have gaps anywhere.

    Args:
        table: A pandas or polars data frame, an Arrow table, a 2-D array or a list of dicts.
        preset: "default", "fast", "accurate", "paper-large", "paper-mid" or "paper-small".
        seed: The same table, parameters and seed give the same file.
        threads: All usable cores if None. The count never changes the model.
        ignore: Columns to leave out.
        kinds: For some columns, "number", "integer", "boolean", "category", "date", "datetime" or
            "duration".
        missing: The texts or numbers that stand for a gap, in place of the default markers. A dict
            such as {"co": -200}, alone or in the list, adds markers to single columns.
        target: A column that shapes the model, but is never filled or read from a record.
        time: A column that orders the rows, such as a year or a counter. Dates need no naming.
        group: A column that says whom a row is about. Rows that share its value are never on both
            sides of a validation split, so that the reported quality holds for new subjects.
        not_applicable: What becomes of a gap in a column that training never knew in such a row,
            like a pool's grade where there is no pool: "fill" it with a warning, or "keep" the gap.
        invalid: With "impute", a cell that cannot be read is taken as a gap, with a warning.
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
        not_applicable=not_applicable,
        invalid=invalid,
    )
    for message in merged_messages(trained.notices):
        warnings.warn(message, FaircutWarning, stacklevel=2)
    return Model(trained.imputer)


def load(path: str | os.PathLike[str]) -> Model:
    """Verify a model file and map it into memory. Replace such a file only by renaming over it.

    Windows cannot rename over a mapped file, so there it is read into memory instead.

    Args:
        path: A file from `Model.save` or `faircut train`, of this release or an earlier one.
    """
    return Model(Imputer.open(path, mapped=disk.CAN_REPLACE_MAPPED))


def _from_bytes(data: bytes) -> Model:
    """Open a pickled model. Pickles name this function, so it stays where it is."""
    return Model(Imputer(data))


def _options(columns: Columns, invalid: Invalid, **others: Any) -> Options:
    names = None if columns is None else tuple(map(str, as_list(columns)))
    return Options(columns=names, invalid=invalid, **others)
