"""Answers requests for records: small ones on the event loop, large ones off it, in pieces."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from faircut.internal import MAX_FAULTS, NO_OPTIONS, CellError, Fault, Options
from faircut_app.service.http.json_bodies import dump_json, parse_json
from faircut_app.service.http.refusals import Invalid, past_limit
from faircut_app.service.http.uploads import SMALL_BYTES
from faircut_app.service.metrics.counters import Counts
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.state import Service
from faircut_app.service.v1.requests import Query, Record, open_record, open_records

Answer = tuple[bytes, Counts]

# Handing work to a batch thread and back costs about as much as this many cells do.
_INLINE_CELLS = 512
_INLINE_BATCH_BYTES = 16 * 1024
_SHORT_CELLS = 20_000

# No other thread runs during one call into C, such as writing JSON. These keep each call short.
_PIECE_CELLS, _PIECE_CELLS_BESIDE_SINGLES = 4096, 512
_PIECE_ANSWER_CELLS = 100_000


async def impute_record(service: Service, served: ServedModel, body: bytes) -> bytes:
    if len(body) > SMALL_BYTES:
        answer, counts = await service.run(
            lambda: _one(service, served, *open_record(parse_json(body, service.settings))),
            is_short=False,
        )
    else:
        record, options = open_record(parse_json(body, service.settings))
        if options is NO_OPTIONS:
            return _plain(served, record)
        cells = served.width * (options.draws or 0)
        answer, counts = await _run(cells, service, lambda: _one(service, served, record, options))
    served.counters.add(counts)
    return answer


async def impute_records(
    service: Service, served: ServedModel, body: bytes, query: Query
) -> Answer:
    def read() -> tuple[list[Record], Options]:
        return open_records(parse_json(body, service.settings), query)

    if len(body) > _INLINE_BATCH_BYTES:
        return await service.run(lambda: many(service, served, *read()), len(body) <= SMALL_BYTES)
    records, options = read()
    service.check_size(served, len(records), options.draws or 0)  # refused without a wait
    cells = len(records) * _answer_cells(served, options)
    return await _run(cells, service, lambda: many(service, served, records, options))


async def _run(cells: int, service: Service, work: Callable[[], Answer]) -> Answer:
    return work() if cells <= _INLINE_CELLS else await service.run(work, cells <= _SHORT_CELLS)


def _plain(served: ServedModel, record: Record) -> bytes:
    filled, imputed, warnings = served.filler.fill(record)
    served.counters.add_record(imputed, warnings)
    answer = {"record": filled, "imputed": imputed, "model": served.identity}
    return dump_json(answer | {"warnings": warnings} if warnings else answer)


def _one(service: Service, served: ServedModel, record: Record, options: Options) -> Answer:
    service.check_size(served, 1, options.draws or 0)
    answer = served.filler.one(record, options)
    counts = Counts()
    counts.add([answer["imputed"]], answer.get("warnings", ()))
    return dump_json(answer | {"model": served.identity}), counts


def many(service: Service, served: ServedModel, records: list[Record], options: Options) -> Answer:
    """A batch's answer in JSON. Each piece is written at once, so that only its text is kept."""
    counts, size, limit = Counts(), 0, service.settings.max_held_bytes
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
    """The answers to a batch's pieces, each counted. After a fault, only more faults are sought."""
    service.check_size(served, len(records), options.draws or 0)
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
        raise Invalid.of_cells(faults, batch=True)


def _spans(
    service: Service, served: ServedModel, count: int, options: Options
) -> Iterator[tuple[int, int]]:
    """Where each piece starts and stops. No records make one empty piece."""
    start, most = 0, _PIECE_ANSWER_CELLS // _answer_cells(served, options)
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
