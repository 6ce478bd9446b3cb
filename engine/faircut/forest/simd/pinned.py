"""Passing bundles of arrays to kernels as one pointer.

numba takes a named tuple apart on every call, and copies all its words into every step that a
kernel calls. For fifty arrays, that costs microseconds a call and most of the time to compile.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, type_callable, typeof_impl, unbox

Bundle = TypeVar("Bundle", bound=tuple[Any, ...])

_WORD = ir.IntType(64)


def pin(bundle: Bundle) -> Bundle:
    """What a kernel can take in place of a named tuple, and reads in the same way.

    The fields may be contiguous arrays, integers, such named tuples, or lists of one sort of them,
    which kernels index and measure with `len`. Kernels see every array as writable.
    """
    return cast("Bundle", _Pinned(bundle))


class _Pinned(int):
    """The address of a bundle that is laid out as numba does it. It keeps the arrays alive.

    Being an integer itself, it costs a kernel's call no look-up of an attribute.
    """

    _bundle: tuple[Any, ...]
    _blocks: list[Any]
    _numba_type_: Any

    def __new__(cls, bundle: tuple[Any, ...]) -> _Pinned:
        blocks: list[Any] = []
        pinned = super().__new__(cls, _block(list(_words(bundle, blocks)), blocks))
        pinned._bundle, pinned._blocks, pinned._numba_type_ = bundle, blocks, _type_of(bundle)
        return pinned

    def __getattr__(self, field: str) -> Any:
        return getattr(self._bundle, field)


def _block(words: list[int], blocks: list[Any]) -> int:
    blocks.append(np.array(words, np.int64))
    return int(blocks[-1].ctypes.data)


def _words(value: Any, blocks: list[Any]) -> Iterator[int]:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("Only contiguous arrays can be pinned.")
        yield from (0, 0, value.size, value.itemsize, value.ctypes.data)
        yield from (*value.shape, *value.strides)
    elif isinstance(value, tuple):
        for field in value:
            yield from _words(field, blocks)
    elif isinstance(value, list):
        yield _block([word for item in value for word in _words(item, blocks)], blocks)
        yield len(value)
    else:
        yield int(value)


class _Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple's words. A class is always pinned with the same field types."""

    def __init__(self, label: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = fields
        super().__init__(f"Pinned{label}")

    @property
    def key(self) -> Any:
        return self.name, self.fields


class _Sequence(types.Type):  # type: ignore[misc]
    """The address of the first of some named tuples, and their count."""

    def __init__(self, item: _Reference) -> None:
        self.item = item
        super().__init__(f"ListOf{item.name}")

    @property
    def key(self) -> Any:
        return self.item


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, list):
        return _Sequence(_type_of(value[0]))
    if isinstance(value, tuple):
        names: tuple[str, ...] = value._fields  # type: ignore[attr-defined]
        fields = zip(names, map(_type_of, value), strict=True)
        return _Reference(type(value).__name__, tuple(fields))
    return types.int64


def _word_count(kind: Any) -> int:
    if isinstance(kind, _Reference):
        return sum(_word_count(field) for _, field in kind.fields)
    if isinstance(kind, types.Array):
        return int(5 + 2 * kind.ndim)
    return 2 if isinstance(kind, _Sequence) else 1


@register_model(_Reference)
@register_model(_Sequence)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


def _unbox(kind: Any, pinned: Any, call: Any) -> Any:
    pointer = call.pyapi.long_as_voidptr(pinned)
    return NativeValue(call.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return dict(kind.fields).get(name)


def _load(builder: Any, words: Any, index: int, machine_type: Any = _WORD) -> Any:
    """Marked as never changing, so that LLVM may move the load out of loops."""
    place = builder.bitcast(builder.gep(words, [_WORD(index)]), machine_type.as_pointer())
    value = builder.load(place)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _read_field(context: Any, builder: Any, kind: _Reference, words: Any, name: str) -> Any:
    position = [field for field, _ in kind.fields].index(name)
    first = sum(_word_count(field) for _, field in kind.fields[:position])
    field = kind.fields[position][1]
    if isinstance(field, _Reference | _Sequence):
        return builder.gep(words, [_WORD(first)])
    if not isinstance(field, types.Array):
        return _load(builder, words, first)
    array = context.make_array(field)(context, builder)
    item_size = context.get_abi_sizeof(context.get_data_type(field.dtype))
    axes = [_load(builder, words, first + 5 + at) for at in range(2 * field.ndim - 1)]
    array.nitems = _load(builder, words, first + 2)
    array.itemsize = _WORD(item_size)
    array.data = _load(builder, words, first + 4, array.data.type)
    array.shape = cgutils.pack_array(builder, axes[: field.ndim])
    array.strides = cgutils.pack_array(builder, [*axes[field.ndim :], _WORD(item_size)])
    return array._getvalue()


def _type_len(_: Any) -> Any:
    return lambda items: types.int64 if isinstance(items, _Sequence) else None


def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _load(builder, values[0], 1)


def _type_item(_: Any) -> Any:
    return lambda items, index: items.item if isinstance(items, _Sequence) else None


def _item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    size = _WORD(_word_count(signature.return_type))
    return builder.gep(_load(builder, values[0], 0, _WORD.as_pointer()), [builder.mul(index, size)])


typeof_impl.register(_Pinned)(lambda pinned, _: pinned._numba_type_)
unbox(_Reference)(_unbox)
lower_getattr_generic(_Reference)(_read_field)
type_callable(len)(_type_len)
lower_builtin(len, _Sequence)(_len)
type_callable(operator.getitem)(_type_item)
lower_builtin(operator.getitem, _Sequence, types.Integer)(_item)
