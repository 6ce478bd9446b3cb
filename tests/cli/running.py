"""The `faircut` command, run in this process."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

import pytest

from faircut_app.cli import main

FAIRCUT = [sys.executable, "-m", "faircut_app"]
QUICK = ("--preset", "paper-mid", "--trees", 2)
"""For tests of what is read, to which the kind of forest makes no difference."""


@dataclass
class Result:
    data: bytes
    said: str

    @property
    def text(self):
        return self.data.decode()


def run(*arguments, stdin=b"", status=0):
    output, errors = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    piped = patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
    with piped, redirect_stdout(output), redirect_stderr(errors), pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    output.flush()
    assert end.value.code in (status if isinstance(status, tuple) else [status]), errors.getvalue()
    return Result(output.buffer.getvalue(), errors.getvalue())


def refusal(*arguments, **keywords):
    """The message of a command that must fail, and leave standard output empty."""
    result = run(*arguments, status=1, **keywords)
    assert result.data == b""
    return result.said.rpartition("Error: ")[2].strip()


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def trained(folder, content, *flags):
    """A quick model of a table that is given as text."""
    model = folder / "model.fcf"
    run("train", write(folder / "training.csv", content), "-o", model, *QUICK, *flags)
    return model
