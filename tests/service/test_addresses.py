"""Serving over a Unix socket, and under a proxy's prefix."""

import re
import socket
import stat
import tempfile
from pathlib import Path

import httpx
import pytest

from tests.service.running import Server, refusal

ONE = "/v1/models/loans/impute"

needs_unix = pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="needs Unix sockets")


@pytest.fixture
def socket_path():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own are too long for a socket
        yield Path(folder, "faircut.sock")


@needs_unix
def test_a_unix_socket_is_served_guarded_and_removed(loans_path, loans_model, socket_path):
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(str(socket_path))
    with Server(loans_path, "--uds", socket_path, uds=socket_path, workers=2) as server:
        assert server.url == f"unix:{socket_path}"
        assert socket_path.stat().st_mode & stat.S_IWOTH
        assert "in use" in refusal(loans_path, "--uds", socket_path)
        filled = server.client.post(ONE, json={"record": {}}).json()["record"]
        assert filled == loans_model.impute_record({})
        assert not [line for worker in server.workers() for line in worker.net_connections("inet")]
        assert not server.logs("no_api_key")
    assert not socket_path.exists()


@needs_unix
def test_a_file_in_the_sockets_place_is_left_alone(loans_path, socket_path):
    socket_path.write_text("precious")
    assert "--uds" in refusal(loans_path, "--uds", socket_path)
    assert socket_path.read_text() == "precious"


def test_a_root_path_may_be_on_a_request_or_not_and_opens_no_door(prefixed):
    assert prefixed.client.get("/openapi.json").json()["servers"] == [{"url": "/ml/faircut"}]
    for root in ("", "/ml/faircut"):
        assert prefixed.client.post(root + ONE, json={"record": {}}).status_code == 200
        assert list(prefixed.client.get(f"{root}/v2/models/nobody").json()) == ["error"]
        with httpx.Client(base_url=prefixed.url + root, trust_env=False, timeout=60) as stranger:
            assert stranger.post(ONE, json={"record": {}}).status_code == 401
            assert stranger.get("/metrics").status_code == 401
            assert stranger.get("/health/ready").status_code == 200
    assert prefixed.client.get("/ml/faircut").headers["location"] == "/ml/faircut/"
    assert prefixed.client.get("/ml/faircutter/docs").status_code == 404
    assert not re.search('route="/ml', prefixed.client.get("/metrics").text)


def test_a_root_path_that_starts_the_services_own_paths_is_left_on(serve, loans_path):
    server = serve(loans_path, root_path="/v1")
    assert server.client.post(ONE, json={"record": {}}).status_code == 200
    assert server.client.get("/v1/models").status_code == 200


def test_a_root_path_that_is_no_path_is_refused(loans_path):
    assert "like /faircut" in refusal(loans_path, "--root-path", "http://localhost/x", status=2)
