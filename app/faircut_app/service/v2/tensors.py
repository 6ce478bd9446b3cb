"""One column as a tensor: the protocol's datatypes, and their bytes in the binary extension."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from faircut_app.service.http.refusals import Refusal

Datatype = Literal[
    "BOOL",
    "UINT8",
    "UINT16",
    "UINT32",
    "UINT64",
    "INT8",
    "INT16",
    "INT32",
    "INT64",
    "FP16",
    "FP32",
    "FP64",
    "BYTES",
]

_LENGTH = struct.Struct("<I")  # stands before each element of a BYTES tensor
_EXACT = 2**53  # FP64 holds every integer up to here


@dataclass(frozen=True)
class Tensor:
    datatype: Datatype
    shape: list[int]
    values: list[Any]

    @classmethod
    def holding(cls, values: list[Any], shape: list[int], preferred: Datatype) -> Self:
        """Make a tensor of the preferred datatype, or of FP64 or text if the values need that."""
        if preferred != "BYTES":
            if _holds(preferred, values):
                return cls(preferred, shape, _as_numbers(preferred, values))
            if _holds("FP64", values):
                return cls("FP64", shape, _as_numbers("FP64", values))
        return cls("BYTES", shape, list(map(_as_text, values)))


def malformed(name: str, cause: str) -> Refusal:
    return Refusal(400, f"Tensor {name[:100]!r}: {cause}.")


def unpack(name: str, datatype: Datatype, data: memoryview, count: int) -> list[Any]:
    values: list[Any] | None = None
    if datatype == "BYTES":
        try:
            values = _unpack_texts(data, count)
        except UnicodeDecodeError:
            raise malformed(name, "an element is not UTF-8. Encode text as UTF-8") from None
    elif len(data) == count * _dtype(datatype).itemsize:
        values = np.frombuffer(data, _dtype(datatype)).tolist()
    if values is None:
        raise malformed(name, f"its {len(data):,} bytes are not {count:,} {datatype} elements")
    return values


def pack(tensor: Tensor) -> bytes:
    if tensor.datatype == "BYTES":
        return b"".join([_LENGTH.pack(len(text)) + text for text in map(str.encode, tensor.values)])
    return np.array(tensor.values, _dtype(tensor.datatype)).tobytes()


def _unpack_texts(data: memoryview, count: int) -> list[str] | None:
    texts: list[str] = []
    end = 0
    while len(texts) < count and (start := end + _LENGTH.size) <= len(data):
        end = start + _LENGTH.unpack_from(data, end)[0]
        if end <= len(data):
            texts.append(str(data[start:end], "utf-8"))
    return texts if (len(texts), end) == (count, len(data)) else None


def _dtype(datatype: Datatype) -> np.dtype[Any]:
    return np.dtype(datatype.lower().replace("fp", "float")).newbyteorder("<")


def _holds(datatype: Datatype, values: list[Any]) -> bool:
    dtype, types = _dtype(datatype), set(map(type, values))
    if dtype.kind == "b":
        return types <= {bool}
    if dtype.kind == "f":
        if str in types or any(type(value) is int and abs(value) > _EXACT for value in values):
            return False
        numbers = np.array(values, np.float64)
        return not (np.abs(numbers[np.isfinite(numbers)]) > np.finfo(dtype).max).any()
    limits = np.iinfo(dtype)
    return types <= {int, bool} and (
        limits.min <= min(values, default=0) and max(values, default=0) <= limits.max
    )


def _as_numbers(datatype: Datatype, values: list[Any]) -> list[Any]:
    """Turn booleans into 0 and 1, or JSON would write true and false among numbers."""
    if datatype == "BOOL":
        return values
    return [int(value) if type(value) is bool else value for value in values]


def _as_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case float():
            return repr(value).removesuffix(".0")
    return str(value)
