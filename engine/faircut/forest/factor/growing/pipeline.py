"""Training from start to finish: study the table, tune, grow, correct, calibrate.

The model's trees see every row. So the steps after growth judge a *twin*: a forest grown the same
way without the held-out rows, and then thrown away.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from faircut.forest.contract import Grown, Training
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.growing.calibration import calibrate, fit_widening
from faircut.forest.factor.growing.lessons import train_network
from faircut.forest.factor.growing.planting import plant
from faircut.forest.factor.growing.precedents import choose_links, precedents_of
from faircut.forest.factor.growing.study import Study
from faircut.forest.factor.growing.trust import plain_corrector, settle_trust
from faircut.forest.factor.growing.tuning import Choices, choose_leaves, choose_mixing, choose_root
from faircut.forest.factor.parts import to_arrays

_TWIN_TREES = 64  # more would tell no more


def grow(training: Training) -> Grown:
    matrix, shape, parameters = training.matrix, training.shape, training.parameters
    seed, threads, progress = training.seed, training.threads, training.progress
    given: dict[str, Any] = {name: parameters[name] for name in Choices.__annotations__}
    choices, rng = Choices(**given), np.random.default_rng(seed)

    def report(share: float) -> None:
        progress("correcting", 0.65 + 0.3 * share)

    with ThreadPoolExecutor(threads) as pool:
        progress("studying the columns", 0.0)
        study = Study(matrix, shape, rng, pool)
        progress("tuning", 0.05)
        ground, choices = choose_root(study, choices, rng)
        ground, choices = choose_leaves(ground, choices, rng)

        progress("growing trees", 0.2)
        grove = plant(ground, choices.plan(), choices.trees, len(study.rows), rng)
        twin = grove
        if study.probe:
            twin = plant(
                ground, choices.plan(), min(choices.trees, _TWIN_TREES), study.studied, rng
            )
        corrector = plain_corrector(study, ground.root.shares)
        del ground  # its beliefs make room for the network's examples
        visits, temperature = choose_mixing(study, twin, choices)
        judged = twin.whole(min(visits, _TWIN_TREES), temperature)

        progress("correcting", 0.5)
        if study.questions:
            asked, network = study.ask(judged)[1], None
            if choices.corrector:
                unseen = grove.unseen(min(visits, _TWIN_TREES), temperature)
                network = train_network(study, unseen, corrector, asked, rng, report)
            corrector = settle_trust(study, corrector, asked, network)
            corrector = fit_widening(study, judged._replace(corrector=corrector))

        progress("measuring", 0.95)
        judged, links = judged._replace(corrector=corrector), []
        if study.questions and choices.precedents:
            assert choices.megabytes is not None
            links = choose_links(study, judged, choices.megabytes)
        judged = judged._replace(precedents=precedents_of(study, links, study.studied))
        calibration, held_out = calibrate(study, judged)

    precedents = precedents_of(study, links, len(study.rows))
    parts = grove.whole(visits, temperature)._replace(corrector=corrector, precedents=precedents)
    forest = FactorForest(to_arrays(parts, calibration), shape.target)
    used = replace(
        choices,
        visits=visits,
        temperature=temperature,
        corrector=len(corrector.first) > 0,
        precedents=bool(links),
    )
    progress("measuring", 1.0)
    return Grown(forest, asdict(used), held_out)
