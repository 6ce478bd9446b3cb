import gzip
import json
import zlib

import pytest

import faircut

ONE = "/v1/models/loans/impute"
MANY = "/v1/models/loans/impute/batch"


@pytest.fixture(scope="module")
def records(loans):
    return json.loads(loans.to_json(orient="records", double_precision=15))


def answer(response):
    assert response.status_code == 200, response.text
    return response.json()


def faults(response):
    assert response.status_code == 422, response.text
    return response.json()["detail"]


def test_one_record_is_filled_as_the_library_fills_it(server, loans_model):
    record = {"id": "a-17", "LOAN": 11000, "VALUE": None}
    assert answer(server.client.post(ONE, json={"record": record})) == {
        "record": loans_model.impute_record(record),
        "imputed": [name for name in loans_model.columns if name != "LOAN"],
        "model": {"name": "loans", "version": loans_model.version},
    }


@pytest.mark.parametrize("count", [0, 3, 1200])
def test_a_batch_of_any_size_is_filled_as_its_records_are(server, loans_model, records, count):
    sent = records[:count]
    response = server.client.post(MANY, json={"records": sent})
    got = answer(response)
    assert got["records"] == [loans_model.impute_record(record) for record in sent]
    assert got["imputed"] == [[k for k, v in record.items() if v is None] for record in sent]
    assert response.headers["x-model-version"] == got["model"]["version"] == loans_model.version


def test_an_empty_record_is_filled_and_a_complete_one_comes_back(server, loans_model):
    filled = answer(server.client.post(ONE, json={"record": {}}))
    assert filled["imputed"] == list(loans_model.columns)
    assert None not in filled["record"].values()
    again = answer(server.client.post(ONE, json={"record": filled["record"]}))
    assert (again["record"], again["imputed"]) == (filled["record"], [])


def test_dates_are_filled_as_iso_text(server, mixed_model):
    got = answer(server.client.post("/v1/models/mixed/impute", json={"record": {}}))
    with pytest.warns(faircut.FaircutWarning, match="empty"):
        assert got["record"]["day"] == mixed_model.impute_record({})["day"].isoformat()
    assert got["record"]["empty"] is None
    assert got["warnings"] == [{"index": 0, "column": "empty", "code": "empty_column"}]


