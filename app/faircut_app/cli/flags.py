"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from faircut.internal import OptionError, quoted
from faircut_app.files.options import ReadOptions

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _about_the_file(*names: str, **keywords: Any) -> Any:
    panel = "Reading the file (only needed when a message asks)"
    return typer.Option(*names, rich_help_panel=panel, show_default=False, **keywords)


Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from `faircut train`.")]
Data = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="CSV, TSV, JSON Lines, JSON, Parquet, Arrow or xlsx; gzipped or not; - for "
        "standard input.",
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
        metavar="TEXT", help="Text that is a gap, beside the model's markers. Repeatable."
    ),
]
MaxRows = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Sample this many rows evenly.", min=1, show_default="as fit in memory"
    ),
]

Encoding = Annotated[str | None, _about_the_file(metavar="NAME", help="Such as cp1251 or gbk.")]
Separator = Annotated[
    str | None, _about_the_file(metavar="CHAR", help="One character, or tab or space.")
]
Decimal = Annotated[DecimalMark | None, _about_the_file(help="The decimal mark.")]
DayFirst = Annotated[
    bool | None, _about_the_file("--day-first/--month-first", help="How to read 01/02/2024.")
]
HeaderRow = Annotated[
    int | None, _about_the_file(metavar="N", help="The row of names; 0 for none.", min=0)
]
Sheet = Annotated[str | None, _about_the_file(metavar="NAME", help="The workbook's sheet.")]


def reading(
    encoding: str | None,
    separator: str | None,
    decimal: DecimalMark | None,
    day_first: bool | None,
    header_row: int | None,
    sheet: str | None,
) -> ReadOptions:
    if separator is not None:
        separator = _SEPARATORS.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n.' or separator.isalnum():
            raise OptionError(
                f"--separator takes one mark, such as ; or the word tab, not {quoted(separator)}."
            )
    mark = None if decimal is None else "." if decimal is DecimalMark.POINT else ","
    return ReadOptions(encoding, separator, mark, day_first, header_row, sheet)
