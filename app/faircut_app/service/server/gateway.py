"""What every request passes: the key, the root path, the request's id, its metrics and its log."""

from __future__ import annotations

import hashlib
import hmac
import logging
from collections.abc import Iterable
from time import monotonic, perf_counter

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from faircut_app.service.http.refusals import Refusal, answer_to
from faircut_app.service.http.uploads import HELD, SMALL_BYTES, Headers, is_small
from faircut_app.service.logs import describe_failure, log
from faircut_app.service.state import Service

# Every other path needs the key, and so does a route that is added later.
_OPEN_PATHS = frozenset(
    {
        *("/health/live", "/health/ready"),
        *("/v2", "/v2/", "/v2/health/live", "/v2/health/ready"),
        *("/", "/docs", "/openapi.json"),
    }
)
_OPEN_FOLDER = "/static/"

_NO_KEY = "Send the service's key in the header `Authorization: Bearer KEY`."
_MAX_ID_BYTES = 200
_SLICE_BYTES = 4 * SMALL_BYTES
_REFUSALS_LOGGED_A_SECOND = 10  # a caller in a loop must not fill the disk


def request_id_of(headers: Headers) -> bytes:
    return headers.get(b"x-request-id", b"")[:_MAX_ID_BYTES]


class Gateway:
    """Plain ASGI in front of FastAPI. `templates` are the paths of all routes."""

    def __init__(self, service: Service, routes: ASGIApp, templates: Iterable[str]) -> None:
        self._service = service
        self._routes = routes
        key = service.settings.api_key
        self._key = hashlib.sha256(key.encode()).digest() if key else None
        self._root = service.settings.root_path
        # A root such as /v1 starts the service's own paths too, so only the proxy can remove it.
        if any(f"{template}/".startswith(f"{self._root}/") for template in templates):
            self._root = ""
        self._logs_all = service.settings.access_log
        self._log_second = 0
        self._refusals_logged = 0  # in that second

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = perf_counter()
        method = scope["method"]
        headers = dict(scope["headers"])
        request_id = request_id_of(headers)
        if method == "HEAD":  # uvicorn reads its own scope, and so still leaves the body out
            scope = {**scope, "method": "GET"}
        path = scope["path"] = self.without_root(scope["path"])
        reply = _Reply(self._service, scope, send, request_id)
        try:
            if not path:  # the page's links are relative, so its address must end in a slash
                await RedirectResponse(f"{self._root}/")(scope, receive, reply)
            elif path in _OPEN_PATHS or path.startswith(_OPEN_FOLDER) or self.has_key(headers):
                await self._routes(scope, receive, reply)
            else:
                raise Refusal(401, _NO_KEY)
        except Exception as error:
            await reply.fail(error, receive)
        finally:
            if HELD in scope:
                self._service.uploads.release(scope)
        self.record(method, *self._labels(scope), reply.status, started, request_id)

    def without_root(self, path: str) -> str:
        """Remove --root-path from a path, in case the proxy has not."""
        return path[len(self._root) :] if f"{path}/".startswith(f"{self._root}/") else path

    def has_key(self, headers: Headers) -> bool:
        """Return whether the request carries the key, or the service has none."""
        if self._key is None:
            return True
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        # Digests have one length, so the time taken tells neither the key's bytes nor their number.
        matches = hmac.compare_digest(hashlib.sha256(token.strip()).digest(), self._key)
        return matches and scheme.lower() == b"bearer"

    def record(
        self, method: str, route: str, model: str, status: int, started: float, request_id: bytes
    ) -> None:
        """Count a request that has been answered, and log it if the settings say so."""
        seconds = perf_counter() - started
        self._service.metrics.count_request(route, model, status, seconds)
        if self._logs_all or (status >= 400 and self._may_log_refusal(route)):
            _log_request(method, route, model, status, seconds, request_id)

    def _labels(self, scope: Scope) -> tuple[str, str]:
        """Return a route's template and a served model's name, never the caller's own text."""
        name = scope.get("path_params", {}).get("name")
        route = getattr(scope.get("route"), "path", "other")
        return route, name if name in self._service.registry.models else ""

    def _may_log_refusal(self, route: str) -> bool:
        if route.endswith("/ready"):
            return False
        if (second := int(monotonic())) != self._log_second:
            self._log_second = second
            self._refusals_logged = 0
        self._refusals_logged += 1
        return self._refusals_logged <= _REFUSALS_LOGGED_A_SECOND


class _Reply:
    """A `send` that notes the status, echoes the id, and holds a large body until it is out."""

    def __init__(self, service: Service, scope: Scope, send: Send, request_id: bytes) -> None:
        self.status = 0
        self._uploads = service.uploads
        self._scope = scope
        self._send = send
        self._request_id = request_id

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            if self._request_id:
                message["headers"] = [*message["headers"], (b"x-request-id", self._request_id)]
        elif not is_small(body := message.get("body", b"")):
            self._uploads.hold(self._scope, len(body))
            *starts, last = range(0, len(body), _SLICE_BYTES)
            for start in starts:  # each waits while the caller has not read the one before
                part = body[start : start + _SLICE_BYTES]
                await self._send({**message, "body": part, "more_body": True})
            message["body"] = body[last:]
        await self._send(message)

    async def fail(self, error: Exception, receive: Receive) -> None:
        """Answer and log an error. FastAPI raises those it does not know, after sending a 500."""
        was_answered = bool(self.status)
        if not was_answered:
            await answer_to(error, self._scope["path"])(self._scope, receive, self)
        if was_answered or self.status == 500:
            fields = describe_failure(error) | {"request_id": self._request_id.decode("latin-1")}
            log("request_failed", f"A request failed: {fields['error']}.", logging.ERROR, **fields)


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
