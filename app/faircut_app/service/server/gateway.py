"""Where every request enters: the key, the request's id, its metrics and its log line.

Single records are answered from here, since FastAPI's routing costs several times their imputing.
"""

from __future__ import annotations

import hashlib
import hmac
import logging
from time import monotonic, perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from faircut_app.service.http.refusals import Refusal, answer_to
from faircut_app.service.http.uploads import HELD, SMALL_BYTES, Headers
from faircut_app.service.logs import describe_failure, log
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.state import Service
from faircut_app.service.v1.records import impute_record
from faircut_app.service.v1.routes import IMPUTE

_BEFORE_NAME, _AFTER_NAME = IMPUTE.split("{name}")
_NAME = slice(len(_BEFORE_NAME), -len(_AFTER_NAME))
_KEYED_PATHS = ("/v1", "/v2/models", "/metrics")
_JSON = (b"content-type", b"application/json")
_MAX_ID_BYTES = 200
_SLICE_BYTES = 4 * SMALL_BYTES
_REFUSALS_LOGGED_A_SECOND = 10  # a caller in a loop must not fill the disk


class Gateway:
    def __init__(self, service: Service, routes: ASGIApp) -> None:
        self._service = service
        self._routes = routes
        key = service.settings.api_key
        self._key = hashlib.sha256(key.encode()).digest() if key else None
        self._logs_all = service.settings.access_log
        self._logged = (0, 0)  # a second, and the refusals logged in it

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = perf_counter()
        service, path, headers = self._service, scope["path"], dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")[:_MAX_ID_BYTES]
        echoed = [(b"x-request-id", request_id)] if request_id else []
        served, reply = None, None
        try:
            if self._key and path.startswith(_KEYED_PATHS):
                _check_key(headers, self._key)
            if served := self._model_of_single(path, scope["method"]):
                service.last_single = started
                body = await service.uploads.read(scope, receive, headers)
                answer = await impute_record(service, served, body)
                head = [_JSON, (b"content-length", b"%d" % len(answer)), *echoed]
                await send({"type": "http.response.start", "status": 200, "headers": head})
                if len(answer) > SMALL_BYTES:
                    send = _Reply(service, scope, send, echoed)
                await send({"type": "http.response.body", "body": answer})
            else:
                await self._routes(scope, receive, reply := _Reply(service, scope, send, echoed))
        except Exception as error:
            reply = reply or _Reply(service, scope, send, echoed)
            await reply.fail(error, receive, request_id)
        finally:
            if HELD in scope:
                service.uploads.release(scope)
        status, seconds = reply.status if reply else 200, perf_counter() - started
        route, model = (IMPUTE, served.name) if served else self._labels(scope)
        service.metrics.count_request(route, model, status, seconds)
        if self._logs_all or (status >= 400 and self._may_log_refusal(route)):
            _log_request(scope["method"], route, model, status, seconds, request_id)

    def _model_of_single(self, path: str, method: str) -> ServedModel | None:
        if method == "POST" and path.endswith(_AFTER_NAME) and path.startswith(_BEFORE_NAME):
            return self._service.registry.models.get(path[_NAME])
        return None

    def _labels(self, scope: Scope) -> tuple[str, str]:
        """A route's template and a served model's name: never the caller's own text."""
        name = scope.get("path_params", {}).get("name")
        route = getattr(scope.get("route"), "path", "other")
        return route, name if name in self._service.registry.models else ""

    def _may_log_refusal(self, route: str) -> bool:
        if route.endswith("/ready"):
            return False
        second = int(monotonic())
        self._logged = (second, self._logged[1] + 1 if second == self._logged[0] else 1)
        return self._logged[1] <= _REFUSALS_LOGGED_A_SECOND


class _Reply:
    """A `send` that notes the status, echoes the id, and holds a large body until it is out."""

    def __init__(
        self, service: Service, scope: Scope, send: Send, echoed: list[tuple[bytes, bytes]]
    ) -> None:
        self.status = 0
        self._uploads = service.uploads
        self._scope = scope
        self._send = send
        self._echoed = echoed

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message["headers"], *self._echoed]
        elif len(body := message.get("body", b"")) > SMALL_BYTES:
            self._uploads.hold(self._scope, len(body))
            *starts, last = range(0, len(body), _SLICE_BYTES)
            for start in starts:  # each waits while the caller has not read the one before
                part = body[start : start + _SLICE_BYTES]
                await self._send({**message, "body": part, "more_body": True})
            message["body"] = body[last:]
        await self._send(message)

    async def fail(self, error: Exception, receive: Receive, request_id: bytes) -> None:
        """FastAPI answers the errors that it knows, and raises any other once it has sent a 500."""
        was_answered = bool(self.status)
        if not was_answered:
            await answer_to(error, self._scope["path"])(self._scope, receive, self)
        if was_answered or self.status == 500:
            fields = describe_failure(error) | {"request_id": request_id.decode("latin-1")}
            log("request_failed", f"A request failed: {fields['error']}.", logging.ERROR, **fields)


def _check_key(headers: Headers, key: bytes) -> None:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    # Digests have one length, so the time taken tells neither the key's bytes nor their number.
    matches = hmac.compare_digest(hashlib.sha256(token.strip()).digest(), key)
    if not (matches and scheme.lower() == b"bearer"):
        raise Refusal(401, "Send the service's key in the header `Authorization: Bearer KEY`.")


def _log_request(
    method: str, route: str, model: str, status: int, seconds: float, request_id: bytes
) -> None:
    log(
        "request",
        f"{method} {route.replace('{name}', model or '{name}')} {status}",
        logging.INFO if status < 400 else logging.WARNING,
        route=route,
        model=model,
        status=status,
        seconds=round(seconds, 6),
        request_id=request_id.decode("latin-1"),
    )
