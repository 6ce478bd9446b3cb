"""What happens below ASGI: offers to upgrade, and the direct answers to single records."""

import json
import re
import socket
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests.service.running import PATIENCE, Server, wait_for

ONE = "/v1/models/loans/impute"
KEY = "Authorization: Bearer s3cret"
UPGRADE = ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAA"]
THROUGH_FASTAPI = "Content-Encoding: identity"  # the direct route takes no encoding at all
RECORD = {"record": {"LOAN": 11000, "VALUE": None}}

MARK = b"x-asgi: yes\r\n"
MARK_WHAT_UVICORN_ANSWERS = """
from uvicorn.protocols.http.httptools_impl import RequestResponseCycle as Cycle
def marked(self, *, default_headers, init=Cycle.__init__, **rest):
    init(self, default_headers=[*default_headers, (b"x-asgi", b"yes")], **rest)
Cycle.__init__ = marked
"""


@pytest.fixture(scope="module")
def marking(loans_path):
    limits = {"max_body_bytes": 2**22, "max_draws": 100, "max_depth": 6, "keep_alive_seconds": 2}
    with Server(
        loans_path, prelude=MARK_WHAT_UVICORN_ANSWERS, api_key="s3cret", **limits
    ) as server:
        yield server


def request(body, *headers, path=ONE, chunked=False, version="1.1", key=KEY):
    """Return a request's head and its body."""
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    if chunked:
        chunks = [body[:5], body[5:], b""]
        body = b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in chunks)
    lines = [f"POST {path} HTTP/{version}", "Host: x", key, framing, *headers, "", ""]
    return "\r\n".join(lines).encode(), body


@contextmanager
def connected(server):
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with line.makefile("rb") as stream:
            yield line, stream


def read_response(stream):
    """Return the next response's bytes, with a fixed time in its Date header."""
    head = b"".join(iter(lambda: stream.readline() or b"\r\n", b"\r\n"))
    body = stream.read(int(re.search(rb"content-length: (\d+)", head)[1]))
    return re.sub(rb"date: .* GMT", b"date: now", head) + b"\r\n" + body


def exchange(server, *parts):
    with connected(server) as (line, stream):
        for part in parts:
            line.sendall(part)
            time.sleep(0.01)  # so that each part is likely to be read alone
        return read_response(stream)


def answer(response):
    assert response.startswith(b"HTTP/1.1 200"), response
    return json.loads(response.partition(b"\r\n\r\n")[2])


@pytest.mark.parametrize(
    ("body", "headers", "keywords"),
    [
        (RECORD, [], {}),
        (RECORD, [], {"chunked": True}),
        (RECORD, [], {"version": "1.0"}),
        (RECORD, ["Connection: close", "X-Request-ID: " + "é" * 300], {}),
        (RECORD, UPGRADE, {}),
        (RECORD, [], {"path": "/v1/models/lo%61ns/impute?interval=0.8&columns=VALUE&columns=JOB"}),
        (RECORD | {"interval": 0.9, "probabilities": True, "draws": 8, "balanced": True}, [], {}),
        (
            {"record": {"job": "Astronaut", "LOAN": "?!", "é": [10**30]}, "invalid": "impute"},
            [],
            {},
        ),
        (b'\xef\xbb\xbf {"record": {"LOAN": NaN, "JOB": "Astronaut"}}', [], {}),
    ],
)
def test_the_direct_route_sends_fastapis_bytes_and_counts_alike(marking, body, headers, keywords):
    def counts():
        labels = {"route": "/v1/models/{name}/impute", "model": "loans", "status": "200"}
        return [
            marking.metric("faircut_request_duration_seconds_count", **labels),
            marking.metric("faircut_records_total"),
            marking.metric("faircut_cells_filled_total"),
            marking.metric("faircut_unseen_categories_total"),
        ]

    first = counts()
    direct = exchange(marking, *request(body, *headers, **keywords))
    second = counts()
    routed = exchange(marking, *request(body, *headers, THROUGH_FASTAPI, **keywords))
    assert answer(direct)["imputed"]
    assert MARK in routed
    assert direct == routed.replace(MARK, b"")
    assert [2 * count - earlier for count, earlier in zip(second, first, strict=True)] == counts()


