"""The OpenAPI document. The routes read raw bodies, so FastAPI cannot infer what is said here."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel

from faircut_app.files import MEDIA_TYPES
from faircut_app.service.http.responses import REFUSALS, answers
from faircut_app.service.v1 import schemas

_TABLES: dict[str, Any] = {media_type: {} for media_type in MEDIA_TYPES.values()}
_BATCH_HEADERS = {
    "X-Model-Version": {"description": "The version that answered.", "schema": {"type": "string"}},
    "X-Warning-Count": {"description": "How many warnings arose.", "schema": {"type": "integer"}},
}


def _body(request: type[BaseModel], example: object, **others: Any) -> dict[str, Any]:
    json = {"schema": request.model_json_schema(), "example": example}
    return {"required": True, "content": {"application/json": json, **others}}


def _query() -> list[dict[str, Any]]:
    parameters = []
    for name, field in schemas.QueryOptions.model_json_schema()["properties"].items():
        schema = field.get("anyOf", [field])[0]  # a query has no null
        parameters.append(
            {"name": name, "in": "query", "description": field["description"], "schema": schema}
        )
    return parameters


RECORD: dict[str, Any] = {
    "responses": answers(schemas.RecordAnswer, *(status for status in REFUSALS if status != 406)),
    "openapi_extra": {
        "parameters": _query(),
        "requestBody": _body(schemas.RecordRequest, {"record": {}}),
    },
}
BATCH: dict[str, Any] = {
    "responses": answers(schemas.BatchAnswer, *REFUSALS)
    | {200: {"model": schemas.BatchAnswer, "content": _TABLES, "headers": _BATCH_HEADERS}},
    "openapi_extra": {
        "parameters": _query(),
        "requestBody": _body(schemas.BatchRequest, {"records": [{}, {}]}, **_TABLES),
    },
}
