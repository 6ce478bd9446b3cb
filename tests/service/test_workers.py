import json
import signal
import socket
from contextlib import ExitStack, closing
from functools import partial

import httpx
import psutil
import pytest

import faircut
from faircut import ModelFileError
from faircut_app.service.shared_folder import shared_folder
from tests.service.load import failures, steady_load
from tests.service.proxy import needs_nginx, nginx
from tests.service.running import PATIENCE, free_port, is_open, refusal, wait_for

ONE = "/v1/models/loans/impute"


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_worker_costs_only_its_own_connections_and_none_of_its_counts(serve, loans_path):
    server = serve(loans_path, workers=2)
    survivor, victim = server.workers()
    with closing(server.client_of(survivor)) as kept, closing(server.client_of(victim)) as lost:
        for _ in range(7):
            assert lost.post(ONE, json={"record": {}}).status_code == 200
        assert lost.get("/health/live").status_code == 200
        with steady_load([partial(kept.post, ONE, json={"record": {}})]) as outcomes:
            victim.kill()
            server.await_log("worker_started", 3)
    assert outcomes
    assert failures(outcomes) == []
    assert server.logs("worker_died")[0]["worker"] == victim.pid

    with closing(server.client_of(server.workers()[1])) as successor:
        assert successor.post(ONE, json={"record": {}}).status_code == 200
    labels = {"route": "/v1/models/{name}/impute", "model": "loans", "status": "200"}
    assert server.metric("faircut_records_total") == 7 + len(outcomes) + 1
    wait_for(lambda: server.metric("faircut_requests_total", **labels) == 7 + len(outcomes) + 1, 20)

    workers = server.workers()
    server.process.kill()
    wait_for(lambda: all(map(has_ended, workers)), 60)
    assert not list(server.temporary.iterdir())
    assert not is_open(server.port)


def test_sigterm_turns_readiness_off_and_finishes_the_requests_under_way(serve, loans_path):
    server = serve(loans_path, drain_seconds=2)
    bodies = {f"{ONE}/batch": json.dumps({"records": [{}] * 500}), ONE: json.dumps({"record": {}})}
    with ExitStack() as stack:
        uploads = {}
        for path, body in bodies.items():
            upload = stack.enter_context(
                socket.create_connection(("127.0.0.1", server.port), PATIENCE)
            )
            head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n"
            upload.sendall((head + body[:5]).encode())
            uploads[upload] = body[5:].encode()
        server.process.send_signal(signal.SIGTERM)
        wait_for(lambda: server.client.get("/health/ready").headers.get("connection") == "close")
        assert server.client.get("/health/ready").status_code == 503
        last = server.client.post(ONE, json={"record": {}})
        assert (last.status_code, last.headers["connection"]) == (200, "close")
        wait_for(lambda: not is_open(server.port))
        answers = []
        for upload, rest in uploads.items():
            upload.sendall(rest)
            with upload.makefile("rb") as stream:
                answers.append(json.loads(stream.read().partition(b"\r\n\r\n")[2]))
    assert answers[0]["records"] == [answers[1]["record"]] * 500
    assert server.process.wait(PATIENCE) == 0
    assert not list(server.temporary.iterdir())
    assert {line["level"] for line in server.logs()} == {"info"}


@needs_nginx
def test_replicas_behind_nginx_lose_no_request_as_each_restarts(serve, loans_path, tmp_path):
    replicas = [serve(loans_path, drain_seconds=1) for _ in range(2)]
    ports = [replica.port for replica in replicas]
    with (
        nginx(tmp_path, [free_port(), *ports]) as url,
        httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client,
        steady_load([partial(client.post, ONE, json={"record": {}})] * 3) as outcomes,
    ):
        for replica in replicas:
            wait_for(partial(replica.metric, "faircut_records_total"))
            replica.stop()
            restarted = serve(loans_path, port=replica.port)
            wait_for(partial(restarted.metric, "faircut_records_total"))
    assert failures(outcomes) == []


def test_only_the_first_start_compiles_and_says_so_while_it_is_live(serve, paper_path, tmp_path):
    first = serve(paper_path, ready=False, workers=2, NUMBA_CACHE_DIR=tmp_path)
    first.await_log("compiling")
    assert first.client.get("/health/live").status_code == 200
    assert first.client.get("/health/ready").status_code == 503
    assert first.client.post("/v1/models/paper/impute", json={"record": {}}).status_code == 503
    first.await_log("worker_started", 2)
    assert (len(first.logs("compiling")), first.logs("worker_died")) == (1, [])
    assert not serve(paper_path, NUMBA_CACHE_DIR=tmp_path).logs("compiling")


def test_what_a_killed_service_left_is_swept_and_a_running_ones_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "faircut-serve-killed" / "snapshots").mkdir(parents=True)
    with shared_folder() as first, shared_folder() as second:
        assert set(tmp_path.iterdir()) == {first.root, second.root}
    assert not list(tmp_path.iterdir())


def test_a_missing_model_is_a_clear_error(tmp_path):
    assert "does not exist" in refusal(tmp_path / "nothing.fcf", "--port", 0)


def test_a_damaged_model_that_was_named_alone_is_a_clear_error(tmp_path, loans_path):
    (tmp_path / "cut.fcf").write_bytes(loans_path.read_bytes()[:-100])
    with pytest.raises(ModelFileError) as expected:
        faircut.load(tmp_path / "cut.fcf")
    assert str(expected.value) in refusal(tmp_path / "cut.fcf", "--port", 0, "--workers", 2)


def test_a_port_in_use_is_a_clear_error(server):
    assert "--port" in refusal(server.path, "--port", server.port)
