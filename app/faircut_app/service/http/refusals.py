"""How the service says no: each kind of fault, and the answer that it becomes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TypedDict

import orjson
from starlette.exceptions import HTTPException
from starlette.responses import Response

from faircut.internal import MAX_FAULTS, CellError, FaircutError, Fault, OptionError

Location = Sequence[str | int]

_MEND = 'Fix the cell, or ask for "invalid": "impute".'
_SETTLE = "Write it like 1234.5 or 2024-12-31. For a table, the query takes decimal and day_first."
_RETRY = {"Retry-After": "1"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: _RETRY, 503: _RETRY}


class Problem(TypedDict):
    loc: Location
    msg: str
    type: str


class Refusal(HTTPException):
    """A request that is not answered, and a sentence that says why and what to do."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message, _HEADERS.get(status))


class Unprocessable(Refusal):
    """A 422 that says where each fault is."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(islice(problems, MAX_FAULTS))
        super().__init__(422, " ".join(problem["msg"] for problem in self.problems))

    @classmethod
    def at(cls, location: Location, kind: str, message: str) -> Unprocessable:
        return cls([Problem(loc=location, msg=message, type=kind)])

    @classmethod
    def of_cells(cls, faults: Iterable[Fault], *, batch: bool) -> Unprocessable:
        return cls(
            Problem(
                loc=["body", *(["records", fault.index] if batch else ["record"]), fault.column],
                msg=explain(fault),
                type=fault.code,
            )
            for fault in faults
        )


def explain(fault: Fault) -> str:
    """Say what is wrong with a cell, and what a caller can do."""
    return f"{fault.message}. {_SETTLE if fault.code == 'ambiguous' else _MEND}"


def past_limit(
    what: str, setting: str, limit: int, way_out: str = "Send smaller batches"
) -> Refusal:
    flag = setting.replace("_", "-")
    return Refusal(413, f"{what} past the limit of {limit:,}. {way_out}, or raise --{flag}.")


def answer_to(error: Exception, path: str) -> Response:
    """Word an error in FastAPI's shape, or under /v2 in that of the Open Inference Protocol."""
    refusal = _as_refusal(error, path)
    if path == "/v2" or path.startswith("/v2/"):
        body: object = {"error": str(error) if isinstance(error, FaircutError) else refusal.detail}
    elif isinstance(refusal, Unprocessable):
        body = {"detail": refusal.problems}
    elif refusal.status_code == 422:
        body = {"detail": [Problem(loc=["body"], msg=refusal.detail, type="value_error")]}
    else:
        body = {"detail": refusal.detail}
    return Response(orjson.dumps(body), refusal.status_code, refusal.headers, "application/json")


def _as_refusal(error: Exception, path: str) -> HTTPException:
    match error:
        case Refusal():
            return error
        case HTTPException(status_code=404):
            return Refusal(404, "There is no such route. /docs lists them all.")
        case HTTPException(status_code=405, headers={"Allow": allowed}):
            allowed = allowed.replace("GET", "GET, HEAD")  # the gateway takes one for the other
            return HTTPException(405, f"This route takes {allowed}. See /docs.", {"Allow": allowed})
        case HTTPException():
            return error
        case CellError():
            return Unprocessable.of_cells(error.faults, batch=not path.endswith("/impute"))
        case OptionError():
            return Unprocessable.at(["body"], "option", str(error))
        case FaircutError():
            return Refusal(422, str(error))
        case MemoryError():
            return Refusal(429, "The service is short of memory. Try again, or send less.")
    return Refusal(500, "The service failed on this request. Its log says where.")
