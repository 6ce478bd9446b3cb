"""Training from start to finish: sample and mask rows, train and blend forests, calibrate."""

from __future__ import annotations

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from faircut.forest.contract import NO_COLUMN, Grown, Matrix, Training
from faircut.forest.factor.arrays import Encoding, Scope
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.model import FactorModel, offsets_of, restrict
from faircut.forest.factor.storing import from_arrays, to_arrays
from faircut.forest.factor.training.calibration.errors import calibrate
from faircut.forest.factor.training.calibration.precedents import choose_links
from faircut.forest.factor.training.calibration.quantile_maps import fit_maps
from faircut.forest.factor.training.encoding import fit_encoding, place_levels
from faircut.forest.factor.training.groups.blending import Blend, choose_blend
from faircut.forest.factor.training.groups.clustering import Group, find_blocks, find_groups
from faircut.forest.factor.training.groups.dependence import measure_dependence
from faircut.forest.factor.training.member import TrainedForest, train_forest
from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.tuning import usual_megabytes
from faircut.forest.factor.training.validation.data import MOST_FLOATS, TrainingData
from faircut.forest.factor.training.validation.masks import Mask, Masker
from faircut.forest.factor.training.validation.sample import ALWAYS_ROWS, Rows, draw_sample
from faircut.forest.factor.training.validation.unfinished import uncalibrated

_VALIDATION_EXAMPLES, _MOST_VALIDATION_COPIES = 4000, 12
_MOST_EXAMPLE_COPIES, _MOST_EXAMPLE_CELLS = 30, 200_000_000
_OUTAGE_SHARE = 0.5  # of the network's examples
_USUAL_ROWS = 131_072  # a greater `max_rows` raises the limits on memory in proportion


def grow(training: Training) -> Grown:
    given: dict[str, Any] = {f.name: training.parameters[f.name] for f in fields(ForestSettings)}
    settings, rng = ForestSettings(**given), np.random.default_rng(training.seed)
    training.progress("studying the columns", 0.0)
    with ThreadPoolExecutor(training.threads) as pool:
        job = _Job(training, settings, rng, pool)
        data = job.data_of(job.groups[0].columns, pool, rng)
        forests = job.train_forests(data, job.groups, 0)
        blends = choose_blend(data, job.groups, forests)
        groups = [job.groups[blend.group] for blend in blends]
        blends = [
            blend._replace(weights=blend.weights / np.float32(settings.repeats)) for blend in blends
        ]
        kept = [(job.groups[blend.group], forests[blend.group], blend) for blend in blends]
        chosen = kept[0][1].settings
        for repeat in range(1, settings.repeats):  # these add to the fills, and draw nothing
            undrawn = [blend._replace(drawn=0 * blend.drawn) for blend in blends]
            kept = [
                *zip(groups, job.train_forests(data, groups, repeat), undrawn, strict=True),
                *kept,
            ]

        training.progress("measuring", 0.9)
        validation = _model(data, kept, "validation_trees")
        links = choose_links(data, validation, job.megabytes) if settings.precedents else None
        if links:
            is_fitted = np.arange(len(data.sample.rows)) < data.sample.fitted
            validation = validation._replace(precedents=links.precedents(is_fitted))
        calibration, held_out = calibrate(data, validation, job.reported, training)
        out_of_bag = _model(data, kept, "out_of_bag_trees")._replace(calibration=calibration)
        maps = fit_maps(out_of_bag, job.masker, links, pool, rng)

    model = _model(data, kept, "trees")._replace(calibration=calibration, maps=maps)
    if links:
        model = model._replace(precedents=links.precedents(np.ones(len(data.sample.rows), bool)))
    used = replace(
        chosen,
        megabytes=job.megabytes,
        groups=len(groups) > 1,
        corrector=any(forest.settings.corrector for _, forest, _ in kept),
        precedents=bool(links),
    )
    forest = FactorForest(from_arrays(to_arrays(model), training.shape))
    training.progress("measuring", 1.0)
    return Grown(forest, asdict(used), held_out)


