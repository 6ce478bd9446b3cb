"""What an operator can set. `faircut serve` gives each a flag and a variable."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    path: Path
    """One model file, or a folder of them."""
    host: str = "127.0.0.1"
    port: int = 8000
    uds: Path | None = None
    """A Unix socket, which takes the place of the host and the port."""
    root_path: str = ""
    """The prefix under which a proxy offers the service. It is empty, or like /a/b."""
    workers: int = 1
    api_key: str = field(default="", repr=False)
    access_log: bool = False
    audit_rate: float = 0.01

    max_body_bytes: int = 64 * 2**20
    max_records: int = 100_000
    max_cells: int = 5_000_000
    max_draws: int = 500_000
    max_depth: int = 32
    max_queue: int = 32

    upload_seconds: float = 30.0
    keep_alive_seconds: int = 75  # outlasts the 60 s for which nginx and AWS keep an idle line
    reload_seconds: float = 0.5
    drain_seconds: int = 1
    grace_seconds: int = 20

    @property
    def max_held_bytes(self) -> int:
        """The bytes of large requests and their answers one worker holds at a time."""
        return 4 * max(self.max_body_bytes, 2**20)
