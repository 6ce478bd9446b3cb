"""Which format a batch comes in, and which its answer goes out in."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from faircut_app.files import Format, format_of_media_type

_QUALITY = re.compile(r";\s*q=([01](?:\.\d*)?)")


class Formats(NamedTuple):
    """None stands for JSON, as does any Content-Type that is unknown, curl's own among them."""

    content_type: str
    sent: Format | None
    wanted: Format | None


def formats_of(headers: Mapping[str, str]) -> Formats:
    content_type = headers.get("content-type", "")
    sent = format_of_media_type(content_type)
    return Formats(content_type, sent, _wanted(headers.get("accept", "").lower(), sent))


def _wanted(accept: str, sent: Format | None) -> Format | None:
    for offer in sorted(filter(_quality, accept.split(",")), key=_quality, reverse=True):
        media_type = offer.partition(";")[0].strip()
        if media_type == "*/*":
            break
        if media_type == "application/json":
            return None
        if wanted := format_of_media_type(media_type):
            return wanted
    return sent


def _quality(offer: str) -> float:
    found = _QUALITY.search(offer)
    return float(found[1]) if found else 1.0
