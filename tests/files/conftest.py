import pytest

from faircut_app.files.formats import json_records
from faircut_app.files.formats.delimited import reader as delimited
from faircut_app.files.tables import chunks as table
from tests.cli.running import trained

# Each column has one value, so the right fill is known whatever the forest does.
CONSTANT = "size,town,day,ok\n1234.5,Zürich,2024-02-01,yes\n1234.5,Zürich,2024-02-01,yes\n"


@pytest.fixture(scope="session")
def constant(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("constant"), CONSTANT)


@pytest.fixture
def small_chunks(monkeypatch):
    """So that a file of a few hundred rows is read in many chunks."""
    monkeypatch.setattr(table, "CHUNK_CELLS", 1)
    monkeypatch.setattr(table, "CHUNK_ROWS", 37)
    monkeypatch.setattr(delimited, "CHUNK_ROWS", 1)
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", 1000)
    monkeypatch.setattr(json_records, "BLOCK", 100)
