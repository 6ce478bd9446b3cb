"""The kind `boolean`: a category whose levels are false and true, however they are spelled."""

from __future__ import annotations

from typing import Any

from faircut.columns.cells import Cells, Coded
from faircut.columns.column import Column
from faircut.columns.kinds.category import Category
from faircut.columns.kinds.evidence import ColumnEvidence, readable, total
from faircut.columns.text.notation import BOOLEAN_WORDS, PLAIN, Notation, learn, read_boolean


class Boolean(Category):
    name = "boolean"
    cell_types = level_types = (bool,)
    dimension = "number"
    json_type = bool
    markers_in_any_case = True

    @classmethod
    def claims(cls, evidence: ColumnEvidence) -> bool:
        return all(
            isinstance(cell, bool) or str(cell).strip().lower() in BOOLEAN_WORDS
            for cell, _ in evidence.known
        )

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        found = readable(evidence.known, read_boolean)
        levels = tuple(sorted({value for value, _ in found})) or (False,)
        return Column(evidence.name, cls.name, known=total(found), levels=levels)

    def _encode(self, cell: object, notation: Notation) -> tuple[float, str]:
        return super()._encode(read_boolean(cell), notation)

    def notation_of(self, cells: Cells) -> Notation:
        if isinstance(cells, Coded):
            return Notation(booleans=learn(cells.distinct).booleans)
        return PLAIN

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        return read_boolean(text)

    def keeps_spelling(self, notation: Notation, as_json: bool) -> bool:
        """A fill among words such as "yes" and "no" is one of those words."""
        false, _ = notation.booleans or ("false", "true")
        return false.isalpha() and false.lower() != "false"
