"""The error of filled cells, over that of the best peer."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
import peers
from cache import cached, path_of, release
from cases import GAPS, Case

import faircut
from measures.scenarios import find_feeds, make_case
from measures.tables import SCORECARD, Table

# Added to both errors in the live scenarios, whose tables have exact relations, so that two errors
# near 0 give a ratio near 1.
_SLACK = 0.02
_ROUNDS = 100  # LightGBM's default


def peers_of(scenario: str, case: Case) -> dict[str, peers.Peer]:
    if scenario in SCORECARD:
        mask_rate = GAPS if scenario == "clean" else 0.0
        return {
            "LightGBM": peers.LightGBM(case, _ROUNDS, mask_rate),
            "chained": peers.ChainedLightGBM(case, _ROUNDS),
            "IterativeImputer": peers.Iterative(case),
            "KNNImputer": peers.Neighbours(case),
        }
    mask_rates = (0.0, 0.1, 0.1) if scenario == "sparse" else (0.05, 0.2, 0.4)
    chosen: dict[str, peers.Peer] = {"masked": peers.MaskedLightGBM(case, mask_rates)}
    if scenario == "outage":
        feeds = find_feeds(case.training[case.truth.columns])
        chosen["specialist"] = peers.MaskedLightGBM(case, (0.0,), feeds)
    return chosen


def peer_errors(scenario: str, case: Case) -> pd.DataFrame:
    """A row for each peer, and a column for each kind of error."""

    def errors(peer: peers.Peer) -> dict[str, float]:
        peer.train(peer.encode(case.training))
        return case.errors(peer.decode(peer.fill(peer.encode(case.asked))))

    found = {}
    for name, peer in peers_of(scenario, case).items():
        path = path_of(f"errors/{name}", release(peer.package), case.training, case.asked)
        found[name] = cached(path, partial(errors, peer))
    return pd.DataFrame(found).T


def score(
    scenario: str, source: Table, table: pd.DataFrame, options: dict[str, Any]
) -> dict[str, float]:
    case = make_case(scenario, table, source.time)
    best = peer_errors(scenario, case).min()
    model = faircut.train(case.training, time=case.time, **options)
    slack = 0.0 if scenario in SCORECARD else _SLACK
    errors = case.errors(model.impute(case.asked, threads=1))
    ratios = {kind: (error + slack) / (best[kind] + slack) for kind, error in errors.items()}
    if options["preset"].startswith("paper"):  # these give no intervals
        return ratios
    return ratios | {"covered": case.coverage(*model.intervals(case.asked, 0.9, threads=1))}
