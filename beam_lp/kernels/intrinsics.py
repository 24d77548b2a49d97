"""Machine operations that numba cannot express, each written in plain Python and then in LLVM.

The Python form is the definition, and is what runs without the JIT. The LLVM form is portable:
it becomes masked AVX-512 where there is some, and narrower instructions elsewhere.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from beam_lp.kernels.compiler import Bytes, Indices, Int, Ints, Word, Words
from beam_lp.kernels.numba_internals import lowering

LANES = 64
EVERY_LANE = np.uint64(2**LANES - 1)

_I64 = ir.IntType(64)
_VECTOR = ir.VectorType(_I64, LANES)
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint64)


def load_word(data: Bytes, position: Int) -> Word:
    """The eight bytes at any position, as a little-endian word."""
    return np.uint64(int.from_bytes(data[position : position + 8].tobytes(), "little"))


def store_word(data: Bytes, position: Int, word: Word) -> None:
    """The inverse of `load_word`."""
    data[position : position + 8] = list(int(word).to_bytes(8, "little"))


def leading_zeros(word: Word) -> Int:
    """The number of zero bits above the highest one."""
    return np.int64(64 - int(word).bit_length())


def trailing_zeros(word: Word) -> Int:
    """The number of zero bits below the lowest one, in a word that is not zero."""
    return np.int64((int(word) & -int(word)).bit_length() - 1)


def count_ones(word: Word) -> Int:
    """The number of bits that are set."""
    return np.int64(int(word).bit_count())


def equal_bytes(data: Bytes, position: Int, byte: Int) -> Word:
    """A bit for each of the 64 bytes from a position, which is set where that is the given byte."""
    bits = np.packbits(data[position : position + 64] == byte, bitorder="little")
    return load_word(bits, 0)


def prefetch(array: Words | Indices, position: Int) -> None:
    """Asks for an item to be brought into the cache. It counts through all of the array's axes."""


def zero_lanes() -> Ints:
    """64 running sums, which compiled code keeps in vector registers."""
    return np.zeros(LANES, np.int64)


def add_where(lanes: Ints, mask: Word, amount: Int) -> Ints:
    """Adds an amount to each lane whose bit is set in the mask."""
    return lanes + ((mask >> _LANE_NUMBERS) & np.uint64(1)).astype(np.int64) * amount


def add_products(lanes: Ints, words: Ints, start: Int, factor: Int) -> Ints:
    """Adds the signed lower halves of 64 words, times a factor that fits 32 bits, to the lanes."""
    return lanes + words[start : start + LANES].astype(np.int32).astype(np.int64) * factor


def add_lanes(words: Words, lanes: Ints, offset: Int) -> Ints:
    """Adds `lanes << offset` to one word of 64 counters. Returns the carry for the next word."""
    low = lanes.astype(np.uint64) << np.uint64(offset)
    words += low
    return ((lanes >> 1) >> (63 - offset)) + (words < low)


def add_four(words: Words, position: Int, lows: Words, highs: Words, start: Int) -> None:
    """Adds four two-word numbers to neighbouring counters, whose high words lie 64 further on."""
    low, counters = lows[start : start + 4], words[position:]
    counters[:4] += low
    counters[LANES : LANES + 4] += highs[start : start + 4] + (counters[:4] < low)


class LanesType(types.Type):
    """64 integers of one size, in vector registers."""

    def __init__(self, bits: int) -> None:
        super().__init__(name=f"beam_lp.Lanes{bits}")
        self.bits = bits


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, front_type: LanesType) -> None:
        super().__init__(manager, front_type, ir.VectorType(ir.IntType(front_type.bits), LANES))


LANES_TYPE = LanesType(64)


