"""The first process: it holds the port, keeps the workers running, and serves nothing itself.

uvicorn's own supervisor would hold the port open while its workers finish, so that new callers
wait for nobody, and would kill a worker that is slow to answer it, as one that compiles is.
"""

from __future__ import annotations

import gc
import logging
import multiprocessing
import os
import signal
import socket
import sys
import time
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from faircut.internal import ModelFileError
from faircut_app.service.logs import describe_failure, log, start_logging
from faircut_app.service.process.listening import is_local, listen, url_of
from faircut_app.service.process.worker_settings import CANNOT_START, WorkerSettings
from faircut_app.service.settings import Settings
from faircut_app.service.shared_folder import SharedFolder, shared_folder

_TICK_SECONDS = 0.05
_RESTART_SECONDS = 1.0  # between two starts in one slot, so that a crash loop leaves the CPU alone
# At Python's own 700, the collector would walk the imports, and a batch's records, many times.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def supervise(settings: Settings) -> int:
    """Serve until SIGTERM or Ctrl-C, and give the exit status."""
    if not settings.path.exists():
        raise ModelFileError(
            f"{settings.path} does not exist. Name a model file from `faircut train`, "
            "or a folder of them."
        )
    start_logging()
    with listen(settings) as listener, shared_folder() as shared:
        return _Supervisor(settings, listener, shared).run()


def _work(given: WorkerSettings) -> None:
    start_logging()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        # Imported here, so that numba and FastAPI stay out of the supervisor.
        from faircut_app.service.process.worker import work

        work(given)
    except Exception as error:
        message = f"A worker cannot start: {type(error).__name__}: {error}"
        log("worker_failed", message, logging.ERROR, **describe_failure(error))
        sys.exit(CANNOT_START if given.is_first else 1)


class _Supervisor:
    def __init__(self, settings: Settings, listener: socket.socket, shared: SharedFolder) -> None:
        self._settings = settings
        self._listener = listener
        self._shared = shared
        self._workers: dict[int, BaseProcess] = {}
        self._next_start = dict.fromkeys(range(settings.workers), 0.0)
        self._signals: list[int] = []

    def run(self) -> int:
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                signal.signal(number, lambda number, _: self._signals.append(number))
        self._announce()
        try:
            while not self._signals:
                self._fill_slots()
                if CANNOT_START in self._reap():
                    return 1
            log("stopping", "Stopping: not ready any more, and finishing the requests under way.")
            return 0
        finally:
            self._stop()

    def _announce(self) -> None:
        url = url_of(self._listener)
        workers = self._settings.workers
        message = f"Listening on {url} with {workers} worker{'s' * (workers > 1)}."
        log("listening", message, url=url, workers=workers)
        if not (self._settings.api_key or is_local(self._listener)):
            message = "Whoever reaches this port can use the models. FAIRCUT_API_KEY sets a key."
            log("no_api_key", message, logging.WARNING)

    def _fill_slots(self) -> None:
        # A worker keeps to one core, and these pools would each start a thread for every core.
        for pool in ("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
            os.environ.setdefault(pool, "1")
        for slot, due in self._next_start.items():
            if slot not in self._workers and time.monotonic() >= due:
                self._workers[slot] = self._start(slot, is_first=not due)
                self._next_start[slot] = time.monotonic() + _RESTART_SECONDS

    def _start(self, slot: int, is_first: bool) -> BaseProcess:
        given = WorkerSettings(self._settings, self._listener, self._shared, slot, is_first)
        worker = multiprocessing.get_context("spawn").Process(target=_work, args=(given,))
        # The worker inherits this, so Ctrl-C during its imports prints no traceback.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        worker.start()
        signal.signal(signal.SIGINT, handler)
        return worker

    def _reap(self) -> list[int]:
        """Wait a moment, and give the exit statuses of the workers that ended."""
        wait([worker.sentinel for worker in self._workers.values()], _TICK_SECONDS)
        statuses = []
        for slot, worker in list(self._workers.items()):
            if (status := worker.exitcode) is None:
                continue
            if status != CANNOT_START and not self._signals:
                message = f"Worker {worker.pid} ended with status {status}. Starting another."
                log("worker_died", message, logging.ERROR, worker=worker.pid, status=status)
            statuses.append(status)
            self._workers.pop(slot).close()
        return statuses

    def _stop(self) -> None:
        self._listener.close()
        self._signals.append(signal.SIGTERM)
        for worker in self._workers.values():
            worker.terminate()
        deadline = time.monotonic() + self._settings.drain_seconds + self._settings.grace_seconds
        while self._workers and time.monotonic() < deadline:
            if self._signals.count(signal.SIGINT) > 1:
                break
            self._reap()
        for worker in self._workers.values():
            worker.kill()
            worker.join()