class _Job:
    """What the forests of one model share: rows, encoding, masks, and the groups to try."""

    def __init__(
        self, training: Training, settings: ForestSettings, rng: np.random.Generator, pool: Executor
    ) -> None:
        self._training, self._settings, self._rng, self._pool = training, settings, rng, pool
        self._sample = sample = draw_sample(training, settings, rng)
        fitted, shape = sample.rows[: sample.fitted], training.shape
        self._encoding = fit_encoding(training.matrix, fitted, shape.levels, rng)
        dependence = measure_dependence(fitted, shape.levels)
        self.groups = find_groups(fitted, dependence, shape.target, settings.groups)
        self.megabytes = settings.megabytes or usual_megabytes(len(sample.rows), settings.trees)
        self.masker = Masker(training, sample, find_blocks(dependence) if settings.outages else [])
        self.reported, self._validation_gaps = self._mask_held_out()
        self._example_gaps = self._mask_examples()

    def data_of(self, columns: Rows, pool: Executor, rng: np.random.Generator) -> TrainingData:
        """The training data of a forest that sees these columns."""
        encoding, target = _own_encoding(self._encoding, columns), self._training.shape.target
        room = MOST_FLOATS * max(self._settings.max_rows / _USUAL_ROWS / 2, 1)
        sample = self._sample.part(columns, max(int(room / offsets_of(encoding).end), ALWAYS_ROWS))
        if len(columns) < self._sample.rows.shape[1]:
            coordinates = place_levels(encoding, sample.rows[: sample.fitted], rng)
            encoding = encoding._replace(coordinates=coordinates)
        target = int(np.searchsorted(columns, target)) if target in columns else NO_COLUMN
        return TrainingData(sample, encoding, target, self._validation_gaps[:, columns], pool)

    def train_forests(
        self, whole: TrainingData, groups: list[Group], repeat: int
    ) -> list[TrainedForest]:
        """One for each group. The whole table's trees share the threads; others get one each."""
        first, others = self.groups[0], [group for group in groups if group is not self.groups[0]]
        forests: list[TrainedForest] = []

        def report(phase: str, share: float = 0.0) -> None:
            done = (repeat + (len(forests) + share) / len(groups)) / self._settings.repeats
            self._training.progress(phase, 0.05 + 0.85 * done)

        def train(data: TrainingData, group: Group, rng: np.random.Generator) -> TrainedForest:
            size = self.megabytes if group is first else self.megabytes / len(others) ** _SHARING
            gaps = self._example_gaps[:, : data.sample.fitted, group.columns]
            progress = report if group is first else lambda phase, share: None
            return train_forest(data, gaps, self._settings, size, rng, progress)

        def train_alone(group: Group, rng: np.random.Generator) -> TrainedForest:
            with ThreadPoolExecutor(1) as own:
                return train(self.data_of(group.columns, own, rng), group, rng)

        if len(others) < len(groups):
            forests.append(train(whole, first, self._rng))
        for forest in self._pool.map(train_alone, others, self._rng.spawn(len(others))):
            forests.append(forest)
            report("growing groups")
        return forests

    def _mask_held_out(self) -> tuple[Matrix, Mask]:
        """Copies with scattered gaps, for the report; and the gaps of those and of outages."""
        sample, masker = self._sample, self.masker
        rows = self._training.matrix[sample.origins[sample.fitted :]]
        wanted = min(_VALIDATION_EXAMPLES, MOST_FLOATS // 2 // offsets_of(self._encoding).end)
        copies = min(max(wanted // max(len(rows), 1), 1), _MOST_VALIDATION_COPIES)
        scattered = masker.hide(np.tile(rows, (copies, 1)), self._rng, 0.0)
        outages = masker.hide(np.tile(rows, (copies // 2 * bool(masker.blocks), 1)), self._rng, 1.0)
        return scattered, masker.prepared_gaps(np.concatenate([scattered, outages]))

    def _mask_examples(self) -> Mask:
        """[copy, row, column]: the gaps of the first rows, for the networks to learn from."""
        sample, width = self._sample, self._sample.rows.shape[1]
        wanted = min(self._settings.examples, _MOST_EXAMPLE_CELLS // width)
        rows = min(sample.fitted, wanted)
        copies = min(round(wanted / rows), _MOST_EXAMPLE_COPIES) * self._settings.corrector
        gaps = self.masker.gaps(np.tile(np.arange(rows), copies), self._rng, _OUTAGE_SHARE)
        return gaps.reshape(copies, rows, width)


_SHARING = 0.4  # n groups together get n ** (1 - this) times one forest's size


def _own_encoding(encoding: Encoding, columns: Rows) -> Encoding:
    """The encoding of a matrix that has only these columns."""
    own = restrict(encoding, columns)
    return own._replace(
        number_columns=np.searchsorted(columns, own.number_columns).astype(np.uint32),
        category_columns=np.searchsorted(columns, own.category_columns).astype(np.uint32),
    )


def _model(
    whole: TrainingData, kept: list[tuple[Group, TrainedForest, Blend]], trees: str
) -> FactorModel:
    """The blend of the forests, each with the named set of its trees."""
    forests = [
        (
            Scope(group.columns.astype(np.uint32), blend.weights, blend.drawn, forest.coordinates),
            getattr(forest, trees),
            forest.corrector,
        )
        for group, forest, blend in kept
    ]
    return uncalibrated(whole.encoding, forests, whole.target)
