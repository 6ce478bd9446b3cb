"""`faircut evaluate`: a model's quality on new data."""

from faircut_app.cli import flags


def evaluate(
    model: flags.Model,
    data: flags.Data,
    json: flags.Json = False,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    max_rows: flags.MaxRows = None,
    missing: flags.MoreMissing = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
) -> None:
    """Measure a model on new data, by hiding cells that are known."""
    from faircut.internal import Imputer
    from faircut.internal import evaluate as measure
    from faircut_app.cli.report import counted, print_json, print_quality
    from faircut_app.cli.terminal import opened, printable, results, working
    from faircut_app.files.filling.faults import located
    from faircut_app.files.filling.scanning import check_columns, spelled_labels
    from faircut_app.files.sampling import take_sample
    from faircut_app.files.tables.notations import NotationDetector

    reading = flags.reading(encoding, separator, decimal, day_first, header_row, sheet)
    imputer = Imputer.open(model)
    with working() as report, opened(data, reading) as table:
        chunk = take_sample(table, max_rows, seed, lambda share: report("reading", share))
        labels = check_columns(table, imputer.schema, chunk.cells.columns)
        chunk = chunk.without_texts(missing or (), labels)
        spelling = NotationDetector(table)
        spelling.see(chunk, spelled_labels(imputer.schema, labels))
        report("measuring", 0.5)
        with located(table, chunk.rows, missing or ()):
            quality = measure(imputer, chunk.cells, spelling.settle(), seed, threads)
    if json:
        print_json(quality)
        return
    title = f"{model} on {counted(len(chunk), 'row')} of {table.name}"
    with results() as console:
        console.print(printable(title), style="bold", end="\n\n")
        print_quality(console, quality, imputer.describe()["columns"], "hidden cells")
