"""`faircut impute`: a file with its gaps filled, a chunk at a time."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, cast

import typer

from faircut.internal import Imputer, OptionError, Options, pick_name
from faircut_app import files
from faircut_app.cli import flags
from faircut_app.files import EmptyRows

if TYPE_CHECKING:
    from faircut_app.cli.terminal import Report

FormatName = StrEnum("FormatName", files.OUTPUT_FORMATS)  # type: ignore[misc]


def _adding(*names: str, **keywords: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Added columns", **keywords)


def impute(
    context: typer.Context,
    model: flags.Model,
    data: flags.Data,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="Its suffix sets the format. It may be DATA.",
            show_default="standard output",
        ),
    ] = None,
    format: Annotated[
        FormatName | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join(files.OUTPUT_FORMATS)}, whatever the suffix.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="Fill only this one. Repeatable.")
    ] = None,
    missing: flags.MoreMissing = None,
    invalid: flags.Invalid = flags.InvalidCells.ERROR,
    empty_rows: Annotated[
        EmptyRows,
        typer.Option(help="Whether rows without a cell are records."),
    ] = EmptyRows.AUTO,
    threads: flags.Threads = None,
    mark: Annotated[bool, _adding("--mark", help="Add COL_imputed: true where filled.")] = False,
    interval: Annotated[
        float | None, _adding(metavar="LEVEL", help="Add COL_lower and COL_upper, say at 0.9.")
    ] = None,
    probabilities: Annotated[
        list[str] | None, _adding(metavar="COL", help="Add one for each category. Repeatable.")
    ] = None,
    draws: Annotated[
        int | None,
        _adding(metavar="N", min=1, help="Write each row N times, drawn at random, and add draw."),
    ] = None,
    balanced: Annotated[
        bool, _adding("--balanced", help="Spread each row's draws evenly, to average a score.")
    ] = False,
    seed: Annotated[int, _adding(metavar="N", min=0, help="For --draws.")] = 0,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
    skip_rows: flags.SkipRows = None,
    skip_footer: flags.SkipFooter = None,
) -> None:
    """Fill the gaps of a file, and leave its known cells as they are."""
    from faircut_app.cli.notices import filling_notices
    from faircut_app.cli.report import counted
    from faircut_app.cli.terminal import Screen, note, opened, say, working

    if balanced and draws is None:
        raise OptionError("--balanced says how to draw. Pass --draws as well, such as --draws 16.")
    imputer = Imputer.open(model)
    names = imputer.schema.feature_names
    engine_options = Options(
        interval=interval,
        draws=draws,
        seed=seed,
        balanced=balanced,
        columns=[pick_name(names, label, "--column") for label in column] if column else None,
        invalid=invalid.value,
    )
    options = files.FillOptions(engine_options, missing or (), mark, probabilities or (), threads)
    output = None if str(output) == "-" else output
    if output is not None and files.is_same_file(output, model):
        raise OptionError(f"-o {output} would overwrite the model. Name another file.")
    on_screen = output is None and sys.stdout.isatty()
    read_options = flags.read_options(context, imputer)
    with working(bar=not on_screen) as report, opened(data, read_options) as reader:
        chosen = files.choose_format(reader, output, format)
        if on_screen and not chosen.is_text:
            raise OptionError(f"A terminal cannot show {chosen.title}. Name a file with -o.")
        if output is not None:
            files.check_output(output, chosen, reader)
        scan = files.scan_table(
            reader, imputer.schema, empty_rows, lambda done: report("checking", done)
        )
        filler = files.TableFiller(imputer, scan, options)
        chunks = _with_progress(filler, report)
        if output is not None:
            files.save_table(chunks, output, chosen, reader)
        elif on_screen:
            screen = cast("BinaryIO", Screen(files.output_encoding(chosen, reader).codec))
            files.write_table(chunks, screen, chosen, reader)
        else:
            files.write_table(chunks, sys.stdout.buffer, chosen, reader)
    for notice in filling_notices(filler, chosen, imputer):
        note(notice)
    filled = f"{counted(filler.filled_cells, 'gap')} in {counted(filler.filled_rows, 'row')}"
    say(f"Filled {filled}{'' if output is None else f', and wrote {output}'}.")


def _with_progress(filler: "files.TableFiller", report: "Report") -> Iterator["files.FilledChunk"]:
    report("filling", 0.0)
    for filled in filler.chunks():
        yield filled
        report("filling", filler.filled_rows / max(1, filler.scan.rows))
