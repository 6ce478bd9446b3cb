"""Finding the rows around a table's records: more header rows, totals and footnotes.

Each rule asks for evidence that a row is unlike those around it. In doubt, a row is a record.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from faircut.internal import Unreadable, read_number
from faircut_app.files.tables.headers import Row, has_any_figures, has_figures, recurs

MOST_SUBHEADER_ROWS = 4
_NUMERIC_SHARE = 0.8  # of a column's cells, for it to count as one of figures
_SENTENCE_WORDS = 5
_FEWEST_TERMS = 5  # fewer numbers add up to another by chance
_ROUNDING = 0.001  # of a total, by which the sum of rounded figures may miss it

_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|totale|totaal|"
    r"total g.n.ral|total general|\u0438\u0442\u043e\u0433\u043e|合計|合计|总计)\W*(\(.*\))?",
    re.IGNORECASE,
)
_TOTAL_START = re.compile(r"(grand |sub-?)?total\b|(all|overall|sum)\b", re.IGNORECASE)
_STATISTIC = re.compile(r"(average|mean|median|min(imum)?|max(imum)?|count)\W*", re.IGNORECASE)
_FOOTNOTE = re.compile(
    r"(data )?(sources?|(foot)?notes?|quellen?|fuente|fonte|n\.?b)\.?\s*:|[*†‡©]+\s*\w|"
    r"\(?\d\)\s+\D|\(\d+ rows?( affected)?\)",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\S+(\s+\S+){2,}|.*:|\W{1,3}", re.DOTALL)  # or the symbol of a legend
_VALUE = re.compile(
    r"\W*\d.*|[^\w%$€£°]*|#?n[./]?a\.?|nan|null|none|unknown|missing|inf", re.IGNORECASE | re.DOTALL
)
# SurveyMonkey's second row has these, beside the choices that the records repeat.
_SURVEY_WORDS = ("Response", "Open-Ended Response")
_UNIT = re.compile(r"[(\[{].*[)\]}]|[%$€£]|°[CF]?", re.DOTALL)


def count_subheader(labels: Sequence[str], rows: Sequence[Row]) -> int:
    """Count the rows below a header that hold questions, units or totals rather than records."""
    filled = [at for at, row in enumerate(rows) if any(row)]
    for count in range(min(MOST_SUBHEADER_ROWS, len(filled) - 1), 0, -1):
        records = rows[filled[count] :]
        if all(
            _is_heading(rows[at], labels, records) or _is_summary(rows[at], records, _TOTAL)
            for at in filled[:count]
        ):
            return filled[count]
    return 0


def count_footer(rows: Sequence[Row], width: int) -> int:
    """Count the last rows that hold totals and notes, and the empty rows that set them off."""
    start = len(rows)
    needs_space = False  # whether the rows so far are a footer if an empty row stands above them
    for at in range(len(rows) - 1, -1, -1):
        row, above = rows[at], rows[:at]
        if not any(row):
            if needs_space or start == at + 1 < len(rows):
                start = at
        elif _is_total(row, above) or _is_footnote(row, width) or _is_sentence(row, above, width):
            start = at
            needs_space = False
        elif _is_summary(row, above, _STATISTIC):
            needs_space = True
        elif _is_remark(row, above, width):
            needs_space |= any(_PROSE.fullmatch(cell) for cell in row if cell)
        else:
            return len(rows) - start
    return 0  # a table has at least one record


def _is_heading(row: Row, labels: Sequence[str], records: Sequence[Row]) -> bool:
    """Tell whether a row has words, and nothing else, above the columns of figures."""
    cells = {at: cell for at, cell in enumerate(row[: len(labels)]) if cell}
    if has_any_figures(row):
        return False
    repeated = [at for at in cells if recurs(row, at, records)]
    if not row[0] and any(x in _SURVEY_WORDS and at not in repeated for at, x in cells.items()):
        return True
    if repeated:
        return False
    words = {
        at: cell
        for at, cell in cells.items()
        if not _VALUE.fullmatch(cell) and _is_numeric(at, records)
    }
    return len(words) > 1 or any(
        _UNIT.fullmatch(cell) or cell.casefold() == labels[at].casefold()
        for at, cell in words.items()
    )


def _is_numeric(at: int, records: Sequence[Row]) -> bool:
    cells = [row[at] for row in records if at < len(row) and row[at]]
    return bool(cells) and sum(map(has_figures, cells)) >= _NUMERIC_SHARE * len(cells)


def _is_summary(row: Row, others: Sequence[Row], word: re.Pattern[str]) -> bool:
    """Tell whether a row starts with a word like "Total" that is no category of its column."""
    at, first = next((at, cell) for at, cell in enumerate(row) if cell)
    has_digits = any(re.search(r"\d", cell) for cell in row[at + 1 :] if cell)
    return bool(word.fullmatch(first)) and has_digits and not recurs(row, at, others)


def _is_total(row: Row, above: Sequence[Row]) -> bool:
    return _is_summary(row, above, _TOTAL) or _is_sum(row, above)


def _is_sum(row: Row, above: Sequence[Row]) -> bool:
    """Tell whether a row's figures show it to be a total, whatever it is called.

    Two of them must be the sums of their columns. Of a long table only the last rows are at hand,
    so a row that is named like a total, or lacks the name that all others have, need only reach
    those sums, and one is enough if it has no more figures.
    """
    records = [other for other in above if any(other)]
    if row[0]:
        is_set_apart = _TOTAL_START.match(row[0]) is not None and not recurs(row, 0, records)
    else:
        is_set_apart = all(other[0] for other in records)
    numbers = {at: number for at, cell in enumerate(row) if (number := _number(cell))}
    sums = 0
    for at, number in numbers.items():
        if found := _sum_of_parts(at, records, number):
            share = found / number
            sums += share <= 1 + _ROUNDING and (is_set_apart or share >= 1 - _ROUNDING)
    return sums >= 2 or (is_set_apart and sums == len(numbers) == 1)


def _sum_of_parts(at: int, records: Sequence[Row], whole: float) -> float:
    """Add up a column, or return 0 unless it holds several numbers that are parts of `whole`."""
    parts = []
    for record in records:
        if at < len(record) and (number := _number(record[at])):
            if not 0 < number < whole:
                return 0
            parts.append(number)
    return sum(parts) if len(parts) >= _FEWEST_TERMS else 0


def _number(cell: str | None) -> float | None:
    for decimal in ".," if cell else "":
        with suppress(Unreadable, OverflowError):
            return float(read_number(cell, decimal))
    return None


def _is_footnote(row: Row, width: int) -> bool:
    cells = [cell for cell in row if cell]
    is_irregular = len(cells) <= width / 2 or len(row) != width
    return width > 1 and is_irregular and _FOOTNOTE.match(cells[0]) is not None


def _is_sentence(row: Row, above: Sequence[Row], width: int) -> bool:
    """Tell whether a row is one text, with twice the words of any record's cell in its column."""
    if width < 2 or not row[0] or any(row[1:]):
        return False
    lengths = [len(other[0].split()) for other in above if any(other[1:]) and other[0]]
    return bool(lengths) and len(row[0].split()) >= max(_SENTENCE_WORDS, 2 * max(lengths))


def _is_remark(row: Row, others: Sequence[Row], width: int) -> bool:
    """Tell whether a row is a line of text or of a legend: one or two cells, and no figures."""
    filled = [at for at, cell in enumerate(row) if cell]
    is_sparse = len(filled) <= min(2, width - 1)
    return (
        is_sparse and not has_any_figures(row) and not any(recurs(row, x, others) for x in filled)
    )
