"""What a command says to a person: results on standard output, all else on standard error."""

from __future__ import annotations

import codecs
import io
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from faircut.internal import on_compile
from faircut_app.files import ReadOptions, open_source

if TYPE_CHECKING:
    from faircut_app.files import TableReader

Report = Callable[[str, float], None]
"""Called with what is being done and the share of it that is done, 0 to 1."""

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_UNWRAPPED = 200  # the width of tables that go to a file or a pipe

_errors = Console(stderr=True, highlight=False)


def printable(text: str, keep: str = "") -> str:
    """Spell out whatever a terminal would act on in a user's text."""
    return _CONTROL.sub(lambda mark: mark[0] if mark[0] in keep else ascii(mark[0])[1:-1], text)


@contextmanager
def results() -> Iterator[Console]:
    """Give a console on standard output, whose lines end in no spaces."""
    width = None if sys.stdout.isatty() else _UNWRAPPED
    console = Console(highlight=False, markup=False, emoji=False, width=width)
    with console.capture() as captured:
        yield console
    _show(re.sub(" +\n", "\n", captured.get()))


def _show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    sys.stdout.flush()


def say(message: str, label: str = "", style: str = "") -> None:
    """Print one message. In a log it is one line; on a terminal it hangs from its label."""
    head, text = Text.assemble((label, style)), Text(printable(message))
    if not _errors.is_terminal:
        _errors.print(head + text, soft_wrap=True)
        return
    for number, line in enumerate(text.wrap(_errors, _errors.width - len(label))):
        line.rstrip()
        _errors.print(Text.assemble(" " * len(label) if number else head, line))


def note(message: str) -> None:
    say(message, "Note: ", "bold yellow")


class Screen(io.RawIOBase):
    """Standard output when it is a terminal, which is shown text and must not be sent commands."""

    def __init__(self, codec: str) -> None:
        self._decoder = codecs.getincrementaldecoder(codec)()

    def write(self, data: bytes) -> int:  # type: ignore[override]
        text = re.sub("\r\n?", "\n", self._decoder.decode(data).removeprefix("\ufeff"))
        _show(printable(text, keep="\n\t"))
        return len(data)


@contextmanager
def working(bar: bool = True) -> Iterator[Report]:
    """Show progress on a terminal, say if kernels are compiled, and end tidily on SIGTERM."""
    columns = TextColumn("{task.description:<20}"), BarColumn(44), TaskProgressColumn()
    progress = Progress(
        *columns,
        TimeElapsedColumn(),
        console=_errors,
        transient=True,
        redirect_stdout=False,
        disable=not (bar and _errors.is_terminal),
    )
    task = progress.add_task("Starting", total=1.0)

    def report(phase: str, share: float) -> None:
        progress.update(task, description=phase.capitalize(), completed=min(share, 0.999))

    def compiling() -> None:
        note("Compiling the kernels for this machine. Later runs start at once.")

    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with progress, on_compile(compiling):
            yield report
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def opened(path: Path, options: ReadOptions) -> Iterator[TableReader]:
    """Open the user's table. What was assumed about it is said at the end, or before an error."""
    from faircut_app.files import open_table

    with open_source(path) as source:
        reader = open_table(source, options)
        try:
            yield reader
        finally:
            for notice in reader.notices:
                note(f"{reader.name}: {notice}")
