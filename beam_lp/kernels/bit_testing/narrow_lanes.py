"""64 signed sums of 32 bits, to which two updates are added at once. This is the innermost loop.

Two amounts, each with either sign, have four sums. The two masks' bits for a lane are an index
among those, and AVX2 looks up eight such indices in one instruction. As in `intrinsics`, the Python
form of each operation is its definition.

Compiled code keeps eight vectors of eight lanes. Vector k has lanes 4k to 4k + 3 in its even
places, and the lanes 32 above those in its odd places.
"""

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Int, Ints, Word
from beam_lp.kernels.intrinsics import LANES, LANES_TYPE, LanesType, call, lowers, repeated

NarrowLanes = NDArray[np.int32]

_NARROW_TYPE = LanesType(32)
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_EIGHT = ir.VectorType(_I32, 8)
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint64)


def zero_narrow() -> NarrowLanes:
    """64 running sums."""
    return np.zeros(LANES, np.int32)


def add_pair(
    lanes: NarrowLanes, mask: Word, amount: Int, other_mask: Word, other_amount: Int
) -> NarrowLanes:
    """Adds each amount where its mask has a one, and subtracts it elsewhere. None may overflow."""
    bits = (np.array([[mask], [other_mask]], np.uint64) >> _LANE_NUMBERS) & np.uint64(1)
    return lanes + np.array([amount, other_amount], np.int32) @ (2 * bits.astype(np.int32) - 1)


def widened(lanes: NarrowLanes, factor: Int) -> Ints:
    """The lanes in 64 bits, times a factor below 2^31."""
    return lanes.astype(np.int64) * factor


def _has_avx2() -> bool:
    """Whether the processor for which numba compiles surely has it."""
    if numba.config.CPU_FEATURES is not None:
        features = numba.config.CPU_FEATURES.split(",")
        return "+avx2" in features and not any(name.startswith("-avx2") for name in features)
    try:
        return bool(numba.config.ENABLE_AVX and binding.get_host_cpu_features().get("avx2"))
    except RuntimeError:
        return False


def _shuffled(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, places: list[int]
) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(places))(places))


def _joined(builder: ir.IRBuilder, vectors: list[ir.Value]) -> ir.Value:
    """A power of two of vectors, end to end."""
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    first, second = _joined(builder, vectors[:half]), _joined(builder, vectors[half:])
    return _shuffled(builder, first, second, list(range(2 * first.type.count)))


def _looked_up(builder: ir.IRBuilder, sums: ir.Value, indices: ir.Value) -> ir.Value:
    """For each index, the one of four sums that its two lowest bits name."""
    if _has_avx2():
        floats = ir.VectorType(ir.FloatType(), 8)  # They are only moved, bit for bit.
        name, table = "llvm.x86.avx.vpermilvar.ps.256", builder.bitcast(sums, floats)
        return builder.bitcast(call(builder, name, floats, table, indices), _EIGHT)
    low, high = (
        builder.icmp_unsigned("!=", builder.and_(indices, _EIGHT([bit] * 8)), _EIGHT(None))
        for bit in (1, 2)
    )
    each = [_shuffled(builder, sums, sums, [place] * 8) for place in range(4)]
    return builder.select(
        high, builder.select(low, each[3], each[2]), builder.select(low, each[1], each[0])
    )


@lowers(zero_narrow, lambda: _NARROW_TYPE)
def _zero_narrow(builder: ir.IRBuilder) -> ir.Value:
    return ir.VectorType(_I32, LANES)(None)


@lowers(
    add_pair,
    lambda lanes, mask, amount, other_mask, other_amount: lanes,
    *(LanesType, types.uint64, types.Integer, types.uint64, types.Integer),
)
def _add_pair(builder: ir.IRBuilder, lanes: ir.Value, *pair: ir.Value) -> ir.Value:
    def bits(mask: ir.Value) -> ir.Value:
        """In place e, the k-th group of four bits is the mask's bit for that place in vector k."""
        halves = builder.bitcast(repeated(builder, mask, 4), _EIGHT)
        shifted = builder.lshr(halves, _EIGHT([0, 0, 1, 1, 2, 2, 3, 3]))
        return builder.and_(shifted, _EIGHT([0x11111111] * 8))

    def signed(amount: ir.Value, signs: list[int]) -> ir.Value:
        return builder.mul(repeated(builder, builder.trunc(amount, _I32), 8), _EIGHT(signs * 2))

    indices = builder.or_(bits(pair[0]), builder.shl(bits(pair[2]), _EIGHT([1] * 8)))
    sums = builder.add(signed(pair[1], [-1, 1, -1, 1]), signed(pair[3], [-1, -1, 1, 1]))
    vectors = [
        _looked_up(builder, sums, builder.lshr(indices, _EIGHT([4 * vector] * 8)))
        for vector in range(8)
    ]
    return builder.add(lanes, _joined(builder, vectors))


@lowers(widened, lambda lanes, factor: LANES_TYPE, LanesType, types.int64)
def _widened(builder: ir.IRBuilder, lanes: ir.Value, factor: ir.Value) -> ir.Value:
    pairs = builder.bitcast(lanes, ir.VectorType(_I64, LANES // 2))
    half = pairs.type([32] * (LANES // 2))
    even, odd = builder.ashr(builder.shl(pairs, half), half), builder.ashr(pairs, half)
    factors = repeated(builder, builder.sext(builder.trunc(factor, _I32), _I64), LANES // 2)
    return _joined(builder, [builder.mul(even, factors), builder.mul(odd, factors)])
