"""Each limit, just under and far over, on a worker whose memory is capped."""

import gzip
import json
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import polars as pl
import psutil
import pytest

from faircut_app.service.settings import Settings
from tests.service.load import failures, steady_load
from tests.service.running import PATIENCE, Server, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps another process's memory")

ONE = "/v1/models/loans/impute"
MANY = f"{ONE}/batch"
ARROW = "application/vnd.apache.arrow.stream"
MIB = 2**20
LIMITS = {
    "max_body_bytes": MIB,
    "max_records": 2000,
    "max_cells": 100_000,
    "max_draws": 3000,
    "max_depth": 10,
    "max_queue": 2,
}


@contextmanager
def capped(path, room, **limits):
    """A server whose worker may take this much more memory than it needs for small requests."""
    with Server(path, **limits) as server:
        arrow = pl.DataFrame({"LOAN": [1]}).write_ipc_stream(None).getvalue()
        for sent, content in {
            "text/csv": "LOAN\n1\n",
            ARROW: arrow,
        }.items():  # each loads a library
            server.client.post(MANY, content=content, headers={"Content-Type": sent})
        server.client.get("/metrics")
        (worker,) = server.workers()
        worker.rlimit(psutil.RLIMIT_DATA, (worker.memory_info().data + room,) * 2)
        yield server
        assert server.client.post(ONE, json={"record": {}}).status_code == 200
        assert not server.logs("worker_died") + server.logs("request_failed")


@pytest.fixture(scope="module")
def tight(loans_path):
    with capped(loans_path, 96 * MIB, **LIMITS) as server:
        yield server


@pytest.fixture(scope="module")
def impatient(loans_path):
    with capped(loans_path, 256 * MIB, upload_seconds=0.5) as server:
        yield server


def padded(size):
    return b'{"records": [{}]}'.ljust(size)


def assert_past(response, flag, status=413):
    assert response.status_code == status, response.text
    assert flag in response.text


@contextmanager
def connection(server, sent=b""):
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as line:
        line.sendall(sent)
        yield line


def head(length, *more):
    lines = [f"POST {MANY} HTTP/1.1", "Host: x", f"Content-Length: {length}", *more, "", ""]
    return "\r\n".join(lines).encode()


def test_body_size(tight):
    assert tight.client.post(MANY, content=padded(MIB)).status_code == 200
    assert_past(tight.client.post(MANY, content=padded(MIB + 1)), "--max-body-bytes")
    with connection(tight, head(10**12, "Expect: 100-continue")) as line:
        assert line.recv(100).startswith(b"HTTP/1.1 413")


def test_body_size_in_chunks(tight):
    assert tight.client.post(MANY, content=iter([padded(MIB)])).status_code == 200
    for path in (ONE, MANY):
        assert_past(tight.client.post(path, content=iter([b" " * MIB] * 128)), "--max-body-bytes")


def test_body_size_once_decompressed(tight):
    headers = {"Content-Encoding": "gzip"}
    under, over = gzip.compress(padded(MIB)), gzip.compress(b" " * 16 * MIB) * 60
    assert len(over) < MIB
    assert tight.client.post(MANY, content=under, headers=headers).status_code == 200
    assert_past(tight.client.post(MANY, content=over, headers=headers), "--max-body-bytes")
    unannounced = tight.client.post(MANY, content=over, headers={"Content-Type": "text/csv"})
    assert unannounced.status_code == 413


def test_records(tight):
    assert tight.client.post(MANY, json={"records": [{}] * 2000}).status_code == 200
    assert_past(tight.client.post(MANY, json={"records": [{}] * 2001}), "--max-records")
    assert tight.client.post(MANY, json={"records": [{}] * 250_000}).status_code == 413


@pytest.mark.parametrize(
    ("kind", "header", "row"),
    [("text/csv", "LOAN\n", "1\n"), ("application/jsonl", "", '{"LOAN":1}\n')],
)
def test_rows_of_a_table(tight, kind, header, row):
    for rows, status in [(2000, 200), (2001, 413), (90_000, 413)]:
        response = tight.client.post(
            MANY, content=header + row * rows, headers={"Content-Type": kind}
        )
        assert response.status_code == status


def test_records_that_each_bring_their_own_columns_make_no_vast_table(tight):
    records = [{"LOAN": 1} | {f"{row}.{key}": 1 for key in range(7)} for row in range(2000)]
    lines = "\n".join(map(json.dumps, records))
    for content, sent in [(lines, "application/jsonl"), (json.dumps({"records": records}), "")]:
        headers = {"Content-Type": sent, "Accept": "text/csv"}
        assert tight.client.post(MANY, content=content, headers=headers).status_code == 413


@pytest.mark.parametrize(("unit", "count", "status"), [("{},", 300_000, 413), ("[", 20, 422)])
def test_json_lines_are_held_to_the_limits_of_json(tight, unit, count, status):
    line = gzip.compress(f'{{"LOAN": 1, "x": [{unit * count}1]}}'.encode())
    response = tight.client.post(MANY, content=line, headers={"Content-Type": "application/jsonl"})
    assert_past(response, "--max-", status)


