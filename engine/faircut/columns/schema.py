"""A model's columns: which are filled, where each sits in the matrix, and matching their names."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable

import numpy as np

from faircut.columns.cells import Array
from faircut.columns.column import FEATURE, TARGET, Column
from faircut.columns.kinds import codec_for
from faircut.columns.markers import Markers
from faircut.columns.text.notation import fold, unambiguous
from faircut.errors import OptionError, listed, quoted

_ALMOST_HALF = 0.49  # so that an end which is a value already survives a forest's rounding errors


def match_names(names: Collection[str], labels: Iterable[Hashable]) -> dict[str, Hashable]:
    """Find each name's label: the same text, else the only one that differs in case or spaces."""
    spelled = {label: str(label) for label in labels}
    found = {text: label for label, text in spelled.items() if text in names}
    strangers = [(fold(text), label) for label, text in spelled.items() if text not in names]
    if strangers and len(found) < len(names):
        loose = unambiguous(strangers)
        for key, name in unambiguous((fold(name), name) for name in names).items():
            if key in loose:
                found.setdefault(name, loose[key])
    return found


def pick_name(names: Collection[str], label: Hashable, option: str) -> str:
    """Return the column that an option means."""
    for name in match_names(names, [label]):
        return name
    raise OptionError(f"{option}: there is no column {quoted(str(label))} among {listed(names)}.")


class Schema:
    def __init__(self, columns: Iterable[Column], markers: Markers) -> None:
        self.columns = tuple(columns)
        """Every column of the training table, in its order."""
        self.markers = markers
        self.features = tuple(column for column in self.columns if column.role == FEATURE)
        """The columns that are read and filled."""
        self.target = next((column for column in self.columns if column.role == TARGET), None)
        read = [column for column in self.columns if column.role in (FEATURE, TARGET)]
        codecs = {column.name: codec_for(column, markers) for column in self.columns}
        self.codecs = {column.name: codecs[column.name] for column in read}
        grows = any(column.varies for column in self.features)
        self.modelled = tuple(column for column in read if grows and column.varies)
        """The columns of the forest's matrix. With none, there is no forest."""
        self.positions = {column.name: at for at, column in enumerate(self.modelled)}
        self.width = max(len(self.modelled), 1)
        """How many columns a matrix has. One outside the forest gets column 0, unread."""
        self.names = dict.fromkeys(column.name for column in self.columns).keys()
        self.feature_names = dict.fromkeys(column.name for column in self.features).keys()
        grains = [c.axis.grain if c.axis else 0.0 for c in self.modelled] or [0.0]
        self._margins = _ALMOST_HALF * np.array([grains])  # a row, so one record needs no broadcast
        self._folded = frozenset(map(fold, self.feature_names))

    def match(self, labels: Iterable[Hashable]) -> dict[str, Hashable]:
        """Return the caller's label for each feature that has one."""
        found = match_names(self.names, labels)
        return {name: label for name, label in found.items() if name in self.feature_names}

    def is_respelled(self, labels: Iterable[Hashable]) -> bool:
        """Test quickly whether any label may be a feature's name in another spelling."""
        return any(label not in self.names and fold(str(label)) in self._folded for label in labels)

    def select(self, labels: Iterable[Hashable] | None) -> Collection[str]:
        """Return the names of the features to fill: those asked for, or all."""
        if labels is None:
            return self.feature_names
        return {
            label
            if label in self.feature_names
            else pick_name(self.feature_names, label, "columns")
            for label in map(str, labels)
        }

    def round_inward(self, lower: Array, upper: Array, filled: Array) -> tuple[Array, Array]:
        """Move intervals' ends so that rounding them adds no value, yet keeps the filled one."""
        margin = self._margins
        return np.minimum(lower + margin, filled), np.maximum(upper - margin, filled)
