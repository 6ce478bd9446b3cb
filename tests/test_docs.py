"""Run each page's Python examples, in order, where `loans.csv` and `models/loans.fcf` are.

An example that calls the service gets a real one, which serves `models/` as it then is.
"""

import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.service.running import Server

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SERVICE = "http://localhost:8000"
LINK = re.compile(r"\]\((?!\w+:)([^)#]+)[^)]*\)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(text_of(p))], ids=name_of)
def test_the_examples_run(page, loans_csv, loans_path, tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    shutil.copy(loans_csv, tmp_path)
    shutil.copy(loans_path, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    text, names = text_of(page), {"__name__": "__main__"}
    monkeypatch.setenv("no_proxy", "*")
    with ExitStack() as stack:
        server = None
        for example in EXAMPLE.finditer(text):
            code = "\n" * text.count("\n", 0, example.start(1)) + example[1]
            if SERVICE in code:
                server = server or stack.enter_context(Server(tmp_path / "models"))
                code = code.replace(SERVICE, server.url)
            exec(compile(code, page, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    assert [link for link in LINK.findall(text_of(page)) if not (page.parent / link).exists()] == []
