"""Batches that come or go as CSV, JSON Lines or Arrow, through the code that reads files."""

from __future__ import annotations

from faircut.internal import MAX_COLUMNS, Options
from faircut_app.files import (
    FileError,
    Limits,
    TooLarge,
    read_body,
    unzip_body,
    write_records,
)
from faircut_app.service.http.json_bodies import check_shape, parse_json
from faircut_app.service.http.refusals import Refusal, Unprocessable
from faircut_app.service.metrics.counters import Counts
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.settings import Settings
from faircut_app.service.state import Service
from faircut_app.service.v1.negotiation import JSON, Formats
from faircut_app.service.v1.records import many, pieces
from faircut_app.service.v1.requests import Query, open_records

TypedAnswer = tuple[bytes, Counts, str]
"""An answer, its counts and its media type."""

_ONE_LINE = "The body has no line ends: curl's -d drops them, and --data-binary keeps them."


def impute_table(
    service: Service, served: ServedModel, data: bytes, formats: Formats, query: Query
) -> TypedAnswer:
    try:
        if formats.sent == JSON:
            return _from_json(service, served, data, formats.wanted, query)
        return _from_table(service, served, data, formats, query)
    except TooLarge as error:
        raise Refusal(413, str(error)) from None
    except FileError as error:
        if formats.sent.startswith("text/") and b"\n" not in data and b"\r" not in data:
            raise Refusal(422, f"{error} {_ONE_LINE}") from None
        raise


def _from_table(
    service: Service, served: ServedModel, data: bytes, formats: Formats, query: Query
) -> TypedAnswer:
    options, limits = Options(**query.options), _limits(service.settings)
    if formats.sent == "application/x-ndjson":
        check_shape(unzip_body(data, limits), service.settings)
    body = read_body(data, formats.content_type, limits, **query.notation)
    service.check_size(served, len(body))
    if formats.wanted == JSON:
        return *many(service, served, body.records(served.imputer), options), JSON
    _check_fits_a_table(options)
    filled = body.fill(served.imputer, options.columns, options.invalid)
    served.audit.sample_rows(filled.matrix)
    counts = Counts.of_table(len(body), filled.fills, filled.flags)
    return filled.write(formats.wanted), counts, filled.content_type(formats.wanted)


def _from_json(
    service: Service, served: ServedModel, data: bytes, wanted: str, query: Query
) -> TypedAnswer:
    records, options = open_records(parse_json(data, service.settings), query)
    _check_fits_a_table(options)
    counts = Counts()
    answers = pieces(service, served, records, options, counts)
    filled = [record for answer in answers for record in answer["records"]]
    return write_records(filled, wanted, _limits(service.settings)), counts, wanted


def _limits(settings: Settings) -> Limits:
    return Limits(settings.max_records, MAX_COLUMNS, settings.max_body_bytes, settings.max_cells)


def _check_fits_a_table(options: Options) -> None:
    for name in ("interval", "probabilities", "draws"):
        if getattr(options, name):
            message = f"A table has no place for `{name}`. Send `Accept: application/json`."
            raise Unprocessable.at(["header", "accept"], "option", message)
