"""`faircut train`: from a table to a model file."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from faircut.internal import (
    DEFAULT_MARKERS,
    KINDS,
    METHOD_OF_PRESET,
    OptionError,
    fit,
    pick_name,
    quoted,
    settle,
)
from faircut_app import files
from faircut_app.cli import flags

_COLUMNS = "Columns"
_SHOWN_COLUMNS = 60


class NotApplicableCells(StrEnum):
    FILL = "fill"
    KEEP = "keep"


def _one_column(help: str) -> Any:
    return typer.Option(metavar="COL", help=help, rich_help_panel=_COLUMNS)


def _repeatable(*names: str, metavar: str, help: str, panel: str | None = _COLUMNS) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"{help} Repeatable.", rich_help_panel=panel)


def train(
    context: typer.Context,
    data: flags.Data,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The file to write, NAME.fcf.")
    ],
    preset: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(METHOD_OF_PRESET)}.")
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
        str | None, _one_column("A label: it shapes the model, but is never read or filled.")
    ] = None,
    time: Annotated[
        str | None, _one_column("A year or a counter that orders the rows. Dates need no option.")
    ] = None,
    group: Annotated[
        str | None, _one_column("Whom a row is about, if several rows are about the same one.")
    ] = None,
    ignore: Annotated[list[str] | None, _repeatable(metavar="COL", help="Leave it out.")] = None,
    kind: Annotated[
        list[str] | None,
        _repeatable(metavar="COL=KIND", help=f"One of {', '.join(KINDS)}."),
    ] = None,
    missing: Annotated[
        list[str] | None,
        _repeatable(
            metavar="TEXT",
            help=f"Text that is a gap, in place of {' '.join(DEFAULT_MARKERS)}; or COL=TEXT, for "
            "one column and beside those.",
        ),
    ] = None,
    invalid: flags.Invalid = flags.InvalidCells.ERROR,
    not_applicable: Annotated[
        NotApplicableCells, typer.Option(help="Fill or keep the gaps of cells that never apply.")
    ] = NotApplicableCells.FILL,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
    skip_rows: flags.SkipRows = None,
    skip_footer: flags.SkipFooter = None,
) -> None:
    """Learn from a table with gaps, and write a model."""
    from faircut_app.cli.notices import training_notices
    from faircut_app.cli.report import print_model
    from faircut_app.cli.terminal import note, opened, results, say, working

    kinds = _pairs("--kind", "JOB=category", kind)
    parameters = _parameters(settings, trees)
    settle(preset, parameters)  # so that a mistake shows before a large file is read
    _check_output(output, data)
    expected = {label: name in ("category", "boolean") for label, name in kinds.items()}
    options = replace(flags.read_options(context), expected=expected)
    with working() as report, opened(data, options) as reader:
        sample = files.take_sample(reader, max_rows, seed, lambda done: report("reading", done))
        labels = sample.labels
        ignore = [pick_name(labels, x, "--ignore") for x in ignore or () if not files.is_unnamed(x)]
        kinds = {pick_name(labels, label, "--kind"): kinds[label] for label in kinds}
        common, own = files.split_markers(missing or (), labels)
        # Text with a notation gets its kind from what it says. A typed file states its kinds.
        parsed = [
            label
            for label in (kinds if sample.is_typed else labels)
            if label not in ignore and kinds.get(label) != "category"
        ]
        notations = files.detect_notations(reader, sample, parsed)
        markers = chain(missing or (), () if common else _usual_markers_in(sample))
        with files.locating_faults(reader, sample.rows, markers):
            trained = fit(
                sample.cells,
                preset=preset,
                parameters=parameters,
                seed=seed,
                threads=threads,
                ignore=ignore,
                kinds=kinds,
                missing=[*common, own],
                target=target and pick_name(labels, target, "--target"),
                time=time and pick_name(labels, time, "--time"),
                group=group and pick_name(labels, group, "--group"),
                not_applicable=not_applicable.value,
                invalid=invalid.value,
                notations=notations,
                progress=report,
                file_options=reader.options_to_remember(),
            )
        trained.imputer.save(output)
    with results() as console:
        print_model(console, str(output), trained.imputer.describe(), _SHOWN_COLUMNS)
    notices = list(training_notices(trained, reader, sample))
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
    """Read a number or a truth value. Other text is left for the preset to refuse."""
    for read in (int, float, json.loads):
        try:
            return read(text.lower())
        except ValueError:
            continue
    return text


def _check_output(output: Path, data: Path) -> None:
    if files.is_same_file(output, data) or files.format_of_name(output.name) or str(output) == "-":
        raise OptionError(f"-o names the model to write, such as loans.fcf, not {output}.")
    files.check_writable(output)


def _usual_markers_in(sample: "files.Chunk") -> Iterator[str]:
    """Give the default markers that a table holds. They are sought only if a message needs them."""
    texts = [sample.series(label) for label in sample.labels if sample.holds_text(label)]
    longest = max(map(len, DEFAULT_MARKERS))
    cells = {
        cell for text in texts for cell in text.filter(text.str.len_bytes() <= longest).unique()
    }
    for marker in DEFAULT_MARKERS:
        variants = {cell for cell in cells if cell.lower() == marker.lower()}
        if marker in cells or (variants and variants.isdisjoint(DEFAULT_MARKERS)):
            yield marker