@pytest.mark.parametrize(
    ("body", "keywords", "status"),
    [
        (RECORD, {"key": "Authorization: Bearer wrong"}, 401),
        (RECORD, {"path": "/v1/models/laons/impute"}, 404),
        (RECORD, {"path": f"{ONE}?intervall=0.9"}, 422),
        (RECORD | {"draws": 101}, {}, 413),
        ({"record": {"LOAN": "12k"}}, {}, 422),
        ({"record": {"x": [[[[[1]]]]]}}, {}, 422),
        ({"record": {"x": "y" * 2**22}}, {"chunked": True}, 413),
        ({"record": {"x": "y" * 2**17}}, {"chunked": True}, 200),
    ],
)
def test_the_direct_route_leaves_the_rest_to_fastapi(marking, body, keywords, status):
    before = marking.metric("faircut_requests_total", status=str(status), model="loans")
    response = exchange(marking, *request(body, **keywords))
    assert response.startswith(b"HTTP/1.1 %d" % status)
    assert MARK in response
    if status in (413, 422):
        assert marking.metric("faircut_requests_total", status=str(status)) > before


TENSOR = {"name": "LOAN", "shape": [1], "datatype": "FP64", "data": [11000]}


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("padding", [0, 10**6])
def test_an_offer_to_upgrade_is_ignored_on_a_kept_connection(marking, padding, chunked):
    bodies = {
        ONE: RECORD,
        f"{ONE}/batch": {"records": [RECORD["record"]]},
        "/v2/models/loans/infer": {"inputs": [TENSOR]},
    }
    with connected(marking) as (line, stream):
        for path, body in bodies.items():
            body = json.dumps(body).encode() + b" " * padding
            responses = []
            for headers in (UPGRADE, [], UPGRADE):
                line.sendall(b"".join(request(body, *headers, path=path, chunked=chunked)))
                responses.append(answer(read_response(stream)))
            assert responses[0] == responses[1] == responses[2]


def test_a_request_may_arrive_in_any_pieces(marking):
    whole = b"".join(request(RECORD, *UPGRADE, chunked=True))
    pieces = [whole[start : start + 7] for start in range(0, len(whole), 7)]
    assert exchange(marking, *pieces) == exchange(marking, *request(RECORD))


def test_pipelined_requests_are_answered_in_order(marking):
    kinds = [[], UPGRADE, [THROUGH_FASTAPI], [], UPGRADE, []]
    sent = [request({"record": {"id": turn}}, *headers) for turn, headers in enumerate(kinds)]
    with connected(marking) as (line, stream):
        line.sendall(b"".join(head + body for head, body in sent))
        assert [answer(read_response(stream))["record"]["id"] for _ in sent] == [0, 1, 2, 3, 4, 5]


def test_callers_of_one_round_each_get_their_own_answers_and_refusals(marking):
    def sent(number):
        record = {"id": number, "LOAN": "12k" if number % 5 == 0 else 11000}
        return b"".join(request({"record": record}))

    (worker,) = marking.workers()
    with ExitStack() as stack:
        callers = [stack.enter_context(connected(marking)) for _ in range(40)]
        worker.suspend()  # so that it finds all requests at once
        try:
            for number, (line, _) in enumerate(callers):
                line.sendall(sent(number) + sent(number + 1))
        finally:
            worker.resume()
        for first, (_, stream) in enumerate(callers):
            for number in (first, first + 1):
                if number % 5:
                    assert answer(read_response(stream))["record"]["id"] == number
                else:
                    assert read_response(stream).startswith(b"HTTP/1.1 422")


def test_a_caller_who_has_stopped_sending_still_gets_its_answer(marking):
    with connected(marking) as (line, stream):
        line.sendall(b"".join(request(RECORD)))
        line.shutdown(socket.SHUT_WR)
        assert answer(read_response(stream))["imputed"]


def test_a_caller_who_expects_a_go_ahead_gets_one(marking):
    head, body = request(RECORD, "Expect: 100-continue", *UPGRADE)
    with connected(marking) as (line, stream):
        line.sendall(head)
        assert stream.readline() + stream.readline() == b"HTTP/1.1 100 Continue\r\n\r\n"
        line.sendall(body)
        assert answer(read_response(stream))["imputed"]


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"nonsense\r\n\r\n", b"400"),
        (b"".join(request(RECORD, path="/v1/models/é/impute")), b"400"),
        (b"CONNECT /docs HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\nnonsense", b"405"),
    ],
)
def test_what_is_not_served_is_refused(marking, sent, status):
    assert exchange(marking, sent).startswith(b"HTTP/1.1 " + status)


def test_a_caller_who_hangs_up_in_mid_record_is_counted(marking):
    head, body = request(RECORD)
    with connected(marking) as (line, _):
        line.sendall(head + body[:5])
    wait_for(lambda: marking.metric("faircut_requests_total", status="499", model="loans"), 60)


def test_a_connection_stays_open_while_it_is_used_and_no_longer(marking):
    with connected(marking) as (line, stream):
        for _ in range(25):  # for longer than --keep-alive-seconds
            time.sleep(0.1)
            line.sendall(b"".join(request(RECORD)))
            assert answer(read_response(stream))
        assert stream.read() == b""
