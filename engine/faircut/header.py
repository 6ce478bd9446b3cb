"""All that a model file says beside its arrays, and the description that users see of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from faircut.columns import FEATURE, LIMIT, TARGET, Column, Markers, Schema
from faircut.errors import ModelFileError
from faircut.forest.contract import MAX_COLUMNS, NO_COLUMN, Parameters, Scale, Shape
from faircut.scores import Score, report

FULL_METHODS = ("factor",)
"""The methods that give intervals and draws, and that know of time and of constraints."""

_NONE = type(None)
_ADDED_IN_FORMAT: dict[int, dict[str, Any]] = {
    2: {
        "later": [],
        "drift": [],
        "time": None,
        "group": None,
        "keeps_not_applicable": False,
        "file_options": {},
    },
}
"""The entries that each format added, with the values that they have for older files."""


@dataclass(frozen=True)
class Header:
    preset: str
    method: str
    parameters: Parameters
    seed: int
    rows: int
    schema: Schema
    baselines: list[float]
    """For each column of the matrix, its encoded training median or mode."""
    scores: list[Score] = field(default_factory=list)
    """The quality on rows that were held out at random."""
    later_scores: list[Score] = field(default_factory=list)
    """The quality on the latest rows, of a forest grown on the earlier ones."""
    drift: list[str] = field(default_factory=list)
    """The columns for which the second is clearly worse than the first."""
    time: str | None = None
    """The column that was named as the one that orders the rows."""
    group: str | None = None
    """The column that was named as the one that says whom a row is about."""
    keeps_not_applicable: bool = False
    """Whether a gap that is not applicable stays a gap."""
    file_options: dict[str, Any] = field(default_factory=dict)
    """How the training file was read. The engine does not look inside, so its reader checks it."""

    @property
    def has_uncertainty(self) -> bool:
        """Whether the model gives intervals and draws."""
        return self.method in FULL_METHODS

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
            "later": [score._asdict() for score in self.later_scores],
            "drift": self.drift,
            "time": self.time,
            "group": self.group,
            "keeps_not_applicable": self.keeps_not_applicable,
            "file_options": self.file_options,
        }

    @classmethod
    def from_json(cls, entries: dict[str, Any], format: int) -> Header:
        """Check the header of a file of any format, and bring it up to the newest."""
        for newer, added in _ADDED_IN_FORMAT.items():
            if format < newer:
                entries = entries | added
        try:
            columns = map(Column.from_header, _each(entries["columns"], dict))
            header = cls(
                preset=_one(entries["preset"], str),
                method=_one(entries["method"], str),
                parameters=_one(entries["parameters"], dict),
                seed=_one(entries["seed"], int),
                rows=_one(entries["rows"], int),
                schema=Schema(columns, Markers(_each(entries["missing"], str))),
                baselines=_each(entries["baselines"], float),
                scores=_scores(entries["quality"]),
                later_scores=_scores(entries["later"]),
                drift=_each(entries["drift"], str),
                time=_one(entries["time"], str, _NONE),
                group=_one(entries["group"], str, _NONE),
                keeps_not_applicable=_one(entries["keeps_not_applicable"], bool),
                file_options=_one(entries["file_options"], dict),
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
            "time": self.time,
            "group": self.group,
            "keeps_not_applicable": self.keeps_not_applicable,
            "uncertainty": self.has_uncertainty,
            "columns": [schema.codecs[name].describe() for name in schema.feature_names],
            "left_out": [
                {"name": column.name, "reason": column.role}
                for column in schema.columns
                if column.role != FEATURE
            ],
            "quality": report(
                self.scores, schema, in_training=True, later=self.later_scores, drift=self.drift
            ),
        }

    def _check(self) -> None:
        schema = self.schema
        _each(list(self.parameters.values()), int, float, bool, _NONE)
        targets = [column for column in schema.columns if column.role == TARGET]
        measured = [score.name for score in self.scores + self.later_scores] + self.drift
        if not (
            len(schema.names) == len(schema.columns)
            and len(self.baselines) == len(schema.modelled) <= MAX_COLUMNS
            and all(abs(baseline) <= LIMIT for baseline in self.baselines)
            and all(name in schema.positions for name in measured)
            and schema.features
            and (self.time is None or self.time in schema.positions)
            and len(targets) <= 1
            and all(column.varies for column in targets)
        ):
            raise ValueError("the header contradicts itself")


def _scores(entries: Any) -> list[Score]:
    scores = [Score(**entry) for entry in _each(entries, dict)]
    for score in scores:
        _one(score.cells, int)
        _each([score.error, score.baseline], float)
        _one(score.coverage, float, _NONE)
    return scores


def _one(value: Any, *types: type) -> Any:
    if type(value) not in types:
        raise TypeError(types)
    return value


def _each(values: Any, *types: type) -> list[Any]:
    return [_one(value, *types) for value in _one(values, list)]
