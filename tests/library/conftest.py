"""Every entrance of the library, as a function from records to filled records."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import faircut

SMALL = {"trees": 8, "examples": 2000}


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=faircut.FaircutWarning):
        return call(*arguments, **options)


def train(table, **options):
    """A small model whose network is trained briefly, from a table or a dict of columns."""
    table = pd.DataFrame(table) if isinstance(table, dict) else table
    small = {"trees": 8} if options.get("preset", "").startswith("paper") else SMALL
    return quietly(faircut.train, table, **small | options)


def by_column(model, records):
    names = dict.fromkeys(key for record in records for key in record) or model.columns
    return {name: [record.get(name) for record in records] for name in names}


def through_pandas(model, records):
    columns = by_column(model, records)
    frame = pd.DataFrame({name: pd.array(cells) for name, cells in columns.items()})
    filled = model.impute(frame).astype(object)
    return filled.where(filled.notna(), None).to_dict("records")


def through_array(model, records):
    cells = [[record.get(name) for name in model.columns] for record in records]
    filled = model.impute(np.array(cells, object).reshape(len(records), len(model.columns)))
    return [dict(zip(model.columns, row, strict=True)) for row in filled.tolist()]


ENTRANCES = {
    "record": lambda model, records: [model.impute_record(record) for record in records],
    "list": lambda model, records: model.impute(records),
    "pandas": through_pandas,
    "polars": lambda model, records: model.impute(
        pl.DataFrame(by_column(model, records), strict=False)
    ).to_dicts(),
    "arrow": lambda model, records: model.impute(pa.table(by_column(model, records))).to_pylist(),
    "array": through_array,
}


@pytest.fixture(params=ENTRANCES)
def fill(request):
    return ENTRANCES[request.param]


@pytest.fixture(params=[name for name in ENTRANCES if name != "array"])
def fill_by_name(request):
    return ENTRANCES[request.param]
