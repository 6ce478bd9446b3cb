"""The socket that all workers accept from: a TCP port, or a Unix socket."""

from __future__ import annotations

import errno
import ipaddress
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from faircut.internal import OptionError
from faircut_app.service.settings import Settings

_BACKLOG = 2048
_ANY_USER = 0o666  # as with a loopback port. The folder's permissions decide who gets in


def listen(settings: Settings) -> AbstractContextManager[socket.socket]:
    return _listen_at(settings.uds) if settings.uds else _listen_on(settings.host, settings.port)


def url_of(listener: socket.socket) -> str:
    address = listener.getsockname()
    if isinstance(address, str):
        return f"unix:{address}"
    host, port = address[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def is_local(listener: socket.socket) -> bool:
    """Return whether only this machine's processes can connect."""
    address = listener.getsockname()
    return isinstance(address, str) or ipaddress.ip_address(address[0]).is_loopback


def _listen_on(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server(
            (host, port), family=family, backlog=_BACKLOG, dualstack_ipv6=host == "::"
        )
    except (OSError, ValueError) as error:
        raise OptionError(
            f"Cannot listen on {host}, port {port}: {_cause(error)}. "
            "Choose another --host or --port."
        ) from error
    # Connections inherit this. Without it an answer's body can wait 40 ms behind its head.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _listen_at(path: Path) -> Iterator[socket.socket]:
    if not hasattr(socket, "AF_UNIX"):
        raise OptionError("This system has no Unix sockets. Use --host and --port, not --uds.")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _remove_if_abandoned(path)
            listener.bind(str(path))
            path.chmod(_ANY_USER)
            listener.listen(_BACKLOG)
        except OSError as error:
            raise OptionError(
                f"Cannot listen on {path}: {_cause(error)}. Choose another --uds."
            ) from error
        try:
            yield listener
        finally:
            listener.close()
            with suppress(OSError):  # a successor may listen there already, and keeps its file
                _remove_if_abandoned(path)


def _remove_if_abandoned(path: Path) -> None:
    """Remove a socket's file if nothing listens there. Any other file is left alone."""
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as caller:
            caller.setblocking(False)
            if caller.connect_ex(str(path)) == errno.ECONNREFUSED:
                path.unlink()


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).partition(" (while")[0]
