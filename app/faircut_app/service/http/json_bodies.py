"""JSON in and out, as callers really send it, and within the limits on its size and depth."""

from __future__ import annotations

import json
import math
import re
import secrets
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
from pydantic_core import from_json, to_json
from starlette.responses import Response

from faircut_app.service.http.refusals import Unprocessable, past_limit
from faircut_app.service.settings import Settings

_MARKS = b'"{}[],'
_ALL_BUT_MARKS = bytes(set(range(256)) - set(_MARKS))
_BRACKET_STEPS = bytes.maketrans(b"{[}]", b"\x01\x01\xff\xff")  # as int8: 1 opens, -1 closes
_CELLS_A_CONTAINER = 5  # a list or an object takes about as much memory as this many cells
_SMALL_BYTES = 2048  # so little holds too few values to count

_PIECE_BYTES = 16 * 1024  # parsed in about the time that a single record takes
_BETWEEN_OBJECTS = re.compile(rb"}\s*(,)\s*{")
_PLACEHOLDER = secrets.token_hex()


def parse_json(body: bytes, settings: Settings) -> Any:
    if not body.startswith(b'{"'):
        body = _as_utf8(body)
    if len(body) <= _SMALL_BYTES and body.count(b"{") + body.count(b"[") <= settings.max_depth:
        return _parse(body)
    opened = _count_openers(body) if len(body) <= settings.max_cells else math.inf
    if opened > _max_containers(settings):
        check_shape(body, settings)
        return _parse_large(body)
    # Only its depth can be past a limit. A batch of flat records shows that it is not, for less
    # than `check_shape` costs: of all its records, only one lies around the deepest value.
    try:
        request = _parse_large(body)
    except Unprocessable:
        check_shape(body, settings)
        raise
    if opened - _count_records(request) >= settings.max_depth:
        check_shape(body, settings)
    return request


def dump_json(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:  # an integer past 64 bits, or a table's decimals or bytes
        return to_json(value, inf_nan_mode="null", bytes_mode="base64", fallback=str)


def json_response(value: object, status: int = 200) -> Response:
    return Response(dump_json(value), status, media_type="application/json")


def _parse(body: bytes) -> Any:
    try:
        # orjson refuses the bare NaN that Python callers send for a gap, and would round an
        # integer past 64 bits. In a small body, looking out for those costs what it would save.
        return from_json(body)
    except ValueError as error:
        raise _not_json(str(error) if body else "it is empty") from None


def _parse_large(body: bytes) -> Any:
    with suppress(ValueError):
        return _parse_in_pieces(body)
    return _parse(body)


def _has_long_digits(body: bytes) -> bool:
    """Return whether 19 digits stand in a row, as they do in any integer past 64 bits."""
    starts_run = np.frombuffer(body, np.uint8) - np.uint8(ord("0")) < 10
    for step in (1, 2, 4, 8, 3):  # each makes the runs that much longer
        starts_run = starts_run[step:] & starts_run[:-step]
    return bool(starts_run.any())


def _count_openers(body: bytes) -> int:
    """Count the bytes that may open a list or an object, also within strings."""
    data = np.frombuffer(body, np.uint8)
    return int(np.count_nonzero(data == ord("{")) + np.count_nonzero(data == ord("[")))


def _count_records(request: Any) -> int:
    match request:
        case {"records": list(records)}:
            return list(map(type, records)).count(dict)
    return 0


def _max_containers(settings: Settings) -> int:
    return max(settings.max_cells // _CELLS_A_CONTAINER, settings.max_records + _SMALL_BYTES)


def _parse_in_pieces(body: bytes) -> Any:
    """Parse a batch in many short calls, between which the event loop answers single records.

    The cuts are guesses. One inside a string or a record leaves a piece that is not JSON, or the
    placeholder outside `records`: a ValueError either way.
    """
    cuts = list(_cuts(body))
    if len(cuts) < 2:
        raise ValueError("nothing to cut out")
    request = from_json(b'%b,"%b"%b' % (body[: cuts[0]], _PLACEHOLDER.encode(), body[cuts[-1] :]))
    match request:
        case {"records": list(records)}:
            place = records.index(_PLACEHOLDER)
            parse = from_json if _has_long_digits(body) else _parse_quickly
            middle = []
            for start, end in pairwise(cuts):
                middle += parse(b"[%b]" % body[start + 1 : end])
            records[place : place + 1] = middle
            return request
    raise ValueError("not a batch")


def _parse_quickly(text: bytes) -> Any:
    """Parse JSON that holds no integer past 64 bits."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:  # it may be a bare NaN
        return from_json(text)


def _cuts(body: bytes) -> Iterator[int]:
    cut = 0
    while found := _BETWEEN_OBJECTS.search(body, cut + _PIECE_BYTES):
        yield (cut := found.start(1))


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    try:
        return body if encoding == "utf-8" else body.decode(encoding).encode()
    except UnicodeError:
        raise _not_json("it is not Unicode text") from None


def _not_json(cause: str) -> Unprocessable:
    message = f"The body is not JSON: {cause}. A batch in another format needs its Content-Type."
    return Unprocessable.at(["body"], "json_invalid", message)


def check_shape(body: bytes, settings: Settings) -> None:
    """Refuse a body before it is parsed, since 3 bytes of JSON can become 70 of memory."""
    marks = _marks_outside_strings(body)
    if marks.count(b",") > settings.max_cells + _SMALL_BYTES:
        raise past_limit("The body's values are", "max_cells", settings.max_cells)
    steps = marks.translate(_BRACKET_STEPS, b',"')
    containers = _max_containers(settings)
    depths = np.frombuffer(steps[: 2 * containers], np.int8).cumsum(dtype=np.int32)
    if depths.max(initial=0) > settings.max_depth:
        message = (
            f"The body nests deeper than {settings.max_depth}. Flatten it, or raise --max-depth."
        )
        raise Unprocessable.at(["body"], "too_deep", message)
    if len(steps) > 2 * containers:
        raise past_limit("The body's lists and objects are", "max_cells", containers)


def _marks_outside_strings(body: bytes) -> bytes:
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(body.translate(None, _ALL_BUT_MARKS), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    return marks[~in_string].tobytes()
