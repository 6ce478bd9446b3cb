"""Which encoding a text file has. The whole file is checked, since one late byte can decide it."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.options import ReadOptions, recalled_notice
from faircut_app.files.source import BLOCK, Source

WINDOWS = "cp1252"

_HEAD = 512  # bytes
_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")
_LONGEST_RUN_OF_ACCENTS = 3  # other scripts fill whole words with such bytes
_REMEDY = "Save it as UTF-8, or name its encoding with --encoding"


@dataclass(frozen=True)
class TextEncoding:
    """A text file's encoding."""

    codec: str = "utf-8"
    mark: bytes = b""
    """The byte-order mark that the file starts with, if it has one."""

    @property
    def charset(self) -> str:
        """The encoding's name in a Content-Type."""
        if self.codec.startswith(("utf-16", "utf-32")):
            return self.codec[:6] + ("" if self.mark else self.codec[-2:])
        return re.sub(r"^cp(?=125)", "windows-", self.codec).replace("iso8859", "iso-8859")

    @contextmanager
    def open(self, source: Source) -> Iterator[TextIO]:
        """Open the source as text, with its line ends as they are."""
        with source.open() as stream:
            stream.read(len(self.mark))
            with io.TextIOWrapper(stream, self.codec, newline="") as text:
                yield text


def first_text(source: Source, given: str | None, size: int) -> str:
    """Return a source's first bytes as text, good enough to tell its format by."""
    head = source.head(size)
    encoding = _stated(head, given) or TextEncoding()
    return head[len(encoding.mark) :].decode(encoding.codec, "replace")


def find_encoding(
    source: Source, options: ReadOptions, note: Callable[[str], None]
) -> TextEncoding:
    """Return the encoding that is marked or given, else the first that fits the whole file.

    The candidates are UTF-8, the encoding of the model's training file, and Windows-1252.
    """
    head = source.head(_HEAD)
    stated = _stated(head, options.encoding)
    encoding = stated or TextEncoding()
    line = _first_bad_line(source, encoding.codec)
    if line is None:
        return encoding
    if stated:
        raise FileError(f"{source.name}, line {line}: this is not {stated.charset}.", f"{_REMEDY}.")
    recalled = _named(options.recall("encoding"), head)
    if recalled and _first_bad_line(source, recalled.codec) is None:
        note(recalled_notice("encoding", recalled.codec))
        return recalled
    sample = _lines_beyond_ascii(source)
    if _is_western(sample) and _first_bad_line(source, WINDOWS) is None:
        note("It is not UTF-8, and was read as Windows-1252. If that is wrong, pass --encoding.")
        return TextEncoding(WINDOWS)
    raise FileError(
        f"{source.name}, line {line}: this is not UTF-8, nor is the file Windows-1252.",
        f"{_REMEDY}{_guess(sample)}.",
    )


def _stated(head: bytes, given: str | None) -> TextEncoding | None:
    return _marked(head) or _named(given, head) or _unmarked_utf16(head[:_HEAD])


def _marked(head: bytes) -> TextEncoding | None:
    for mark, codec in _MARKS.items():
        if marks := re.match(b"(?:%s)+" % mark, head):  # a file saved twice may have two
            return TextEncoding(codec, marks[0])
    return None


def _named(name: str | None, head: bytes) -> TextEncoding | None:
    if name is None:
        return None
    try:
        io.TextIOWrapper(io.BytesIO(), name).close()
        codec = codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, ValueError):
        codec = ""
    if codec in ("", "idna", "punycode", "undefined") or codec.endswith("escape"):
        raise FileError(f"{quoted(name)} is not an encoding. Try utf-8, cp1252, cp1251 or gbk.")
    if codec in ("utf-16", "utf-32"):
        codec += "-be" if head.startswith(b"\0") else "-le"
    return TextEncoding(codec)


def _unmarked_utf16(head: bytes) -> TextEncoding | None:
    """In UTF-16, every other byte of separators, digits and Latin letters is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return TextEncoding("utf-16-le" if odd > even else "utf-16-be")
    return None


def _first_bad_line(source: Source, codec: str) -> int | None:
    decoder = codecs.getincrementaldecoder(codec)()
    line = 1
    try:
        for block in source.blocks():
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].decode(codec, "ignore").count("\n")
    return None


def _lines_beyond_ascii(source: Source) -> bytes:
    sample = b""
    for block in source.blocks():
        sample += b"".join(line for line in block.splitlines(True) if not line.isascii())
        if len(sample) > BLOCK:
            break
    return sample


def _is_western(sample: bytes) -> bool:
    """Tell whether the bytes past ASCII stand as accents do, and are not damaged UTF-8."""
    runs = set(_BEYOND_ASCII.findall(sample))
    foreign = [
        run
        for run in runs
        if len(run) > _LONGEST_RUN_OF_ACCENTS or "\ufffd" not in run.decode(errors="replace")
    ]
    return sum(map(len, foreign)) <= sum(map(len, runs)) / 3


def _guess(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    if sample.decode(errors="replace").count("\ufffd") < len(_BEYOND_ASCII.findall(sample)) / 2:
        return ". Most of it is UTF-8, so mending that line may do"
    best = from_bytes(sample).best()
    return f" (perhaps {best.encoding})" if best else ""
