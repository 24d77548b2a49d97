"""Poisson arrivals at the rate f^p for p < 1, from a p-stable subordinator. No update needs f.

Hashing gives each key a Poisson process of *points* (t, u) of unit density in the quadrant. A point
stands for a jump of size x = u^(-1/p) in the subordinator. An update of weight w *marks* each point
with probability 1 - exp(-w x), by fresh randomness. However the key's total f is split into
updates, a point ends up marked with probability 1 - exp(-f x). So the marked points arrive in t at
the rate Gamma(1 - p) f^p, and those are the key's arrivals.

The quadrant is cut along u into *strips*, and a strip along t into *cells* of area 1. In the strips
where a mark is likely, an update looks at every point before the horizon. In the others it
*probes*: it draws a cell and a rank first, and only then asks the hash if that point is there.
"""

import math

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.elementary import bits_of, uniform
from beam_lp.kernels.hashing import GOLDEN, mix

# These three are part of the byte format.
_WIDENING = 4.0  # Strip 0 ends at u = 1, and each other ends this much further out than the last.
_MAX_STRIPS = 256
_MAX_POINTS = 20  # A cell has more points than this with probability 8e-21.

# Beyond this many cells, a point is marked twice too seldom for a float to show it.
_MAX_CELLS = 2.0**52


def strips(p: float, horizon: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Each strip's start, width and largest jump; and the rate of probes from each strip on.

    The last rate is that of all later strips. Their points are made up afresh.
    """
    ends = _WIDENING ** np.arange(_MAX_STRIPS)
    ends = ends[: max(1, np.count_nonzero(horizon * ends <= _MAX_CELLS))]
    starts = np.append(0.0, ends[:-1])
    largest = np.append(np.inf, starts[1:] ** (-1 / p))
    probes = np.ceil(horizon * (ends - starts)) * _MAX_POINTS * largest
    beyond = horizon * ends[-1] ** ((p - 1) / p) * p / (1 - p)
    return starts, ends - starts, largest, np.cumsum(np.append(probes, beyond)[::-1])[::-1].copy()


@helper
def _point(fingerprint: Word, strip: Int, cell: Int, rank: Int) -> Word:
    """A point's random word, which gives both its gap after the previous point and its u."""
    of_cell = mix(fingerprint + np.uint64(cell * _MAX_STRIPS + strip + 1) * GOLDEN)
    return mix(of_cell + np.uint64(rank + 1) * GOLDEN)


@helper
def _exponential(word: Word) -> float:
    return -math.log1p(-uniform(word))


@helper
def _jump(point: Word, start: float, width: float, p: float) -> float:
    return math.exp(min(-math.log(start + width * uniform(mix(point + GOLDEN))) / p, 500.0))


@helper
def _fresh(stream: Words) -> Word:
    stream[0] += GOLDEN
    return mix(stream[0])


@kernel
def mark_points(
    fingerprints: Words,
    weights: Floats,
    p: float,
    horizon: float,
    stream: Words,
    starts: Floats,
    widths: Floats,
    largest: Floats,
    probes: Floats,
) -> tuple[Ints, Floats, Floats, Words]:
    """The marks before the horizon: their keys, times, depths under the weight, and points.

    A point may be listed more than once. `stream` holds one fresh word, and the last four
    arguments are those of `strips`.
    """
    marks = [(0, 0.0, 0.0, np.uint64(0))][:0]
    for key in range(len(weights)):
        fingerprint, weight, likely = fingerprints[key], weights[key], 0
        while likely < len(starts) and weight * largest[likely] * _MAX_POINTS >= 1:
            strip, likely = likely, likely + 1
            reach = horizon * widths[strip]
            if uniform(_point(fingerprint, strip, 0, 0)) >= reach:  # Spares most keys a logarithm.
                continue
            for cell in range(math.ceil(reach)):
                offset = 0.0
                for rank in range(_MAX_POINTS):
                    point = _point(fingerprint, strip, cell, rank)
                    offset += _exponential(point)
                    if offset >= min(1.0, reach - cell):
                        break
                    jump = _jump(point, starts[strip], widths[strip], p)
                    wait = _exponential(_fresh(stream))
                    if wait < weight * jump:
                        marks.append((key, (cell + offset) / widths[strip], wait / jump, point))

        probe = _exponential(_fresh(stream)) / weight
        while probe < probes[likely]:
            strip = likely
            while strip < len(starts) and probe < probes[strip + 1]:
                strip += 1
            probe += _exponential(_fresh(stream)) / weight
            depth = weight * uniform(_fresh(stream))
            if strip == len(starts):
                marks.append((key, horizon * uniform(_fresh(stream)), depth, _fresh(stream)))
                continue
            reach = horizon * widths[strip]
            cell = int(uniform(_fresh(stream)) * math.ceil(reach))
            if uniform(_point(fingerprint, strip, cell, 0)) >= reach:
                continue
            offset = 0.0
            for rank in range(int(uniform(_fresh(stream)) * _MAX_POINTS) + 1):
                point = _point(fingerprint, strip, cell, rank)
                offset += _exponential(point)
                if offset >= min(1.0, reach - cell):
                    break
            else:
                jump = _jump(point, starts[strip], widths[strip], p)
                if uniform(_fresh(stream)) * largest[strip] < jump:
                    marks.append((key, (cell + offset) / widths[strip], depth, point))

    keys, points = np.empty(len(marks), np.int64), np.empty(len(marks), np.uint64)
    times, depths = np.empty(len(marks)), np.empty(len(marks))
    for mark in range(len(marks)):
        keys[mark], times[mark], depths[mark], points[mark] = marks[mark]
    return keys, times, depths, points


@helper
def _stable_parts(fingerprint: Word) -> tuple[float, float]:
    """The angle and the spread from which a key's one stable variate is made."""
    return uniform(mix(fingerprint + GOLDEN)), uniform(mix(fingerprint + GOLDEN + GOLDEN))


@helper
def _under_log2(value: float) -> float:
    """A float's bits, read as a number, are at most 0.09 under its logarithm, and never over."""
    return bits_of(value) * 2.0**-52 - 1023.0


@kernel
def first_arrival_per_key(
    fingerprints: Words, weights: Floats, p: float, horizon: float, stream: Word
) -> tuple[Ints, Floats]:
    """The keys that first arrive before the horizon, and when (Pettie and Wang 2025).

    Kanter's formula for the stable variate needs three sines. Most keys are ruled out by a lower
    bound on the time, which needs none, in a loop that is vectorised.
    """
    times, limit = np.empty(len(weights)), math.log2(horizon) + 1e-9
    for key in range(len(weights)):
        angle, spread = _stable_parts(fingerprints[key])
        least_wait = uniform(mix(stream + np.uint64(key) * GOLDEN)) / weights[key]
        times[key] = p * _under_log2(least_wait) + (1 - p) * _under_log2(spread)
        times[key] += _under_log2(2 * min(angle, 1 - angle))
    keys, count = np.empty(len(weights), np.int64), 0
    for key in range(len(weights)):
        if times[key] >= limit:
            continue
        time = (_exponential(mix(stream + np.uint64(key) * GOLDEN)) / weights[key]) ** p
        if p < 1:
            angle, spread = _stable_parts(fingerprints[key])
            time *= (-math.log1p(-spread) / math.sin((1 - p) * math.pi * angle)) ** (1 - p)
            time *= math.sin(math.pi * min(angle, 1 - angle)) / math.sin(p * math.pi * angle) ** p
        if time < horizon:
            keys[count], times[count] = key, time
            count += 1
    return keys[:count], times[:count]
