"""What the routes of one worker share: its models, its limits and its metrics."""

from __future__ import annotations

import asyncio
import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import TypeVar

from starlette.requests import Request

from faircut_app.service.http.refusals import Refusal, past_limit
from faircut_app.service.http.uploads import Uploads, busy
from faircut_app.service.metrics.counters import Metrics
from faircut_app.service.models.registry import Registry, ServedModel
from faircut_app.service.settings import Settings

Result = TypeVar("Result")

_COURTESY_SECONDS = 1.0


class Service:
    def __init__(self, settings: Settings, registry: Registry, metrics: Metrics) -> None:
        self.settings = settings
        self.registry = registry
        self.metrics = metrics
        self.uploads = Uploads(settings)
        self.stopping = False
        self.last_single = -math.inf
        """When the latest single record came, by `perf_counter`."""
        # There is a worker for each core, so more threads would add memory and no speed. These
        # are two so that short work need not wait for long work to end.
        self._short = ThreadPoolExecutor(1, "short")
        self._long = ThreadPoolExecutor(1, "long")
        self._queued = 0

    @property
    def ready(self) -> bool:
        return bool(self.registry.models) and not self.stopping

    def find(self, name: str) -> ServedModel:
        models = self.registry.models
        if name in models:
            return models[name]
        if not self.registry.is_settled:
            raise Refusal(503, "The service is loading its models. Try again shortly.")
        known = ", ".join(models) or "none"
        raise Refusal(404, f"No model is named {name[:100]!r}. Served now: {known}.")

    async def read_body(self, request: Request) -> bytes:
        headers = dict(request.scope["headers"])
        return await self.uploads.read(request.scope, request.receive, headers)

    def check_size(self, served: ServedModel, records: int, draws: int = 0) -> None:
        settings = self.settings
        if records > settings.max_records:
            raise past_limit(f"{records:,} records are", "max_records", settings.max_records)
        if records * draws > settings.max_draws:
            what = f"{draws:,} draws for each of {records:,} records are"
            raise past_limit(what, "max_draws", settings.max_draws)
        cells = records * served.width * (1 + draws)
        if cells > settings.max_cells:
            raise past_limit(f"The answer's {cells:,} cells are", "max_cells", settings.max_cells)

    async def run(self, work: Callable[[], Result], is_short: bool) -> Result:
        """Do work off the event loop, in its turn, or refuse it if too much is waiting."""
        if self._queued >= self.settings.max_queue or self.uploads.full:
            raise busy()
        thread = self._short if is_short else self._long
        self._queued += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(thread, self._do, work)
        finally:
            self._queued -= 1

    @property
    def has_singles(self) -> bool:
        """Whether single records are coming in, for batch work to give way to."""
        return perf_counter() - self.last_single < _COURTESY_SECONDS

    def give_way(self) -> None:
        """Let the event loop run. Batch work calls this between its pieces.

        Linux often wakes the event loop on this thread's core, where it would wait out a time slice
        of milliseconds. With no single records about, yielding would only favour other processes.
        """
        if sys.platform != "win32" and self.has_singles:
            os.sched_yield()

    def _do(self, work: Callable[[], Result]) -> Result:
        if self.uploads.full:  # of answers that were made meanwhile, and that nobody collects
            raise busy()
        return work()


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service
