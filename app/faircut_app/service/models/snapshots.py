"""Admits model files: each is copied and verified before any worker maps it.

Operators `cp` over live files, and a mapped file that is truncated kills the process. So workers
map only snapshots, which are replaced by renaming. One worker, the publisher, makes them for all.
"""

from __future__ import annotations

import logging
import math
import shutil
import stat
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from faircut.internal import FaircutError, Imputer
from faircut_app.service.logs import describe_failure, log
from faircut_app.service.metrics.counters import Metrics
from faircut_app.service.shared_folder import SharedFolder

SUFFIX = ".fcf"

_ABSENCE_SECONDS = 2.0  # `rm` then `cp`, or `ln -sf`, must not take a model away in between
_RETRY_SECONDS = 10.0  # after a fault that may pass while the file stays the same: a full disk


@dataclass(frozen=True)
class ModelFile:
    path: Path
    stamp: tuple[int, ...]
    """Changes when the file is written into, or the path leads to another."""


def scan(folder: Path) -> dict[str, ModelFile]:
    """A folder's model files, by name."""
    paths = sorted(folder.iterdir())
    return _stamped(path for path in paths if path.suffix == SUFFIX and path.name[0] != ".")


def _stamped(paths: Iterable[Path]) -> dict[str, ModelFile]:
    files = {}
    for path in paths:
        if not path.stem.isprintable():
            continue
        try:
            info = path.stat()
        except FileNotFoundError:
            continue
        except OSError:  # it is there but out of reach, which copying it will report
            files[path.stem] = ModelFile(path, ())
            continue
        if stat.S_ISREG(info.st_mode):
            stamp = (info.st_dev, info.st_ino, info.st_size, info.st_mtime_ns, info.st_ctime_ns)
            files[path.stem] = ModelFile(path, stamp)
    return files


@dataclass
class _Attempts:
    """What has come of one state of one file."""

    file: ModelFile
    failures: int = 0
    next_try: float = 0.0


class Publisher:
    """Keeps the snapshots equal to the last good state of each model file."""

    def __init__(self, source: Path, shared: SharedFolder, metrics: Metrics) -> None:
        self._source = source
        self._is_folder = source.is_dir()
        self._shared = shared
        self._metrics = metrics
        self._attempts: dict[str, _Attempts] = {}
        self._absent_since: dict[str, float | None] = dict.fromkeys(scan(shared.snapshots))
        self._is_first_look = True

    def refresh(self, versions: dict[str, str]) -> None:
        """Look at the source once. `versions` are those being served, by name."""
        files = scan(self._source) if self._is_folder else _stamped([self._source])
        self._note_absences(files)
        copies = {name: self._try(name, file) for name, file in files.items()}
        # Published together, so that no worker is ready with some of the models at the start.
        for name, version in copies.items():
            if version:
                self._publish(name, version, versions.get(name))
        self._is_first_look = False

    def _note_absences(self, present: Iterable[str]) -> None:
        now, known = time.monotonic(), self._absent_since
        self._absent_since = {name: since or now for name, since in known.items()}
        self._absent_since |= dict.fromkeys(present)
        for name, since in list(self._absent_since.items()):
            if since and now - since > _ABSENCE_SECONDS:
                self._remove(name)

    def _try(self, name: str, file: ModelFile) -> str | None:
        """The version of a file that is new and good, which then waits among the incoming."""
        attempts = self._attempts.get(name)
        if attempts is None or attempts.file != file:
            attempts = self._attempts[name] = _Attempts(file, failures=int(self._is_first_look))
        if time.monotonic() < attempts.next_try:
            return None
        attempts.next_try = math.inf
        copy = self._shared.incoming / f"{name}{SUFFIX}"
        try:
            return _copy_and_verify(file.path, copy)
        except Exception as error:  # whatever a file does, the old version keeps serving
            copy.unlink(missing_ok=True)
            attempts.failures += 1
            if attempts.failures == 1:  # it may be in the middle of a copy: no alarm yet
                attempts.next_try = 0.0
            elif isinstance(error, OSError | MemoryError):
                attempts.next_try = time.monotonic() + _RETRY_SECONDS
            if attempts.failures == 2:
                self._refuse(name, file.path, copy, error)
            return None

    def _refuse(self, name: str, path: Path, copy: Path, error: Exception) -> None:
        fields = {}
        if isinstance(error, FaircutError):
            message = str(error).replace(str(copy), str(path))
        elif isinstance(error, OSError):
            message = f"Cannot copy {path} to {self._shared.root}: {error.strerror}."
        else:
            message, fields = f"Cannot load {path}.", describe_failure(error)
        self._metrics.count_reload(name, "refused")
        log("model_refused", message, logging.ERROR, model=name, **fields)

    def _publish(self, name: str, version: str, served: str | None) -> None:
        copy = self._shared.incoming / f"{name}{SUFFIX}"
        if version == served:
            copy.unlink()
            self._metrics.mark_stale(name, False)
            return
        copy.replace(self._shared.snapshots / copy.name)
        self._metrics.count_reload(name, "loaded")
        log("model_loaded", f"Serving {name}, version {version}.", model=name, version=version)

    def _remove(self, name: str) -> None:
        (self._shared.snapshots / f"{name}{SUFFIX}").unlink(missing_ok=True)
        del self._absent_since[name]
        self._attempts.pop(name, None)
        self._metrics.count_reload(name, "removed")
        log("model_removed", f"Not serving {name}: its file is gone.", model=name)


def _copy_and_verify(path: Path, copy: Path) -> str:
    shutil.copyfile(path, copy)
    imputer = Imputer.open(copy)
    imputer.warm()
    return imputer.version
