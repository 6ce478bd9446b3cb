"""Reads request bodies, within the limits on their size, their time and the worker's memory."""

from __future__ import annotations

import asyncio
import zlib
from collections.abc import AsyncIterator, Mapping

from starlette.types import Message, Receive, Scope

from faircut_app.service.http.refusals import Refusal, past_limit
from faircut_app.service.settings import Settings

Headers = Mapping[bytes, bytes]

SMALL_BYTES = 64 * 1024
"""A body up to this size is never refused for want of room, so single records always get in."""

HELD = "faircut.held"
"""This key of a request's scope holds the count of bytes that `release` gives back."""

LATE = "faircut.late"
"""This key is set in a request's scope when its body is overdue. `receive` then returns at once."""

_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_COMPRESSIONS = (b"gzip", b"x-gzip", b"deflate")


def is_small(body: bytes) -> bool:
    return len(body) <= SMALL_BYTES


def busy() -> Refusal:
    return Refusal(429, "The service has all the batch work that it can hold. Try again shortly.")


class Uploads:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._small = min(SMALL_BYTES, settings.max_body_bytes)
        self._held = 0

    @property
    def full(self) -> bool:
        return self._held > self._settings.max_held_bytes

    def hold(self, scope: Scope, size: int) -> None:
        scope[HELD] = scope.get(HELD, 0) + size
        self._held += size

    def release(self, scope: Scope) -> None:
        self._held -= scope.pop(HELD, 0)

    async def read(self, scope: Scope, receive: Receive, headers: Headers) -> bytes:
        declared = int(headers.get(b"content-length", 0))
        if declared > self._small:  # before `receive`, which tells a waiting caller to go on
            self._check(declared)
        message = await receive()
        body: bytes | None = message.get("body")
        if body and len(body) == declared <= self._small and b"content-encoding" not in headers:
            return body
        chunks = self._chunks(scope, receive, message)
        encoding = headers.get(b"content-encoding", b"identity").lower()
        if encoding in _COMPRESSIONS:
            chunks = _inflate(chunks)
        elif encoding != b"identity":
            raise Refusal(415, "This Content-Encoding is unknown. Use gzip, deflate or none.")
        return await self._gather(scope, chunks)

    async def _gather(self, scope: Scope, chunks: AsyncIterator[bytes]) -> bytes:
        body = bytearray()
        async for chunk in chunks:
            self._check(len(body) + len(chunk))
            self.hold(scope, len(chunk))
            body += chunk
        return bytes(body)

    async def _chunks(
        self, scope: Scope, receive: Receive, message: Message
    ) -> AsyncIterator[bytes]:
        size = 0
        while message["type"] == "http.request":
            size += len(message["body"])
            self._check(size)
            yield message["body"]
            if not message["more_body"]:
                return
            if LATE in scope:
                seconds = self._settings.upload_seconds
                raise Refusal(408, f"The body took over {seconds:g} s, which is --upload-seconds.")
            message = await receive()
        raise Refusal(499, "The caller hung up.")  # nginx's status for this: only metrics see it

    def _check(self, size: int) -> None:
        if size > self._settings.max_body_bytes:
            raise past_limit(
                "The body's bytes are", "max_body_bytes", self._settings.max_body_bytes
            )
        if size > SMALL_BYTES and self.full:
            raise busy()


async def _inflate(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        async for chunk in chunks:
            while chunk:
                if inflater.eof:  # gzip files may be joined end to end
                    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
                yield inflater.decompress(chunk, SMALL_BYTES)
                chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                await asyncio.sleep(0)
        yield inflater.flush()
    except zlib.error:
        raise Refusal(422, "The body is not compressed as its Content-Encoding says.") from None
    if not inflater.eof:
        raise Refusal(422, "The compressed body is cut off. Send all of it.")
