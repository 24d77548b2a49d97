"""CountSketch: the value of any key, the L2 norm, and inner products."""

import functools
import math
import operator
import statistics
from typing import Self

import numpy as np

from beam_lp.core.deltas import from_units
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter, check_alike, whole
from beam_lp.core.results import Estimate
from beam_lp.core.updates import Batch
from beam_lp.kernels import count_sketch
from beam_lp.kernels.counters import to_ints
from beam_lp.kernels.intrinsics import LANES
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables.counters import Shape, Table, count_sketch_block

_CONFIDENCE = 0.95
_MAX_DEPTH = 255


class CountSketch(LinearSketch[Estimate]):
    """Estimates any key's net value, the L2 norm, and the inner product of two streams.

    In each of `depth` rows, a key's estimate is unbiased with a standard deviation of at most
    L2 / sqrt(width); the answer is the median of the rows. An update touches `depth` counters of
    16 bytes. Charikar, Chen and Farach-Colton (2002); the norm is that of Alon, Matias and Szegedy
    (1996).

    >>> sketch = CountSketch(width=1024, depth=5)
    >>> sketch.update_many(["a", "b", "a"], [5, -4, -2])
    >>> sketch.estimate("a"), sketch.result().value
    (3, 5.0)
    """

    __slots__ = ()
    _stored_name = "CountSketch"
    _result_type = Estimate
    _smaller = "a lower `width` or `depth`"
    _least_repeats = 0.9

    width = Parameter[int]()
    depth = Parameter[int]()

    def __init__(self, width: int, depth: int, *, seed: int = 0, decimals: int = 6) -> None:
        width, depth = whole("width", width, 1, 2**31), whole("depth", depth, 1, _MAX_DEPTH)
        shape = Shape(count_sketch_block(width * depth))
        super().__init__(shape, seed, decimals, width=width, depth=depth)

    def _add(self, table: Table, batch: Batch) -> None:
        seed, width, depth = self.seed, self.width, self.depth
        fingerprints = batch.keys.fingerprints(seed)
        count_sketch.add_to_rows(
            table.cells(0), fingerprints, batch.units, np.uint64(seed), width, depth
        )

    def estimate(self, key: Key) -> int | float:
        """The net value of one key."""
        fingerprint = encode_keys([key]).fingerprints(self.seed)[0]
        counters, signs = count_sketch.locate(
            fingerprint, np.uint64(self.seed), self.width, self.depth
        )
        with self._buffer.reading() as table:
            values = to_ints(table.cells(0)[counters // LANES, :, counters % LANES])
        return _median(list(map(operator.mul, values, signs.tolist())), self.decimals)

    def inner(self, other: Self) -> int | float:
        """The sum over keys of this stream's value times the other's.

        A row's standard deviation is at most sqrt(2 / width) times the product of the L2 norms.
        """
        check_alike(self, other)
        rows = self._rows()
        pairs = zip(rows, rows if other is self else other._rows(), strict=True)
        return _median([sum(map(operator.mul, *pair)) for pair in pairs], 2 * self.decimals)

    def result(self) -> Estimate:
        """The L2 norm. The upper bound is infinite if the table is too narrow to give one."""
        square = self.inner(self)
        # Chebyshev: a row's square is off by this share with at most the row's failure chance.
        share = math.sqrt(2 / (self.width * _row_failure(self.depth)))
        upper = math.sqrt(square / (1 - share)) if share < 1 else math.inf
        return Estimate(math.sqrt(square), math.sqrt(square / (1 + share)), upper, _CONFIDENCE)

    def _rows(self) -> list[list[int]]:
        with self._buffer.reading() as table:
            counters = to_ints(table.cells(0).transpose(0, 2, 1).reshape(-1, 2))
        return [counters[row * self.width : (row + 1) * self.width] for row in range(self.depth)]


def _median(units: list[int], decimals: int) -> int | float:
    twice = statistics.median_low(units) + statistics.median_high(units)
    return from_units(5 * twice, decimals + 1)


@functools.cache
def _row_failure(depth: int) -> float:
    """How often a row may fail, if half of them must fail no more often than 1 - _CONFIDENCE."""
    from scipy.special import betaincinv  # Slow to import, and needed only here.

    half = (depth + 1) // 2
    return float(betaincinv(half, depth - half + 1, 1 - _CONFIDENCE))
