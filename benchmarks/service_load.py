"""Servers on loopback, and bounded runs of wrk against them, for service.py."""

from __future__ import annotations

import http.client
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

_START_SECONDS = 300
_SCRIPT = """
local requests, turn = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
function done(run, latency)
  local errors = run.errors
  print(run.requests / run.duration * 1e6, latency:percentile(50), latency:percentile(99),
        run.requests, errors.connect + errors.read + errors.write + errors.status + errors.timeout)
end
"""


class Server(NamedTuple):
    port: int
    process: psutil.Process
    start_seconds: float


class Load(NamedTuple):
    rate: float
    """Requests a second."""
    median: float
    p99: float
    cpu: float
    """The server's processor time for a request. All three are in microseconds."""


def faircut(*arguments: object, checkout: Path | None = None) -> list[str]:
    """Return a command of the installed faircut, or of the one in another checkout."""
    source = ["env", f"PYTHONPATH={checkout}/engine:{checkout}/app"] if checkout else []
    return [*source, sys.executable, "-m", "faircut_app", *map(str, arguments)]


def serve(model: Path, *flags: object, workers: int = 1, checkout: Path | None = None) -> list[str]:
    common = ("--workers", workers, "--drain-seconds", 0, "--port")
    return faircut("serve", model, *flags, *common, checkout=checkout)


def echo() -> list[str]:
    return [sys.executable, str(Path(__file__).with_name("service_echo.py"))]


@contextmanager
def serving(command: Sequence[str]) -> Iterator[Server]:
    """Run a command that takes a port as its last argument, and wait until it is ready."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    started = time.perf_counter()
    with subprocess.Popen([*command, str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            while not _is_ready(port):
                if process.poll() is not None or time.perf_counter() - started > _START_SECONDS:
                    raise RuntimeError(f"This did not start: {' '.join(command)} {port}")
                time.sleep(0.01)
            yield Server(port, psutil.Process(process.pid), time.perf_counter() - started)
        finally:
            process.terminate()


def _is_ready(port: int) -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=_START_SECONDS)
    with suppress(OSError), closing(connection):
        connection.request("GET", "/health/ready")
        return connection.getresponse().status == 200
    return False


def wrk(server: Server, path: str, bodies: Sequence[bytes], connections: int, seconds: int) -> Load:
    """Each connection sends the next body as soon as it has its answer."""
    with TemporaryDirectory() as folder:
        script, lines = Path(folder, "post.lua"), Path(folder, "bodies")
        script.write_text(_SCRIPT)
        lines.write_bytes(b"\n".join(bodies))
        url = f"http://127.0.0.1:{server.port}{path}"
        flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "-s", str(script)]
        before = _cpu_seconds(server.process)
        output = subprocess.check_output(["wrk", *flags, url, "--", str(lines)], text=True)
        spent = _cpu_seconds(server.process) - before
    *figures, requests, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise RuntimeError(f"Requests failed:\n{output}")
    return Load(*figures, spent / requests * 1e6)


def _cpu_seconds(process: psutil.Process) -> float:
    """Sum the scheduler's own count over every thread, which is finer than psutil's ticks."""
    folders = [Path(f"/proc/{member.pid}/task") for member in (process, *process.children())]
    counts = [path.read_text() for folder in folders for path in folder.glob("*/schedstat")]
    return sum(int(count.split()[0]) for count in counts) / 1e9
