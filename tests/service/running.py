"""A real `faircut serve` process on a free loopback port."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

FAIRCUT = [sys.executable, "-c", "from faircut_app.cli import main; main()"]
PATIENCE = 240  # seconds; a cold compile on a loaded machine


def wait_for(condition, seconds=PATIENCE):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def refusal(*arguments, status=1):
    """Run a `faircut serve` that must not start, and return its message on one line."""
    command = [*FAIRCUT, "serve", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == status
    assert "Traceback" not in result.stderr
    return " ".join(result.stderr.split())


def put(source, target):
    """Copy a file into place in one step."""
    beside = target.with_name(f".{target.name}")
    shutil.copyfile(source, beside)
    beside.replace(target)


class Server:
    """Keywords become variables: `max_records=10` is FAIRCUT_MAX_RECORDS, `TMPDIR` is itself.

    `prelude` is Python code that each of the service's processes runs first.
    """

    def __init__(self, path, *flags, ready=True, prelude="", **variables):
        self.path = path
        self._folder = Path(tempfile.mkdtemp(prefix="faircut-test-"))
        self.temporary = self._folder / "tmp"
        self.temporary.mkdir()
        defaults = {"port": 0, "workers": 1, "drain_seconds": 0, "TMPDIR": self.temporary}
        environment = {k: v for k, v in os.environ.items() if not k.startswith("FAIRCUT_")}
        for name, value in (defaults | variables).items():
            environment[name if name.isupper() else f"FAIRCUT_{name.upper()}"] = str(value)
        if prelude:
            (self._folder / "sitecustomize.py").write_text(prelude)
            paths = [str(self._folder), *filter(None, [environment.get("PYTHONPATH")])]
            environment["PYTHONPATH"] = os.pathsep.join(paths)
        key = variables.get("api_key")
        uds = variables.get("uds")
        self.client = httpx.Client(
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=PATIENCE,
            trust_env=False,
            transport=uds and httpx.HTTPTransport(uds=str(uds)),
        )
        with (self._folder / "log").open("ab") as log:
            command = [*FAIRCUT, "serve", str(path), *map(str, flags)]
            self.process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            self._await_start(ready)
        except BaseException:
            self.stop()
            raise

    def _await_start(self, ready):
        listening = self.await_log("listening")[0]
        self.url = listening["url"]
        self.client.base_url = "http://localhost" if self.url.startswith("unix:") else self.url
        self.port = self.client.base_url.port
        if ready:
            self.await_log("worker_started", listening["workers"])
            wait_for(lambda: self.client.get("/health/ready").status_code == 200)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def output(self):
        return (self._folder / "log").read_text()

    def logs(self, event=None):
        lines = [json.loads(line) for line in self.output.split("\n")[:-1] if line[:1] == "{"]
        return [line for line in lines if event in (None, line["event"])]

    def await_log(self, event, count=1):
        def are_there():
            ended = self.process.poll() is not None
            found = len(self.logs(event)) >= count
            assert found or not ended, f"the server ended:\n{self.output}"
            return found

        wait_for(are_there)
        return self.logs(event)

    def workers(self):
        """The newest process in each slot."""
        slots = {line["slot"]: line["pid"] for line in self.logs("worker_started")}
        return [psutil.Process(slots[slot]) for slot in sorted(slots)]

    def client_of(self, worker):
        """A client whose one connection is to this worker: the others pause while it connects."""
        others = [other for other in self.workers() if other != worker]
        client = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False, limits=_KEEP)
        for other in others:
            other.suspend()
            wait_for(lambda other=other: other.status() == psutil.STATUS_STOPPED)
        try:
            client.get("/health/live")
        finally:
            for other in others:
                other.resume()
        return client

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def stop(self):
        self.client.close()
        if self.process.poll() is None:
            children = psutil.Process(self.process.pid).children()
            self.process.terminate()
            try:
                self.process.wait(60)
            finally:
                self.process.kill()
                for child in children:
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
        shutil.rmtree(self._folder, ignore_errors=True)


_KEEP = httpx.Limits(keepalive_expiry=None)