PLAIN = '{"record": {"LOAN": 11000, "VALUE": null}}'
SPELLINGS = {
    "bare NaN": (PLAIN.replace("null", "NaN").encode(), {}),
    "a marker": (PLAIN.replace("null", '"N/A"').encode(), {}),
    "no Content-Type": (PLAIN.encode(), {}),
    "curl's Content-Type": (PLAIN.encode(), {"Content-Type": "application/x-www-form-urlencoded"}),
    "a BOM": (PLAIN.encode("utf-8-sig"), {}),
    "UTF-16": (PLAIN.encode("utf-16"), {}),
    "gzip": (gzip.compress(PLAIN.encode()), {"Content-Encoding": "gzip"}),
    "joined gzips": (
        gzip.compress(PLAIN[:9].encode()) + gzip.compress(PLAIN[9:].encode()),
        {"Content-Encoding": "gzip"},
    ),
    "deflate": (zlib.compress(PLAIN.encode()), {"Content-Encoding": "deflate"}),
    "chunks": ([PLAIN[:9].encode(), PLAIN[9:].encode()], {}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_body_as_callers_really_send_it_is_read(server, spelling):
    content, headers = SPELLINGS[spelling]
    expected = answer(server.client.post(ONE, json=json.loads(PLAIN)))
    assert answer(server.client.post(ONE, content=content, headers=headers)) == expected


@pytest.mark.parametrize("path", [ONE, MANY])
def test_known_values_come_back_as_they_were_sent(server, loans_model, path):
    record = {"LOAN": "11000", "id": 2**53 + 1, "key": 10**30 + 1, "tags": {"a": [1e-300, "é"]}}
    request = {"record": record} if path == ONE else {"records": [record]}
    got = answer(server.client.post(path, json=request))
    filled = got["record"] if path == ONE else got["records"][0]
    assert filled == loans_model.impute_record({"LOAN": 11000}) | record


def test_warnings_name_record_column_and_cause(server, records):
    sent = [*records[:700], {"JOB": "Astronaut"}, {"LOAN": 10**12}, {"loan_amount": 5}]
    got = answer(server.client.post(MANY, json={"records": sent}))
    assert got["records"][700]["JOB"] == "Astronaut"
    assert got["warnings"] == [
        {"index": 700, "column": "JOB", "code": "unseen_category"},
        {"index": 701, "column": "LOAN", "code": "out_of_range"},
        {"index": 702, "column": None, "code": "no_known_columns"},
    ]


@pytest.mark.parametrize("cell", ['"12k"', '{"amount": 1}', "[1]", "Infinity", "1e999", "9" * 400])
def test_an_unreadable_cell_is_located_or_on_request_filled(server, loans_model, cell):
    (fault,) = faults(server.client.post(ONE, content=f'{{"record": {{"LOAN": {cell}}}}}'))
    assert fault["loc"] == ["body", "record", "LOAN"]
    lenient = f'{{"record": {{"LOAN": {cell}}}, "invalid": "impute"}}'
    got = answer(server.client.post(ONE, content=lenient))
    assert got["record"] == loans_model.impute_record({})
    assert got["warnings"] == [{"index": 0, "column": "LOAN", "code": "unreadable"}]


def test_the_first_twenty_faults_of_a_batch_are_listed(server, records):
    sent = [{"VALUE": "?!"} if index % 50 == 7 else row for index, row in enumerate(records)]
    found = faults(server.client.post(MANY, json={"records": sent}))
    assert [fault["loc"] for fault in found] == [
        ["body", "records", index, "VALUE"] for index in range(7, 1000, 50)
    ]


@pytest.mark.parametrize(
    ("path", "body", "location", "hint"),
    [
        (ONE, b"", ["body"], "it is empty"),
        (ONE, b'{"record": {', ["body"], "line 1 column 12"),
        (ONE, b'{"record": {"JOB": "\xff"}}', ["body"], "not JSON"),
        (ONE, b'{"record": {"JOB": "\\ud800"}}', ["body"], "not JSON"),
        (ONE, b"[{}]", ["body"], "/batch"),
        (ONE, b'{"record": [{}]}', ["body", "record"], "/batch"),
        (ONE, b'{"records": [{}]}', ["body", "record"], "/batch"),
        (ONE, b'{"LOAN": 1}', ["body", "record"], '{"record":'),
        (ONE, b'{"record": {}, "intervals": 0.9}', ["body", "intervals"], "interval,"),
        (ONE, b'{"record": {}, "interval": 90}', ["body", "interval"], "less than 1"),
        (ONE, b'{"record": {}, "interval": NaN}', ["body", "interval"], "than"),
        (ONE, b'{"record": {}, "draws": true}', ["body", "draws"], "integer"),
        (ONE, b'{"record": {}, "columns": ["NOPE"]}', ["body"], "NOPE"),
        (MANY, b"LOAN,VALUE\n1,2\n", ["body"], "Content-Type"),
        (MANY, b"[{}]", ["body"], '{"records":'),
        (MANY, b'{"record": {}}', ["body", "records"], "leave /batch off"),
        (MANY, b'{"records": [{}, 5]}', ["body", "records", 1], "object"),
        (f"{MANY}?draws=many", b'{"records": []}', ["query", "draws"], "integer"),
        (f"{MANY}?drows=1", b'{"records": []}', ["query", "drows"], "not an option"),
        (f"{ONE}?draws=many", b'{"record": {}}', ["query", "draws"], "integer"),
        (f"{ONE}?drows=1", b'{"record": {}}', ["query", "drows"], "not an option"),
    ],
)
def test_a_mistaken_request_is_told_what_to_change(server, path, body, location, hint):
    (fault,) = faults(server.client.post(path, content=body))
    assert fault["loc"] == location
    assert hint in fault["msg"]


@pytest.mark.parametrize(
    ("content", "encoding", "status"),
    [(b"{}", "gzip", 422), (gzip.compress(PLAIN.encode())[:-9], "gzip", 422), (b"{}", "br", 415)],
)
def test_a_body_that_cannot_be_decompressed_is_refused(server, content, encoding, status):
    response = server.client.post(ONE, content=content, headers={"Content-Encoding": encoding})
    assert response.status_code == status


def test_an_unknown_model_is_answered_with_the_known_ones(server):
    for path in ("/v1/models/laons/impute", "/v1/models/laons/impute/batch"):
        response = server.client.post(path, json={"record": {}})
        assert response.status_code == 404
        assert "loans, mixed, paper" in response.json()["detail"]


@pytest.mark.parametrize(("path", "request_"), [(ONE, {"record": {}}), (MANY, {"records": [{}]})])
def test_options_in_the_query_count_as_in_the_body_which_overrules_them(server, path, request_):
    options = {"interval": 0.9, "draws": 2, "seed": 3, "columns": ["VALUE", "JOB"]}
    expected = answer(server.client.post(path, json=request_ | options))
    assert "intervals" in expected
    assert answer(server.client.post(path, json=request_, params=options)) == expected
    overruled = server.client.post(path, json=request_ | {"seed": 3}, params=options | {"seed": 4})
    assert answer(overruled) == expected


def test_options_that_python_takes_for_equal_are_told_apart(server):
    for seed in range(300):  # more than are remembered
        assert answer(server.client.post(ONE, json={"record": {}, "draws": 1, "seed": seed}))
    assert faults(server.client.post(ONE, json={"record": {}, "draws": True, "seed": seed}))


def test_only_the_named_columns_are_filled(server, loans_model):
    got = answer(server.client.post(ONE, json={"record": {"JOB": None}, "columns": ["VALUE"]}))
    assert got["record"] == {"JOB": None, "VALUE": loans_model.impute_record({})["VALUE"]}
    assert got["imputed"] == ["VALUE"]


def test_uncertainty_is_the_librarys_across_the_pieces_of_a_batch(server, loans_model, loans):
    table = loans.head(500)
    sent = json.loads(table.to_json(orient="records", double_precision=15))
    options = {"interval": 0.8, "probabilities": True, "draws": 2, "seed": 7}
    got = answer(server.client.post(MANY, json={"records": sent, **options}))
    lower, upper = loans_model.intervals(table, 0.8)
    chances = loans_model.probabilities(table, "JOB")
    draws = loans_model.sample(table, draws=2, seed=7)
    for row in table.index[table["DEBTINC"].isna()]:
        assert got["intervals"][row]["DEBTINC"] == [lower["DEBTINC"][row], upper["DEBTINC"][row]]
        assert [draw["DEBTINC"] for draw in got["draws"][row]] == [d["DEBTINC"][row] for d in draws]
    for row in table.index[table["JOB"].isna()]:
        assert got["probabilities"][row]["JOB"] == pytest.approx(chances.loc[row].to_dict())


@pytest.mark.parametrize("draws", [2, 200])
def test_one_record_has_the_uncertainty_of_a_batch_of_one(server, draws):
    record, options = {"LOAN": 11000}, {"interval": 0.9, "probabilities": True, "draws": draws}
    one = answer(server.client.post(ONE, json={"record": record, **options}))
    many = answer(server.client.post(MANY, json={"records": [record]}, params=options))
    for key in ("intervals", "probabilities", "draws"):
        assert [one[key]] == many[key]
    assert len(one["draws"]) == draws


@pytest.mark.parametrize("option", [{"interval": 0.9}, {"draws": 2}])
def test_a_paper_model_says_what_it_cannot_give(server, option):
    (fault,) = faults(server.client.post("/v1/models/paper/impute", json={"record": {}, **option}))
    assert "default" in fault["msg"]


def test_models_are_listed_and_described(server):
    models = {path.stem: faircut.load(path) for path in sorted(server.path.iterdir())}
    assert answer(server.client.get("/v1/models")) == {
        "models": [{"name": name, "version": model.version} for name, model in models.items()]
    }
    for name, model in models.items():
        assert answer(server.client.get(f"/v1/models/{name}")) == {"name": name, **model.describe()}


def test_a_record_too_large_for_the_event_loop_is_filled_alike(server, loans_model):
    record = {"LOAN": 11000, "note": '"[{,\\' * 100_000}
    got = answer(server.client.post(ONE, json={"record": record}))
    assert got["record"] == loans_model.impute_record(record)


def test_a_wrong_route_or_method_points_to_the_right_one(server):
    missed, wrong = server.client.get("/health"), server.client.get("/v1/models/loans/impute")
    assert (missed.status_code, wrong.status_code, wrong.headers["Allow"]) == (404, 405, "POST")
    assert "/docs lists" in missed.json()["detail"]
    assert "takes POST" in wrong.json()["detail"]
