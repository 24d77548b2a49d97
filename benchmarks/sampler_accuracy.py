"""LpSampler against exact arithmetic."""

from collections import Counter

import numpy as np

from beam_lp import LpSampler
from beam_lp.core.key_columns import encode_keys
from beam_lp.kernels.variates import exponential_ranks
from beam_lp.testing import bias_pvalue
from tests.helpers.streams import POWERS, SHAPES, overflowing_stream, samples_of

DRAWS = 100_000
CHUNK = 1_000_000


def earliest(keys, values, p, k, seed):
    """The k keys that exact arithmetic draws. Tests check these kernels against a reference."""
    ranks = exponential_ranks(encode_keys(keys).fingerprints(seed), np.uint64(seed))
    return keys[np.argpartition(ranks / np.abs(values) ** p, k - 1)[:k]]


def tally(sample, exact_keys, value_of):
    counts = Counter(samples=1, failed=sample.status == "failed", draws=len(sample.items))
    counts["same"] = len({item.key for item in sample.items} & set(exact_keys.tolist()))
    for item in sample.items:
        truth = value_of(item.key)
        counts["invented"] += truth is None
        counts["close"] += bool(truth and abs(item.value / truth - 1) <= 0.05)
        counts["covered"] += bool(truth and abs(item.value - truth) <= item.error)
    return counts


def tally_all(stream, samples, p, k):
    keys, values = np.array(list(stream.values)), np.array(list(stream.values.values()), float)
    tallies = (
        tally(sample, earliest(keys, values, p, k, seed), stream.values.get)
        for seed, sample in enumerate(samples)
    )
    return sum(tallies, Counter())


COLUMNS = ["same keys", "within 5%", "within `error`", "failed", "invented"]


def figures(counts):
    shares = [
        f"{counts[name] / max(counts['draws'], 1):.1%}" for name in ("same", "close", "covered")
    ]
    return [*shares, f"{counts['failed']} of {counts['samples']:,}", counts["invented"]]


def bias_row(p, shape, k=100):
    """The bias of LpSampler.

    Each row is 100,000 draws without replacement and 100,000 with, at k = 100. The stream has four
    keys for each bucket: `equal` values; `zipf` with exponent 1.1; one key with `half` the mass;
    `mixed` signs; or two `cancelling` streams that differ by a billionth.

    The p-values are those of `beam_lp.testing.bias_pvalue`, which joins three tests by Bonferroni's
    rule and so often gives 1. A bias would show as a p-value below 0.001, which is 0.05 shared
    among the 50. With a fifth of these draws, the same test rejects a sampler whose p is off by a
    tenth, or that draws a key with half the mass 53% of the time.

    `same keys` is the share of a sample that exact arithmetic draws with the same seed, and the
    target is 97%. The target for values within 5% of the truth is 95%, and so is the promise for
    values within their stated error.
    """
    stream, count = overflowing_stream(shape, p, k), DRAWS // k
    without = list(samples_of(stream, range(count), p=p, k=k))
    replaced = list(samples_of(stream, range(count, 2 * count), p=p, k=k, replace=True))
    pvalues = [f"{bias_pvalue(samples, stream.values, p=p):.3f}" for samples in (without, replaced)]
    counts = tally_all(stream, without, p, k)
    counts.update(samples=count, failed=sum(sample.status == "failed" for sample in replaced))
    return [p, shape, *pvalues, *figures(counts)]


def size_row(p, k):
    """LpSampler at other k.

    All values are equal, and there are four keys for each bucket. The columns are as in `bias`.
    """
    stream = overflowing_stream("equal", p, k)
    samples = samples_of(stream, range(min(10_000, 50_000 // k)), p=p, k=k)
    return [p, k, LpSampler(p=p, k=k).width, *figures(tally_all(stream, samples, p, k))]


def scale_tally(p, size, seed, k=100):
    """Equal keys, the hardest input for a given count, made and forgotten a chunk at a time."""
    sampler, best = LpSampler(p=p, k=k, seed=seed), np.arange(0)
    for start in range(0, size, CHUNK):
        keys = np.arange(start, min(start + CHUNK, size))
        sampler.update_many(keys)
        best = earliest(np.append(best, keys), 1, p, k, seed)
    counts = tally(sampler.result(), best, lambda key: 1 if key in range(size) else None)
    return counts + Counter(bytes=len(sampler.to_bytes()))


def scale_row(p, exponent):
    """LpSampler on up to 10^9 keys.

    All values are equal, which is the hardest input. Keys are integers, and k = 100. The table is
    the same at every size, and only its counters grow. The columns are as in `bias`.
    """
    # The largest case is the nearest to its targets, so it gets more seeds.
    seeds = {9: 16 if p == 2 else 4, 8: 10}.get(exponent, 40)
    counts = sum((scale_tally(p, 10**exponent, seed) for seed in range(seeds)), Counter())
    return [p, f"10^{exponent}", f"{counts['bytes'] / seeds / 1e6:.2f} MB", *figures(counts)]


STUDIES = {
    "bias": (
        bias_row,
        ["p", "stream", "p-value", "with replacement", *COLUMNS],
        [(p, shape) for p in POWERS for shape in SHAPES],
    ),
    "sizes": (
        size_row,
        ["p", "k", "width", *COLUMNS],
        [(p, k) for p in (0.1, 0.75, 1, 1.25, 1.75, 2) for k in (1, 10, 1000)],
    ),
    "scale": (
        scale_row,
        ["p", "keys", "bytes", *COLUMNS],
        [(p, exponent) for p in (1, 1.5, 2) for exponent in (5, 7, 8, 9)],
    ),
}
