"""The papers' samplers and the two-pass sampler against exact arithmetic."""

import math
from collections import Counter
from functools import partial
from unittest import mock

import numpy as np

from beam_lp import L0Sampler, LpSampler, PerfectLpSampler, PrecisionSampler
from beam_lp.core.key_columns import encode_keys
from beam_lp.kernels import arrivals
from beam_lp.kernels.count_sketch import locate
from beam_lp.kernels.variates import weight_exponent, weights_of
from beam_lp.sketches.two_pass.first_pass import SamplePass
from beam_lp.tables import stable_counters
from beam_lp.tables.recovered_keys import ExactKeys
from beam_lp.testing import bias_pvalue
from benchmarks.sampler_accuracy import earliest
from tests.helpers import calibration, vectors
from tests.helpers.draws import DRAW_STREAMS, TwoPasses, draws_of, heavy_share, pvalue_of
from tests.helpers.streams import make_stream

DRAWS = 200_000


def distribution_row(make, p, stream, count, arrivals_made=arrivals.MAX_ARRIVALS):
    vector = DRAW_STREAMS[stream](p)
    with mock.patch.object(arrivals, "MAX_ARRIVALS", arrivals_made):
        samples = draws_of(partial(make, p), vector, count)
    items = [item for sample in samples for item in sample.items]
    invented = sum(item.key not in vector.names for item in items)
    worst = max(abs(item.value / vector.values[item.key] - 1) for item in items)
    return [
        p,
        stream,
        f"{len(items):,}",
        f"{abs(vector.values[0]) ** p / vector.norm(p) ** p:.4f}",
        f"{heavy_share(samples).statistic:.4f}",
        f"{pvalue_of(samples, vector, p):.2g}",
        f"{worst:.1%}",
        f"{sum(sample.status == 'failed' for sample in samples)} of {len(samples):,}",
        invented,
    ]


def perfect_row(p, stream, duplication):
    """The bias of PerfectLpSampler.

    Samples have k = 100, and come from 200 keys: one with `half` the mass, or `zipf` with
    alternating signs. The p-value joins `bias_pvalue` with a binomial test of the largest key's
    share. A bias would show as a p-value below 0.008, which is 0.05 shared among six. With
    duplication off, only each key's first arrival is made, and the test must reject the sampler.
    eps is 0.1, and 5% of samples may fail.
    """
    made = arrivals.MAX_ARRIVALS if duplication else 1
    return [
        "on" if duplication else "off",
        *distribution_row(PerfectLpSampler, p, stream, DRAWS, made),
    ]


