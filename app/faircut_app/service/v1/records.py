"""Answers requests for records: small ones on the event loop, large ones off it, in pieces."""

from __future__ import annotations

from collections.abc import Iterator
from time import perf_counter
from typing import Any

from faircut.internal import MAX_FAULTS, NO_OPTIONS, CellError, Fault, Options
from faircut_app.service.http.json_bodies import dump_json, parse_json
from faircut_app.service.http.refusals import Unprocessable, past_limit
from faircut_app.service.http.uploads import is_small
from faircut_app.service.metrics.counters import Counts
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.state import Service
from faircut_app.service.v1.requests import Query, Record, open_record, open_records

Answer = tuple[bytes, Counts]

# Handing work to a batch thread and back costs about as much as this many cells do.
_INLINE_CELLS = 512
_INLINE_DRAWN_CELLS = 2048  # one record's draws share a pass through the forest, so are cheaper
_INLINE_BATCH_BYTES = 16 * 1024
_SHORT_CELLS = 20_000

# No other thread runs during one call into C, such as writing JSON. These keep each call short.
_PIECE_CELLS = 16_384
_PIECE_CELLS_BESIDE_SINGLES = 512
_PIECE_ANSWER_CELLS = 100_000


def impute_record_at_once(
    service: Service, served: ServedModel, body: bytes, query: Query
) -> bytes | None:
    """Answer a small body on the event loop, or return None if it asks for too many draws."""
    service.last_single = perf_counter()
    record, options = open_record(parse_json(body, service.settings), query)
    if options.draws and options.draws * served.width > _INLINE_DRAWN_CELLS:
        return None
    text, answer = _one(service, served, record, options)
    served.counters.add_record(answer["imputed"], answer.get("warnings", ()))
    return text


async def impute_record(service: Service, served: ServedModel, body: bytes, query: Query) -> bytes:
    def read() -> tuple[Record, Options]:
        return open_record(parse_json(body, service.settings), query)

    if not is_small(body):
        text, answer = await service.run(lambda: _one(service, served, *read()), is_short=False)
    elif at_once := impute_record_at_once(service, served, body, query):
        return at_once
    else:
        record, options = read()
        is_short = _answer_cells(served, options) <= _SHORT_CELLS
        text, answer = await service.run(lambda: _one(service, served, record, options), is_short)
    served.counters.add_record(answer["imputed"], answer.get("warnings", ()))
    return text


async def impute_records(
    service: Service, served: ServedModel, body: bytes, query: Query
) -> Answer:
    def read() -> tuple[list[Record], Options]:
        return open_records(parse_json(body, service.settings), query)

    if len(body) > _INLINE_BATCH_BYTES:
        return await service.run(lambda: many(service, served, *read()), is_small(body))
    records, options = read()
    service.check_size(served, len(records), options.draws or 0)  # refused without a wait
    cells = len(records) * _answer_cells(served, options)
    if cells <= _INLINE_CELLS:
        return many(service, served, records, options)
    return await service.run(lambda: many(service, served, records, options), cells <= _SHORT_CELLS)


def _one(
    service: Service, served: ServedModel, record: Record, options: Options
) -> tuple[bytes, dict[str, Any]]:
    """Return one record's answer in JSON, and as a dict for counting."""
    served.audit.sample_records((record,))
    if options is NO_OPTIONS:
        filled, imputed, warnings = served.filler.fill(record)
        answer: dict[str, Any] = {"record": filled, "imputed": imputed, "model": served.identity}
        if warnings:
            answer["warnings"] = warnings
    else:
        service.check_size(served, 1, options.draws or 0)
        answer = served.filler.one(record, options)
        answer["model"] = served.identity
    return dump_json(answer), answer


def many(service: Service, served: ServedModel, records: list[Record], options: Options) -> Answer:
    """Answer a batch in JSON. Each piece is written at once, so that only its text is kept."""
    counts = Counts()
    size = 0
    limit = service.settings.max_held_bytes
    lists: dict[str, list[bytes | memoryview]] = {}
    for piece in pieces(service, served, records, options, counts):
        for key, values in piece.items():
            text = memoryview(dump_json(values))[1:-1]
            lists.setdefault(key, []).extend((b",", text))
            size += len(text)
        if size > limit:  # thousands of categories' probabilities, which `check_size` cannot see
            raise past_limit("The answer's bytes are", "max_body_bytes", limit)
    parts: list[bytes | memoryview] = [b"{"]
    for key, texts in lists.items():
        parts += [dump_json(key), b":[", *texts[1:], b"],"]
    return b"".join([*parts, b'"model":', dump_json(served.identity), b"}"]), counts


def pieces(
    service: Service, served: ServedModel, records: list[Record], options: Options, counts: Counts
) -> Iterator[dict[str, list[Any]]]:
    """Fill and count a batch's pieces. After a fault, the rest is only searched for more."""
    service.check_size(served, len(records), options.draws or 0)
    served.audit.sample_records(records)
    faults: list[Fault] = []
    for start, stop in _spans(service, served, len(records), options):
        try:
            piece = served.filler.many(records[start:stop], options, first_row=start)
        except CellError as error:
            faults += error.faults
        if len(faults) >= MAX_FAULTS:
            break
        if not faults:
            counts.add(piece["imputed"], piece.get("warnings", ()))
            yield piece
    if faults:
        raise Unprocessable.of_cells(faults, batch=True)


def _spans(
    service: Service, served: ServedModel, count: int, options: Options
) -> Iterator[tuple[int, int]]:
    """Yield where each piece starts and stops. An empty batch has one empty piece."""
    start = 0
    most = _PIECE_ANSWER_CELLS // _answer_cells(served, options)
    while True:
        cells = _PIECE_CELLS_BESIDE_SINGLES if service.has_singles else _PIECE_CELLS
        stop = start + max(min(cells // served.width, most), 1)
        yield start, stop
        if stop >= count:
            return
        start = stop
        service.give_way()


def _answer_cells(served: ServedModel, options: Options) -> int:
    return served.width * (1 + (options.draws or 0)) + served.levels * options.probabilities
