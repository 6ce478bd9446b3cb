"""The temporary folder in which one service's workers share snapshots and counters."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from faircut.internal import OptionError

if sys.platform != "win32":
    import fcntl

_PREFIX = "faircut-serve-"


@dataclass(frozen=True)
class SharedFolder:
    root: Path

    @property
    def snapshots(self) -> Path:
        """The folder of the models' copies, which nobody writes into."""
        return self.root / "snapshots"

    @property
    def counters(self) -> Path:
        return self.root / "counters"

    def remove(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)


@contextmanager
def shared_folder() -> Iterator[SharedFolder]:
    """Make the folder, and remove it afterwards, with any that a killed service left."""
    try:
        shared = SharedFolder(Path(tempfile.mkdtemp(prefix=_PREFIX)))
    except OSError as error:
        raise OptionError(
            "The service needs a temporary folder for its copies of the models, and none is "
            "writable. Mount one at /tmp, or name one in TMPDIR."
        ) from error
    with ExitStack() as stack:
        stack.callback(shared.remove)
        if sys.platform != "win32":
            with suppress(OSError):  # a file system without locks: nothing is swept there
                stack.enter_context(_locked(shared.root))
            _sweep(shared.root.parent)
        for folder in (shared.snapshots, shared.counters):
            folder.mkdir()
        yield shared


def _sweep(parent: Path) -> None:
    for root in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            # A service locks its folder before it fills it, and holds the lock while it lives.
            if SharedFolder(root).snapshots.is_dir():
                with _locked(root):
                    SharedFolder(root).remove()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
