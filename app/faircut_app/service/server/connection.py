"""uvicorn's HTTP protocol, with three additions.

- It has deadlines for callers who are slow. A request that arrives whole pays for no timer.
- It ignores an offer to upgrade, such as Java's `Upgrade: h2c`. uvicorn would lose the body.
- It offers each request to the `DirectRoute`, and gives uvicorn only those which that leaves.
  Such a request is *held* while it arrives, and is then *due* until its round (see `Rounds`).
"""

from __future__ import annotations

import asyncio
from time import monotonic
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from faircut_app.service.http.uploads import LATE, is_small
from faircut_app.service.server.direct import DirectRequest, DirectRoute
from faircut_app.service.server.rounds import Rounds

_MAX_HEAD_BYTES = 64 * 1024
_BARE_ANSWER = b"HTTP/1.1 %b\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"
_NO_SCOPE = object()
_TIMER_SLACK_SECONDS = 0.01  # the event loop's timers may fire this much early


class Connection(HttpToolsProtocol):
    def __init__(
        self,
        *arguments: Any,
        direct: DirectRoute,
        rounds: Rounds,
        upload_seconds: float,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._direct = direct
        self._rounds = rounds
        self._upload_seconds = upload_seconds
        self._read_timer: asyncio.TimerHandle | None = None
        self._write_timer: asyncio.TimerHandle | None = None
        self._timed_scope: object = None  # of the request that `_read_timer` times
        self._last_read = monotonic()

        # uvicorn makes a new scope as each request begins, so these tell how much of it is here.
        self._head_bytes = 0
        self._scope_with_head: object = _NO_SCOPE
        self._scope_with_body: object = _NO_SCOPE
        self._head_to_repeat = b""
        self._held: DirectRequest | None = None  # uvicorn has not seen this one
        self._held_body = b""
        self._is_due = False  # whether the held request is whole
        self._keep_alive = True

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._close_if_idle_after(self.timeout_keep_alive)

    def connection_lost(self, exc: Exception | None) -> None:
        self._hand_over()  # so that the request is counted as one whose caller hung up
        for timer in (self._read_timer, self._write_timer, self.timeout_keep_alive_task):
            if timer:
                timer.cancel()
        super().connection_lost(exc)

    def eof_received(self) -> None:
        self._answer_now()  # the caller may have closed only its sending half

    def shutdown(self) -> None:
        self._answer_now()
        self._hand_over()
        super().shutdown()

    # Parsing

    def data_received(self, data: bytes) -> None:
        self._last_read = monotonic()
        self._scope_with_body = _NO_SCOPE
        unparsed = data
        while unparsed:
            try:
                self.parser.feed_data(unparsed)
                break
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
            except httptools.HttpParserUpgrade as upgrade:
                unparsed = self._ignore_upgrade(unparsed[upgrade.args[0] :])
        if self._scope_with_body is not self.scope:
            self._await_the_rest(len(data))
            return
        if self._read_timer:
            self._read_timer.cancel()
            self._read_timer = None
        if self.timeout_keep_alive_task is None:
            self._close_if_idle_after(self.timeout_keep_alive)

    def on_message_begin(self) -> None:
        if self._is_due:  # requests are pipelined, and the next would overwrite this one
            self._answer_now()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        parser = self.parser
        if parser.should_upgrade() and b"upgrade" in dict(self.headers):
            self._head_to_repeat = self._head_without_upgrade()
            return
        self._scope_with_head = self.scope
        if parser.get_method() == b"POST" and self._is_idle() and not self.flow.write_paused:
            self._held = self._direct.accept(self.url, self.headers)
        if self._held is None:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._held is None:
            super().on_body(body)
            return
        self._held_body += body
        if not is_small(self._held_body):
            self._hand_over()

    def on_message_complete(self) -> None:
        if self._head_to_repeat:
            return
        self._scope_with_body = self.scope
        if self._held is None:
            super().on_message_complete()
            return
        self._is_due = True
        self._keep_alive = (  # by uvicorn's rule, whose deadline passes when the service stops
            self.parser.should_keep_alive()
            and self.parser.get_http_version() != "1.0"
            and self._last_read < self.deadline
        )
        if self._keep_alive:
            self._rounds.join(self)
        else:  # after this call, the parser forgets that the caller asked to close
            self._answer_now()

    def respond(self) -> bytes | None:
        """Return the direct route's response to the request that is due, or hand that over."""
        if not self._is_due or self.transport.is_closing():
            return None
        assert self._held is not None
        self._is_due = False
        common = self.server_state.default_headers
        response = self._direct.respond(self._held, self._held_body, common, self._keep_alive)
        if response is None:
            self._hand_over()
            super().on_message_complete()
        self._held = None
        self._held_body = b""
        return response

    def _answer_now(self) -> None:
        """Answer a request that is due, without waiting for its round."""
        if response := self.respond():
            self.transport.write(response)
            if not self._keep_alive:
                self.transport.close()

    def _hand_over(self) -> None:
        """Give uvicorn as much as has arrived of a request that was held for the direct route."""
        if self._held is not None:
            super().on_headers_complete()
            super().on_body(self._held_body)
            self._held = None
            self._held_body = b""
            self._is_due = False

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([*lines, b"\r\n"])

    def _ignore_upgrade(self, rest: bytes) -> bytes:
        """Return what a new parser must read, since the old one skipped the request's body.

        RFC 9110, section 7.8, lets a server ignore the offer and answer in HTTP/1.1.
        """
        head, self._head_to_repeat = self._head_to_repeat, b""
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        return head + rest if head else b""  # what follows a CONNECT is not HTTP

    # Deadlines

    def _is_idle(self) -> bool:
        """Return whether the connection is open, and uvicorn owes it no response."""
        is_answered = self.cycle is None or self.cycle.response_complete
        return is_answered and not self.transport.is_closing()

    def _close_if_idle_after(self, seconds: float) -> None:
        self.timeout_keep_alive_task = self.loop.call_later(
            seconds, self.timeout_keep_alive_handler
        )

    def timeout_keep_alive_handler(self) -> None:
        """Look at the time of the last read, which is cheaper than a new timer for each request."""
        self.timeout_keep_alive_task = None
        if self._is_idle() and not self._read_timer:  # or else the request's end sets a new timer
            left = self._last_read + self.timeout_keep_alive - monotonic()
            if left > _TIMER_SLACK_SECONDS:
                self._close_if_idle_after(left)
            else:
                self.transport.close()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._write_timer = self.loop.call_later(self._upload_seconds, self.transport.abort)

    def resume_writing(self) -> None:
        if self._write_timer:
            self._write_timer.cancel()
        super().resume_writing()

    def _await_the_rest(self, size: int) -> None:
        if self._read_timer is None or self._timed_scope is not self.scope:
            if self._read_timer:
                self._read_timer.cancel()
            self._read_timer = self.loop.call_later(self._upload_seconds, self._give_up)
            self._timed_scope = self.scope
            self._head_bytes = 0
        elif self._scope_with_head is not self.scope:
            self._head_bytes += size
            if self._head_bytes > _MAX_HEAD_BYTES:
                self._hang_up(b"431 Request Header Fields Too Large")

    def _give_up(self) -> None:
        self._hand_over()
        cycle: Any = self.cycle
        if cycle is not None and not cycle.response_complete:
            cycle.scope[LATE] = True
            cycle.keep_alive = False
            cycle.message_event.set()
        elif self._scope_with_head is self.scope:  # it has had its response
            self.transport.close()
        else:
            self._hang_up(b"408 Request Timeout")

    def _hang_up(self, status: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(_BARE_ANSWER % status)
            self.transport.close()
