"""Opens a parsed request: its records, and the options beside them or in its query."""

from __future__ import annotations

from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError
from starlette.datastructures import QueryParams

from faircut.internal import NO_OPTIONS, Options
from faircut_app.service.http.refusals import Invalid, Problem
from faircut_app.service.v1.schemas import BatchQuery, NotationOptions, RequestOptions

Record = dict[str, Any]

_RECORD = 'The body must be like {"record": {"column": 1.5}}.'
_RECORDS = 'The body must be like {"records": [{"column": 1.5}]}.'
_TO_BATCH = 'This route takes one record. Send {"records": [...]} to this path + /batch.'
_TO_SINGLE = f'{_RECORDS} For {{"record": ...}}, leave /batch off the path.'


class Query(NamedTuple):
    """What a query string says, typed as it would be in a body."""

    options: dict[str, Any]
    notation: dict[str, Any]


def open_record(request: Any) -> tuple[Record, Options]:
    if not isinstance(request, dict):
        raise Invalid.at(["body"], "dict_type", _TO_BATCH if type(request) is list else _RECORD)
    if "record" not in request:
        raise Invalid.at(
            ["body", "record"], "missing", _TO_BATCH if "records" in request else _RECORD
        )
    record = request.pop("record")
    if not isinstance(record, dict):
        message = _TO_BATCH if type(record) is list else _RECORD
        raise Invalid.at(["body", "record"], "dict_type", message)
    return record, _options(request)


def open_records(request: Any, query: Query) -> tuple[list[Record], Options]:
    """Options in the body come before those of the query."""
    if not isinstance(request, dict):
        raise Invalid.at(["body"], "dict_type", _RECORDS)
    if "records" not in request:
        raise Invalid.at(
            ["body", "records"], "missing", _TO_SINGLE if "record" in request else _RECORDS
        )
    records = request.pop("records")
    if not isinstance(records, list):
        raise Invalid.at(["body", "records"], "list_type", _RECORDS)
    if not set(map(type, records)) <= {dict}:
        raise Invalid(
            Problem(loc=["body", "records", index], msg="A record is an object.", type="dict_type")
            for index, record in enumerate(records)
            if not isinstance(record, dict)
        )
    return records, _options(query.options | request)


def read_query(query: QueryParams) -> Query:
    if not query:
        return Query({}, {})
    given = {name: query.getlist(name) if name == "columns" else query[name] for name in query}
    options = _validate(BatchQuery, given, "query")
    notation = {name: options.pop(name) for name in NotationOptions.model_fields if name in options}
    return Query(options, notation)


def _options(given: dict[str, Any]) -> Options:
    return Options(**_validate(RequestOptions, given, "body")) if given else NO_OPTIONS


def _validate(shape: type[BaseModel], given: dict[str, Any], place: str) -> dict[str, Any]:
    known = shape.model_fields
    if not given.keys() <= known.keys():
        message = f"This is not an option. The options are {', '.join(known)}."
        raise Invalid(
            Problem(loc=[place, name], msg=message, type="extra_forbidden")
            for name in given
            if name not in known
        )
    try:
        return shape.model_validate(given, strict=place == "body").model_dump(exclude_unset=True)
    except ValidationError as error:
        raise Invalid(
            Problem(loc=[place, *fault["loc"]], msg=f"{fault['msg']}.", type=fault["type"])
            for fault in error.errors()
        ) from None
