"""The arguments and options that several commands share."""

from dataclasses import fields, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from faircut.internal import Imputer, OptionError, quoted
from faircut_app.files import ReadOptions, is_separator

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
_MOST_SKIPPED = 10_000  # such rows are held in memory


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class InvalidCells(StrEnum):
    ERROR = "error"
    IMPUTE = "impute"


def _about_the_file(*names: str, **keywords: Any) -> Any:
    panel = "Reading the file (only needed when a message asks)"
    return typer.Option(*names, rich_help_panel=panel, show_default=False, **keywords)


Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from `faircut train`.")]
Data = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="CSV, TSV, JSON Lines, JSON, Parquet (a file or a folder), Arrow, xlsx, Stata, SPSS "
        "or SAS; gzipped or not; - for standard input.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.", min=0)]
Threads = Annotated[
    int | None,
    typer.Option(metavar="N", help="Never changes the result.", min=1, show_default="all cores"),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
MoreMissing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT",
        help="Text that is a gap, beside the model's markers; COL=TEXT for one column. Repeatable.",
    ),
]
Invalid = Annotated[
    InvalidCells, typer.Option(help="Stop at a cell that cannot be read, or take it as a gap.")
]
MaxRows = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Sample this many rows evenly.", min=1, show_default="as fit in memory"
    ),
]

Encoding = Annotated[str | None, _about_the_file(metavar="NAME", help="Such as cp1251 or gbk.")]
Separator = Annotated[
    str | None, _about_the_file(metavar="CHAR", help="One character, or tab, space or spaces.")
]
Decimal = Annotated[DecimalMark | None, _about_the_file(help="The decimal mark.")]
DayFirst = Annotated[
    bool | None, _about_the_file("--day-first/--month-first", help="How to read 01/02/2024.")
]
HeaderRow = Annotated[
    int | None, _about_the_file(metavar="N", help="The row of names; 0 for none.", min=0)
]
Sheet = Annotated[str | None, _about_the_file(metavar="NAME", help="The workbook's sheet.")]
SkipRows = Annotated[
    int | None,
    _about_the_file(
        metavar="N", help="Rows below the header that are not records.", min=0, max=_MOST_SKIPPED
    ),
]
SkipFooter = Annotated[
    int | None,
    _about_the_file(
        metavar="N", help="Rows at the end that are not records.", min=0, max=_MOST_SKIPPED
    ),
]


def read_options(context: typer.Context, imputer: Imputer | None = None) -> ReadOptions:
    """Gather a command's options about its file, and what its model knows of such files."""
    names = {field.name for field in fields(ReadOptions)}
    options = ReadOptions(**{name: x for name, x in context.params.items() if name in names})
    if options.separator is not None:
        options = replace(options, separator=_separator(options.separator))
    if options.decimal is not None:
        options = replace(options, decimal="." if options.decimal == DecimalMark.POINT else ",")
    if imputer is None:
        return options
    schema = imputer.schema
    expected = {name: not schema.codecs[name].is_ordered for name in schema.feature_names}
    return replace(options, expected=expected, remembered=imputer.header.file_options)


def _separator(given: str) -> str:
    separator = _SEPARATORS.get(given, given)
    if not is_separator(separator):
        raise OptionError(
            f"--separator takes one mark, such as ; or the word tab, not {quoted(separator)}."
        )
    return separator
