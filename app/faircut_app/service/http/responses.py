"""A route's responses as OpenAPI states them: its answer, and each way in which it may refuse."""

from __future__ import annotations

from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, create_model

from faircut.internal import MAX_FAULTS
from faircut_app.service.http.refusals import Problem

Responses = dict[int | str, dict[str, Any]]

REFUSALS = {
    401: "The service has a key, and the request does not carry it.",
    404: "No such model.",
    406: "Accept rules out every format of the answer.",
    408: "The body did not arrive in time.",
    413: "The request is past a limit on size.",
    415: "The Content-Encoding is unknown.",
    422: "The body, an option or a cell cannot be read.",
    429: "Too much batch work is waiting. See Retry-After.",
    503: "The service is starting or stopping, or has no model.",
}


class Closed(BaseModel):
    """A JSON object that has no keys but those declared."""

    model_config = ConfigDict(extra="forbid", defer_build=True)


class Error(Closed):
    detail: str


# Generated clients know these two by their names in the document.
_PROBLEM: dict[str, Any] = {key: (kind, ...) for key, kind in get_type_hints(Problem).items()}
_FAULT: Any = create_model("Fault", __base__=Closed, **_PROBLEM)
_FAULTS = create_model(
    "Faults", __base__=Closed, detail=(list[_FAULT], Field(max_length=MAX_FAULTS))
)


def answers(success: type[BaseModel], *statuses: int) -> Responses:
    refusals: Responses = {
        status: {
            "description": REFUSALS[status],
            "model": _FAULTS if status == 422 else Error,
        }
        for status in statuses
    }
    return {200: {"model": success}, **refusals}
