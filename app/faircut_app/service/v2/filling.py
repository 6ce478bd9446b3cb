"""Fills tensors as the columns of one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from faircut.internal import Batch, CellError, Codec, ColumnTable, Options, listed
from faircut_app.service.http.refusals import Refusal, explain, past_limit
from faircut_app.service.metrics.counters import Counts
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.state import Service
from faircut_app.service.v2.messages import Inference
from faircut_app.service.v2.tensors import Datatype, Tensor, malformed

# A tensor of text has no null. Python clients send str() of whatever stood for the gap.
_SPELLED_GAPS = frozenset({"None", "nan", "<NA>", "NaT"})


def declared(codec: Codec) -> Datatype:
    """Return a column's datatype. Integers and booleans are FP64, as only NaN can mark a gap."""
    return "BYTES" if codec.json_type is str else "FP64"


def fill(
    service: Service, served: ServedModel, request: Inference
) -> tuple[dict[str, Tensor], Counts]:
    """Return the outputs asked for: by default every input, then the columns that were absent."""
    _check_size(service, served, request)
    schema = served.imputer.schema
    inputs = request.tensors()
    labels = _match(served, inputs)
    names = {labels.get(name, name): name for name in schema.feature_names}
    wanted = _choose_outputs(request, {**inputs, **names})

    cells = {
        name: _cells(inputs[label], schema.codecs[name].column.levels)
        for name, label in labels.items()
    }
    columns = [names[label] for label in wanted if label in names]
    options = Options(columns=columns, invalid=request.parameters.invalid)
    try:
        batch = Batch(served.imputer, ColumnTable(cells), options=options, threads=1)
    except CellError as error:
        fault = error.faults[0]
        raise Refusal(
            422, f"Tensor {fault.column!r}, row {fault.index}: {explain(fault)}"
        ) from None
    answer = batch.predict()
    served.audit.sample_rows(batch.matrix)

    outputs = {}
    for label in wanted:
        given = inputs.get(label)
        shape = (given or next(iter(inputs.values()))).shape
        if label in names:
            datatype = _datatype(given, schema.codecs[names[label]])
            values = cells.get(names[label]) or [None] * request.rows
            if found := answer.fills.get(names[label]):
                for row, value in zip(found.rows.tolist(), found.values(as_json=True), strict=True):
                    values[row] = value
            outputs[label] = Tensor.holding(values, shape, datatype)
        else:
            outputs[label] = Tensor.holding(inputs[label].values, shape, inputs[label].datatype)
    return outputs, Counts.of_table(request.rows, answer.fills, answer.flags)


def _check_size(service: Service, served: ServedModel, request: Inference) -> None:
    service.check_size(served, request.rows)
    cells, limit = request.rows * len(request.header.inputs), service.settings.max_cells
    if cells > limit:
        raise past_limit(f"The inputs' {cells:,} cells are", "max_cells", limit)


def _match(served: ServedModel, inputs: Mapping[str, Tensor]) -> dict[str, str]:
    """Return the input's name for each of the model's columns that has one."""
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


def _datatype(given: Tensor | None, codec: Codec) -> Datatype:
    if given is None:
        return declared(codec)
    # Narrower floats would round a filled value, and it would differ from every other entrance's.
    return "FP64" if given.datatype.startswith("FP") else given.datatype
