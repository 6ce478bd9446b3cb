"""Which format a batch comes in, and which its answer goes out in.

`Accept` is read as RFC 9110, section 12.5.1, says, with one leniency: a format that the header does
not mention is a last resort, and no cause for a refusal. Many clients send a default that names
none of ours.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from faircut_app.files import MEDIA_TYPES
from faircut_app.service.http.refusals import Refusal

JSON = "application/json"

_OFFERS = tuple(dict.fromkeys([JSON, *MEDIA_TYPES.values()]))
_UNLESS_ASKED = {"application/vnd.apache.arrow.file": "application/vnd.apache.arrow.stream"}
"""The requests that are by default answered in another format than their own."""

_QUALITY = re.compile(r";\s*q=([01](?:\.\d*)?|\.\d+)")
_ANYTHING = "*/*"


class Formats(NamedTuple):
    """The request's Content-Type as it came, and the media types of the request and its answer."""

    content_type: str
    sent: str
    wanted: str


class _Preference(NamedTuple):
    """How much a caller likes a format. Of two, the greater is preferred."""

    quality: float
    is_definite: bool
    """Whether the range is a media type or `*/*`. One like `text/*` gives way to those."""
    earliness: int


_LAST_RESORT = _Preference(1e-9, False, 0)


def formats_of(headers: Mapping[str, str]) -> Formats:
    """Negotiate a batch's formats. An unknown Content-Type, such as curl's own, is JSON."""
    content_type = headers.get("content-type", "")
    sent = MEDIA_TYPES.get(_media_type(content_type), JSON)
    ranges = _read_accept(headers.get("accept", ""))

    def preference(offer: str) -> _Preference:
        matches = offer, f"{offer.partition('/')[0]}/*", _ANYTHING  # the most specific one counts
        return next((ranges[match] for match in matches if match in ranges), _LAST_RESORT)

    wanted = max((_UNLESS_ASKED.get(sent, sent), *_OFFERS), key=preference)
    if not preference(wanted).quality:
        raise Refusal(406, f"Accept rules out every format. Allow one of {', '.join(_OFFERS)}.")
    return Formats(content_type, sent, wanted)


def _read_accept(header: str) -> dict[str, _Preference]:
    """Return the preference for each media range. A quality that cannot be read counts as 1."""
    ranges: dict[str, _Preference] = {}
    for position, entry in enumerate(header.lower().split(",")):
        name = _media_type(entry)
        quality = float(found[1]) if (found := _QUALITY.search(entry)) else 1.0
        is_definite = name == _ANYTHING or not name.endswith("/*")
        preference = _Preference(quality, is_definite, -position)
        name = MEDIA_TYPES.get(name, name)
        ranges[name] = max(preference, ranges.get(name, preference))
    return ranges


def _media_type(text: str) -> str:
    return text.partition(";")[0].strip().lower()
