"""Reading the files of Stata, SPSS and SAS, through the optional package pyreadstat.

Values that a file declares missing are gaps. A column is read as its value labels if every value in
it has one. If only some have, as on a scale whose ends are named, it stays numbers.
"""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from faircut.internal import match_names
from faircut_app.files.errors import FileError
from faircut_app.files.format import Format
from faircut_app.files.formats.arrow.reader import TypedReader
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from faircut_app.files.tables.chunks import rows_in_chunk

_CHUNKS_AT_ONCE = 4  # a compressed file is scanned from its start for each read

Labels = Mapping[Any, str]
"""The text of each of a column's codes."""


class StatisticalReader(TypedReader):
    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        try:
            import pyreadstat

            self.damage = (*self.damage, pyreadstat.ReadstatError, pyreadstat.PyreadstatError)
        except (ImportError, AttributeError):  # a release below the extra's floor lacks the errors
            raise FileError(
                f"{self.name} is a file of {format.title}, which needs an extra. Run "
                "pip install 'faircut[stats]', or export it as CSV."
            ) from None
        self._read_file = getattr(pyreadstat, f"read_{format.name}")
        self._keywords: dict[str, Any] = {}
        if options.encoding and format.name != "por":  # a portable file has its own table
            self._keywords["encoding"] = options.encoding
        with self._reporting_damage(self.name):
            _, self._metadata = self._load(metadataonly=True)
            labels = dict(self._metadata.variable_value_labels)
            if format.name == "sas7bdat":
                labels = self._catalogued_labels(pyreadstat)
            self._labels = self._choose_labels(labels)

    def _load(self, **keywords: Any) -> tuple[dict[str, Any], Any]:
        content = self.source.unzipped()
        file = str(content) if isinstance(content, Path) else io.BytesIO(content)
        columns, metadata = self._read_file(
            file, output_format="dict", **self._keywords, **keywords
        )
        return {name: list(values) for name, values in columns.items()}, metadata

    def _blocks(self, names: list[str]) -> Iterator[dict[str, list[Any]]]:
        size = _CHUNKS_AT_ONCE * rows_in_chunk(len(names))
        total = self._metadata.number_rows  # not every format states it
        done = 0
        while True:
            block, _ = self._load(row_offset=done, row_limit=size, usecols=names)
            count = max(map(len, block.values()), default=0)
            if count or not done:
                yield block
            done += count
            self.source.progress = done / total if total else 0.0
            if count < size or done == total:
                return

    def _catalogued_labels(self, pyreadstat: Any) -> dict[str, Labels]:
        """SAS keeps value labels in a catalogue, which is looked for beside the file."""
        path = self.source.path
        for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
            if catalogue.is_file():
                sets = pyreadstat.read_sas7bcat(str(catalogue), output_format="dict")[
                    1
                ].value_labels
                used = self._metadata.variable_to_label
                return {name: sets[used[name]] for name in used if used[name] in sets}
        return {}

    def _choose_labels(self, labels: dict[str, Labels]) -> dict[str, Labels]:
        """Return the labels of the columns that are categories.

        Where a model or `--kind` says what a column is, that holds, so that all files agree.
        """
        expected = self.options.expected
        stated = {label: expected[name] for name, label in match_names(expected, labels).items()}
        chosen = {name: dict(labels[name]) for name in labels if stated.get(name, True)}
        for block in self._blocks(list(chosen)) if chosen else ():
            for name in list(chosen):
                for code in set(block[name]) - chosen[name].keys():
                    if code is None or code != code or code == "":
                        continue
                    if name not in stated:
                        del chosen[name]
                        break
                    chosen[name][code] = _spell(code)
        return {name: _told_apart(codes) for name, codes in chosen.items()}

    def _tables(self) -> Iterator[pa.Table]:
        titles = self._metadata.column_names_to_labels
        for block in self._blocks(self._metadata.column_names):
            arrays = [self._array(name, values) for name, values in block.items()]
            fields = [
                pa.field(name, array.type, metadata=titles.get(name) and {"label": titles[name]})
                for name, array in zip(block, arrays, strict=True)
            ]
            yield pa.Table.from_arrays(arrays, schema=pa.schema(fields))

    def _array(self, name: str, values: list[Any]) -> pa.Array:
        if name not in self._labels:
            array = pa.array(values, from_pandas=True)
            # Stata's usual type has 32 bits, whose 5.1 would read 5.099999904632568 in 64.
            is_narrow = self._metadata.readstat_variable_types[name] == "float"
            return array.cast(pa.float32()) if is_narrow and array.type == pa.float64() else array
        positions = {code: at for at, code in enumerate(self._labels[name])}
        return pa.DictionaryArray.from_arrays(
            pa.array(map(positions.get, values), pa.int32(), size=len(values)),
            pa.array(self._labels[name].values(), pa.string()),
        )


def _spell(code: object) -> str:
    return str(code).removesuffix(".0")


def _told_apart(labels: Labels) -> Labels:
    """Add its code to a label that several codes share."""
    counts = Counter(labels.values())
    return {
        code: text if counts[text] == 1 else f"{text} ({_spell(code)})"
        for code, text in labels.items()
    }
