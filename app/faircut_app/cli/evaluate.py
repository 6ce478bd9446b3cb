"""`faircut evaluate`: a model's quality on new data."""

from typing import Annotated

import typer

from faircut import internal
from faircut_app import files
from faircut_app.cli import flags


def evaluate(
    context: typer.Context,
    model: flags.Model,
    data: flags.Data,
    hide: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="Hide all of it, as when its feed is lost. Repeatable."),
    ] = None,
    json: flags.Json = False,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    max_rows: flags.MaxRows = None,
    missing: flags.MoreMissing = None,
    invalid: flags.Invalid = flags.InvalidCells.ERROR,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
    skip_rows: flags.SkipRows = None,
    skip_footer: flags.SkipFooter = None,
) -> None:
    """Measure a model on new data, by hiding cells that are known."""
    from faircut_app.cli.report import counted, print_json, print_quality
    from faircut_app.cli.terminal import opened, printable, results, working

    imputer = internal.Imputer.open(model)
    schema = imputer.schema
    hidden = [internal.pick_name(schema.feature_names, label, "--hide") for label in hide or ()]
    markers = missing or []
    with working() as report, opened(data, flags.read_options(context, imputer)) as reader:
        sample = files.take_sample(reader, max_rows, seed, lambda done: report("reading", done))
        files.check_columns(reader, schema, sample.labels)
        sample = sample.with_gaps(files.markers_by_label(markers, schema, sample.labels))
        labels = files.labels_with_notation(schema, sample.labels)
        notations = files.detect_notations(reader, sample, labels)
        report("measuring", 0.5)
        with files.locating_faults(reader, sample.rows, markers):
            quality = internal.evaluate(
                imputer, sample.cells, notations, seed, threads, hidden, invalid.value
            )
    if json:
        print_json(quality)
        return
    title = f"{model} on {counted(len(sample), 'row')} of {reader.name}"
    with results() as console:
        console.print(printable(title), style="bold", end="\n\n")
        print_quality(console, quality, "the hidden columns" if hidden else "hidden cells")
