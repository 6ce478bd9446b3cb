"""A model's columns and its measured quality, as tables for people."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.table import Table
from rich.text import Text

from faircut.internal import listed
from faircut_app.cli.terminal import printable

Facts = Mapping[str, Any]
"""A part of what the library's `describe` gives."""

_NAME_WIDTH = 28
_BAR_WIDTH = 10
_SHOWN_CATEGORIES = 30  # more than fit on any line
_TEXT_WIDTH = 80
_LINES_PER_FINDING = 4  # so that a list takes about as much room as a table
_DAY = 86_400
_UNITS = {None: "", "days": " d", "seconds": " s"}
_ASCII_SIGNS = str.maketrans(
    {"\u00d7": "*", "\u00f7": "/", "\u2212": "-", "\u2264": "<=", "\u2248": "~", "\u00b2": "^2"}
)
_TIMING = {
    "derived": "evidence taken from the dates",
    "trending": "later records follow a trend in",
    "timeless": "later records ignore the time for",
}
_REASONS = {
    "target": "the target: shapes the model, never read or filled",
    "ignored": "ignored: passed through",
    "identifier": "an identifier: passed through",
    "free text": "free text: passed through",
    "unsupported": "of a type that cannot be filled: passed through",
}


def print_json(facts: Facts) -> None:
    print(json.dumps(facts, indent=2))