def lowers(
    function: Callable[..., object], typer: Callable[..., types.Type], *argument_types: object
) -> Callable[[Callable[..., ir.Value | None]], object]:
    """Registers what it decorates as the LLVM form of `function`."""
    type_callable(function)(lambda context: typer)
    return lambda emit: lower_builtin(function, *argument_types)(lowering(emit))


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Calls one of LLVM's own intrinsics."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def repeated(builder: ir.IRBuilder, value: ir.Value, count: int = LANES) -> ir.Value:
    """A vector with the same value in each place."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)(None))


@lowers(load_word, lambda data, position: types.uint64, types.Array, types.int64)
def _load_word(builder: ir.IRBuilder, data: ir.Value, position: ir.Value) -> ir.Value:
    return builder.load(builder.bitcast(builder.gep(data, [position]), _I64.as_pointer()), align=1)


@lowers(store_word, lambda data, position, word: types.none, types.Array, types.int64, types.uint64)
def _store_word(builder: ir.IRBuilder, data: ir.Value, position: ir.Value, word: ir.Value) -> None:
    builder.store(word, builder.bitcast(builder.gep(data, [position]), _I64.as_pointer()), align=1)


@lowers(leading_zeros, lambda word: types.int64, types.uint64)
def _leading_zeros(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    return builder.ctlz(word, ir.IntType(1)(0))


@lowers(trailing_zeros, lambda word: types.int64, types.uint64)
def _trailing_zeros(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    return builder.cttz(word, ir.IntType(1)(0))


@lowers(count_ones, lambda word: types.int64, types.uint64)
def _count_ones(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    return builder.ctpop(word)


@lowers(
    equal_bytes, lambda data, position, byte: types.uint64, types.Array, types.int64, types.int64
)
def _equal_bytes(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
    data, position, byte = arguments
    wanted = repeated(builder, builder.trunc(byte, ir.IntType(8)), 64)
    address = builder.bitcast(builder.gep(data, [position]), wanted.type.as_pointer())
    return builder.bitcast(
        builder.icmp_unsigned("==", builder.load(address, align=1), wanted), _I64
    )


@lowers(prefetch, lambda array, position: types.none, types.Array, types.int64)
def _prefetch(builder: ir.IRBuilder, array: ir.Value, position: ir.Value) -> None:
    address = builder.bitcast(builder.gep(array, [position]), ir.IntType(8).as_pointer())
    to_write, nearest_cache, data = map(ir.IntType(32), (1, 3, 1))
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, to_write, nearest_cache, data)


@lowers(zero_lanes, lambda: LANES_TYPE)
def _zero_lanes(builder: ir.IRBuilder) -> ir.Value:
    return _VECTOR(None)


@lowers(add_where, lambda lanes, mask, amount: lanes, LanesType, types.uint64, types.int64)
def _add_where(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
    lanes, mask, amount = arguments
    chosen = builder.bitcast(mask, ir.VectorType(ir.IntType(1), LANES))
    return builder.select(chosen, builder.add(lanes, repeated(builder, amount)), lanes)


@lowers(
    add_products,
    lambda lanes, words, start, factor: lanes,
    *(LanesType, types.Array, types.int64, types.int64),
)
def _add_products(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
    lanes, words, start, factor = arguments
    address = builder.bitcast(builder.gep(words, [start]), _VECTOR.as_pointer())
    half = _VECTOR([32] * LANES)
    first, second = (
        builder.ashr(builder.shl(vector, half), half)
        for vector in (builder.load(address, align=8), repeated(builder, factor))
    )
    return builder.add(lanes, builder.mul(first, second))


@lowers(add_lanes, lambda words, lanes, offset: lanes, types.Array, LanesType, types.int64)
def _add_lanes(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
    words, lanes, offset = arguments
    address = builder.bitcast(words, _VECTOR.as_pointer())
    low = builder.shl(lanes, repeated(builder, offset))
    total = builder.add(builder.load(address, align=8), low)
    builder.store(total, address, align=8)
    high = builder.ashr(lanes, repeated(builder, _I64(1)))
    high = builder.ashr(high, repeated(builder, builder.sub(_I64(63), offset)))
    return builder.add(high, builder.zext(builder.icmp_unsigned("<", total, low), _VECTOR))


@lowers(
    add_four,
    lambda words, position, lows, highs, start: types.none,
    *(types.Array, types.int64, types.Array, types.Array, types.int64),
)
def _add_four(builder: ir.IRBuilder, *arguments: ir.Value) -> None:
    words, position, lows, highs, start = arguments
    four = ir.VectorType(_I64, 4)

    def address(array: ir.Value, index: ir.Value) -> ir.Value:
        return builder.bitcast(builder.gep(array, [index]), four.as_pointer())

    lower, upper = address(words, position), address(words, builder.add(position, _I64(LANES)))
    low, high = (builder.load(address(array, start), align=8) for array in (lows, highs))
    total = builder.add(builder.load(lower, align=8), low)
    high = builder.add(high, builder.zext(builder.icmp_unsigned("<", total, low), four))
    builder.store(total, lower, align=8)
    builder.store(builder.add(builder.load(upper, align=8), high), upper, align=8)
