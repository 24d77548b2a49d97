"""Norm tracking: stable counters' median size after each update (Błasiok, Ding and Nelson 2017)."""

import math

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.hashing import GOLDEN, RANK_SALT, mix, salt
from beam_lp.kernels.stable import CHUNK, make_variates, new_chunk

# If deletions shrink a counter to this share of its peak, its float has too few digits left.
_COLLAPSE = 2.0**-24


@helper
def _count_below(counters: Floats, size: float) -> Int:
    count = 0
    for counter in range(len(counters)):
        count += abs(counters[counter]) < size
    return count


@helper
def _gather(counters: Floats, low: float, high: float, out: Floats) -> Int:
    """Copies the sizes from `low` up to `high`. Few blocks have any, so each is tested first."""
    count = 0
    for first in range(0, len(counters), 32):
        hits = 0
        for lane in range(32):
            size = abs(counters[np.uint64(first + lane)])
            hits += (size >= low) & (size < high)
        for lane in range(32 if hits else 0):
            out[count] = size = abs(counters[np.uint64(first + lane)])
            count += (size >= low) & (size < high)
    return count


@helper
def _has_collapsed(counters: Floats, peaks: Floats, median: float) -> bool:
    """Whether a counter has lost precision that could move the median. Also updates the peaks."""
    count = 0
    for counter in range(len(counters)):
        size = abs(counters[counter])
        peaks[counter] = peak = size if size > peaks[counter] else peaks[counter]
        count += (size < peak * _COLLAPSE) & (median < peak * _COLLAPSE)
    return count > 0


@kernel
def track_medians(
    counters: Floats,
    fingerprints: Words,
    deltas: Ints,
    seed: Word,
    p: float,
    point: int,
    max_shift: int,
    medians: Floats,
) -> int:
    """Adds updates to a float copy of stable counters, and writes the median size after each.

    Returns how many medians it wrote. It stops early when the next one needs exact counters.
    """
    chunk, near = new_chunk(), np.empty(len(counters) + 1)
    half, rank_salt = len(counters) // 2, salt(seed, RANK_SALT)
    peaks = np.abs(counters)
    median = np.median(peaks)
    for update in range(len(deltas)):
        stream, delta = mix(fingerprints[update] ^ rank_salt), np.float64(deltas[update])
        for first in range(0, len(counters), CHUNK):
            part = counters[first : first + CHUNK]
            for lane in range(len(part)):
                chunk.states[lane] = mix(stream + np.uint64(first + lane) * GOLDEN)
            make_variates(chunk, len(part), p, point, max_shift)
            for lane in range(len(part)):
                power = np.int64((chunk.shifts[lane] + 1023) << 52)
                part[lane] += np.float64(chunk.mantissas[lane]) * power.view(np.float64) * delta

        # The median seldom moves far, so only the counters near the last one are sorted.
        reach = 16 / (p * len(counters))
        while True:
            low, high = 0.0, math.inf
            if reach < 4 and median > 0:
                low, high = median * math.exp(-reach), median * math.exp(reach)
            rank, count = half - _count_below(counters, low), _gather(counters, low, high, near)
            if 0 < rank < count:
                break
            reach *= 6
        middle = np.partition(near[:count], rank)
        median = math.sqrt(middle[:rank].max()) * math.sqrt(middle[rank])
        if _has_collapsed(counters, peaks, median):
            return update
        medians[update] = median
    return len(deltas)
