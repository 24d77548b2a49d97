"""What is promised against what is measured, as eps, `failure` and size vary.

A row is a curve: its name, what to print of it, and its points.
"""

from functools import partial

import numpy as np

from beam_lp import (
    DistinctSketch,
    DuplicateFinder,
    EntropySketch,
    FastMomentSketch,
    HeavyHitterSketch,
    L0Sampler,
    LpSampler,
    PerfectLpSampler,
    PrecisionSampler,
    SparseRecovery,
    StableSketch,
)
from benchmarks.text import changed_words, english
from tests.helpers import vectors

SEEDS = range(400)
FAILURES = (0.5, 0.3, 0.1, 0.05, 0.02)

# By name: the sketch and its text. Those that touch every counter get a short one.
ESTIMATORS = {
    "FastMomentSketch, p = 0.5": (partial(FastMomentSketch, 0.5), partial(changed_words, 100_000)),
    "FastMomentSketch, p = 1": (partial(FastMomentSketch, 1), partial(changed_words, 100_000)),
    "FastMomentSketch, p = 2": (partial(FastMomentSketch, 2), partial(changed_words, 100_000)),
    "StableSketch, p = 1": (partial(StableSketch, 1), partial(changed_words, 1500)),
    "DistinctSketch": (DistinctSketch, partial(changed_words, 100_000)),
    "EntropySketch": (EntropySketch, partial(english, 1000)),
}


def _estimates(name, **options):
    """The truth, the estimates, and the bytes of one sketch."""
    make, text = ESTIMATORS[name]
    vector, sketch = text(), make(**options)
    truth = vector.entropy() if make is EntropySketch else vector.norm(getattr(sketch, "p", 0))
    results = [vector.sketched(make(**options, seed=seed)).result() for seed in SEEDS]
    return truth, results, len(vector.sketched(sketch).to_bytes())


def error_row(name):
    points = []
    for eps in (0.2, 0.1, 0.05, 0.025):
        bits = name == "EntropySketch"
        truth, results, size = _estimates(name, eps=eps * (1 + bits))
        errors = [abs(result.value - truth) / (1 if bits else truth) for result in results]
        points.append((size, np.quantile(errors, 0.95), eps * (1 + bits)))
    printed = [f"{error:.3f} of {eps:g} in {size / 1e3:,.0f} kB" for size, error, eps in points]
    return [name, *printed, points]


def value_row(p):
    """The error of a drawn key's value, from half the default width to four times it."""
    vector, points = changed_words(500_000), []
    truth = dict(zip(vector.names, vector.values.tolist(), strict=True))
    for factor in (0.5, 1, 2, 4):
        make = partial(LpSampler, p, 100, width=round(factor * LpSampler(p, 100).width))
        sketches = (vector.sketched(make(seed=seed)) for seed in range(40))
        items = [item for sketch in sketches for item in sketch.result().items]
        error = np.quantile([abs(item.value / truth[item.key] - 1) for item in items], 0.95)
        points.append((len(vector.sketched(make()).to_bytes()), error, None))
    printed = [f"{error:.3f} in {size / 1e3:,.0f} kB" for size, error, _ in points]
    return [f"LpSampler's values, p = {p}", *printed, points]


def size_row(case):
    """Error against size.

    Each cell is the error that 95% of 400 seeds stay under, the eps asked for, and the stored size.
    Errors are relative, except for entropy's, which is in bits. The streams are text, and are short
    for the two sketches that touch every counter. The sampler has 40 seeds, at half its default
    width up to four times it.
    """
    return error_row(case) if case in ESTIMATORS else value_row(case)


def _curve(name, xs, misses, trials):
    shares = [f"{count / trials:.1%}" for count in misses]
    return [name, *shares, list(zip(xs, misses, [trials] * len(xs), strict=True))]


def coverage_row(name):
    """Intervals that miss the truth.

    Each column is a `failure` that was asked for, and each cell the share of 400 seeds that missed,
    at eps = 0.1.
    """
    misses = []
    for failure in FAILURES:
        truth, results, _ = _estimates(name, eps=0.1, failure=failure)
        misses.append(sum(not result.lower <= truth <= result.upper for result in results))
    return _curve(name, FAILURES, misses, len(SEEDS))


def _failed(make, vector):
    return sum(vector.sketched(make(seed=seed)).result().status == "failed" for seed in SEEDS)


def _wrong_lists(failure):
    counts = vectors.heavy_outcomes(
        partial(HeavyHitterSketch, 1, 0.01, failure), english(5000), SEEDS
    )
    return counts["failed"] + counts["wrong"]


def _half_twice():
    """Far more ids are absent than the IBLT holds, so it takes the sampler to find one."""
    return vectors.Vector(np.arange(2001) % 1000, None, None, None)


# By name: how many seeds fail, or give a wrong list, at a promised chance.
MISSES = {
    "PerfectLpSampler, k = 1": lambda failure: _failed(
        partial(PerfectLpSampler, 1, failure=failure), changed_words(1500)
    ),
    "PrecisionSampler, k = 1": lambda failure: _failed(
        partial(PrecisionSampler, 1, failure=failure), changed_words(1500)
    ),
    "L0Sampler, k = 100": lambda failure: _failed(
        partial(L0Sampler, 100, failure), changed_words(100_000)
    ),
    "HeavyHitterSketch, phi = 0.01": _wrong_lists,
    "DuplicateFinder": lambda failure: _failed(
        partial(DuplicateFinder, 2000, failure=failure), _half_twice()
    ),
}


def failure_row(name):
    """Results that fail.

    Each column is a `failure` that was asked for. Each cell is the share of 400 seeds that failed,
    or for heavy hitters gave a wrong list.
    """
    return _curve(name, FAILURES, [MISSES[name](failure) for failure in FAILURES], len(SEEDS))


LOADS = (0.8, 1, 1.1, 1.2, 1.3, 1.5, 2, 3)


def load_row(name):
    """Failures under overload.

    These sketches take no `failure`. Each column is a multiple of the keys that they were sized
    for, and each cell the share of 400 seeds that failed.
    """
    misses = []
    for load in LOADS:
        if name == "SparseRecovery, capacity 10,000":
            misses.append(_failed(partial(SparseRecovery, 10_000), english(round(10_000 * load))))
        else:
            make = partial(LpSampler, 1, round(100 * load), width=LpSampler(1, 100).width)
            misses.append(_failed(make, changed_words(100_000)))
    return _curve(name, LOADS, misses, len(SEEDS))


PROMISED = [f"{failure:.0%}" for failure in FAILURES]
STUDIES = {
    "errors": (
        size_row,
        ["sketch", "smallest", "2nd", "3rd", "largest"],
        [(case,) for case in (*ESTIMATORS, 1, 1.5)],
    ),
    "coverage": (coverage_row, ["sketch", *PROMISED], [(name,) for name in ESTIMATORS]),
    "failures": (failure_row, ["sketch", *PROMISED], [(name,) for name in MISSES]),
    "overload": (
        load_row,
        ["sketch", *[f"{load:g}" for load in LOADS]],
        [("SparseRecovery, capacity 10,000",), ("LpSampler, the width for k = 100",)],
    ),
}
