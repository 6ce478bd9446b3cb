import io
import json

import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

MANY = "/v1/models/loans/impute/batch"
JSON, CSV, LINES = "application/json", "text/csv", "application/x-ndjson"
ARROW = "application/vnd.apache.arrow.stream"
ARROW_FILE = "application/vnd.apache.arrow.file"

WRITE = {
    JSON: lambda frame: json.dumps({"records": frame.to_dicts()}),
    CSV: lambda frame: frame.write_csv(),
    LINES: lambda frame: frame.write_ndjson(),
    ARROW: lambda frame: frame.write_ipc_stream(None).getvalue(),
}
READ = {
    JSON: lambda data: pl.DataFrame(json.loads(data)["records"], infer_schema_length=None),
    CSV: lambda data: pl.read_csv(data, infer_schema_length=None),
    LINES: lambda data: pl.read_ndjson(data, infer_schema_length=None),
    ARROW: lambda data: pl.read_ipc_stream(io.BytesIO(data)),
}


def post(server, content, sent, accept="*/*", **query):
    headers = {"Content-Type": sent, "Accept": accept}
    return server.client.post(MANY, content=content, headers=headers, params=query)


@pytest.mark.parametrize("wanted", WRITE)
@pytest.mark.parametrize("sent", WRITE)
def test_every_format_in_and_out_gives_the_librarys_values(
    server, loans, loans_model, sent, wanted
):
    frame = pl.from_pandas(loans.head(300))
    before = server.metric("faircut_cells_filled_total", model="loans")
    response = post(server, WRITE[sent](frame), sent, wanted)
    assert response.headers["content-type"].startswith(wanted), response.text
    assert response.headers["x-model-version"] == loans_model.version
    expected = loans_model.impute(frame)
    assert_frame_equal(
        READ[wanted](response.content), expected, check_dtypes=False, check_exact=True
    )
    gaps = frame.null_count().sum_horizontal().item()
    assert server.metric("faircut_cells_filled_total", model="loans") == before + gaps


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("*/*", CSV),
        ("", CSV),
        ("image/png", CSV),
        ("application/json, text/plain, */*", JSON),
        (f"{CSV};q=0.2, {LINES};q=0.8", LINES),
        (f"{JSON};q=0, */*;q=0.1", CSV),
        (f"{CSV};q=0", JSON),
        (f"{CSV}; Q=0.000, */*", JSON),
        (f"text/*;q=0, {JSON};q=0, */*", LINES),
        (f"*/*;q=0.5, {CSV};q=0.1", JSON),
        (f"{JSON};q=.2, application/jsonl;q=.5", LINES),
        (f"*/*, {JSON}", CSV),
        (f"text/*, {JSON};charset=utf-8", JSON),
        ("application/*", JSON),
        ("text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", CSV),
        (f";;,q=,{LINES};q=high", LINES),
    ],
)
def test_the_answer_has_the_requests_format_unless_another_is_preferred(server, accept, expected):
    response = post(server, "LOAN,VALUE\n11000,\n", CSV, accept)
    assert response.headers["content-type"].startswith(expected)


def test_a_caller_who_rules_out_every_format_is_told_those_on_offer(server):
    response = post(server, "LOAN\n11000\n", CSV, "image/png, */*;q=0")
    assert response.status_code == 406
    assert LINES in response.json()["detail"]


@pytest.mark.parametrize("sent", [JSON, CSV, ARROW, ARROW_FILE])
def test_an_arrow_file_is_written_when_one_is_asked_for(server, loans, sent):
    frame = pl.from_pandas(loans.head(20))
    content = frame.write_ipc(None).getvalue() if sent == ARROW_FILE else WRITE[sent](frame)
    file = post(server, content, sent, ARROW_FILE)
    stream = post(server, content, sent, "*/*" if "arrow" in sent else ARROW)
    assert (file.headers["content-type"], stream.headers["content-type"]) == (ARROW_FILE, ARROW)
    assert file.headers["vary"] == "Accept"
    assert (
        pa.ipc.open_file(file.content).read_all() == pa.ipc.open_stream(stream.content).read_all()
    )


def test_a_csv_keeps_its_dialect_and_the_text_of_known_cells(server, loans_model):
    sent = "id;LOAN;YOJ;VALUE\r\n007;11000;1,50;\r\n".encode("utf-8-sig")
    value = loans_model.impute_record({"LOAN": 11000, "YOJ": 1.5})["VALUE"]
    expected = f"id;LOAN;YOJ;VALUE\r\n007;11000;1,50;{value}\r\n".replace(".", ",")
    assert post(server, sent, CSV, columns="VALUE").content == expected.encode("utf-8-sig")


def test_an_unreadable_cell_of_a_table_is_located_or_on_request_filled(server):
    sent = "LOAN,VALUE\n11000,\n12k,50000\n"
    (fault,) = post(server, sent, CSV).json()["detail"]
    assert fault["loc"] == ["body", "records", 1, "LOAN"]
    for accept in (CSV, JSON):
        response = post(server, sent, CSV, accept, invalid="impute")
        assert response.headers["x-warning-count"] == "1"
        assert "12k" not in response.text


def test_uncertainty_needs_an_answer_in_json(server):
    sent = "LOAN,VALUE\n11000,\n"
    assert "Accept: application/json" in post(server, sent, CSV, interval=0.9).text
    lower, upper = post(server, sent, CSV, JSON, interval=0.9).json()["intervals"][0]["VALUE"]
    assert lower < upper


@pytest.mark.parametrize("sent", [CSV, LINES, ARROW])
@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"\xff\xff\xff\xff\x10\x00\x00\x00junk\x00"])
def test_a_body_that_is_no_table_of_the_models_is_refused(server, sent, content):
    assert post(server, content, sent).status_code == 422


def test_a_csv_that_lost_its_line_ends_is_pointed_out(server, loans_csv):
    answer = post(server, loans_csv.read_text()[:900].replace("\n", ""), CSV)
    assert answer.status_code == 422
    assert "--data-binary" in answer.text
    assert "--data-binary" not in post(server, "LOAN,LOAN\n1,2\n", CSV).text
