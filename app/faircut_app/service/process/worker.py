"""One worker process: uvicorn on the shared port, and threads that reload and audit models."""

from __future__ import annotations

import logging
import multiprocessing
import os
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

import uvicorn

from faircut_app.service.logs import log
from faircut_app.service.metrics.counters import Metrics
from faircut_app.service.models.registry import Registry
from faircut_app.service.process.watcher import Watcher
from faircut_app.service.process.worker_settings import WorkerSettings
from faircut_app.service.server.application import build_application
from faircut_app.service.server.connection import Connection
from faircut_app.service.server.direct import DirectRoute
from faircut_app.service.server.rounds import Rounds
from faircut_app.service.state import Service

_AUDIT_SECONDS = 1.0  # a round has a fixed cost for each column, which many rows should share


def work(given: WorkerSettings) -> None:
    _allow_many_connections()
    metrics = Metrics(given.shared.counters, given.slot)
    registry = Registry(given.shared.snapshots, metrics, given.settings.audit_rate)
    service = Service(given.settings, registry, metrics)
    server = _Server(service)
    watcher = Watcher(service, given)
    supervisor = multiprocessing.parent_process()
    assert supervisor is not None

    def stop_with_supervisor() -> None:
        supervisor.join()
        service.stopping = server.should_exit = True
        watcher.may_accept.set()

    def audit() -> None:
        while not service.stopping:
            time.sleep(_AUDIT_SECONDS)
            _run_audits(registry)

    for job in (watcher.run, audit, stop_with_supervisor):
        threading.Thread(target=job, daemon=True).start()
    watcher.may_accept.wait()
    log("worker_started", f"Worker {os.getpid()} takes requests.", slot=given.slot)
    server.run([given.listener])
    if not supervisor.is_alive():  # it was killed, and could not clean up
        given.shared.remove()


def _run_audits(registry: Registry) -> None:
    """Audit each model. A loop in the sleeping thread itself would keep the last one mapped."""
    for served in registry.models.values():
        served.audit.run()


def _allow_many_connections() -> None:
    """Raise the limit on open files, whose usual 1,024 is too low for a busy service."""
    if sys.platform != "win32":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        self._service = service
        settings = service.settings
        gateway = build_application(service)
        connection: Any = partial(
            Connection,
            direct=DirectRoute(service, gateway),
            rounds=Rounds(),
            upload_seconds=settings.upload_seconds,
        )
        config = uvicorn.Config(
            gateway,
            http=connection,
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level=logging.ERROR,  # a caller could fill the log with its warnings of bad HTTP
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_lame_duck=settings.drain_seconds,
            timeout_graceful_shutdown=settings.grace_seconds,
        )
        super().__init__(config)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._service.stopping = True
        super().handle_exit(sig, frame)
