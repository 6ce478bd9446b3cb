"""The shapes of requests and answers, for OpenAPI. Records never pass through these classes."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

from pydantic import ConfigDict, Field, create_model

from faircut.internal import KINDS, WARNING_CODES, Options
from faircut_app.service.http.responses import Closed

MAX_DRAWS_A_RECORD = 1000

Cell = bool | int | float | str | None
Record = Annotated[
    dict[str, Any],
    Field(description="Cells by column. A gap is null, NaN or an absent key. Others pass through."),
]
Intervals = Annotated[
    dict[str, tuple[Cell, Cell]], Field(description="Lower and upper end, by filled column.")
]
Probabilities = Annotated[
    dict[str, dict[str, float]], Field(description="By filled column, then by category.")
]
Draws = Annotated[list[dict[str, Cell]], Field(description="Each holds the filled cells alone.")]


def _declare_options() -> type[Closed]:
    """Derive the options of a request from the engine's, within the limits that HTTP adds."""
    types = get_type_hints(Options)
    types["columns"] = Annotated[list[str], Field(fail_fast=True)] | None  # one fault, not millions
    limits = {"draws": {"le": MAX_DRAWS_A_RECORD}}
    declared: dict[str, Any] = {
        option.name: (
            types[option.name],
            Field(option.default, **{**option.metadata, **limits.get(option.name, {})}),
        )
        for option in fields(Options)
    }
    return create_model("RequestOptions", __base__=Closed, **declared)


if TYPE_CHECKING:  # mypy cannot subclass what a call returns
    RequestOptions = Closed
else:
    RequestOptions = _declare_options()


class NotationOptions(Closed):
    """How to read a table of text whose cells do not show it. JSON has no use for them."""

    decimal: Literal[".", ","] | None = Field(None, description="A table's decimal mark.")
    day_first: bool | None = Field(None, description="Whether a table's 01/02/2024 is in February.")


class QueryOptions(NotationOptions, RequestOptions):
    pass


class RecordRequest(RequestOptions):
    record: Record


class BatchRequest(RequestOptions):
    records: list[Record]


class Identity(Closed):
    name: str = Field(description="The stem of the model's file.")
    version: str = Field(description="The start of its checksum.")


class RecordWarning(Closed):
    index: int
    column: str | None
    code: str = Field(json_schema_extra={"enum": [*WARNING_CODES]})


def _if_present() -> Any:
    return Field(default_factory=dict)  # a factory marks it optional, and states no default


class RecordAnswer(Closed):
    record: Record
    imputed: list[str]
    model: Identity
    intervals: Intervals = _if_present()
    probabilities: Probabilities = _if_present()
    draws: Draws = _if_present()
    warnings: list[RecordWarning] = _if_present()


class BatchAnswer(Closed):
    records: list[Record]
    imputed: list[list[str]]
    model: Identity
    intervals: list[Intervals] = _if_present()
    probabilities: list[Probabilities] = _if_present()
    draws: list[Draws] = _if_present()
    warnings: list[RecordWarning] = _if_present()


class Listing(Closed):
    models: list[Identity]


class ColumnDescription(Closed):
    name: str
    kind: str = Field(json_schema_extra={"enum": [*KINDS]})
    known: int = Field(description="How many training rows had a value.")
    min: Cell = _if_present()
    max: Cell = _if_present()
    categories: list[Cell] = _if_present()


class LeftOut(Closed):
    name: str
    reason: str


class ColumnQuality(Closed):
    name: str
    cells: int
    measure: Literal["rmse", "error_rate"]
    unit: Literal["days", "seconds"] | None = Field(description="The unit of an RMSE in time.")
    error: float | None
    baseline: float | None = Field(description="The error of the training median or mode.")
    coverage: float | None = Field(description="The share of intervals that held the true value.")


class Quality(Closed):
    measured: bool
    note: str | None
    level: float
    columns: list[ColumnQuality]
    later: list[ColumnQuality] | None = Field(description="On rows later than those trained on.")
    drift: list[str] = Field(description="The columns that are filled worse in later rows.")


class ConstraintDescription(Closed):
    kind: str
    columns: list[str]
    text: str


class NotApplicableRule(Closed):
    column: str
    when: str
    values: list[Cell]
    text: str


class Description(Identity):
    model_config = ConfigDict(extra="allow")  # a forest adds what else its training found

    format: int
    size: int = Field(description="Of the file, in bytes.")
    preset: str
    parameters: dict[str, Cell]
    seed: int
    rows: int
    missing: list[str] = Field(description="Texts that count as gaps.")
    target: str | None
    time: str | None = Field(description="The column that was named as ordering the rows.")
    group: str | None = Field(description="The column that was named as a row's subject.")
    keeps_not_applicable: bool = Field(description="Whether such gaps stay gaps.")
    uncertainty: bool = Field(description="Whether it gives intervals and draws.")
    columns: list[ColumnDescription]
    left_out: list[LeftOut]
    quality: Quality
    constraints: list[ConstraintDescription] = _if_present()
    not_applicable: list[NotApplicableRule] = _if_present()
