"""The command as a real process: its start, terminal, signals and documented examples."""

import os
import pty
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from typer.main import get_command

import faircut
from faircut_app.cli import app
from tests.cli.running import FAIRCUT, run, write

DOCS = Path(__file__).parents[2] / "docs"
READING = "--encoding --separator --decimal --day-first --month-first --header-row --sheet"
READING += " --skip-rows --skip-footer --missing --invalid"
FLAGS = {
    "train": "--output -o --preset --trees --set --seed --threads --max-rows --target --ignore "
    f"--kind --time --group --not-applicable {READING}",
    "impute": "--output -o --format --column --empty-rows --threads --mark "
    f"--interval --probabilities --draws --balanced --seed {READING}",
    "inspect": "--json",
    "evaluate": f"--json --seed --threads --max-rows --hide {READING}",
}


def test_the_commands_and_their_flags_are_kept_and_documented():
    commands = get_command(app).commands
    assert list(commands) == [*FLAGS, "serve"]
    documented = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", (DOCS / "commands.md").read_text()))
    for name, flags in FLAGS.items():
        found = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert {flag for flag in found if flag.startswith("-")} == set(flags.split())
        assert documented >= set(flags.split())
    assert run("--version").text == f"faircut {faircut.__version__}\n"


def test_the_documented_commands_run(loans_csv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(loans_csv, "loans.csv")
    shutil.copy(loans_csv, "new.csv")
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "commands.md").read_text(), re.DOTALL)
    commands = [shlex.split(line, comments=True) for line in "".join(blocks).splitlines()]
    assert len(commands) > 5
    for program, *arguments in commands:
        assert program == "faircut"
        run(*arguments)


def imports_of(*arguments):
    command = [sys.executable, "-X", "importtime", *FAIRCUT[1:], *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["serve", "--help"]])
def test_help_starts_without_the_heavy_libraries(arguments):
    imported = imports_of(*arguments)
    assert "typer" in imported
    assert not imported & {"polars", "numba", "pandas", "pyarrow", "fastapi", "xlsxwriter"}


@pytest.fixture(scope="module")
def long_csv(loans_csv, tmp_path_factory):
    header, rows = loans_csv.read_text().split("\n", 1)
    return write(tmp_path_factory.mktemp("long") / "long.csv", f"{header}\n{rows * 100}")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_input_as_it_was(number, default_path, long_csv, tmp_path):
    data = Path(shutil.copy(long_csv, tmp_path))
    command = [*FAIRCUT, "impute", default_path, data, "-o", data, "--draws", "100"]
    hears_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=hears_ctrl_c) as process:
        while not any(path != data and path.stat().st_size for path in tmp_path.iterdir()):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 128 + number
    assert (list(tmp_path.iterdir()), data.read_bytes()) == ([data], long_csv.read_bytes())


def test_a_reader_that_stops_early_is_no_error_worth_a_word(loans_path, long_csv):
    command = [*FAIRCUT, "impute", loans_path, long_csv]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"BAD,LOAN")
        process.stdout.close()
        assert not re.search(b"Error|Exception", process.stderr.read())


def on_terminal(*arguments):
    ours, theirs = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "80"} | {
        name: value
        for name, value in os.environ.items()
        if name.startswith(("NUMBA", "HOME", "PYTHON"))
    }
    shown = b""
    with subprocess.Popen([*FAIRCUT, *arguments], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other side has closed
            while more := os.read(ours, 65536):
                shown += more
    os.close(ours)
    return shown.decode()


def test_a_terminal_gets_a_progress_bar(loans_path, long_csv, tmp_path):
    shown = on_terminal("impute", loans_path, long_csv, "-o", tmp_path / "out.csv")
    assert re.search(r"Filling .*\d+%", shown)
    assert "in 120,000 rows" in shown


def test_a_terminal_is_shown_cells_as_text(loans_path, tmp_path):
    data = write(tmp_path / "in.csv", "LOAN,note\r\n9000,\x1b]0;title\x07\r\n".encode("utf-16"))
    assert "\n9000,\\x1b]0;title\\x07," in on_terminal("impute", loans_path, data)


def test_compiling_is_said_once_and_only_when_it_happens(tmp_path):
    script = write(
        tmp_path / "work.py",
        "from faircut.forest.simd.jit import kernel\n"
        "from faircut_app.cli.terminal import working\n"
        "@kernel\n"
        "def double(x): return 2 * x\n"
        "with working(): double(1), double(1.0)\n",
    )
    runs = [subprocess.run([sys.executable, script], capture_output=True, check=True) for _ in "12"]
    assert [done.stderr.count(b"Compiling") for done in runs] == [1, 0]


@pytest.mark.parametrize(("suffix", "spared"), [("csv", "pyarrow"), ("parquet", "pandas.core")])
def test_filling_loads_no_library_that_it_does_not_need(
    suffix, spared, loans, loans_path, tmp_path
):
    getattr(loans, f"to_{suffix}")(data := tmp_path / f"in.{suffix}", index=False)
    imported = imports_of("impute", loans_path, data, "-o", data)
    assert "polars" in imported
    assert spared not in imported
