"""The models that one worker serves, mapped from the shared snapshots."""

from __future__ import annotations

import logging
from pathlib import Path

from faircut.internal import FaircutError, Imputer, RecordFiller
from faircut_app.service.logs import log
from faircut_app.service.metrics.counters import Metrics, ModelCounters
from faircut_app.service.models.audit import LiveAudit
from faircut_app.service.models.snapshots import published


class ServedModel:
    """One version of one model, warm. A request holds on to it from its start to its end."""

    def __init__(self, name: str, imputer: Imputer, metrics: Metrics, audit_rate: float) -> None:
        self.name = name
        self.version = imputer.version
        self.identity = {"name": name, "version": imputer.version}
        self.imputer = imputer
        self.filler = RecordFiller(imputer, json=True)
        features = imputer.schema.features
        self.width = len(features)
        self.levels = sum(len(column.levels) for column in features)
        self.counters = ModelCounters(metrics.shared, name, [column.name for column in features])
        self.audit = LiveAudit(name, imputer, metrics.shared, audit_rate)
        imputer.warm()
        self.filler.fill({})


class Registry:
    def __init__(self, snapshots: Path, metrics: Metrics, audit_rate: float) -> None:
        self.models: dict[str, ServedModel] = {}
        """This dict is replaced, never changed, so that other threads read it without a lock."""
        self.is_settled = False
        """Whether the models that were there at the start have been loaded or refused."""
        self._snapshots = snapshots
        self._metrics = metrics
        self._audit_rate = audit_rate
        self._failed: set[str] = set()

    def refresh(self) -> None:
        """Map the snapshots that are new. One that is gone is unmapped by its last request."""
        snapshots = published(self._snapshots)
        models = {name: served for name, served in self.models.items() if name in snapshots}
        failed = set()
        for name, snapshot in snapshots.items():
            if name in models and models[name].version == snapshot.version:
                continue
            path = self._snapshots / snapshot.file
            try:
                models[name] = ServedModel(
                    name, Imputer.open(path), self._metrics, self._audit_rate
                )
            except (FaircutError, MemoryError) as error:  # it is verified, so the cause may pass
                if snapshot != published(self._snapshots).get(name):
                    continue  # a newer one took its place meanwhile
                failed.add(name)
                if name not in self._failed:
                    log("model_refused", f"Cannot map {name}: {error}", logging.ERROR, model=name)
        for name in failed ^ self._failed:
            self._metrics.mark_stale(name, name in failed)
        self.models = dict(sorted(models.items()))
        self._failed = failed
