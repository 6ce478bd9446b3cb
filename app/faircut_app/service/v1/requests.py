"""Opens a parsed request: its records, and the options beside them or in its query."""

from __future__ import annotations

from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError
from starlette.datastructures import QueryParams

from faircut.internal import NO_OPTIONS, Options
from faircut_app.service.http.refusals import Problem, Unprocessable
from faircut_app.service.v1.schemas import NotationOptions, QueryOptions, RequestOptions

Record = dict[str, Any]

_RECORD = 'The body must be like {"record": {"column": 1.5}}.'
_RECORDS = 'The body must be like {"records": [{"column": 1.5}]}.'
_TO_BATCH = 'This route takes one record. Send {"records": [...]} to this path + /batch.'
_TO_SINGLE = f'{_RECORDS} For {{"record": ...}}, leave /batch off the path.'

_CACHED_OPTIONS = 256
_MAX_CACHED_LENGTH = 4096
_validated: dict[str, Options] = {}


class Query(NamedTuple):
    """The options in a query string, typed as they would be in a body."""

    options: dict[str, Any]
    notation: dict[str, Any]


def open_record(request: Any, query: Query) -> tuple[Record, Options]:
    if not isinstance(request, dict):
        raise Unprocessable.at(
            ["body"], "dict_type", _TO_BATCH if type(request) is list else _RECORD
        )
    if "record" not in request:
        raise Unprocessable.at(
            ["body", "record"], "missing", _TO_BATCH if "records" in request else _RECORD
        )
    record = request.pop("record")
    if not isinstance(record, dict):
        message = _TO_BATCH if type(record) is list else _RECORD
        raise Unprocessable.at(["body", "record"], "dict_type", message)
    return record, _options(query.options, request)


def open_records(request: Any, query: Query) -> tuple[list[Record], Options]:
    if not isinstance(request, dict):
        raise Unprocessable.at(["body"], "dict_type", _RECORDS)
    if "records" not in request:
        raise Unprocessable.at(
            ["body", "records"], "missing", _TO_SINGLE if "record" in request else _RECORDS
        )
    records = request.pop("records")
    if not isinstance(records, list):
        raise Unprocessable.at(["body", "records"], "list_type", _RECORDS)
    if not set(map(type, records)) <= {dict}:
        raise Unprocessable(
            Problem(loc=["body", "records", index], msg="A record is an object.", type="dict_type")
            for index, record in enumerate(records)
            if not isinstance(record, dict)
        )
    return records, _options(query.options, request)


def read_query(query: QueryParams) -> Query:
    if not query:
        return Query({}, {})
    given = {name: query.getlist(name) if name == "columns" else query[name] for name in query}
    options = _validate(QueryOptions, given, "query")
    notation = {name: options.pop(name) for name in NotationOptions.model_fields if name in options}
    return Query(options, notation)


def _options(in_query: dict[str, Any], in_body: dict[str, Any]) -> Options:
    """Validate the options, or recall them: that takes as long as filling a record does.

    One that is in both places is taken from the body.
    """
    if not (in_query or in_body):
        return NO_OPTIONS
    given = in_query | in_body
    text = repr(given)  # as a key it tells true from 1, which a tuple would not
    options = _validated.get(text)
    if options is None:
        options = Options(**_validate(RequestOptions, given, "body"))
        if len(_validated) >= _CACHED_OPTIONS:
            _validated.clear()
        if len(text) <= _MAX_CACHED_LENGTH:
            _validated[text] = options
    return options


def _validate(shape: type[BaseModel], given: dict[str, Any], place: str) -> dict[str, Any]:
    known = shape.model_fields
    if not given.keys() <= known.keys():
        message = f"This is not an option. The options are {', '.join(known)}."
        raise Unprocessable(
            Problem(loc=[place, name], msg=message, type="extra_forbidden")
            for name in given
            if name not in known
        )
    try:
        return shape.model_validate(given, strict=place == "body").model_dump(exclude_unset=True)
    except ValidationError as error:
        raise Unprocessable(
            Problem(loc=[place, *fault["loc"]], msg=f"{fault['msg']}.", type=fault["type"])
            for fault in error.errors()
        ) from None
