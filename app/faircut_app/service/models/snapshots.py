"""Admits model files: each is copied and verified before any worker maps it.

Operators `cp` over live files, and a mapped file that is truncated kills the process. So workers
map only snapshots, which one worker, the publisher, makes for all. Each has a fresh name and is
never renamed or replaced, which Windows refuses for a mapped file. A manifest names those in use.
"""

from __future__ import annotations

import json
import logging
import math
import secrets
import shutil
import stat
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from faircut.internal import FaircutError, Imputer
from faircut_app.service.logs import describe_failure, log
from faircut_app.service.metrics.counters import Metrics

SUFFIX = ".fcf"

_MANIFEST = "manifest.json"
_ABSENCE_SECONDS = 2.0  # `rm` then `cp`, or `ln -sf`, must not take a model away in between
_RETRY_SECONDS = 10.0  # after a fault that may pass while the file stays the same: a full disk


@dataclass(frozen=True)
class ModelFile:
    path: Path
    stamp: tuple[int, ...]
    """Changes when the file is written into, or the path leads to another."""


class Snapshot(NamedTuple):
    file: str
    version: str


def published(folder: Path) -> dict[str, Snapshot]:
    """Return the snapshot that each model is to be served from, by the model's name."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except FileNotFoundError:
        return {}
    return {name: Snapshot(*entry) for name, entry in manifest.items()}


def _scan(folder: Path) -> dict[str, ModelFile]:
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

    def __init__(self, source: Path, folder: Path, metrics: Metrics) -> None:
        self._source = source
        self._is_folder = source.is_dir()
        self._folder = folder
        self._metrics = metrics
        self._published = published(folder)  # by a worker that died in this one's place
        self._wanted = dict(self._published)
        self._attempts: dict[str, _Attempts] = {}
        self._last_seen = dict.fromkeys(self._published, math.inf)
        self._is_first_look = True

    def refresh(self) -> None:
        """Look at the source once. What an OSError leaves undone is done by the next call."""
        files = _scan(self._source) if self._is_folder else _stamped([self._source])
        self._drop_absent(files)
        for name, file in files.items():
            self._admit(name, file)
        self._is_first_look = False
        try:
            if self._wanted != self._published:
                self._publish()
        finally:
            self._remove_unused()

    def _drop_absent(self, present: Collection[str]) -> None:
        now = time.monotonic()
        self._last_seen |= dict.fromkeys(present, math.inf)
        for name, seen in list(self._last_seen.items()):
            if name in present:
                continue
            self._last_seen[name] = min(seen, now)
            if now - seen > _ABSENCE_SECONDS:
                del self._last_seen[name]
                self._attempts.pop(name, None)
                self._wanted.pop(name, None)
                self._metrics.count_reload(name, "removed")
                log("model_removed", f"Not serving {name}: its file is gone.", model=name)

    def _admit(self, name: str, file: ModelFile) -> None:
        """Make a snapshot of a file that has changed, and want it if it is good and new."""
        attempts = self._attempts.get(name)
        if attempts is None or attempts.file != file:
            attempts = self._attempts[name] = _Attempts(file, failures=int(self._is_first_look))
        if time.monotonic() < attempts.next_try:
            return
        attempts.next_try = math.inf
        copy = self._folder / f"{name[:40]}.{secrets.token_hex(8)}{SUFFIX}"
        try:
            version = _copy_and_verify(file.path, copy)
        except Exception as error:  # whatever a file does, the old version keeps serving
            attempts.failures += 1
            if attempts.failures == 1:  # it may be in the middle of a copy: no alarm yet
                attempts.next_try = 0.0
            elif _may_pass(error):
                attempts.next_try = time.monotonic() + _RETRY_SECONDS
            if attempts.failures == 2:
                self._refuse(name, file.path, copy, error)
            return
        if name not in self._wanted or self._wanted[name].version != version:
            self._wanted[name] = Snapshot(copy.name, version)
        self._metrics.mark_stale(name, False)

    def _refuse(self, name: str, path: Path, copy: Path, error: Exception) -> None:
        fields = {}
        if isinstance(error, FaircutError):
            message = str(error).replace(str(copy), str(path))
        elif isinstance(error, OSError):
            message = f"Cannot copy {path} to {self._folder}: {error.strerror}."
        else:
            message = f"Cannot load {path}."
            fields = describe_failure(error)
        self._metrics.count_reload(name, "refused")
        log("model_refused", message, logging.ERROR, model=name, **fields)

    def _publish(self) -> None:
        """Name all snapshots in one step, so that no worker is ready with only some of them."""
        changed = [name for name, new in self._wanted.items() if new != self._published.get(name)]
        draft = self._folder / f"{_MANIFEST}.new"
        try:
            draft.write_text(json.dumps(self._wanted))
            draft.replace(self._folder / _MANIFEST)
        except OSError:
            for name in changed:
                self._metrics.mark_stale(name, True)
            raise
        self._published = dict(self._wanted)
        for name in changed:
            version = self._published[name].version
            self._metrics.count_reload(name, "loaded")
            log("model_loaded", f"Serving {name}, version {version}.", model=name, version=version)

    def _remove_unused(self) -> None:
        used = {snapshot.file for snapshot in (*self._published.values(), *self._wanted.values())}
        for path in self._folder.glob(f"*{SUFFIX}"):
            if path.name not in used:
                with suppress(OSError):  # Windows refuses until the last worker has unmapped it
                    path.unlink()


def _copy_and_verify(path: Path, copy: Path) -> str:
    shutil.copyfile(path, copy)
    imputer = Imputer.open(copy)
    imputer.warm()
    return imputer.version


def _may_pass(error: Exception) -> bool:
    """Return whether the machine is at fault, not the file. The engine wraps such errors."""
    return any(isinstance(cause, OSError | MemoryError) for cause in (error, error.__cause__))
