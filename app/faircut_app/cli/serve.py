"""`faircut serve`: answer HTTP requests with one model, or a folder of them."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from faircut_app.service.settings import Settings

_LIMITS = "Limits"
_TIMES = "Times"


def _option(name: str, text: str, panel: str | None = None, **keywords: Any) -> Any:
    flag, variable = f"--{name.replace('_', '-')}", f"FAIRCUT_{name.upper()}"
    return typer.Option(flag, envvar=variable, help=text, rich_help_panel=panel, **keywords)


def serve(
    context: typer.Context,
    path: Annotated[
        Path, typer.Argument(envvar="FAIRCUT_PATH", help="A model file, or a folder of them.")
    ],
    host: Annotated[
        str, _option("host", "The address to listen on; 0.0.0.0 for all.")
    ] = Settings.host,
    port: Annotated[
        int, _option("port", "The port; 0 for any free one.", min=0, max=65535)
    ] = Settings.port,
    uds: Annotated[
        Path | None, _option("uds", "Listen on this Unix socket, and on no port.", readable=False)
    ] = Settings.uds,
    root_path: Annotated[
        str, _option("root_path", "The prefix under which a proxy offers the service.")
    ] = Settings.root_path,
    workers: Annotated[
        int | None, _option("workers", "Processes.", min=1, show_default="one for each usable core")
    ] = None,
    access_log: Annotated[
        bool, _option("access_log", "Log every request, not only those refused.")
    ] = Settings.access_log,
    audit_rate: Annotated[
        float, _option("audit_rate", "The share of records to audit; 0 for none.", min=0, max=1)
    ] = Settings.audit_rate,
    max_body_bytes: Annotated[
        int, _option("max_body_bytes", "A body's size, once decompressed.", _LIMITS, min=1)
    ] = Settings.max_body_bytes,
    max_records: Annotated[
        int, _option("max_records", "Records in a batch.", _LIMITS, min=1)
    ] = Settings.max_records,
    max_cells: Annotated[
        int, _option("max_cells", "Cells in a request or its answer.", _LIMITS, min=1)
    ] = Settings.max_cells,
    max_draws: Annotated[
        int, _option("max_draws", "Draws times records.", _LIMITS, min=0)
    ] = Settings.max_draws,
    max_depth: Annotated[
        int, _option("max_depth", "Levels of nesting in JSON.", _LIMITS, min=5, max=190)
    ] = Settings.max_depth,
    max_queue: Annotated[
        int, _option("max_queue", "Large requests that a worker takes on at once.", _LIMITS, min=1)
    ] = Settings.max_queue,
    upload_seconds: Annotated[
        float, _option("upload_seconds", "For a request to arrive whole.", _TIMES, min=0.01)
    ] = Settings.upload_seconds,
    keep_alive_seconds: Annotated[
        int, _option("keep_alive_seconds", "Before an idle connection is closed.", _TIMES, min=1)
    ] = Settings.keep_alive_seconds,
    reload_seconds: Annotated[
        float, _option("reload_seconds", "Between looks at the model files.", _TIMES, min=0.01)
    ] = Settings.reload_seconds,
    drain_seconds: Annotated[
        int, _option("drain_seconds", "After SIGTERM: not ready, but answering.", _TIMES, min=0)
    ] = Settings.drain_seconds,
    grace_seconds: Annotated[
        int, _option("grace_seconds", "After that: for requests under way.", _TIMES, min=1)
    ] = Settings.grace_seconds,
) -> None:
    """Serve models over HTTP, and reload them when their files change.

    With FAIRCUT_API_KEY set, callers must send it as `Authorization: Bearer KEY`.
    """
    from faircut.internal import usable_cores
    from faircut_app.service.process.supervisor import supervise

    # The key has no flag, since every user of a machine can read a command line.
    api_key = os.environ.get("FAIRCUT_API_KEY", "").strip()
    settled = {
        "path": path,
        "uds": uds,
        "root_path": _checked_root(root_path),
        "workers": workers or usable_cores(),
        "api_key": api_key,
    }
    raise typer.Exit(supervise(Settings(**{**context.params, **settled})))


def _checked_root(path: str) -> str:
    """Return the prefix with a slash before each of its parts, and none after them."""
    parts = path.strip("/")
    if not re.fullmatch(r"([\w.~@:+-]+(/[\w.~@:+-]+)*)?", parts, re.ASCII):
        raise typer.BadParameter("it must be a path, like /faircut.", param_hint="--root-path")
    return f"/{parts}" if parts else ""
