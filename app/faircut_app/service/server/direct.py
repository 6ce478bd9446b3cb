"""Answers a request for one record straight from the parser, with no task and one write.

ASGI and FastAPI cost several times what filling the record does. This shortcut only ever answers
200, with the bytes that the FastAPI route would send. It leaves anything else to that route: a
wrong key, a body that is large or compressed, a fault, or work too long for the event loop.
"""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from time import perf_counter
from urllib.parse import unquote

import httptools
from starlette.datastructures import QueryParams

from faircut_app.service.http.refusals import Refusal
from faircut_app.service.http.uploads import SMALL_BYTES
from faircut_app.service.server.gateway import Gateway, request_id_of
from faircut_app.service.state import Service
from faircut_app.service.v1.records import impute_record_at_once
from faircut_app.service.v1.requests import Query, read_query
from faircut_app.service.v1.routes import IMPUTE

HeaderList = list[tuple[bytes, bytes]]
DirectRequest = tuple[str, Query, bytes, float]
"""The model's name, the query, the request's id and its start. A named tuple would be slower."""

_BEFORE_NAME, _AFTER_NAME = IMPUTE.split("{name}")
_CACHED_URLS = 256
_MAX_URL_BYTES = 4096
_RESPONSE = b"HTTP/1.1 200 OK\r\n%bcontent-length: %d\r\ncontent-type: application/json\r\n%b\r\n%b"


class DirectRoute:
    def __init__(self, service: Service, gateway: Gateway) -> None:
        self._service = service
        self._gateway = gateway
        self._max_bytes = min(SMALL_BYTES, service.settings.max_body_bytes)
        self._target_of = lru_cache(_CACHED_URLS)(self._read_url)
        self._common: HeaderList = []
        self._common_lines = b""

    def accept(self, url: bytes, header_list: HeaderList) -> DirectRequest | None:
        """Return the request, if the head of this POST allows a direct answer."""
        target = self._target_of(url) if len(url) <= _MAX_URL_BYTES else None
        if target is None:
            return None
        headers = dict(header_list)
        if (
            b"content-encoding" in headers
            or b"expect" in headers
            or int(headers.get(b"content-length", 0)) > self._max_bytes
            or not self._gateway.has_key(headers)
        ):
            return None
        name, query = target
        return name, query, request_id_of(headers), perf_counter()

    def respond(
        self, request: DirectRequest, body: bytes, common: HeaderList, keep_alive: bool
    ) -> bytes | None:
        """Return the whole response, counted, or None. `common` holds uvicorn's Date header."""
        name, query, request_id, started = request
        served = self._service.registry.models.get(name)
        if served is None or len(body) > self._max_bytes:
            return None
        try:
            answer = impute_record_at_once(self._service, served, body, query)
        except Exception:  # the FastAPI route will meet the same fault, and report it
            return None
        if answer is None:
            return None
        if common is not self._common:  # uvicorn replaces the list once a second
            self._common = common
            self._common_lines = b"".join(b"%b: %b\r\n" % header for header in common)
        last_lines = b"x-request-id: %b\r\n" % request_id if request_id else b""
        if not keep_alive:
            last_lines += b"connection: close\r\n"
        self._gateway.record("POST", IMPUTE, name, 200, started, request_id)
        return _RESPONSE % (self._common_lines, len(answer), last_lines, answer)

    def _read_url(self, url: bytes) -> tuple[str, Query] | None:
        """Return the model's name and the query, if this is a sound URL of the route."""
        with suppress(Refusal, UnicodeError, httptools.HttpParserError):
            parts = httptools.parse_url(url)  # as uvicorn does, which may yet be handed the request
            path = self._gateway.without_root(unquote((parts.path or b"").decode("ascii")))
            if path.startswith(_BEFORE_NAME) and path.endswith(_AFTER_NAME):
                query = read_query(QueryParams(parts.query or b""))
                return path[len(_BEFORE_NAME) : -len(_AFTER_NAME)], query
        return None
