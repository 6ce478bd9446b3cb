"""All that a model file says beside its arrays, and the description that users see of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from faircut.columns import FEATURE, LIMIT, TARGET, Column, Markers, Schema
from faircut.errors import ModelFileError
from faircut.forest.contract import MAX_COLUMNS, NO_COLUMN, Parameters, Scale, Shape
from faircut.quality import Score, report

_NONE = type(None)
_METHODS_WITH_UNCERTAINTY = ("factor",)


@dataclass(frozen=True)
class Header:
    preset: str
    method: str
    parameters: Parameters
    seed: int
    rows: int
    schema: Schema
    baselines: list[float]
    """For each column of the matrix, the place of its training median or mode."""
    scores: list[Score]
    time: str | None = None
    """The column that was named as the one that orders the rows."""
    group: str | None = None
    """The column that was named as the one that says whom a row is about."""
    keeps_not_applicable: bool = False
    """Whether a gap that is not applicable stays a gap."""

    @property
    def has_uncertainty(self) -> bool:
        """Whether the model gives intervals and draws."""
        return self.method in _METHODS_WITH_UNCERTAINTY

    @property
    def shape(self) -> Shape:
        """What the forest knows of the columns."""
        schema = self.schema
        return Shape(
            levels=np.array([column.level_count for column in schema.modelled], np.int32),
            target=schema.positions[schema.target.name] if schema.target else NO_COLUMN,
            scales=[Scale(**schema.codecs[name].scale) for name in schema.positions],
            time=NO_COLUMN if self.time is None else schema.positions[self.time],
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "preset": self.preset,
            "method": self.method,
            "parameters": dict(self.parameters),
            "seed": self.seed,
            "rows": self.rows,
            "missing": self.schema.markers.texts,
            "columns": [column.to_header() for column in self.schema.columns],
            "baselines": self.baselines,
            "quality": [score._asdict() for score in self.scores],
        } | {key: name for key in ("time", "group") if (name := getattr(self, key)) is not None}

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Header:
        try:
            columns = map(Column.from_header, _each(entries["columns"], dict))
            preset, method = _each([entries["preset"], entries["method"]], str)
            seed, rows = _each([entries["seed"], entries["rows"]], int)
            header = cls(
                preset,
                method,
                entries["parameters"],
                seed,
                rows,
                Schema(columns, Markers(_each(entries["missing"], str))),
                _each(entries["baselines"], float),
                [Score(**score) for score in _each(entries["quality"], dict)],
                *_each([entries.get("time"), entries.get("group")], str, _NONE),
            )
            header._check()
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
            raise ModelFileError("its header is malformed. Train it again") from error
        return header

    def describe(self) -> dict[str, Any]:
        schema = self.schema
        return {
            "preset": self.preset,
            "parameters": dict(self.parameters),
            "seed": self.seed,
            "rows": self.rows,
            "missing": list(schema.markers.texts),
            "target": schema.target.name if schema.target else None,
            "uncertainty": self.has_uncertainty,
            "columns": [schema.codecs[name].describe() for name in schema.feature_names],
            "left_out": [
                {"name": column.name, "reason": column.role}
                for column in schema.columns
                if column.role != FEATURE
            ],
            "quality": report(self.scores, schema, in_training=True),
        }

    def _check(self) -> None:
        schema = self.schema
        _each(list(self.parameters.values()), int, float, bool, _NONE)
        for score in self.scores:
            _each([score.cells], int)
            _each([score.error, score.baseline], float)
            _each([score.coverage], float, _NONE)
        targets = [column for column in schema.columns if column.role == TARGET]
        if not (
            len(schema.names) == len(schema.columns)
            and len(self.baselines) == len(schema.modelled) <= MAX_COLUMNS
            and all(abs(place) <= LIMIT for place in self.baselines)
            and all(score.name in schema.positions for score in self.scores)
            and schema.features
            and (self.time is None or self.time in schema.positions)
            and len(targets) <= 1
            and all(column.varies for column in targets)
        ):
            raise ValueError("the header contradicts itself")


def _each(values: Any, *types: type) -> list[Any]:
    if type(values) is not list or not set(map(type, values)).issubset(types):
        raise TypeError(types)
    return values
