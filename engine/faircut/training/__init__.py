"""From a table to a model file's bytes: infer the schema, read the matrix, grow, score, pack."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from faircut import forest
from faircut.columns import (
    FEATURE,
    LEFT_OUT,
    TARGET,
    Notation,
    Notice,
    Rows,
    Schema,
)
from faircut.errors import DataError, OptionError, listed, quoted
from faircut.filling.batch import raise_faults
from faircut.forest.contract import MAX_COLUMNS, Arrays, Matrix, Parameters, Progress
from faircut.header import FULL_METHODS, Header
from faircut.imputer import Imputer
from faircut.options import as_list, check_choice, check_seed
from faircut.parallel import thread_count
from faircut.scores import find_baselines, find_drift, score
from faircut.storage import layout
from faircut.tables import open_table
from faircut.training import notices
from faircut.training.source import TrainingTable

__all__ = ["Notice", "Trained", "fit"]

_READING = "reading columns"
_READING_SHARE = 0.1  # of a progress bar


@dataclass(frozen=True)
class Trained:
    imputer: Imputer
    markers: dict[str, dict[str, int]]
    """For each column, how often each marker was met."""
    notices: list[Notice]


def fit(
    table: Any,
    preset: str = "default",
    parameters: Parameters | None = None,
    seed: int = 0,
    threads: int | None = None,
    ignore: Iterable[Hashable] = (),
    kinds: Mapping[Any, str] | None = None,
    missing: Any = None,
    target: Hashable | None = None,
    notations: Mapping[Hashable, Notation] | None = None,
    progress: Progress | None = None,
    time: Hashable | None = None,
    group: Hashable | None = None,
    not_applicable: str = "fill",
    invalid: str = "error",
    file_options: Mapping[str, Any] | None = None,
) -> Trained:
    """Train a model. The arguments are those of `faircut.train`, and these three.

    Args:
        notations: Text columns that have one get their kind from their text. Others stay text.
        progress: Is told of each phase.
        file_options: How the table's file was read, in JSON's values. The model only stores them.
    """
    seed = check_seed(seed)
    threads = thread_count(threads)
    tell = progress or _silently
    _check_options(preset, kinds, not_applicable, invalid)
    parameters = forest.settle(preset, parameters or {})
    method = forest.METHOD_OF_PRESET[preset]
    if method not in FULL_METHODS and (time is not None or not_applicable == "keep"):
        what = "time" if time is not None else "cells that are not applicable"
        raise OptionError(f"Preset {preset} knows nothing of {what}. Use the default preset.")

    source = TrainingTable(open_table(table), notations or {}, missing)
    tell(_READING, 0.0)
    time = source.pick(time, "time")
    group = source.pick(group, "group")
    target = source.pick(target, "target")
    columns = source.infer(as_list(ignore), kinds or {}, target, time, method not in FULL_METHODS)
    if invalid == "impute":
        columns = [inferred.without_placeholder() for inferred in columns]
    schema = Schema((inferred.column for inferred in columns), source.markers)
    _check_usable(schema)
    _check_time(time, schema)
    tell(_READING, _READING_SHARE / 2)
    encoded = source.read(schema)
    if invalid == "error":
        raise_faults(encoded.faulty)
    groups = None if group is None else _check_groups(group, source.label_groups(group))

    header = Header(
        preset=preset,
        method=method,
        parameters=parameters,
        seed=seed,
        rows=len(encoded.matrix) or max(column.known for column in schema.features),
        schema=schema,
        baselines=find_baselines(encoded.matrix, schema),
        time=time,
        group=group,
        keeps_not_applicable=not_applicable == "keep",
        file_options=dict(file_options or {}),
    )
    arrays: Arrays = {}
    if schema.modelled:
        groups = None if groups is None else groups[encoded.rows]
        header, arrays = _grow(header, encoded.matrix, groups, threads, tell)
    found = [
        notice
        for inferred in columns
        for notice in inferred.notices
        # The user expects the column that names the groups to be an identifier.
        if notice.column != group or notice.code not in ("left_out", "identifier_numbers")
    ]
    found += notices.unreadable_cells(encoded)
    found += notices.near_copies(header, source, encoded)
    del encoded
    imputer = Imputer(layout.pack(header.to_json(), arrays))
    found += notices.not_applicable(imputer)
    met = {one.column.name: dict(one.markers) for one in columns if one.markers}
    return Trained(imputer, met, found)


def _grow(
    header: Header, matrix: Matrix, groups: Rows | None, threads: int, tell: Progress
) -> tuple[Header, Arrays]:
    """Grow the forest, and add to the header what was chosen and measured."""
    grown = forest.grow(
        header.method,
        matrix,
        header.shape,
        header.parameters,
        seed=header.seed,
        threads=threads,
        progress=lambda phase, done: tell(phase, _READING_SHARE + (1 - _READING_SHARE) * done),
        groups=groups,
    )
    within, later = grown.held_out, grown.later
    header = replace(
        header,
        parameters=grown.parameters,
        scores=score(within, header.schema, header.baselines) if within else [],
        later_scores=score(later, header.schema, header.baselines) if later else [],
        drift=find_drift(within, later, header.schema, header.baselines)
        if within and later
        else [],
    )
    return header, grown.forest.arrays


def _silently(phase: str, done: float) -> None:
    pass


def _check_options(preset: object, kinds: object, not_applicable: object, invalid: object) -> None:
    if not isinstance(preset, str):
        raise OptionError(
            "The argument after the table is a preset's name. Name a label column as target=."
        )
    if not isinstance(kinds, Mapping | None):
        raise OptionError('kinds is a dict from columns to kinds, such as {"JOB": "category"}.')
    check_choice("not_applicable", not_applicable, "fill", "keep")
    check_choice("invalid", invalid, "error", "impute")


def _check_usable(schema: Schema) -> None:
    if not schema.features:
        raise DataError(
            f"No column is left to fill: {listed(schema.names)} are all ignored, left out or the "
            "target. Set a column's kind to model it all the same."
        )
    if len(schema.modelled) > MAX_COLUMNS:
        raise DataError(
            f"The table has {len(schema.modelled):,} columns that vary, and a model takes at most "
            f"{MAX_COLUMNS:,}. Ignore some."
        )


def _check_time(name: str | None, schema: Schema) -> None:
    if name is None:
        return
    column = next(column for column in schema.columns if column.name == name)
    if column.role != FEATURE:
        why = "it is the target" if column.role == TARGET else LEFT_OUT[column.role]
    elif not column.varies:
        why = "it has fewer than two values"
    elif not schema.codecs[name].is_ordered:
        why = f"its kind is {column.kind}, which has no order"
    else:
        return
    raise OptionError(
        f"Column {quoted(name)} cannot be the time: {why}. Name a column of dates, years or "
        "counts that grow, and set its kind if it is text."
    )


def _check_groups(name: str, groups: Rows) -> Rows:
    if len(groups) > 1 and not groups.any():
        raise OptionError(
            f"Column {quoted(name)} cannot be the group: it has one value in every row. Name the "
            "column that says whom a row is about, such as a customer's number."
        )
    return groups
