"""DistinctSketch: how many keys have a net value other than zero.

Level j takes one key in 2^j and spreads those over `width` counters. A key adds its delta times a
random factor, so that opposite values do not cancel. The count is the one that makes the pattern of
non-zero counters likeliest, and its relative deviation is about 0.65 / sqrt(width).

Beside the levels is an IBLT of fingerprints with at least 512 buckets. If it empties, the count is
exact. It does so for up to 300 keys in all but about one seed in 6,000, and for more when eps or
`failure` is very small.
"""

import functools
import math
from fractions import Fraction

import numpy as np

from beam_lp.core.parameters import Parameter, chance, tolerance
from beam_lp.core.results import Estimate
from beam_lp.core.updates import Batch
from beam_lp.kernels import subsampling
from beam_lp.kernels.bit_testing import adding
from beam_lp.kernels.compiler import Floats
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import iblt, sizing
from beam_lp.tables.bit_testing import KeyBits
from beam_lp.tables.counters import Block, Shape, Table
from beam_lp.tables.iblt import IbltKeys

# The share of the keys that each level takes.
_SHARES = 0.5 ** np.minimum(np.arange(1, subsampling.LEVELS + 1), subsampling.LEVELS - 1)
_MANY = 1e6  # Keys for each column. The error is largest with many, and then hardly varies.
_FEW = 32  # So many keys are counted in the buffer: a table would fail once in 500,000 seeds.


@functools.lru_cache(maxsize=256)
def _exact_width(width: int, failure: float) -> int:
    """Buckets in a row of the IBLT. It counts exactly until an error of 1 is within eps.

    The last term keeps it rare enough that both it and the levels lose a key to a collision.
    """
    rare = math.isqrt(math.isqrt(math.ceil(width / (100 * Fraction(failure)))))
    return max(128, 2 * math.isqrt(width), rare)


def _hit_scores(load: float) -> tuple[Floats, Floats]:
    """By level: the slope of ln(likelihood) in ln(load), for an empty counter and a hit one."""
    means = load * _SHARES
    return -means, means * np.exp(-means) / -np.expm1(-means)


def _scores(excess: float) -> tuple[Floats, Floats]:
    """One column's score, if the number of its keys is Poisson. A fixed number varies less."""
    chances = np.exp(-_MANY * _SHARES), -np.expm1(-_MANY * _SHARES)
    return np.column_stack(_hit_scores(_MANY * math.exp(excess))), np.column_stack(chances)


_SIZING = sizing.Sizing(_scores)


class DistinctSketch(LinearSketch[Estimate]):
    """Counts the keys whose net value is not zero, within a factor of 1 +- eps.

    Of `a - b`, that is the number of keys on which two streams differ. The chance of a larger error
    is at most `failure`. Up to about 300 keys the count is exact, however many have cancelled, and
    `lower` equals `upper`. An update touches 17 counters; size grows as 1 / eps^2 and with the
    logarithm of the count. The subsampling levels are those of Kane, Nelson and Woodruff (2010),
    read by maximum likelihood.

    Args:
        eps: The relative error allowed.
        failure: The chance of a larger error.
        width: The counters in a level, a multiple of 64, in place of what eps needs.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> before, after = DistinctSketch(), DistinctSketch()
    >>> before.update_many(range(100_000))
    >>> after.update_many(range(3, 100_004))
    >>> (after - before).result().value
    7
    """

    __slots__ = ()
    _stored_name = "DistinctSketch"
    _result_type = Estimate
    _smaller = "a larger `eps` or `failure`"

    eps = Parameter[float]()
    failure = Parameter[float]()
    width = Parameter[int]()

    def __init__(
        self,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        eps, failure = tolerance(eps), chance(failure)
        width = _SIZING.width(eps, failure, width)
        shape = Shape(
            Block.of(
                subsampling.LEVELS * width, words=2, typical_bytes=3
            ),  # Most levels stay empty.
            iblt.block(_exact_width(width, failure), max_key_bytes=0),
        )
        super().__init__(shape, seed, decimals, eps=eps, failure=failure, width=width)

    def _add(self, table: Table, batch: Batch) -> None:
        seed, width = self.seed, self.width
        keys = KeyBits.nameless(batch.keys.fingerprints(seed), adding.LITERAL)
        subsampling.add_to_levels(
            table.cells(0), keys.fingerprints, batch.units, np.uint64(seed), width
        )
        exact_width = _exact_width(width, self.failure)
        iblt.add(table, 1, keys, batch.units, seed, exact_width)

    def result(self) -> Estimate:
        """The count, as a whole number."""
        if (values := self._buffer.buffered_values(_FEW)) is not None:
            return self._exactly(len(values))
        width = self.width
        with self._buffer.reading() as table:
            found = IbltKeys([table.blocks[1]], self.seed, _exact_width(width, self.failure))
            if not found.hidden:
                return self._exactly(len(found.units))
            hits = table.cells(0).any(axis=1).reshape(subsampling.LEVELS, width).sum(axis=1)

        def score(log_load: float) -> float:
            empty, hit = _hit_scores(math.exp(log_load))
            return float(empty @ (width - hits) + hit @ hits)

        # Only counters that no stream made can leave the root outside.
        low, high = math.log(0.5 / width), math.log(2) * (subsampling.LEVELS + 4)
        log_load = low if score(low) <= 0 else high if score(high) >= 0 else None
        count = width * math.exp(sizing.root(score, low, high) if log_load is None else log_load)
        lower, upper = sizing.relative_bounds(count, _SIZING.eps(width, self.failure))
        upper = upper if math.isinf(upper) else math.ceil(upper)
        return Estimate(round(count), math.floor(lower), upper, 1 - self.failure)

    def _exactly(self, count: int) -> Estimate:
        return Estimate(count, count, count, 1 - self.failure)
