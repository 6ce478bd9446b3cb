"""The values that trip other imputers, through both routes. tests/library has each on its own."""

import io
import json
import unicodedata

import numpy as np
import pandas as pd
import pytest

import faircut
from faircut_app.service.v1.schemas import Description
from tests.service.running import Server

CAFE, CAFE_DECOMPOSED = (unicodedata.normalize(form, "café") for form in ("NFC", "NFD"))
SIDES = {
    "huge": (1e300, 3e300),
    "tiny": (1e-300, 3e-300),
    "last digits": (2**53 + 1, 2**53 + 3),
    "past 64 bits": (10**25 + 1, 10**25 + 3),
    "code": ("007", "7"),
    "word": ("None", "Some"),
    CAFE: (CAFE, "tea"),
    'quote"\\\n': (False, True),
}
NANOSECONDS = ("2024-01-01T00:00:00.000000001", "2024-01-01T00:00:00.000000003")
LEFT, RIGHT = (
    {name: pair[side] for name, pair in SIDES.items()}
    | {"moment": NANOSECONDS[side], "constant": "k", "once": 7.5}
    for side in (0, 1)
)


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    sides = pd.DataFrame([LEFT, RIGHT] * 100).astype({"moment": "datetime64[ns]"})
    sides.loc[1:, "once"] = np.nan
    faircut.train(sides).save(folder / "sides.fcf")
    town = np.concatenate([np.arange(10_000) % 5000, np.zeros(3000, int)])
    towns = pd.DataFrame({"town": [f"t{n}" for n in town], "north": town == 0})
    faircut.train(towns, trees=4, examples=2000).save(folder / "many towns.fcf")
    faircut.train([{"x": 1.5}]).save(folder / "één.fcf")
    random = np.random.default_rng(0)
    price, quantity = random.uniform(1, 9, 600).round(2), random.integers(1, 40, 600)
    orders = pd.DataFrame(
        {"price": price, "quantity": quantity, "total": (price * quantity).round(2)}
    )
    orders["shipped"] = np.where(random.random(600) < 0.5, "yes", "no")
    orders["postage"] = pd.Series(random.uniform(2, 8, 600).round(2)).where(
        orders["shipped"] == "yes"
    )
    faircut.train(orders, trees=4, examples=2000, not_applicable="keep").save(folder / "keep.fcf")
    with pytest.warns(faircut.FaircutWarning, match="never known"):
        faircut.train(orders, trees=4, examples=2000).save(folder / "fill.fcf")
    with Server(folder, max_body_bytes=2**20) as running:
        yield running


@pytest.fixture(params=["single", "batch"])
def fill(request, odd):
    def through(name, record):
        path = f"/v1/models/{name}/impute"
        if request.param == "single":
            return odd.client.post(path, json={"record": record}).json()["record"]
        return odd.client.post(f"{path}/batch", json={"records": [record]}).json()["records"][0]

    return through


@pytest.mark.parametrize("side", [LEFT, RIGHT])
@pytest.mark.parametrize("gap", LEFT)
def test_each_odd_value_is_kept_and_filled_exactly(fill, side, gap):
    assert json.dumps(fill("sides", side | {gap: None})) == json.dumps(side)


def test_a_name_and_a_category_in_another_unicode_form_are_evidence(fill):
    assert fill("sides", {CAFE_DECOMPOSED: CAFE_DECOMPOSED})["word"] == "None"
    assert fill("sides", {CAFE_DECOMPOSED: "tea"})["word"] == "Some"


def test_tied_categories_give_the_same_answer_every_time(fill, odd):
    expected = faircut.load(odd.path / "sides.fcf").impute_record({})["word"]
    assert {fill("sides", {})["word"] for _ in range(5)} == {expected}


def test_a_model_of_one_cell(fill):
    assert fill("één", {}) == {"x": 1.5}


def test_five_thousand_levels(fill):
    assert fill("many towns", {"north": True}) == {"north": True, "town": "t0"}
    assert fill("many towns", {"town": "t4999"}) == {"town": "t4999", "north": False}


def test_the_probabilities_of_thousands_of_levels_make_no_vast_answer(odd):
    for records, status in [(10, 200), (20_000, 413)]:
        request = {"records": [{}] * records, "probabilities": True}
        assert (
            odd.client.post("/v1/models/many towns/impute/batch", json=request).status_code
            == status
        )


def test_odd_names_and_ranges_can_be_described_and_counted(odd):
    columns = {c["name"]: c for c in odd.client.get("/v1/models/sides").json()["columns"]}
    assert columns["past 64 bits"]["max"] == 10**25 + 3
    odd.client.post("/v1/models/sides/impute", json={"record": {}})
    assert odd.metric("faircut_cells_filled_total", column='quote"\\\n') > 0


def test_constraints_are_described_and_kept(odd, fill):
    described = odd.client.get("/v1/models/keep").json()
    Description.model_validate(described)
    assert {"total", "price", "quantity"} in [set(c["columns"]) for c in described["constraints"]]
    assert [rule["column"] for rule in described["not_applicable"]] == ["postage"]
    assert fill("keep", {"price": 0.84, "quantity": 2})["total"] == 1.68


@pytest.mark.parametrize("model", ["fill", "keep"])
def test_a_gap_that_does_not_apply_is_flagged_and_on_request_kept_on_every_route(odd, model):
    def post(path, **keywords):
        return odd.client.post(path, **keywords).raise_for_status()

    one, records = f"/v1/models/{model}/impute", [{"shipped": "yes"}, {"shipped": "no"}]
    expected = [False, model == "keep"]
    warning = {"column": "postage", "code": "not_applicable"}

    singles = [post(one, json={"record": record}).json() for record in records]
    assert [answer["record"]["postage"] is None for answer in singles] == expected
    assert ["postage" not in answer["imputed"] for answer in singles] == expected
    assert [answer.get("warnings") for answer in singles] == [None, [{"index": 0, **warning}]]

    batch = post(f"{one}/batch", json={"records": records}).json()
    assert batch["records"] == [answer["record"] for answer in singles]
    assert batch["warnings"] == [{"index": 1, **warning}]

    table = post(f"{one}/batch", content="shipped\nyes\nno\n", headers={"Content-Type": "text/csv"})
    assert pd.read_csv(io.StringIO(table.text))["postage"].isna().tolist() == expected
    assert table.headers["x-warning-count"] == "1"

    tensor = {"name": "shipped", "datatype": "BYTES", "shape": [2], "data": ["yes", "no"]}
    request = {"inputs": [tensor], "outputs": [{"name": "postage"}]}
    inferred = post(f"/v2/models/{model}/infer", json=request).json()
    assert inferred["outputs"][0]["data"] == [record["postage"] for record in batch["records"]]
    assert inferred["parameters"] == {"not_applicable": 1}
