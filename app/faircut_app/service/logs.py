"""The log: one JSON object a line on standard error, or plain lines on a terminal."""

from __future__ import annotations

import json
import logging
import sys
import traceback
from datetime import UTC, datetime
from typing import Any

_LOGGER = logging.getLogger("faircut")


def start_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Plain() if sys.stderr.isatty() else _Json())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _LOGGER.setLevel(logging.INFO)


def log(event: str, message: str, level: int = logging.INFO, **fields: object) -> None:
    """Write one line. `event` is for programs to match; no field may hold a record's value."""
    _LOGGER.log(level, message, extra={"event": event, "fields": fields})


def describe_failure(error: BaseException) -> dict[str, Any]:
    """Say where an exception came from, without its text, which may quote a record."""
    frames = traceback.extract_tb(error.__traceback__)
    stack = [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames]
    return {"error": type(error).__name__, "stack": stack}


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    error = record.exc_info[1] if record.exc_info else None
    return describe_failure(error) if error else getattr(record, "fields", {})


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time": time,
            "level": record.levelname.lower(),
            "event": getattr(record, "event", "server"),
            "message": record.getMessage().strip(),
            "pid": record.process,
        }
        return json.dumps(line | _fields(record))


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        lines = [record.getMessage().strip(), *_fields(record).get("stack", ())]
        shown = ("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)
        return f"{self.formatTime(record, '%H:%M:%S')}  " + "\n    ".join(shown)
