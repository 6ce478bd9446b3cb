"""The thread that loads a worker's models, so that no compile or reload stops its answers."""

from __future__ import annotations

import gc
import logging
import os
import sys
import threading
import time

from faircut.internal import on_compile
from faircut_app.service.logs import describe_failure, log
from faircut_app.service.models.snapshots import SUFFIX, Publisher
from faircut_app.service.process.worker_settings import CANNOT_START, WorkerSettings
from faircut_app.service.state import Service

_PUBLISHER_SLOT = 0
_START_POLL_SECONDS = 0.02

# How long the event loop waits for the batch thread to hand over the interpreter. A single
# record needs it several times, and Python's own 5 ms would be a hundred times its whole cost.
_SWITCH_SECONDS = 20e-6


class Watcher:
    def __init__(self, service: Service, given: WorkerSettings) -> None:
        self.may_accept = threading.Event()
        self._service = service
        self._registry = service.registry
        self._given = given
        self._publisher: Publisher | None = None
        if given.slot == _PUBLISHER_SLOT:
            self._publisher = Publisher(
                given.settings.path, given.shared.snapshots, service.metrics
            )
        self._trouble = ""

    def run(self) -> None:
        try:
            with on_compile(_say_compiling):
                self._start()
                while not self._service.stopping:
                    self._refresh()
                    time.sleep(self._given.settings.reload_seconds)
        except Exception as error:  # a worker that cannot follow its models makes way for another
            message = f"Cannot follow the models: {type(error).__name__}."
            log("worker_failed", message, logging.ERROR, **describe_failure(error))
            os._exit(1)

    def _start(self) -> None:
        # A worker that takes a dead one's place must not be the only one without the models.
        self._registry.refresh()
        if self._publisher:
            self.may_accept.set()  # with no model yet, it alone says: live, but not ready
            self._refresh()
            if not self._registry.models:
                self._do_without_models()
        while not (self._publisher or self._registry.models):
            time.sleep(_START_POLL_SECONDS)
            self._refresh()
        gc.freeze()  # or each full collection would walk all of numba's objects
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._registry.is_settled = True
        self.may_accept.set()

    def _refresh(self) -> None:
        """Reload what changed. What is served stays served while files are out of reach."""
        trouble = ""
        try:
            if self._publisher:
                self._publisher.refresh()
            self._registry.refresh()
        except OSError as error:
            trouble = f"Cannot reload from {error.filename}: {error.strerror}."
            if trouble != self._trouble:
                log("reload_failed", trouble, logging.ERROR)
        self._trouble = trouble

    def _do_without_models(self) -> None:
        path = self._given.settings.path
        if self._given.is_first and not path.is_dir():
            log("no_models", f"Stopping: {path} cannot be served.", logging.ERROR)
            os._exit(CANNOT_START)
        message = f"No model to serve in {path}. Not ready until a good *{SUFFIX} file is there."
        log("no_models", message, logging.WARNING)


def _say_compiling() -> None:
    log("compiling", "First start: compiling the kernels, for up to a minute. They are kept.")
