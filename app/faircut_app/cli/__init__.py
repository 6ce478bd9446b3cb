"""The `faircut` command. Each command imports what it needs as it runs, so all start fast."""

import sys
from typing import Annotated

import typer

from faircut.internal import FaircutError
from faircut_app.cli.evaluate import evaluate
from faircut_app.cli.impute import impute
from faircut_app.cli.inspect import inspect
from faircut_app.cli.serve import serve
from faircut_app.cli.train import train
from faircut_app.files import FileError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (train, impute, inspect, evaluate, serve):
    app.command(no_args_is_help=command is not serve)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from faircut.internal import __version__

        print(f"faircut {__version__}")
        raise typer.Exit


@app.callback()
def _faircut(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Fill the gaps in records and tables with fair-cut forests."""


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake ends in a short message and exit status 1, never in a traceback."""
    try:
        app(arguments, prog_name="faircut")
    except FileError as error:
        _fail(f"{error} {error.remedy}".rstrip())
    except FaircutError as error:
        _fail(str(error))
    except OSError as error:
        _fail(
            f"{error.filename}: {error.strerror}."
            if error.filename
            else f"{error.strerror or error}."
        )
    except MemoryError:
        _fail("There is not enough memory. To train on a sample, pass --max-rows.")


def _fail(message: str) -> None:
    from faircut_app.cli.terminal import say

    say(message, "Error: ", "bold red")
    sys.exit(1)
