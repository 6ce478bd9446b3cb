"""Sixteen float32 values as one, so that a kernel states its SIMD arithmetic outright.

LLVM maps a `Lanes` to whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.
Everything here but `aligned_zeros` exists only inside kernels, and nothing checks bounds.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

WIDTH = 16
POSITIONS = np.arange(WIDTH, dtype=np.float32)
SIDE = 10  # of a `Square`

_FEATURES = config.CPU_FEATURES if config.CPU_NAME else codegen.get_host_cpu_features()
ROOMY = "+avx512f" in (_FEATURES or "")
"""Whether the registers hold 32 `Lanes`, and not 8. It sets how many sums a loop keeps at once,
which changes its speed and never its result."""

Lanes: TypeAlias = Any
"""Takes + - * / with another, or with a number, which counts for every lane."""
Square: TypeAlias = Any
"""SIDE x SIDE `Lanes` on the stack, indexed [row, column]: one small matrix in each lane."""
Floats = NDArray[np.float32]

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_WORDS = ir.VectorType(_INT, WIDTH)
_CACHE_LINE = 64


def padded(count: int) -> int:
    """The least multiple of WIDTH that holds `count`."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    size = math.prod((shape,) if isinstance(shape, int) else shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    machine_type = _FLOATS


class _SquareType(types.Type):  # type: ignore[misc]
    machine_type = _FLOATS.as_pointer()


@register_model(_LanesType)
@register_model(_SquareType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.machine_type)


_LANES, _SQUARE = _LanesType("Lanes"), _SquareType("Square")


class _Code:
    """The LLVM instructions of one call, with its arguments by position."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.values = signature.args, values

    def lanes(self, at: int) -> Any:
        if self.types[at] == _LANES:
            return self.values[at]
        return self.repeat(self.cast(at, types.float32), _FLOATS)

    def words(self, at: int) -> Any:
        return self.builder.bitcast(self.lanes(at), _WORDS)

    def top_byte(self) -> Any:
        """The words in argument 0, shifted until the byte named by argument 1 is the highest."""
        rise = self.builder.sub(_INT(24), self.builder.mul(self.cast(1, types.int32), _INT(8)))
        return self.builder.shl(self.words(0), self.repeat(rise, _WORDS))

    def cast(self, at: int, to: Any) -> Any:
        return self.context.cast(self.builder, self.values[at], self.types[at], to)

    def repeat(self, value: Any, vector: Any) -> Any:
        first = self.builder.insert_element(vector(ir.Undefined), value, _INT(0))
        return self.shuffle(first, first, [0] * WIDTH)

    def shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))

    def call(self, name: str, returns: Any, *values: Any) -> Any:
        signature = ir.FunctionType(returns, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, values)

    def index(self, at: int) -> list[Any]:
        if not isinstance(self.types[at], types.BaseTuple):
            return [self.cast(at, types.intp)]
        parts = zip(
            cgutils.unpack_tuple(self.builder, self.values[at]), self.types[at], strict=True
        )
        return [self.context.cast(self.builder, part, kind, types.intp) for part, kind in parts]

    def address(self, pointee: Any, index: list[Any] | None = None) -> Any:
        """Of argument 0 at the index in argument 1. Axes left out of the index count as 0."""
        kind, index = self.types[0], index or self.index(1)
        index += [self.context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
        array = self.context.make_array(kind)(self.context, self.builder, self.values[0])
        item = cgutils.get_item_pointer(self.context, self.builder, kind, array, index)
        return self.builder.bitcast(item, pointee.as_pointer())

    def entry(self) -> Any:
        """Of the square in argument 0 at the index in argument 1."""
        row, column = self.index(1)
        place = self.builder.add(self.builder.mul(row, row.type(SIDE)), column)
        return self.builder.gep(self.values[0], [place])


def _instruction(arguments: int, returns: Any = _LANES) -> Callable[[Callable[[_Code], Any]], Any]:
    """Turn a function that writes LLVM instructions into one that kernels call."""

    def define(write: Callable[[_Code], Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = write(_Code(context, builder, signature, values))
            return context.get_dummy_value() if returns == types.none else result

        typers: list[Callable[..., Any]] = [
            lambda _: (returns(), generate),
            lambda _, a: (returns(a), generate),
            lambda _, a, b: (returns(a, b), generate),
            lambda _, a, b, c: (returns(a, b, c), generate),
        ]
        typers[arguments].__name__ = write.__name__
        return intrinsic(typers[arguments])

    return define


@_instruction(1)
def splat(code: _Code) -> Any:
    """splat(number): the number in every lane."""
    return code.lanes(0)


@_instruction(2)
def load(code: _Code) -> Any:
    """load(floats, index): WIDTH values from there on."""
    return code.builder.load(code.address(_FLOATS), align=4)


@_instruction(2)
def load_bytes(code: _Code) -> Any:
    """load_bytes(bytes, index): WIDTH unsigned bytes from there on, as numbers."""
    raw = code.builder.load(code.address(ir.VectorType(ir.IntType(8), WIDTH)), align=1)
    return code.builder.uitofp(raw, _FLOATS)


@_instruction(2)
def gather(code: _Code) -> Any:
    """gather(floats, positions): each lane's value from its own position, a whole number."""
    builder = code.builder
    base = code.address(ir.FloatType(), [code.context.get_constant(types.intp, 0)])
    positions, gathered = builder.fptosi(code.lanes(1), _WORDS), _FLOATS(ir.Undefined)
    for lane in map(_INT, range(WIDTH)):
        value = builder.load(builder.gep(base, [builder.extract_element(positions, lane)]))
        gathered = builder.insert_element(gathered, value, lane)
    return gathered


