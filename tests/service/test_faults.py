"""Faults that a running server cannot easily be brought to, with its parts in this process."""

import logging
import shutil
import sys

import pytest

from faircut.internal import Auditor, Imputer, ModelFileError
from faircut_app.service import logs
from faircut_app.service.http.json_bodies import parse_json
from faircut_app.service.http.refusals import Refusal, answer_to
from faircut_app.service.metrics.shared import SharedCounters, totals
from faircut_app.service.models import audit
from faircut_app.service.models.registry import Registry
from faircut_app.service.models.snapshots import Publisher, published
from faircut_app.service.settings import Settings


def failing(error):
    def fail(*_):
        raise error

    return fail


def events(caplog):
    return [record.event for record in caplog.records if record.levelno >= logging.ERROR]


def test_an_audit_takes_no_more_rows_than_it_has_room_for(loans_path, tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "_MAX_WAITING_ROWS", 30)
    live = audit.LiveAudit("m", Imputer.open(loans_path), SharedCounters(tmp_path, 0), rate=1)
    for _ in range(2):
        for _ in range(3):
            live.sample_records([{"JOB": "Office"}] * 20)
        live.run()
    (sums,) = [sums for key, sums in totals(tmp_path).items() if "JOB" in key]
    assert sums.reshape(-1, 5)[:, 0].sum() == 60


def test_an_audit_that_fails_says_so_once_and_quotes_nothing(service, caplog, monkeypatch):
    imputer = service.find("loans").imputer
    live = audit.LiveAudit("m", imputer, service.metrics.shared, rate=1)
    monkeypatch.setattr(Auditor, "check", failing(ValueError("98765")))
    for _ in range(2):
        live.sample_records([{"LOAN": 98765}])
        live.run()
    assert events(caplog) == ["audit_failed"]
    assert "98765" not in caplog.text + str(caplog.records[-1].fields)


def test_a_snapshot_that_cannot_be_mapped_is_stale_until_it_can(service, caplog, monkeypatch):
    folder = service.settings.path
    registry = Registry(folder / "snapshots", service.metrics, audit_rate=0)
    with monkeypatch.context() as patched:
        patched.setattr(Imputer, "open", failing(ModelFileError("too many open files")))
        registry.refresh()
        registry.refresh()
    assert (registry.models, events(caplog)) == ({}, ["model_refused"])
    assert totals(folder)["stale", "loans"] == 1
    registry.refresh()
    assert "loans" in registry.models
    assert totals(folder)["stale", "loans"] == 0


def test_whatever_a_new_file_raises_the_others_stay_published(service, caplog, monkeypatch):
    folder = service.settings.path
    publisher = Publisher(folder, folder / "snapshots", service.metrics)
    publisher.refresh()
    shutil.copy(folder / "loans.fcf", folder / "new.fcf")
    (folder / "dangling.fcf").symlink_to(folder / "nothing")
    monkeypatch.setattr(Imputer, "warm", failing(IndexError()))
    publisher.refresh()
    assert events(caplog) == []  # the file may still be in the middle of a copy
    publisher.refresh()
    assert events(caplog) == ["model_refused"]
    assert list(published(folder / "snapshots")) == ["loans"]


def test_a_metric_that_finds_no_room_is_lost_alone(tmp_path, caplog):
    counters = SharedCounters(tmp_path, 0)
    counters.block(("vast",), 2**22 + 1)[0] += 1
    counters.block(("small",), 1)[0] += 1
    assert (list(totals(tmp_path)), events(caplog)) == ([("small",)], ["metric_lost"])


def test_a_lack_of_memory_asks_the_caller_to_try_again():
    response = answer_to(MemoryError(), "/v1/models/loans/impute/batch")
    assert (response.status_code, response.headers["retry-after"]) == (429, "1")


def test_an_answer_of_too_many_cells_is_refused_beforehand(service):
    with pytest.raises(Refusal, match=r"answer's .* cells .*--max-cells"):
        service.check_size(service.find("loans"), records=1000, draws=400)


@pytest.mark.parametrize(
    ("body", "message"),
    [(b"\xff\xfe{", "not Unicode"), (b"[" + b"[[]]," * 1500 + b"1]", "lists and objects")],
)
def test_a_body_that_is_no_text_or_all_brackets_is_refused(body, message, tmp_path):
    with pytest.raises(Refusal, match=message):
        parse_json(body, Settings(tmp_path, max_cells=10, max_records=1))


def test_on_a_terminal_the_log_is_plain_and_holds_no_control_codes(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    try:
        logs.start_logging()
        logs.log("event", "a \x1b[31mname", stack=["here"])
    finally:
        logging.captureWarnings(False)
    assert capsys.readouterr().err.endswith("  a \\x1b[31mname\n    here\n")
