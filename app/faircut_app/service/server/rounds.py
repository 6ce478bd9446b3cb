"""Answers the single records that arrive together: first all are filled, then all are sent.

Sending runs the system's whole network stack, which pushes the interpreter and the model out of the
processor's caches. Under load, a fill after another fill is far cheaper than one after a send. No
request waits for others to arrive: a round holds only what one turn of the event loop has read.
"""

from __future__ import annotations

import asyncio
from typing import Protocol

_MOST_IN_A_ROUND = 32  # more would delay the first response, and save nothing further


class Caller(Protocol):
    transport: asyncio.Transport

    def respond(self) -> bytes | None:
        """Return the response to the request that is due, or None if there is nothing to send."""


class Rounds:
    """One worker's callers whose requests are due. Only the event loop may use it."""

    def __init__(self) -> None:
        self._waiting: list[Caller] = []

    def join(self, caller: Caller) -> None:
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._answer)
        self._waiting.append(caller)

    def _answer(self) -> None:
        waiting, self._waiting = self._waiting, []
        for start in range(0, len(waiting), _MOST_IN_A_ROUND):
            callers = waiting[start : start + _MOST_IN_A_ROUND]
            responses = [caller.respond() for caller in callers]
            for caller, response in zip(callers, responses, strict=True):
                if response:
                    caller.transport.write(response)