@_instruction(3, types.none)
def store(code: _Code) -> None:
    """store(floats, index, lanes)"""
    code.builder.store(code.lanes(2), code.address(_FLOATS), align=4)


@_instruction(2, types.none)
def prefetch(code: _Code) -> None:
    """prefetch(array, index): start to read that cache line."""
    address = code.address(ir.IntType(8))
    code.call("llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))


@_instruction(3, types.UniTuple(_LANES, 4))
def gather_quads(code: _Code) -> Any:
    """gather_quads(bytes, starts, offset): four raw words, lane i's from starts[i] + offset.

    Sixteen plain loads and a transpose cost a fraction of four gather instructions.
    """
    builder, quad, long = code.builder, ir.VectorType(ir.FloatType(), 4), ir.IntType(64)
    starts = code.context.make_array(code.types[1])(code.context, builder, code.values[1]).data
    base = code.address(ir.IntType(8), code.index(2))

    def read(lane: int) -> Any:
        address = builder.gep(base, [builder.load(builder.gep(starts, [long(lane)]))])
        return builder.load(builder.bitcast(address, quad.as_pointer()), align=1)

    def join(first: Any, second: Any) -> Any:
        return code.shuffle(first, second, list(range(2 * first.type.count)))

    def weave(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
        return code.shuffle(first, second, [q + at for q in range(0, WIDTH, 4) for at in pattern])

    a, b, c, d = (
        join(join(read(i), read(i + 4)), join(read(i + 8), read(i + 12))) for i in range(4)
    )
    words = [
        weave(weave(a, b, pairs), weave(c, d, pairs), halves)
        for pairs in ((0, 16, 1, 17), (2, 18, 3, 19))
        for halves in ((0, 1, 16, 17), (2, 3, 18, 19))
    ]
    return cgutils.pack_array(builder, words)


@_instruction(2)
def signed_byte(code: _Code) -> Any:
    """signed_byte(raw words, i): byte i of each, as a number."""
    return code.builder.sitofp(code.builder.ashr(code.top_byte(), _WORDS(24)), _FLOATS)


@_instruction(2)
def unsigned_byte(code: _Code) -> Any:
    return code.builder.sitofp(code.builder.lshr(code.top_byte(), _WORDS(24)), _FLOATS)


@_instruction(1)
def low_half(code: _Code) -> Any:
    """low_half(raw words): the int16 that each starts with, as a number."""
    builder = code.builder
    return builder.sitofp(builder.ashr(builder.shl(code.words(0), _WORDS(16)), _WORDS(16)), _FLOATS)


@_instruction(2)
def minifloat(code: _Code) -> Any:
    """minifloat(raw words, i): byte i of each, 16 e + m, as 2 ** e * (1 + m / 16)."""
    builder = code.builder
    bits = builder.and_(builder.lshr(code.top_byte(), _WORDS(5)), _WORDS(0xFF << 19))
    return builder.bitcast(builder.add(bits, _WORDS(127 << 23)), _FLOATS)


@_instruction(1)
def exponent(code: _Code) -> Any:
    """exponent(lanes): floor(log2) of positive numbers."""
    biased = code.builder.lshr(code.words(0), _WORDS(23))
    return code.builder.sitofp(code.builder.sub(biased, _WORDS(127)), _FLOATS)


@_instruction(1)
def power_of_two(code: _Code) -> Any:
    """power_of_two(lanes): for whole numbers from -126 to 127."""
    biased = code.builder.add(code.builder.fptosi(code.lanes(0), _WORDS), _WORDS(127))
    return code.builder.bitcast(code.builder.shl(biased, _WORDS(23)), _FLOATS)


@_instruction(1)
def sqrt(code: _Code) -> Any:
    return code.call("llvm.sqrt.v16f32", _FLOATS, code.lanes(0))


@_instruction(1)
def rint(code: _Code) -> Any:
    return code.call("llvm.rint.v16f32", _FLOATS, code.lanes(0))


@_instruction(3)
def where_positive(code: _Code) -> Any:
    """where_positive(test, then, otherwise). NaN is not positive."""
    positive = code.builder.fcmp_ordered(">", code.lanes(0), _FLOATS(0.0))
    return code.builder.select(positive, code.lanes(1), code.lanes(2))


@_instruction(1, types.uint64)
def positive_bits(code: _Code) -> Any:
    """positive_bits(lanes): a word whose bit i says whether lane i is positive."""
    positive = code.builder.fcmp_ordered(">", code.lanes(0), _FLOATS(0.0))
    return code.builder.zext(code.builder.bitcast(positive, ir.IntType(WIDTH)), ir.IntType(64))


def _choice(comparison: str) -> Any:
    def choose(code: _Code) -> Any:
        value, limit = code.lanes(0), code.lanes(1)
        within = code.builder.fcmp_ordered(comparison, value, limit)
        return code.builder.select(within, value, limit)

    return _instruction(2)(choose)


at_least, at_most = _choice(">"), _choice("<")
"""at_least(lanes, limit), at_most(lanes, limit). NaN becomes the limit."""


def _reduction(merge: Callable[[Any, Any, Any], Any]) -> Any:
    def reduce(code: _Code) -> Any:
        rest = code.lanes(0)
        while (half := rest.type.count // 2) > 0:
            low, high = (code.shuffle(rest, rest, [*range(at, at + half)]) for at in (0, half))
            rest = merge(code.builder, low, high)
        return code.builder.extract_element(rest, _INT(0))

    return _instruction(1, types.float32)(reduce)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
highest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@_instruction(0, _SQUARE)
def new_square(code: _Code) -> Any:
    """new_square(): not cleared, and gone when the calling function returns."""
    with code.builder.goto_entry_block():
        entries = code.builder.alloca(ir.ArrayType(_FLOATS, SIDE * SIDE))
    return code.builder.bitcast(entries, _FLOATS.as_pointer())


def _operator(symbol: Any, returns: Any, write: Callable[[_Code], Any], *forms: Any) -> None:
    """Give an operator a meaning for each form: a tuple of its operands' classes."""

    def result(*operands: Any) -> Any:
        fits = (
            len(form) == len(operands) and all(map(isinstance, operands, form)) for form in forms
        )
        return returns if any(fits) else None

    typers: dict[int, Callable[..., Any]] = {
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
    type_callable(symbol)(lambda _: typers[len(forms[0])])
    for form in forms:
        lower_builtin(symbol, *form)(lambda *call: write(_Code(*call)))


def _arithmetic(name: str, *symbols: Any) -> None:
    def write(code: _Code) -> Any:
        return getattr(code.builder, name)(code.lanes(0), code.lanes(1), flags=["contract"])

    forms = (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)
    for symbol in symbols:
        _operator(symbol, _LANES, write, *forms)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv, operator.itruediv)
_operator(
    operator.getitem,
    _LANES,
    lambda code: code.builder.load(code.entry()),
    (_SquareType, types.BaseTuple),
)
_operator(
    operator.setitem,
    types.none,
    lambda code: code.builder.store(code.lanes(2), code.entry()),
    (_SquareType, types.BaseTuple, _LanesType),
)
