"""A route's responses as OpenAPI states them: its answer, and each way in which it may refuse."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from faircut.internal import MAX_FAULTS

Responses = dict[int | str, dict[str, Any]]

REFUSALS = {
    401: "The service has a key, and the request does not carry it.",
    404: "No such model.",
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


class Fault(Closed):
    loc: list[str | int]
    msg: str
    type: str


class Faults(Closed):
    detail: list[Fault] = Field(max_length=MAX_FAULTS)


def answers(success: type[BaseModel], *statuses: int) -> Responses:
    refusals: Responses = {
        status: {
            "description": REFUSALS[status],
            "model": Faults if status == 422 else Error,
        }
        for status in statuses
    }
    return {200: {"model": success}, **refusals}
