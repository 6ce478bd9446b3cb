"""Fills tensors by the path that fills a batch of records, so that both give the same values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from faircut.internal import Options, listed
from faircut_app.service.http.refusals import Invalid, Refusal, past_limit
from faircut_app.service.metrics.counters import Counts
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.state import Service
from faircut_app.service.v1.records import pieces
from faircut_app.service.v1.requests import Record
from faircut_app.service.v2.messages import Inference
from faircut_app.service.v2.tensors import Datatype, Tensor, malformed

# A tensor of text has no null. Python clients send str() of whatever stood for the gap.
_SPELLED_GAPS = frozenset({"None", "nan", "<NA>", "NaT"})


def declared(kind: str) -> Datatype:
    """Integers and booleans travel as FP64 too, since only NaN can mark their gaps."""
    return "FP64" if kind in ("number", "integer", "boolean") else "BYTES"


def fill(
    service: Service, served: ServedModel, request: Inference, counts: Counts
) -> dict[str, Tensor]:
    """The outputs asked for. By default: every input, then the model's columns that were absent."""
    _check_size(service, served, request)
    inputs = request.tensors()
    labels = _match(served, inputs)
    columns = {labels.get(one.name, one.name): one for one in served.imputer.schema.features}
    wanted = _choose_outputs(request, {**inputs, **columns})

    names = tuple(columns[label].name for label in wanted if label in columns)
    options = Options(columns=names, invalid=request.parameters.invalid)
    cells = {name: _cells(inputs[label], columns[label].levels) for name, label in labels.items()}
    records = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    filled = _fill_records(service, served, records, options, counts)

    outputs = {}
    for label in wanted:
        given = inputs.get(label)
        shape = (given or next(iter(inputs.values()))).shape
        if label in columns:
            values = filled[columns[label].name]
            outputs[label] = Tensor.holding(values, shape, _datatype(given, columns[label].kind))
        else:
            outputs[label] = Tensor.holding(inputs[label].values, shape, inputs[label].datatype)
    return outputs


def _check_size(service: Service, served: ServedModel, request: Inference) -> None:
    service.check_size(served, request.rows)
    cells, limit = request.rows * len(request.header.inputs), service.settings.max_cells
    if cells > limit:
        raise past_limit(f"The inputs' {cells:,} cells are", "max_cells", limit)


def _match(served: ServedModel, inputs: Mapping[str, Tensor]) -> dict[str, str]:
    """Each of the model's columns that has an input, and that input's name."""
    schema = served.imputer.schema
    labels = {name: str(label) for name, label in schema.match(inputs).items()}
    if not labels:
        names = listed(schema.feature_names)
        raise Refusal(400, f"No input is named after one of the model's columns: {names}.")
    return labels


def _choose_outputs(request: Inference, offered: Mapping[str, object]) -> list[str]:
    wanted = [output.name for output in request.header.outputs or ()]
    for name in wanted:
        if name not in offered:
            raise malformed(name, "no input or column has this name. See the model's metadata")
    return wanted or list(offered)


def _cells(tensor: Tensor, levels: Iterable[object]) -> list[Any]:
    if tensor.datatype != "BYTES":
        return tensor.values
    gaps = _SPELLED_GAPS.difference(levels)
    return [None if value in gaps else value for value in tensor.values]


def _fill_records(
    service: Service, served: ServedModel, records: list[Record], options: Options, counts: Counts
) -> dict[str, list[Any]]:
    filled: dict[str, list[Any]] = {name: [] for name in options.columns or ()}
    try:
        for piece in pieces(service, served, records, options, counts):
            for name, values in filled.items():
                values += [record.get(name) for record in piece["records"]]
    except Invalid as error:
        *_, row, column = error.problems[0]["loc"]
        raise Refusal(422, f"Tensor {column!r}, row {row}: {error.problems[0]['msg']}") from None
    return filled


def _datatype(given: Tensor | None, kind: str) -> Datatype:
    if given is None:
        return declared(kind)
    # Narrower floats would round a filled value, and it would differ from every other entrance's.
    return "FP64" if given.datatype.startswith("FP") else given.datatype