def precision_row(p, stream, eps):
    """The bias of PrecisionSampler.

    The streams are those of `perfect`. This sampler's bias is real, so small p-values are expected.
    The promise is that a key's chance is within 1 +- eps of its share.
    """
    return [eps, *distribution_row(partial(PrecisionSampler, eps=eps), p, stream, DRAWS // 2)]


def success_share(p, keys, seeds):
    """How often one repetition gives a draw, which the number of repetitions rests on."""
    draws = 0
    for seed in range(seeds):
        sampler = vectors.equal(keys).sketched(PerfectLpSampler(p, repetitions=100, seed=seed))
        with sampler._buffer.reading() as table:
            moment = math.exp(stable_counters.log_moment(table.cells(0), p))
            draws += len(list(sampler._items(table, moment)))
    return draws / (100 * seeds)


def margin_row(p):
    """That rate where it is nearest to the assumed one.

    Each figure takes 40,000 repetitions.
    """
    share = success_share(p, 10_000, 400)
    error = math.sqrt(share * (1 - share) / 40_000)
    return [p, f"{PerfectLpSampler._success(p, 0.1):.1%}", f"{share:.1%} +- {error:.1%}"]


def success_row(p):
    """How often a repetition of PerfectLpSampler gives a draw.

    Keys are equal. Each figure takes 20,000 repetitions, or 2,000 with 100,000 keys. The last
    column is 2,000 seeds on 200 keys, where 5% is promised.
    """
    row = [p, f"{PerfectLpSampler._success(p, 0.1):.1%}"]
    for keys, seeds in ((1, 200), (200, 200), (100_000, 20)):
        row.append(f"{success_share(p, keys, seeds):.1%}")
    results = [
        vectors.equal(200).sketched(PerfectLpSampler(p, seed=s)).result() for s in range(2000)
    ]
    return [*row, f"{sum(result.status == 'failed' for result in results) / 2000:.1%}"]


def l0_row(replace):
    """L0Sampler.

    Samples have k = 1,000, and come from 20,000 values between 1 and 10^12, beside 20,000 keys that
    have cancelled. The p-value is of uniformity, from the first 200,000 draws.
    """
    vector = vectors.cancelling(20_000)
    spread = np.round(np.geomspace(1, 1e12, 20_000)).astype(np.int64)
    vector.deltas[:20_000] += spread - vector.values
    values = dict(enumerate(spread.tolist()))
    make = partial(L0Sampler, 1000, replace=replace)
    samples = [vector.sketched(make(seed=seed)).result() for seed in range(1000)]
    items = [item for sample in samples for item in sample.items]
    wrong = sum(values.get(item.key) != item.value for item in items)
    failed = sum(sample.status == "failed" for sample in samples)
    pvalue = bias_pvalue(samples[:200], values, p=0)
    return [replace, f"{len(items):,}", f"{pvalue:.2g}", f"{failed} of 1,000", wrong]


def invented_row(name, make, seeds):
    """Keys that were never there.

    The stream has the odd numbers, and as many even ones that have cancelled.
    """
    keys = np.arange(300 if name != "LpSampler" else 50_000)
    both = np.append(keys, keys[::2]), np.append(keys % 7 + 1, -(keys[::2] % 7 + 1))
    counts = Counter()
    for seed in range(seeds):
        sampler = make(seed=seed)
        sampler.update_many(*both)
        for item in sampler.result().items:
            counts[type(item.key) is int and 0 < item.key < len(keys) and item.key % 2 == 1] += 1
    return [name, f"{counts.total():,}", counts[False]]


def exact_row(p, k, keys, seeds):
    """Two passes.

    Half of the runs have equal values and half Zipf's law, in two shards. The target is 99.9%.
    """
    counts = Counter()
    for shape in ("equal", "zipf"):
        stream = make_stream(shape, keys, p)
        for seed in range(seeds):
            passes = TwoPasses(SamplePass(p, k, False, None, seed, 6), shards=2)
            passes.update_many(stream.keys, stream.deltas)
            right = set(earliest(stream.keys, stream.deltas, p, k, seed).tolist())
            drawn = {item.key: item.value for item in passes.result().items}
            counts[drawn == {key: stream.values[key] for key in right}] += 1
    return [p, f"{k:,}", f"{keys:,}", f"{counts[True]:,} of {counts.total():,}"]


def first_pass_row(p):
    """The depth of the first of two passes.

    The depth assumes that one row reads the last wanted key too low with a chance of at most 0.05.
    This is that chance for the last 1,000 of 50,000 keys drawn from two million equal ones, over
    three seeds.
    """
    k, keys, low, readings = 50_000, np.arange(2_000_000), 0, 0
    for seed in range(3):
        passes = TwoPasses(SamplePass(p, k, False, None, seed, 0), shards=1)
        passes.update_many(keys, np.ones(len(keys), int))
        ranking, prints = passes.shortlist, encode_keys(keys).fingerprints(seed)
        mantissas, shifts = weights_of(prints, np.uint64(seed), weight_exponent(p))
        passes.total.values()
        for key in np.argsort(-mantissas * 2.0**shifts)[k - 1000 : k]:
            counters, signs = locate(prints[key], np.uint64(seed), ranking.width, ranking.depth)
            low += np.count_nonzero(ranking.values[counters] * signs <= passes.total.cutoff)
            readings += ranking.depth
    return [p, ranking.depth, f"{low / readings:.3f}"]


def paired_row(p, k, shape):
    """LpSampler's estimate beside the exact sample's.

    Both estimate F_p with the same seed, at k = 100 on 30,000 keys, over 2,000 seeds.
    """
    stream, ratios = make_stream(shape, 30_000, p), []
    units = {key: round(value * 10**6) for key, value in stream.values.items()}
    for seed in range(2000):
        sampler = LpSampler(p, k, seed=seed)
        sampler.update_many(stream.keys, stream.deltas)
        first = earliest(stream.keys, stream.deltas, p, k + 1, seed).tolist()
        exact = ExactKeys({key: units[key] for key in first}, seed).sample(p, k, False, seed, 6)
        both = [
            sample.estimate(lambda value: abs(value) ** p) for sample in (sampler.result(), exact)
        ]
        ratios.append(both[0] / both[1])
    error = np.std(ratios) / math.sqrt(len(ratios))
    return [p, f"{k:,}", shape, f"{np.mean(ratios) - 1:+.3%} +- {error:.3%}"]


def calibration_row(name):
    """Estimates and probabilities at edge cases.

    Each sampler runs at k = 1, on two keys, with a dominant key among two and among many, and with
    k just under and just over the number of keys. Each case has 2,000 seeds, or down to 333 for
    larger k. The worst edge is the one at which the estimate is most standard errors from the
    truth.
    """
    found = {
        edge: calibration.calibrate(*calibration.SAMPLERS[name], k, values, 2000 // (1 + k // 4))
        for edge, (k, values) in calibration.EDGES.items()
    }
    edge = max(found, key=lambda case: abs(found[case].bias) / (found[case].standard_error + 1e-4))
    coverage = min(result.covered / result.answers for result in found.values())
    bias = f"{found[edge].bias:+.2%} +- {found[edge].standard_error:.2%}"
    return [
        name,
        f"{max(result.greatest for result in found.values()):.3g}",
        edge,
        bias,
        f"{coverage:.1%}",
    ]


DISTRIBUTION_HEADS = [
    "p",
    "stream",
    "draws",
    "largest key's share",
    "drawn",
    "p-value",
    "worst value",
]
DISTRIBUTION_HEADS += ["failed", "invented"]

STUDIES = {
    "perfect": (
        perfect_row,
        ["duplication", *DISTRIBUTION_HEADS],
        [(p, stream, True) for p in (2, 1, 0.5) for stream in DRAW_STREAMS]
        + [(p, "half", False) for p in (2, 1, 0.5)],
    ),
    "success": (
        success_row,
        ["p", "assumed", "1 key", "200 keys", "100,000 keys", "failed at k = 1"],
        [(p,) for p in (0.1, 0.5, 1, 1.3, 1.5, 2)],
    ),
    "margin": (margin_row, ["p", "assumed", "10,000 keys"], [(1.3,), (1.4,)]),
    "precision": (
        precision_row,
        ["eps", *DISTRIBUTION_HEADS],
        [(1, "half", 0.1), (0.5, "half", 0.5), (1, "zipf", 0.3), (2, "half", 0.3)],
    ),
    "l0": (
        l0_row,
        ["replace", "draws", "p-value", "failed", "wrong key or value"],
        [(False,), (True,)],
    ),
    "invented": (
        invented_row,
        ["sampler", "draws", "invented"],
        [
            ("PrecisionSampler", partial(PrecisionSampler, 1, 1000, 0.5), 1000),
            ("LpSampler", partial(LpSampler, 1, 1000), 1000),
        ],
    ),
    "first_pass": (
        first_pass_row,
        ["p", "rows", "chance that a row reads too low"],
        [(p,) for p in (0.5, 1, 1.3, 1.45, 1.6)],
    ),
    "paired": (
        paired_row,
        ["p", "k", "stream", "excess of the estimate"],
        [(p, 100, shape) for p in (0.5, 1, 1.5, 2) for shape in ("equal", "zipf")],
    ),
    "calibration": (
        calibration_row,
        ["sampler", "largest probability", "worst edge", "its bias", "least coverage"],
        [(name,) for name in calibration.SAMPLERS],
    ),
    "exact": (
        exact_row,
        ["p", "k", "keys", "the exact sample, with exact values"],
        [(p, k, 30_000, 500) for p in (0.25, 1, 2) for k in (1, 100)]
        + [(1, 100, 10**7, 3), (2, 100, 10**7, 3), (1, 100_000, 3 * 10**6, 2)],
    ),
}