def print_model(console: Console, name: str, model: Facts, most: int | None = None) -> None:
    """Print a model's description. With `most`, each table stops after that many columns."""
    columns = model["columns"]
    size = (
        f"{model['size'] / 1e6:.1f} MB" if model["size"] >= 1e6 else f"{model['size'] / 1e3:.0f} kB"
    )
    trained = f"{counted(len(columns), 'column')}, trained on {counted(model['rows'], 'row')}"
    console.print(Text.assemble((printable(name), "bold"), f"  {trained}, {size}"))
    used = [f"{key}={_setting(x)}" for key, x in model["parameters"].items() if x is not None]
    console.print(
        f"version {model['version']}, preset {model['preset']}, seed {model['seed']}", style="dim"
    )
    if most is None and used:
        console.print(" ".join(used), style="dim", width=min(console.width, _TEXT_WIDTH))
    console.print()
    console.print(_columns(model, console.width, most))
    console.print()
    for heading, lines in _findings(model).items():
        if lines:
            _print_list(console, heading, lines, most and most // _LINES_PER_FINDING)
    print_quality(console, model["quality"], "training rows held out", most)
    if most is not None and len(columns) > most:
        console.print(f"\nThese are {most} of the columns. `faircut inspect` shows all.")


def _findings(model: Facts) -> dict[str, list[str]]:
    """Return what training found out about the table as a whole, in words, by heading."""
    fate = "filled with a warning (see --not-applicable keep)"
    fate = "left empty" if model["keeps_not_applicable"] else fate
    return {
        "About the rows": list(_about_rows(model)),
        "Constraints that fills obey": [found["text"] for found in model.get("constraints", [])],
        f"Not applicable, and {fate}": [found["text"] for found in model.get("not_applicable", [])],
        "Groups of columns, each with a forest": list(map(_group, model.get("groups", []))),
    }


def _about_rows(model: Facts) -> Iterator[str]:
    if model["group"]:
        yield f"{model['group']} says whom a row is about"
    if timing := model.get("timing"):
        first, last = (timing[end] for end in ("first", "last"))
        yield f"{timing['column']} is the time, from {first} to {last}"
        for key, words in _TIMING.items():
            if timing[key]:
                yield f"{words}: {', '.join(timing[key])}"
        for name, subject in timing["carried"].items():
            yield f"{name} follows the latest level of each {subject}"


def _group(group: Facts) -> str:
    if group.get("whole"):
        return f"the whole table, with a share in {counted(len(group['columns']), 'column')}"
    evidence = f"; leans on {', '.join(group['evidence'])}" if group["evidence"] else ""
    return ", ".join(group["columns"]) + evidence


def _print_list(console: Console, heading: str, lines: Sequence[str], most: int | None) -> None:
    console.print(heading, style="bold")
    for line in lines[:most]:
        line = line.translate(_ASCII_SIGNS) if console.options.ascii_only else line
        wrapped = Text(printable(line)).wrap(console, min(console.width, _TEXT_WIDTH) - 4)
        for number, part in enumerate(wrapped):
            console.print(Text("    " if number else "  ") + part)
    if most is not None and lines[most:]:
        console.print(f"  and {len(lines) - most:,} more, which `faircut inspect` shows")
    console.print()


def print_quality(console: Console, quality: Facts, on: str, most: int | None = None) -> None:
    """Print the errors that were measured `on` some cells, and those on later rows beside them."""
    if not quality["measured"]:
        console.print(f"Quality is not measured. {quality['note']}")
        return
    covers = any(entry["coverage"] is not None for entry in quality["columns"])
    later = {entry["name"]: entry for entry in quality["later"] or ()}
    console.print(_errors(quality["columns"][:most], later, covers, console.options.ascii_only))
    legend = [
        f"Error     RMSE, or the share of wrong categories, on {on}",
        "Baseline  the same, for the median or the most common category",
    ]
    if covers:
        legend.append(
            f"Covered   the share of true values inside their {quality['level']:.0%} interval"
        )
    if later:
        legend.append("Later     the error on the latest rows, with a model of the earlier ones")
    console.print("\n".join(["", *legend]), style="dim")
    drift = quality["drift"] and (
        "These columns drift, so their fills get worse as the model ages: "
        f"{listed(quality['drift'], most or len(quality['drift']))}. Train again from time to time."
    )
    for remark in filter(None, [drift, quality["note"]]):
        console.print(Text(f"\n{printable(remark)}"), width=min(console.width, _TEXT_WIDTH))


def _errors(
    entries: Sequence[Facts], later: Mapping[str, Facts], covers: bool, ascii_only: bool
) -> Table:
    """Make the table of errors. The figures on later rows take the place of the gain's bar."""
    covered = ["Covered>"] * covers
    last = [*covered, "Later>", *covered] if later else ["", *covered]
    table = _table("Column", "Error>", "Baseline>", "Gain>", *last)
    for entry in entries:
        gain = 1 - entry["error"] / entry["baseline"] if entry["baseline"] else None
        cells: list[str | Text] = [
            _name(entry["name"]),
            *(_error(entry[key], entry) for key in ("error", "baseline")),
            "" if gain is None else f"{round(100 * gain)}%",
        ]
        cells += [] if later else [_bar(gain or 0.0, ascii_only)]
        cells += [_coverage(entry)] * covers
        if after := later.get(entry["name"]):
            cells += [_error(after["error"], entry), *[_coverage(after)] * covers]
        table.add_row(*cells)
    return table


def _coverage(entry: Facts) -> str:
    return "" if entry["coverage"] is None else f"{entry['coverage']:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _table(*headings: str) -> Table:
    """Make an empty table. A heading that ends in > stands over numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        justify = "right" if heading.endswith(">") else "left"
        table.add_column(heading.rstrip(">"), justify=justify, no_wrap=True)  # type: ignore[arg-type]
    return table


def _columns(model: Facts, width: int, most: int | None) -> Table:
    table = _table("Column", "Kind", "Gaps>", "Values")
    names = [_name(column["name"]).cell_len for column in [*model["columns"], *model["left_out"]]]
    room = max(10, min(width, 100) - max([*names, len("Column")]) - len("  category  <0.1%  "))
    for column in model["columns"][:most]:
        gaps = _share(1 - column["known"] / model["rows"])
        table.add_row(_name(column["name"]), column["kind"], gaps, _cut(_values(column), room))
    for column in model["left_out"][:most]:
        reason = _cut(_REASONS[column["reason"]], room)
        table.add_row(_name(column["name"]), "", "", reason, style="dim")
    return table


def _values(column: Facts) -> str:
    if levels := column.get("categories"):
        texts = map(_setting, levels[:_SHOWN_CATEGORIES])
        shown = ", ".join(f'"{text}"' if "," in text else text for text in texts)
        return f"{len(levels):,}: {shown}" if len(levels) > 2 else shown
    if column.get("min") is None:
        return "none known"
    low, high = (_figure(column[end], 6) for end in ("min", "max"))
    if column["kind"] == "integer" and max(-column["min"], column["max"]) < 10_000:
        low, high = column["min"], column["max"]  # they may be years, which take no comma
    return f"always {low}" if column["min"] == column["max"] else f"{low} to {high}"


def _name(name: str) -> Text:
    """Long names often differ only at their ends, so the middle is what is cut."""
    text = printable(name)
    if cell_len(text) <= _NAME_WIDTH:
        return Text(text)
    end = chop_cells(text[::-1], _NAME_WIDTH // 2)[0][::-1]
    return _cut(text, _NAME_WIDTH - cell_len(end)).append(end)


def _cut(text: str, width: int) -> Text:
    shown = Text(printable(text))
    if shown.cell_len > width:
        shown.truncate(width - 3, overflow="crop")
        shown.rstrip()
        shown.append("...", "dim")
    return shown


def _setting(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)


def _share(share: float) -> str:
    return "" if not share else "<0.1%" if share < 0.001 else f"{share:.1%}"


def _figure(value: float | str, digits: int) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int) and abs(value) < 1e20:
        return f"{value:,}"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _error(value: float, entry: Facts) -> str:
    if entry["measure"] == "error_rate":
        return f"{value:.1%}"
    if entry["unit"] == "seconds" and entry["baseline"] >= _DAY:
        return f"{_figure(value / _DAY, 3)} d"
    return _figure(value, 3) + _UNITS[entry["unit"]]


def _bar(gain: float, ascii_only: bool) -> Text:
    length = math.floor(max(0.0, gain) * _BAR_WIDTH + 0.5)
    done, rest = "#." if ascii_only else "━·"
    return Text.assemble((done * length, "green"), (rest * (_BAR_WIDTH - length), "dim"))
