"""The routes under /v1."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response

from faircut_app.service.http.json_bodies import json_response
from faircut_app.service.http.responses import answers
from faircut_app.service.http.uploads import is_small
from faircut_app.service.state import service_of
from faircut_app.service.v1 import openapi, schemas
from faircut_app.service.v1.negotiation import JSON, formats_of
from faircut_app.service.v1.records import impute_record, impute_records
from faircut_app.service.v1.requests import read_query

IMPUTE = "/v1/models/{name}/impute"

Name = Annotated[str, Path(description="The stem of the model's file.")]

router = APIRouter()


@router.post(IMPUTE, tags=["impute"], **openapi.RECORD)
async def impute(name: Name, request: Request) -> Response:
    """Fill the gaps of one record. Options go beside `record`, or in the query."""
    # Most requests never get here: server/direct.py answers them, with the same bytes.
    service = service_of(request)
    served = service.find(name)
    query = read_query(request.query_params)
    answer = await impute_record(service, served, await service.read_body(request), query)
    return Response(answer, media_type=JSON)


@router.post(f"{IMPUTE}/batch", tags=["impute"], **openapi.BATCH)
async def impute_batch(name: Name, request: Request) -> Response:
    """Fill the gaps of many records, sent as JSON, CSV, JSON Lines or Arrow.

    The answer has the request's format, unless `Accept` names another. Options go beside
    `records`, or in the query.
    """
    service = service_of(request)
    served = service.find(name)
    query = read_query(request.query_params)
    formats = formats_of(request.headers)
    body = await service.read_body(request)
    if formats.sent != JSON or formats.wanted != JSON:
        answer, counts, media_type = await service.run(
            lambda: _tables().impute_table(service, served, body, formats, query),
            is_short=is_small(body),
        )
    else:
        answer, counts = await impute_records(service, served, body, query)
        media_type = JSON
    served.counters.add(counts)
    headers = {
        "X-Model-Version": served.version,
        "X-Warning-Count": str(counts.warnings.total()),
        "Vary": "Accept",
    }
    return Response(answer, headers=headers, media_type=media_type)


def _tables() -> Any:
    from faircut_app.service.v1 import tables  # imports polars, which the start does without

    return tables


@router.get("/v1/models", tags=["models"], responses=answers(schemas.Listing, 401))
async def list_models(request: Request) -> Response:
    """The models being served."""
    models = service_of(request).registry.models.values()
    return json_response({"models": [served.identity for served in models]})


@router.get(
    "/v1/models/{name}",
    tags=["models"],
    responses=answers(schemas.Description, 401, 404, 422, 503),
)
async def describe_model(name: Name, request: Request) -> Response:
    """A model's columns, their kinds, ranges and categories, and its measured quality."""
    served = service_of(request).find(name)
    return json_response(served.identity | served.imputer.describe())
