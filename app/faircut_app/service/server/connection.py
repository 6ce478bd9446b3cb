"""uvicorn's HTTP protocol, with the deadlines that it lacks for callers who are slow.

They live here, not in the application, so that a request which arrives whole pays for no timer.
"""

from __future__ import annotations

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from faircut_app.service.http.uploads import LATE

_MAX_HEAD_BYTES = 64 * 1024
_BARE_ANSWER = b"HTTP/1.1 %b\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"


class Connection(HttpToolsProtocol):
    def __init__(self, *arguments: Any, patience: float, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._patience = patience
        self._arrival: asyncio.TimerHandle | None = None
        self._departure: asyncio.TimerHandle | None = None
        self._awaited: object = None  # the scope of the request that `_arrival` times
        self._head_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def connection_lost(self, exc: Exception | None) -> None:
        for timer in (self._arrival, self._departure, self.timeout_keep_alive_task):
            if timer:
                timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        cycle = self.cycle
        has_head = cycle is not None and cycle.scope is self.scope
        if has_head and not cycle.more_body and not cycle.response_complete:
            if self._arrival:
                self._arrival.cancel()
                self._arrival = None
        elif self._arrival is None or self._awaited is not self.scope:
            self._await_the_rest()
        elif not has_head:
            self._head_bytes += len(data)
            if self._head_bytes > _MAX_HEAD_BYTES:
                self._hang_up(b"431 Request Header Fields Too Large")

    def pause_writing(self) -> None:
        super().pause_writing()
        self._departure = self.loop.call_later(self._patience, self.transport.abort)

    def resume_writing(self) -> None:
        if self._departure:
            self._departure.cancel()
        super().resume_writing()

    def _await_the_rest(self) -> None:
        if self._arrival:
            self._arrival.cancel()
        self._arrival = self.loop.call_later(self._patience, self._give_up)
        self._awaited = self.scope
        self._head_bytes = 0

    def _give_up(self) -> None:
        cycle: Any = self.cycle
        if cycle is not None and not cycle.response_complete:
            cycle.scope[LATE] = True
            cycle.keep_alive = False
            cycle.message_event.set()
        elif cycle is not None and cycle.scope is self.scope:  # refused before its body was read
            self.transport.close()
        else:
            self._hang_up(b"408 Request Timeout")

    def _hang_up(self, status: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(_BARE_ANSWER % status)
            self.transport.close()
