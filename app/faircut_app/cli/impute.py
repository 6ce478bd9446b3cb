"""`faircut impute`: a file with its gaps filled, a chunk at a time."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, cast

import typer

from faircut.internal import OptionError
from faircut_app.cli import flags
from faircut_app.files.formats import Format, format_of_name
from faircut_app.files.options import EmptyRows, FillOptions
from faircut_app.files.output import check_writable, is_same_file, open_output

if TYPE_CHECKING:
    from faircut_app.cli.terminal import Report
    from faircut_app.files.filling.filled import FilledChunk
    from faircut_app.files.filling.filler import TableFiller
    from faircut_app.files.tables.reader import TableReader


class Invalid(StrEnum):
    ERROR = "error"
    IMPUTE = "impute"


def _adding(*names: str, **keywords: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Added columns", **keywords)


def impute(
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
        Format | None,
        typer.Option(
            metavar="NAME",
            help="csv, tsv, jsonl, json, parquet, arrow or xlsx, whatever the suffix.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="Fill only this one. Repeatable.")
    ] = None,
    missing: flags.MoreMissing = None,
    invalid: Annotated[
        Invalid, typer.Option(help="What to do with a cell that cannot be read.")
    ] = Invalid.ERROR,
    empty_rows: Annotated[
        EmptyRows,
        typer.Option(
            help="Whether rows without a cell are records.",
        ),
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
    seed: Annotated[int, _adding(metavar="N", min=0, help="For --draws.")] = 0,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
) -> None:
    """Fill the gaps of a file, and leave its known cells as they are."""
    from faircut.internal import Imputer, Options, pick_name
    from faircut_app.cli.notices import filling_notices
    from faircut_app.cli.report import counted
    from faircut_app.cli.terminal import Screen, note, opened, say, working
    from faircut_app.files.filling.filler import TableFiller
    from faircut_app.files.filling.scanning import survey
    from faircut_app.files.formats.writing import dialect_for, write

    reading = flags.reading(encoding, separator, decimal, day_first, header_row, sheet)
    Options(interval=interval, draws=draws, seed=seed)  # checks them before the file is read
    imputer = Imputer.open(model)
    column = column and [pick_name(imputer.schema.feature_names, one, "--column") for one in column]
    filling = FillOptions(
        column, invalid, missing or (), mark, interval, probabilities or (), draws, seed, threads
    )
    output = None if str(output) == "-" else output
    on_screen = output is None and sys.stdout.isatty()
    with working(bar=not on_screen) as report, opened(data, reading) as table:
        format = format or _format_for(output, table)
        if on_screen and not format.is_text:
            raise OptionError(f"A terminal cannot show {format}. Name a file with -o.")
        if output is not None:
            _check_output(output, model, data, table)
        found = survey(table, imputer.schema, empty_rows, lambda share: report("checking", share))
        filler = TableFiller(imputer, found, filling)
        screen = cast("BinaryIO", Screen(dialect_for(format, table).encoding))
        standard = screen if on_screen else sys.stdout.buffer
        with nullcontext(standard) if output is None else open_output(output) as stream:
            as_stream = output is None or output.suffix.lower() == ".arrows"
            write(_reported(filler, report), format, stream, table, as_stream)
            stream.flush()
    for notice in filling_notices(filler):
        note(notice)
    filled = f"{counted(filler.filled.total(), 'gap')} in {counted(filler.done, 'row')}"
    say(f"Filled {filled}{'' if output is None else f', and wrote {output}'}.")


def _format_for(output: Path | None, table: "TableReader") -> Format:
    """A table keeps its format, unless a new suffix asks for another or a pipe for text."""
    if output is None:
        return table.format if table.format.is_text else Format.CSV
    named = format_of_name(output.name)
    if named is None and output.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise OptionError(f"{output.suffix} cannot be written. Name a file that ends in .xlsx.")
    return table.format if named is None or named is format_of_name(table.name) else named


def _check_output(output: Path, model: Path, data: Path, table: "TableReader") -> None:
    check_writable(output)
    if is_same_file(output, model):
        raise OptionError(f"-o {output} would overwrite the model. Name another file.")
    if is_same_file(output, data) and table.holds_more():
        raise OptionError(
            f"-o {output} would lose the workbook's other sheets or its formulas. "
            "Name another file."
        )


def _reported(filler: "TableFiller", report: "Report") -> Iterator["FilledChunk"]:
    report("filling", 0.0)
    for completed in filler.completed():
        yield completed
        report("filling", filler.done / max(1, filler.survey.rows))
