import httpx
import pytest

from tests.service.running import Server

KEY = "s3cret"
ONE = "/v1/models/loans/impute"


@pytest.fixture(scope="module")
def keyed(loans_path):
    with Server(loans_path, "--access-log", api_key=KEY) as running:
        yield running


@pytest.fixture
def stranger(keyed):
    with httpx.Client(base_url=keyed.url, trust_env=False, timeout=60) as client:
        yield client


def test_every_route_that_shows_a_model_or_imputes_needs_the_key(keyed, stranger):
    paths = stranger.get("/openapi.json").json()["paths"]
    unkeyed = set()
    for path, operations in paths.items():
        for method, operation in operations.items():
            url = path.format(name="loans", version="1")
            response = stranger.request(method, url, json={"record": {}})
            assert "loans" not in response.text
            if response.status_code != 401:
                unkeyed.add(path)
            elif not path.startswith("/v2"):
                assert operation["security"] == [{"key": []}]
            assert keyed.client.request(method, url, json={"record": {}}).status_code != 401
    assert {"/health/live", "/health/ready"} <= unkeyed
    assert all("health" in path or path in ("/v2", "/", "/docs") for path in unkeyed)
    for path in ("/", "/docs", "/openapi.json"):
        assert stranger.get(path).status_code == 200


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        (f"Bearer {KEY}", 200),
        (f"bearer  {KEY}", 200),
        (f"Bearer {KEY}x", 401),
        (f"Bearer {KEY[:-1]}", 401),
        (f"Basic {KEY}", 401),
        (KEY, 401),
        ("Bearer", 401),
        (b"Bearer \xff", 401),
    ],
)
def test_only_the_whole_key_as_a_bearer_token_is_taken(stranger, authorization, status):
    response = stranger.post(ONE, json={"record": {}}, headers={"Authorization": authorization})
    assert response.status_code == status
    assert response.headers.get("www-authenticate") == ("Bearer" if status == 401 else None)


def test_the_request_id_is_echoed_on_every_kind_of_answer(keyed, stranger):
    headers = {"X-Request-ID": "r-1"}
    responses = [
        keyed.client.post(ONE, json={"record": {}}, headers=headers),
        keyed.client.post(ONE, content=b"{", headers=headers),
        keyed.client.post(f"{ONE}/batch", json={"records": [{}] * 2000}, headers=headers),
        keyed.client.get("/nowhere", headers=headers),
        stranger.get("/v1/models", headers=headers),
    ]
    assert [response.status_code for response in responses] == [200, 422, 200, 404, 401]
    assert {response.headers["x-request-id"] for response in responses} == {"r-1"}


def test_neither_logs_nor_labels_hold_a_callers_text(keyed):
    secret, request_id = "Zanzibar", 'r-2", "level": "error'
    keyed.client.post(ONE, json={"record": {"JOB": secret, secret: 1}})
    keyed.client.post(f"/v1/models/{secret}/impute", json={"record": {}})
    keyed.client.get(f"/{secret}?{secret}")
    keyed.client.post(ONE, json={"record": {"LOAN": secret}}, headers={"X-Request-ID": request_id})
    assert secret not in keyed.client.get("/metrics").text
    assert secret not in keyed.output
    assert KEY not in keyed.output
    assert len(keyed.logs()) == len(keyed.output.splitlines())
    (line,) = [line for line in keyed.logs("request") if line["request_id"] == request_id]
    assert (line["level"], line["route"], line["model"], line["status"]) == (
        "warning",
        "/v1/models/{name}/impute",
        "loans",
        422,
    )


def test_it_listens_on_loopback_unless_told_otherwise(server):
    assert server.url.startswith("http://127.0.0.1:")


@pytest.mark.parametrize(
    "path",
    ["/v3/anything", "/v2/repository/index", "/health", "/static", "/docs/more", "//metrics"],
)
def test_a_path_that_is_not_listed_as_open_needs_the_key(keyed, stranger, path):
    assert stranger.get(keyed.url + path).status_code == 401
    assert keyed.client.get(keyed.url + path).status_code == 404


def test_the_page_and_the_protocols_health_checks_need_no_key(stranger):
    for path in ("/static/main.js", "/v2", "/v2/health/live", "/v2/health/ready"):
        assert stranger.get(path).status_code == 200


@pytest.mark.parametrize(
    "path",
    [
        *("/", "/docs", "/openapi.json", "/static/page.css", "/health/ready", "/v2/health/live"),
        *("/v1/models", "/v1/models/loans", "/v1/models/nobody", "/v2/models/loans/ready"),
    ],
)
def test_head_has_the_headers_of_get_and_no_body(keyed, path):
    head, get = keyed.client.head(path), keyed.client.get(path)
    del head.headers["date"], get.headers["date"]
    assert (head.status_code, head.headers, head.content) == (get.status_code, get.headers, b"")
    assert keyed.client.post(path).headers["allow"] == "GET, HEAD"


def test_head_needs_the_key_where_get_does(keyed, stranger):
    assert [c.head("/metrics").status_code for c in (keyed.client, stranger)] == [200, 401]
