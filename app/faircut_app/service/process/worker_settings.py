"""What passes between the supervisor and a worker: its settings, and its exit status."""

from __future__ import annotations

import socket
from typing import NamedTuple

from faircut_app.service.settings import Settings
from faircut_app.service.shared_folder import SharedFolder

CANNOT_START = 3
"""A worker's exit status that stops the service, since another try would fail the same way."""


class WorkerSettings(NamedTuple):
    settings: Settings
    listener: socket.socket
    shared: SharedFolder
    slot: int
    """The worker's number, which its successor takes over."""
    is_first: bool
    """False for a dead worker's successor, whose troubles must not stop the others."""