def test_a_small_table_that_would_be_vast_once_spelled_out_is_refused(tight):
    text = "x" * 200_000
    repeated = pl.DataFrame({"LOAN": [1] * 2000}).with_columns(x=pl.lit(text, pl.Categorical))
    for content, sent in [
        (f"LOAN,{text}\n" + "1,1\n" * 2000, "text/csv"),
        (repeated.write_ipc_stream(None).getvalue(), ARROW),
    ]:
        headers = {"Content-Type": sent, "Accept": "application/json"}
        assert tight.client.post(MANY, content=content, headers=headers).status_code == 413


def test_draws_times_records(tight):
    assert tight.client.post(MANY, json={"records": [{}] * 100, "draws": 30}).status_code == 200
    for records, draws in [(100, 31), (2000, 1000)]:
        response = tight.client.post(MANY, json={"records": [{}] * records, "draws": draws})
        assert_past(response, "--max-draws")
    assert tight.client.post(ONE, json={"record": {}, "draws": 10**9}).status_code == 422


def test_cells(tight):
    assert tight.client.post(ONE, json={"record": {"x": [1] * 99_000}}).status_code == 200
    assert_past(tight.client.post(ONE, json={"record": {"x": [1] * 300_000}}), "--max-cells")


@pytest.mark.parametrize(("depth", "status"), [(10, 200), (11, 422), (400_000, 422)])
def test_nesting(tight, depth, status):
    nested = "[" * (depth - 2) + '"[[[\\"[[["' + "]" * (depth - 2)
    assert tight.client.post(ONE, content=f'{{"record": {{"x": {nested}}}}}').status_code == status


def test_headers(tight):
    assert tight.client.get("/health/live", headers={"X-Trace": "x" * 30_000}).status_code == 200
    endless = b"GET /health/live HTTP/1.1\r\nX-Trace: " + b"x" * 128 * MIB
    with connection(tight) as line, pytest.raises(ConnectionError):
        line.sendall(endless)


def test_queued_batches_are_turned_away_while_single_records_are_not(tight):
    heavy = {"records": [{}] * 2000, "probabilities": True}
    together = threading.Barrier(16)

    def call(_):
        together.wait()
        return tight.client.post(MANY, json=heavy)

    with ThreadPoolExecutor(16) as pool:
        assert not failures(pool.map(lambda _: tight.client.post(MANY, json=heavy), range(2)))
        with steady_load([lambda: tight.client.post(ONE, json={"record": {}})]) as singles:
            refused = wait_for(lambda: failures(pool.map(call, range(16))), 60)
    assert {(r.status_code, r.headers["retry-after"]) for r in refused} == {(429, "1")}
    assert failures(singles) == []


def test_stalled_uploads_hold_bounded_memory_and_give_it_back(tight):
    before = tight.metric("faircut_requests_total", status="429")
    with ExitStack() as stack:
        for _ in range(150):
            stack.enter_context(connection(tight, head(MIB) + padded(MIB - 1)))
        wait_for(lambda: tight.metric("faircut_requests_total", status="429") >= before + 145, 60)
        assert tight.client.post(ONE, json={"record": {}}).status_code == 200
    wait_for(lambda: tight.client.post(MANY, content=padded(MIB)).status_code == 200, 60)


@pytest.mark.parametrize(
    "sent",
    [
        b"POST /v1/mod",
        head(100),
        head(100) + b"{",
        head(100).replace(b"/batch", b"") + b"{",
        b"\r\n",
    ],
)
def test_a_stalled_request_is_ended(impatient, sent):
    with connection(impatient, sent) as line, line.makefile("rb") as answer:
        assert answer.read().startswith(b"HTTP/1.1 408")


def test_a_dripping_upload_is_ended_and_an_idle_connection_is_not(impatient):
    with connection(impatient, head(100)) as idle:
        idle.sendall(padded(100))
        assert idle.recv(10_000).startswith(b"HTTP/1.1 200")
        with connection(impatient, head(10_000)) as line, pytest.raises(ConnectionError):  # noqa: PT012
            for _ in range(2000):
                line.sendall(b" ")
                time.sleep(0.02)
        idle.sendall(b"GET /health/live HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        with idle.makefile("rb") as answer:
            assert answer.read().endswith(b'{"status":"live"}')


def test_a_caller_who_never_reads_its_answer_is_dropped(impatient):
    body = json.dumps({"records": [{}] * 60_000}).encode()
    (worker,) = impatient.workers()
    with connection(impatient, head(len(body)) + body) as line:
        assert line.recv(12) == b"HTTP/1.1 200"
        own = line.getsockname()
        wait_for(lambda: own not in [held.raddr for held in worker.net_connections()], 60)


def test_at_the_default_limits_health_checks_pass_and_bombs_are_refused(loans_path, loans):
    rows = json.loads(loans.head(1000).to_json(orient="records"))
    largest = json.dumps({"records": rows * (Settings.max_records // 1000)})
    bombs = [b'{"records":[' + unit * (63 * MIB // len(unit)) for unit in (b"{},", b"1.5,", b"[")]
    with capped(loans_path, 1024 * MIB) as server:
        with steady_load([lambda: server.client.get("/health/ready", timeout=20)]) as checks:
            assert server.client.post(MANY, content=largest).status_code == 200
            statuses = [server.client.post(MANY, content=bomb).status_code for bomb in bombs]
        assert statuses == [413, 413, 422]
        assert len(checks) > 10
        assert failures(checks) == []
