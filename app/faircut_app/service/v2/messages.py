"""An inference request and its response: a JSON header, then any binary tensors in its order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, NonNegativeInt, ValidationError

from faircut_app.service.http.json_bodies import dump_json, parse_json
from faircut_app.service.http.refusals import Refusal
from faircut_app.service.settings import Settings
from faircut_app.service.v2.tensors import Datatype, Tensor, malformed, pack, unpack

HEADER_LENGTH = "Inference-Header-Content-Length"


class _Part(BaseModel):
    """Other keys are ignored, since clients add parameters that are meant for other servers."""

    model_config = ConfigDict(strict=True, defer_build=True)


class _TensorParameters(_Part):
    binary_data_size: NonNegativeInt | None = None
    binary_data: bool | None = None


class _RequestParameters(_Part):
    binary_data_output: bool = False
    invalid: Literal["error", "impute"] = "error"


class Output(_Part):
    name: str
    parameters: _TensorParameters | None = None


class Input(Output):
    datatype: Datatype
    shape: list[NonNegativeInt]
    data: list[Any] | None = None

    @property
    def binary_size(self) -> int | None:
        return self.parameters.binary_data_size if self.parameters else None


class RequestHeader(_Part):
    id: str | None = None
    parameters: _RequestParameters | None = None
    inputs: list[Input]
    outputs: list[Output] | None = None


class Inference:
    """A request whose shapes agree. Its tensors are unpacked only once their size is allowed."""

    def __init__(self, body: bytes, header_length: str | None, settings: Settings) -> None:
        length = len(body) if header_length is None else _read_length(header_length, len(body))
        self.header = _read_header(parse_json(body[:length], settings))
        self.parameters = self.header.parameters or _RequestParameters()
        self.rows = _count_rows(self.header.inputs)
        self._binary = memoryview(body)[length:]
        promised = sum(given.binary_size or 0 for given in self.header.inputs)
        if promised != len(self._binary):
            raise Refusal(
                400,
                f"The inputs' binary_data_size add up to {promised:,} bytes, but "
                f"{len(self._binary):,} follow the JSON header. Check them, and {HEADER_LENGTH}.",
            )

    def tensors(self) -> dict[str, Tensor]:
        tensors, start = {}, 0
        for given in self.header.inputs:
            if given.binary_size is None:
                values = _flatten(given)
            else:
                data = self._binary[start : (start := start + given.binary_size)]
                values = unpack(given.name, given.datatype, data, self.rows)
            tensors[given.name] = Tensor(given.datatype, given.shape, values)
        return tensors

    def respond(
        self, about: Mapping[str, object], tensors: Mapping[str, Tensor]
    ) -> tuple[bytes, int | None]:
        """Return the body, and the length of its JSON header if binary tensors follow that."""
        asked = {output.name: output.parameters for output in self.header.outputs or ()}
        outputs, binary = [], []
        for name, tensor in tensors.items():
            output = {"name": name, "datatype": tensor.datatype, "shape": tensor.shape}
            choice = own.binary_data if (own := asked.get(name)) else None
            if self.parameters.binary_data_output if choice is None else choice:
                binary.append(pack(tensor))
                outputs.append({**output, "parameters": {"binary_data_size": len(binary[-1])}})
            else:
                outputs.append({**output, "data": tensor.values})
        echoed = {} if self.header.id is None else {"id": self.header.id}
        header = dump_json({**about, **echoed, "outputs": outputs})
        return b"".join([header, *binary]), len(header) if binary else None


def _read_length(text: str, most: int) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 20 and int(text) <= most):
        raise Refusal(400, f"{HEADER_LENGTH} must be a count of bytes, at most the body's {most}.")
    return int(text)


def _read_header(document: object) -> RequestHeader:
    try:
        header = RequestHeader.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        where = ".".join(map(str, first["loc"])) or "the body"
        cause = "Input should be an object" if first["type"] == "model_type" else first["msg"]
        raise Refusal(400, f"This is no inference request. At {where}: {cause}.") from None
    for tensors in (header.inputs, header.outputs or []):
        for name, times in Counter(tensor.name for tensor in tensors).items():
            if times > 1:
                raise malformed(name, f"it is listed {times} times. List it once")
    return header


def _count_rows(inputs: Sequence[Input]) -> int:
    if not inputs:
        raise Refusal(400, "The request has no inputs. Send one tensor for each column you have.")
    for given in inputs:
        if not given.shape or given.shape[1:] not in ([], [1]):
            cause = f"its shape is {given.shape[:8]}. Send one tensor a column, as [N] or [N, 1]"
            raise malformed(given.name, cause)
        if given.shape[0] != inputs[0].shape[0]:
            cause = f"it has {given.shape[0]:,} rows, but the first has {inputs[0].shape[0]:,}"
            raise malformed(given.name, cause)
        if (given.data is None) == (given.binary_size is None):
            raise malformed(given.name, "it needs either data or the parameter binary_data_size")
    return inputs[0].shape[0]


def _flatten(given: Input) -> list[Any]:
    values = [row[0] if type(row) is list and len(row) == 1 else row for row in given.data or ()]
    if len(values) != given.shape[0] or {list, dict} & set(map(type, values)):
        cause = f"its data must be {given.shape[0]:,} plain values, as its shape says"
        raise malformed(given.name, cause)
    return values
