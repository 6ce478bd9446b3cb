"""What is pinned here is public, and must keep working in every later release."""

import inspect
import subprocess
import sys
from importlib.metadata import version

import faircut


def parameters(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(bare))


def test_exports():
    assert set(faircut.__all__) == {
        *("train", "load", "Model", "__version__", "FaircutWarning"),
        *("FaircutError", "DataError", "OptionError", "ModelFileError"),
    }
    assert faircut.__version__ == version("faircut")


def test_errors():
    for error in (faircut.DataError, faircut.OptionError, faircut.ModelFileError):
        assert issubclass(error, faircut.FaircutError)
        assert issubclass(error, ValueError) == (error is not faircut.ModelFileError)


def test_signatures():
    assert parameters(faircut.load) == "(path)"
    assert parameters(faircut.train) == (
        "(table, preset='default', *, seed=0, threads=None, ignore=(), kinds=None, missing=None, "
        "target=None, time=None, group=None, not_applicable='fill', invalid='error', **parameters)"
    )
    filling = "columns=None, invalid='error', threads=None"
    members = {name: member for name, member in vars(faircut.Model).items() if name[0] != "_"}
    assert {name: callable(member) and parameters(member) for name, member in members.items()} == {
        "version": False,
        "columns": False,
        "describe": "()",
        "save": "(path)",
        "impute": f"(table, *, {filling})",
        "impute_record": "(record, *, columns=None, invalid='error')",
        "intervals": f"(table, level=0.9, *, {filling})",
        "probabilities": f"(table, column, *, {filling})",
        "sample": f"(table, draws=5, seed=0, *, balanced=False, {filling})",
        "average": f"(function, table, draws=16, seed=0, *, {filling})",
        "evaluate": "(table, seed=0, *, hide=None, invalid='error', threads=None)",
    }


def test_the_keys_of_a_description(mixed_model):
    described = mixed_model.describe()
    assert described.keys() >= {
        *("version", "format", "size", "preset", "parameters", "seed", "rows", "missing"),
        *("target", "uncertainty", "columns", "left_out", "quality"),
        *("time", "group", "keeps_not_applicable"),
    }
    assert {tuple(column) for column in described["columns"]} == {
        ("name", "kind", "known", "min", "max"),
        ("name", "kind", "known", "categories"),
    }
    quality = described["quality"]
    assert quality.keys() == {"measured", "note", "level", "columns", "later", "drift"}
    assert quality["columns"][0].keys() == {
        "name",
        "cells",
        "measure",
        "unit",
        "error",
        "baseline",
        "coverage",
    }


def test_records_need_no_data_frame_library_and_importing_needs_no_numba(loans_path):
    script = """
import sys, faircut
assert "numba" not in sys.modules
model = faircut.load(sys.argv[1])
model.impute([model.impute_record({})])
assert not {"pandas", "polars", "pyarrow"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script, loans_path], check=True)
