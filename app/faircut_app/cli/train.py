"""`faircut train`: from a table to a model file."""

import json
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from faircut.internal import OptionError, quoted
from faircut_app.cli import flags

if TYPE_CHECKING:
    from faircut_app.files.tables.reader import Chunk, TableReader

_COLUMNS = "Columns"
_SHOWN_COLUMNS = 60


def _repeatable(*names: str, metavar: str, help: str, panel: str | None = _COLUMNS) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"{help} Repeatable.", rich_help_panel=panel)


def train(
    data: flags.Data,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The file to write, NAME.fcf.")
    ],
    preset: Annotated[
        str, typer.Option(metavar="NAME", help="default, paper-large, paper-mid or paper-small.")
    ] = "default",
    trees: Annotated[int | None, typer.Option(metavar="N", help="Short for --set trees=N.")] = None,
    settings: Annotated[
        list[str] | None,
        _repeatable(
            "--set", metavar="NAME=VALUE", help="Override a preset's parameter.", panel=None
        ),
    ] = None,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    max_rows: flags.MaxRows = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="A label: it shapes the model, but is never read or filled.",
            rich_help_panel=_COLUMNS,
        ),
    ] = None,
    ignore: Annotated[list[str] | None, _repeatable(metavar="COL", help="Leave it out.")] = None,
    kind: Annotated[
        list[str] | None,
        _repeatable(
            metavar="COL=KIND", help="number, integer, boolean, category, date or datetime."
        ),
    ] = None,
    missing: Annotated[
        list[str] | None,
        _repeatable(
            metavar="TEXT", help="Text that is a gap, in place of NA, N/A, #N/A, NaN, null and ?."
        ),
    ] = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
) -> None:
    """Learn from a table with gaps, and write a model."""
    from faircut.internal import fit, pick_name, settle
    from faircut_app.cli.notices import training_notices
    from faircut_app.cli.report import print_model
    from faircut_app.cli.terminal import note, opened, results, say, working
    from faircut_app.files.filling.faults import located
    from faircut_app.files.sampling import take_sample
    from faircut_app.files.tables.headers import is_unnamed

    reading = flags.reading(encoding, separator, decimal, day_first, header_row, sheet)
    kinds = _pairs("--kind", "JOB=category", kind)
    parameters = _parameters(settings, trees)
    settle(preset, parameters)  # so that a mistake shows before a large file is read
    _check_output(output, data)
    with working() as report, opened(data, reading) as table:
        chunk = take_sample(table, max_rows, seed, lambda share: report("reading", share))
        labels = chunk.cells.columns
        target = target and pick_name(labels, target, "--target")
        ignore = [
            pick_name(labels, label, "--ignore") for label in ignore or () if not is_unnamed(label)
        ]
        kinds = {pick_name(labels, label, "--kind"): kinds[label] for label in kinds}
        notations = _notations(table, chunk, ignore, kinds)
        with located(table, chunk.rows, missing or _markers_in(chunk)):
            trained = fit(
                chunk.cells,
                preset=preset,
                parameters=parameters,
                seed=seed,
                threads=threads,
                ignore=ignore,
                kinds=kinds,
                missing=missing,
                target=target,
                notations=notations,
                progress=report,
            )
        trained.imputer.save(output)
    with results() as console:
        print_model(console, str(output), trained.imputer.describe(), _SHOWN_COLUMNS)
    notices = list(training_notices(trained, table, chunk))
    if notices and sys.stderr.isatty():
        say("")
    for notice in notices:
        note(notice)


def _pairs(flag: str, example: str, given: Sequence[str] | None) -> dict[str, str]:
    pairs = {}
    for pair in given or ():
        name, _, value = pair.rpartition("=")
        if not name:
            raise OptionError(
                f"{flag} takes a name and a value, as in {example}, not {quoted(pair)}."
            )
        pairs[name] = value.strip()
    return pairs


def _parameters(settings: Sequence[str] | None, trees: int | None) -> dict[str, Any]:
    parameters: dict[str, Any] = {} if trees is None else {"trees": trees}
    for name, text in _pairs("--set", "trees=64", settings).items():
        parameters[name.strip().replace("-", "_")] = _value(text)
    return parameters


def _value(text: str) -> object:
    """A number or a truth value. Other text is left for the preset to refuse in its own words."""
    for read in (int, float, json.loads):
        try:
            return read(text.lower())
        except ValueError:
            continue
    return text


def _check_output(output: Path, data: Path) -> None:
    from faircut_app.files.formats import format_of_name
    from faircut_app.files.output import check_writable, is_same_file

    if is_same_file(output, data) or format_of_name(output.name) or str(output) == "-":
        raise OptionError(f"-o names the model to write, such as loans.fcf, not {output}.")
    check_writable(output)


def _notations(
    table: "TableReader", chunk: "Chunk", ignore: Collection[str], kinds: Mapping[str, str]
) -> Any:
    """Text that is named here gets its kind from what it says. Parquet and Arrow state theirs."""
    from faircut_app.files.tables.notations import NotationDetector

    read = kinds if table.is_typed else chunk.cells.columns
    spelling = NotationDetector(table)
    spelling.see(
        chunk, [name for name in read if name not in ignore and kinds.get(name) != "category"]
    )
    return spelling.settle()


def _markers_in(chunk: "Chunk") -> Iterator[str]:
    """The usual markers that the table holds. They are looked for only if a message needs them."""
    import polars as pl

    from faircut.internal import DEFAULT_MARKERS
    from faircut_app.files.tables.reader import nameless

    texts = [nameless(column) for column in chunk.cells if column.dtype == pl.String]
    for marker in DEFAULT_MARKERS:
        if any((column.str.to_lowercase() == marker.lower()).any() for column in texts):
            yield marker
