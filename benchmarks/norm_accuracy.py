"""How often the estimators and the heavy hitters miss their guarantees, over 400 seeds."""

from collections import Counter
from functools import partial

import numpy as np

from beam_lp import DistinctSketch, EntropySketch, FastMomentSketch, HeavyHitterSketch, StableSketch
from benchmarks.text import english
from tests.helpers import vectors
from tests.helpers.vectors import HEAVY_STREAMS, POWERS, heavy_outcomes, misses

SEEDS = range(400)
DENSE_WORK = 6_000_000  # Keys times counters, for one seed of a sketch that touches them all.
STREAMS = ["one key", "50 equal", "1/eps^2 equal", "many equal", "Zipf", "text", "cancelling"]


def streams(eps, most_keys, signs=(-1, 1)):
    some = min(most_keys, 100_000)
    return [
        *map(vectors.equal, (1, 50, round(eps**-2), most_keys)),
        vectors.zipf(some),
        english(most_keys),
        vectors.cancelling(some // 2, signs),
    ]


def cell(make, vector):
    sketch = make()
    if isinstance(sketch, EntropySketch):
        truth, allowed = vector.entropy(), sketch.eps
    else:
        truth = vector.norm(getattr(sketch, "p", 0))
        allowed = sketch.eps * truth
    return "{} / {}".format(*misses(make, vector, truth, allowed, SEEDS))


def norm_row(name, make):
    """Norms, counts and entropy.

    Each cell is two counts, of 400 seeds: estimates beyond eps / intervals that miss the truth. A
    `failure` of 0.05 allows 20 on average. `many` is the number of keys in `many equal`, and the
    most in the last three streams, which are also limited to 100,000 keys for Zipf and 50,000 for
    cancelling. `cancelling` is two streams that differ by a billionth. `FastMomentSketch` reads one
    key from its write buffer, and a test shows that its table gives the same.
    """
    sketch = make()
    dense = isinstance(sketch, StableSketch | EntropySketch)
    most_keys = DENSE_WORK // sketch.width if dense else 1_000_000
    signs = [1] if isinstance(sketch, EntropySketch) else [-1, 1]
    cells = [cell(make, vector) for vector in streams(sketch.eps, most_keys, signs)]
    return [name, getattr(sketch, "p", ""), sketch.eps, f"{most_keys:,}", *cells]


def million_row(name, make):
    """The dense sketches on many keys.

    Each has an eps that it can afford there. Each cell is two counts, of 400 seeds: estimates
    beyond eps / intervals that miss the truth. A `failure` of 0.05 allows 20 on average.
    """
    return [name, getattr(make(), "p", ""), make().eps, cell(make, vectors.equal(1_000_000))]


def threshold_row(p, eps, failure):
    """FastMomentSketch where it is weakest.

    Its worst stream is about B equal keys, at the heavy threshold. At p = 2, B stands for 1 / eps
    here. Each cell is two counts, of 400 seeds: estimates beyond eps / intervals that miss the
    truth. A `failure` of 0.05 allows 20 on average.
    """
    make = partial(FastMomentSketch, p, eps, failure)
    heavy = make().width // 12 if p < 2 else round(1 / eps)
    streams = [vectors.equal(round(share * heavy)) for share in (0.5, 1, 1.1, 1.5, 3)]
    streams.append(vectors.of_masses([1.3] * round(heavy / 2.6) + [0.85] * round(heavy / 1.7), p))
    return [p, eps, failure, *[cell(make, vector) for vector in streams]]


def estimator_row(estimator):
    """The estimators of StableSketch.

    The stream has ten keys, and eps is 0.05. Each cell is two counts, of 400 seeds: estimates
    beyond eps / intervals that miss the truth. A `failure` of 0.05 allows 20 on average.
    """
    makes = [partial(StableSketch, p, 0.05, estimator=estimator) for p in POWERS]
    return [estimator, *[cell(make, vectors.zipf(10)) for make in makes]]


def heavy_row(p, phi):
    """Heavy hitters.

    Each cell is two counts, of 400 seeds: wrong lists / results that failed. The guarantee allows
    20 in all. `borderline` has string keys just over phi and just under half of it, among enough
    equal keys to stop the peeling. The text here is Python's reference manual.
    """
    make = partial(HeavyHitterSketch, p, phi)
    streams = [stream(p, phi, make().width) for stream in HEAVY_STREAMS.values()]
    tallies = [heavy_outcomes(make, vector, SEEDS) for vector in [*streams, vectors.cancelling(40)]]
    total = sum(tallies, Counter())
    cells = [f"{counts['wrong']} / {counts['failed']}" for counts in tallies]
    return [p, phi, *cells, f"{total['covered'] / total['items']:.1%}", total["invented"]]


def negative_row(share, eps):
    """Entropy of negative values.

    The stream has 10,000 keys of 1, and keys of -1 that add to a share of them. The counts are of
    400 seeds, and the error is measured against the entropy of the absolute values.
    """
    vector = vectors.of_values([1] * 10_000 + [-1] * round(10_000 * share))
    results = [vector.sketched(EntropySketch(eps, seed=seed)).result() for seed in SEEDS]
    truth = np.log2(len(vector.values))
    errors = [abs(result.value - truth) for result in results if result.confidence]
    largest = f"{max(errors):.2f}" if errors else ""
    return [eps, f"{share:.1%}", len(SEEDS) - len(errors), sum(e > eps for e in errors), largest]


NORMS = [
    *[("FastMomentSketch", partial(FastMomentSketch, p, 0.2 if p < 0.5 else 0.05)) for p in POWERS],
    *[("StableSketch", partial(StableSketch, p, 0.4 if p < 0.5 else 0.1)) for p in POWERS],
    ("DistinctSketch", partial(DistinctSketch, 0.05)),
    ("EntropySketch", partial(EntropySketch, 0.2)),
]

STUDIES = {
    "norms": (norm_row, ["sketch", "p", "eps", "many", *STREAMS], NORMS),
    "million": (
        million_row,
        ["sketch", "p", "eps", "a million equal keys"],
        [
            ("StableSketch", partial(StableSketch, 0.5, 0.7)),
            ("StableSketch", partial(StableSketch, 1, 0.4)),
            ("StableSketch", partial(StableSketch, 1.9, 0.25)),
            ("EntropySketch", partial(EntropySketch, 0.7)),
        ],
    ),
    "estimators": (
        estimator_row,
        ["estimator", *[f"p = {p}" for p in POWERS]],
        [("likelihood",), ("geometric",), ("median",)],
    ),
    "threshold": (
        threshold_row,
        ["p", "eps", "failure", "B / 2", "B", "1.1 B", "1.5 B", "3 B", "half over, half under"],
        [
            *[(p, 0.2 if p < 0.5 else 0.05, 0.05) for p in POWERS],
            (1, 0.01, 0.05),
            (1, 0.05, 0.001),
        ],
    ),
    "heavy": (
        heavy_row,
        ["p", "phi", *HEAVY_STREAMS, "cancelling", "within `error`", "invented"],
        [(p, 0.01) for p in POWERS] + [(1, 0.25), (2, 0.25)],
    ),
    "negative": (
        negative_row,
        ["eps", "negative share", "no answer", "answer beyond eps", "largest error, in bits"],
        [(share, 0.2) for share in (0, 0.001, 0.003, 0.01, 0.03, 0.1)] + [(0.1, 0.5)],
    ),
}
