"""Blocks of stable counters as sketches use them: all for every key, or a bucket of them."""

import functools
import math
from fractions import Fraction

import numpy as np

from beam_lp.kernels import stable
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.counters import to_floats
from beam_lp.kernels.intrinsics import LANES
from beam_lp.tables.counters import Block
from beam_lp.tables.stable_distribution import absolute_moment, estimator_of

BUCKET_SIZE = 16  # More counters would cost time, and fewer would need more buckets and heavy keys.
_MOST_UNITS = 2**62  # Of one update.


@functools.lru_cache(maxsize=64)
def point_of(p: float) -> int:
    """A variate's bits after the point. Under one variate in 1,000 is then rounded by 1% or more.

    At small p, where more are, an error in a variate counts only by its p-th power.
    """
    return 16 if p == stable.SKEWED else max(16, math.ceil(4 / Fraction(p)))


def stable_block(counters: int, p: float, keys: float = 1e7) -> Block:
    """The size of so many counters, of which each usually sums so many keys."""
    index = Fraction(p or 1)
    # Room for 2^48 keys of 63 bits. A few counters may wrap sooner, and no estimator minds.
    words = math.ceil((point_of(p) + 64 + 48 / index) / 64)
    # Values take 32 bits, and a cell is as wide as the largest of its 64 counters.
    typical_bits = point_of(p) + 32 + math.log2(LANES * keys) / index
    return Block.of(counters, words, math.ceil(typical_bits / 8))


def add_to_all(cells: Words, fingerprints: Words, units: Ints, seed: int, p: float) -> None:
    """Adds each update to every counter."""
    groups, size = np.zeros(len(units), np.int64), len(cells) * LANES
    stable.add_stable(cells, fingerprints, units, groups, size, np.uint64(seed), p, point_of(p))


def add_to_buckets(
    cells: Words, fingerprints: Words, units: Ints, buckets: Ints, seed: int, p: float
) -> None:
    """Adds each update to the counters of its bucket."""
    stable.add_stable(
        cells, fingerprints, units, buckets, BUCKET_SIZE, np.uint64(seed), p, point_of(p)
    )


def read(cells: Words, p: float) -> Floats:
    """Each counter in units, as if its variates had not been scaled."""
    return to_floats(cells) * 2.0 ** -point_of(p)


def log_moment(cells: Words, p: float, estimator: str = "likelihood") -> float | None:
    """ln of the sum of |units|^p, from counters that sum every key. None if all are zero."""
    counters = read(cells, p)
    counters = counters[counters != 0]  # Beside others, a zero is an accident of rounding.
    if not len(counters):
        return None
    return estimator_of(estimator, p).locate(p * np.log(np.abs(counters)))


def moment_without(cells: Words, fingerprint: int, units: int, seed: int, p: float) -> float:
    """An unbiased estimate of the sum of |units|^p over all keys but one: Li's geometric mean."""
    whole, rest = divmod(-units, _MOST_UNITS)
    parts = [rest] + [_MOST_UNITS if whole > 0 else -_MOST_UNITS] * abs(whole)
    others = cells.copy()
    prints = np.full(len(parts), fingerprint, np.uint64)
    add_to_all(others, prints, np.array(parts, np.int64), seed, p)
    sizes = np.abs(read(others, p))
    sizes = sizes[sizes > 0]
    if len(sizes) < 3:  # A key moves nearly every counter, and the bias is undefined for so few.
        return 0.0
    log_bias = len(sizes) * math.log(absolute_moment(p, p / len(sizes)))
    return math.exp(p * float(np.log(sizes).mean()) - log_bias)


def bucket_masses(cells: Words, p: float) -> Floats:
    """For each bucket, an unbiased estimate of its keys' sum of |units|^p: Li's geometric mean.

    A counter that is zero beside others that are not is an accident of rounding, and is left out.
    """
    sizes = np.abs(read(cells, p)).reshape(-1, BUCKET_SIZE)
    counts = np.count_nonzero(sizes, axis=1)
    logs = np.log(sizes, out=sizes, where=sizes > 0).sum(axis=1) / np.maximum(counts, 1)
    return np.exp(p * logs) * (counts > 0) / absolute_moment(p, p / BUCKET_SIZE) ** BUCKET_SIZE


def bucket_variance(p: float) -> float:
    """The variance of one of `bucket_masses`, over its mean squared."""
    order = p / BUCKET_SIZE
    return (absolute_moment(p, 2 * order) / absolute_moment(p, order) ** 2) ** BUCKET_SIZE - 1


def light_mass(masses: Floats, heavy_buckets: Ints) -> float:
    """The sum of |units|^p over all but some heavy keys, from the buckets that hold none of those.

    This is the LightEstimator of Kane, Nelson, Porat and Woodruff (2011).
    """
    clean = np.delete(masses, heavy_buckets)
    return float(clean.sum()) * len(masses) / max(len(clean), 1)
