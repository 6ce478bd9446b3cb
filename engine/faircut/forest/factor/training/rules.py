"""Finding exact relations: a column that is a sum of others, or that another column determines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix, Shape
from faircut.forest.factor.arrays import LINEAR, Doubles, Rules
from faircut.forest.simd.jit import kernel

Rule = tuple[int, int, Doubles]  # the column filled, the column looked up or LINEAR, the terms

_EXACT = 0.01  # a sum's error, as a share of its column's deviation; leaves room for rounding
_RULES_PER_COLUMN = 3  # of each sort
_LINEAR_CELLS = 1_000_000
_LINEAR_COLUMNS = 512  # the search is cubic in them; a wider table is searched in blocks
_MOST_TERMS = 24
_SPARE_ROWS = 20  # complete rows, beyond two for each term, so that no fit is exact by luck
_LOOKUP_ROWS = 50_000
_LOOKUP_COLUMNS = 512
_CONFLICTS = 0.01  # of the mistakes that the commonest value would make
_LEAST_PROOFS = 20


def find_rules(matrix: Matrix, shape: Shape) -> Rules:
    usable = np.arange(matrix.shape[1]) != shape.target
    terms, columns = np.flatnonzero(usable & (shape.levels <= 2)), np.flatnonzero(usable)
    found: list[Rule] = []
    for at in range(0, len(columns), _LOOKUP_COLUMNS):
        found += _lookups(matrix[:_LOOKUP_ROWS], columns[at : at + _LOOKUP_COLUMNS])
    for at in range(0, len(terms), _LINEAR_COLUMNS):
        block = terms[at : at + _LINEAR_COLUMNS]
        found += _sums(matrix[: _LINEAR_CELLS // len(block)], block, shape.levels)
    stops = np.cumsum([len(rule[2]) for rule in found])
    links = [
        (*rule[:2], stop - len(rule[2]), stop) for rule, stop in zip(found, stops, strict=True)
    ]
    joined = np.concatenate([np.zeros((0, 2)), *(rule[2] for rule in found)])
    return Rules(np.array(links, np.uint32).reshape(-1, 4), joined)


def _lookups(matrix: Matrix, columns: NDArray[np.intp]) -> Iterator[Rule]:
    codes = np.full((len(columns), len(matrix)), -1, np.int32)
    keys, commonest, surprises = [], [], []
    for at, column in enumerate(columns):
        known = ~np.isnan(matrix[:, column])
        values, codes[at, known] = np.unique(matrix[known, column], return_inverse=True)
        counts = np.bincount(codes[at, known], minlength=1)
        keys.append(values)
        commonest.append(counts.argmax())
        surprises.append(known.sum() - counts.max())
    # A column of nearly unique values would be a list of the training rows, not a rule.
    sources = [at for at in range(len(columns)) if 1 < len(keys[at]) <= (codes[at] >= 0).sum() / 3]
    first_seen = np.zeros(len(matrix), np.int32)
    rules = np.zeros(len(columns), int)
    for source in sorted(sources, key=lambda at: len(keys[at])):
        proofs = np.zeros(len(columns), np.int64)
        _prove(
            codes,
            source,
            np.array(commonest),
            np.array(surprises),
            first_seen[: len(keys[source])],
            proofs,
        )
        for filled in np.flatnonzero((proofs >= _LEAST_PROOFS) & (rules < _RULES_PER_COLUMN)):
            both = (codes[source] >= 0) & (codes[filled] >= 0)
            pairs = codes[source, both].astype(np.int64) * len(matrix) + codes[filled, both]
            pairs, counts = np.unique(pairs, return_counts=True)
            key, value = np.divmod(pairs, len(matrix))
            sure = counts >= 0.9 * np.bincount(key, counts)[key]
            if sure.any():
                rules[filled] += 1
                terms = np.column_stack([keys[source][key[sure]], keys[filled][value[sure]]])
                yield int(columns[filled]), int(columns[source]), terms


@kernel
def _prove(
    codes: NDArray[np.int32],
    source: int,
    commonest: NDArray[np.intp],
    surprises: NDArray[np.intp],
    last_seen: NDArray[np.int32],
    proofs: NDArray[np.int64],
) -> None:
    """For each column, how often the last row with the same key foretold an uncommon value.

    0 if it was wrong too often.
    """
    for column in range(len(codes)):
        for key in range(len(last_seen)):
            last_seen[key] = -1
        right = wrong = 0
        for row in range(codes.shape[1] if column != source else 0):
            key, value = codes[source, row], codes[column, row]
            if key >= 0 and value >= 0:
                right += value == last_seen[key] and value != commonest[column]
                wrong += value != last_seen[key] and last_seen[key] >= 0
                last_seen[key] = value
                if wrong > _CONFLICTS * surprises[column]:
                    break
        proofs[column] = right if wrong <= _CONFLICTS * right else 0


def _sums(matrix: Matrix, columns: NDArray[np.intp], levels: NDArray[np.int32]) -> Iterator[Rule]:
    """A category of two levels may be a term, as 0 or 1, but only a number is filled."""
    known = ~np.isnan(matrix[:, columns])
    enough = known.sum(axis=0) >= _SPARE_ROWS + 2
    columns, known = columns[enough], known[:, enough]
    if len(columns) < 2:
        return
    centres = np.nanmedian(matrix[:, columns], axis=0)
    two_level = levels[columns] > 0
    centres[two_level] = np.nanmean(matrix[:, columns[two_level]], axis=0)
    scores = np.where(known, matrix[:, columns] - centres, 0.0)
    units = np.abs(scores).max(axis=0) + 1e-300
    units *= np.maximum(np.sqrt(((scores / units) ** 2).sum(axis=0) / known.sum(axis=0)), 1e-6)
    scores /= units
    # With gaps at the median no relation is exact, but its members still stand out.
    precision = np.linalg.inv(np.cov(scores.T) + 1e-3 * np.eye(len(columns)))
    for filled in np.flatnonzero(levels[columns] == 0).tolist():
        ties = np.abs(precision[filled]) / np.sqrt(np.diag(precision))
        suspects = [
            at for at in np.argsort(-ties, kind="stable")[: _MOST_TERMS + 1] if at != filled
        ]
        for _ in range(_RULES_PER_COLUMN):
            members = _exact_members(scores, known, filled, suspects)
            if not members:
                break
            rows = known[:, [filled, *members]].all(axis=1)
            design = np.column_stack([np.ones(rows.sum()), scores[rows][:, members]])
            fit = np.linalg.lstsq(design, scores[rows, filled])[0]
            error = np.sum(design * fit, axis=1) - scores[rows, filled]
            if not error.std() < _EXACT * _deviation(scores[rows, filled]):
                break
            factors = fit[1:] * units[filled] / units[members]
            constant = centres[filled] + fit[0] * units[filled] - np.sum(factors * centres[members])
            terms = np.column_stack([[0, *columns[members]], [constant, *factors]])
            yield int(columns[filled]), LINEAR, terms
            suspects.remove(members[0])


def _deviation(values: Doubles) -> float:
    """Without the extremes, since one wild row that two columns share is no relation."""
    return float(np.clip(values, *np.sort(values)[[2, -3]]).std())


def _exact_members(
    scores: Doubles, known: NDArray[np.bool_], filled: int, suspects: list[int]
) -> list[int]:
    """A least set of the suspects whose sum gives the column, or none."""
    complete = np.logical_and.accumulate(known[:, [filled, *suspects]], axis=1)[:, 1:]
    count = int((complete.sum(axis=0) >= _SPARE_ROWS + 2 * np.arange(1, len(suspects) + 1)).sum())
    if not count:
        return []
    members = suspects[:count]
    sample = scores[np.flatnonzero(complete[:, count - 1])[:512]][:, [filled, *members]]
    covariance = np.cov(sample.T)
    limit = (_EXACT * _deviation(sample[:, 0])) ** 2

    def is_exact(kept: list[int]) -> bool:
        inner = covariance[np.ix_(kept, kept)] + 1e-10 * np.eye(len(kept))
        explained = covariance[0, kept] @ np.linalg.solve(inner, covariance[0, kept])
        return bool(covariance[0, 0] - explained < limit)

    kept = list(range(1, count + 1))
    if not (limit > 0 and is_exact(kept)):
        return []
    for at in range(count, 0, -1):
        fewer = [other for other in kept if other != at]
        if fewer and is_exact(fewer):
            kept = fewer
    return [members[at - 1] for at in kept]
