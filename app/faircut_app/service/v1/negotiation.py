"""Which format a batch comes in, and which its answer goes out in."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from faircut_app.files import MEDIA_TYPES

_QUALITY = re.compile(r";\s*q=([01](?:\.\d*)?)")


class Formats(NamedTuple):
    """None stands for JSON, as does any Content-Type that is unknown, curl's own among them."""

    content_type: str
    sent: str | None
    wanted: str | None


def formats_of(headers: Mapping[str, str]) -> Formats:
    content_type = headers.get("content-type", "")
    sent = MEDIA_TYPES.get(content_type.partition(";")[0].strip().lower())
    return Formats(content_type, sent, _wanted(headers.get("accept", "").lower(), sent))


def _wanted(accept: str, sent: str | None) -> str | None:
    for offer in sorted(filter(_quality, accept.split(",")), key=_quality, reverse=True):
        media_type = offer.partition(";")[0].strip()
        if media_type == "*/*":
            break
        if media_type == "application/json":
            return None
        if wanted := MEDIA_TYPES.get(media_type):
            return wanted
    return sent


def _quality(offer: str) -> float:
    found = _QUALITY.search(offer)
    return float(found[1]) if found else 1.0
