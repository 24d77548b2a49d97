"""A sample's intervals for subsets, and the bound of the k largest keys."""

import functools

import numpy as np

from beam_lp import LpSampler, PerfectLpSampler, PrecisionSampler
from benchmarks.diff_accuracy import text_difference
from tests.helpers import subsets, top_keys

SEEDS = 400
SAMPLERS = {
    "k = 100": functools.partial(LpSampler, 1, 100),
    "k = 10": functools.partial(LpSampler, 1, 10),
    "with replacement": functools.partial(LpSampler, 1, 100, replace=True),
    "p = 0.5": functools.partial(LpSampler, 0.5, 100),
    "p = 2": functools.partial(LpSampler, 2, 100),
    "perfect, k = 20": functools.partial(PerfectLpSampler, 1, 20),
    "precision, k = 20": functools.partial(PrecisionSampler, 1, 20),
}


def text_values():
    values = text_difference()
    return np.random.default_rng(0).permutation(values[values != 0])


def interval_row(shape, is_signed, sampler):
    """Intervals for subsets.

    Each cell is the share of 400 seeds in which a 95% interval held the sum of |value|^p, or for
    signed values of that with its sign. The subsets have the stated share of F_p, and p is 1 unless
    the row says otherwise. There are 20,000 keys, or 2,000 for the last two rows. The text is the
    difference of two million-word counts, and three in ten of the made-up signed values are
    negative. The last column is the mean width over that of the usual normal interval, for which
    the target at k = 100 is 1.5x.
    """
    make, count = SAMPLERS[sampler], 2000 if "k = 20" in sampler else 20_000
    values = text_values() if shape == "text" else subsets.values_of(shape, is_signed, count)
    values = values if is_signed else np.abs(values)
    p = make().p

    def fn(value):
        return np.sign(value) * abs(value) ** p

    samples = [subsets.sample_of(values, seed, lambda n: make(seed=n)) for seed in range(SEEDS)]
    samples = [sample for sample in samples if sample.status == "ok"]
    measure, cells = fn if is_signed else lambda value: abs(value) ** p, []
    for share in (1, *subsets.SHARES):
        chosen = subsets.subset_of(values, share * (1 + 1e-9), p)
        truth, where = fn(values[chosen]).sum(), chosen.__getitem__
        found = [sample.interval(measure, where) for sample in samples]
        held = np.mean([each.lower <= truth <= each.upper for each in found])
        cells.append(f"{held:.1%}" if chosen.any() else "")
        if share == 0.3 and not samples[0].replace:
            usual = sum(2 * subsets.normal_margin(sample, measure, where) for sample in samples)
            width = f"{sum(each.upper - each.lower for each in found) / usual:.2f}x"
    sign = "signed" if is_signed else "unsigned"
    return f"{shape}, {sign}", sampler, *cells, "" if samples[0].replace else width


def top_row(name):
    """The k largest keys.

    `TopKeySketch(k=20)` runs over 400 seeds, in 20 of which the bound may be exceeded. The made-up
    vectors have 50,000 keys with alternating signs. The faint keys, and those that just stand out,
    are 40 among equal ones, at about 1.5 and 3 times a bucket's noise.
    """
    width = 2208  # The default for k = 20.
    values = text_values() if name == "text" else top_keys.VECTORS[name](50_000, width)
    largest = np.sort(np.abs(values))[::-1]
    exceeded = wrong = listed = complete = within = 0
    ratios = []
    for seed in range(SEEDS):
        top = top_keys.top_of(values, 20, seed=seed)
        other = top_keys.largest_unlisted(values, top)
        true = [values[item.key] for item in top.items]
        exceeded += other > top.bound
        wrong += top.complete and min(map(abs, true)) < largest[19]
        listed, complete = listed + len(true), complete + top.complete
        within += sum(abs(i.value - v) <= i.error for i, v in zip(top.items, true, strict=True))
        ratios.append(top.bound / other)
    figures = f"{listed / SEEDS:.1f}", f"{complete / SEEDS:.0%}", exceeded, wrong
    return name, *figures, f"{np.median(ratios):.2f}x", f"{within / listed:.1%}" if listed else ""


STUDIES = {
    "subsets": (
        interval_row,
        ["values", "sampler", "all keys", "30%", "1%", "0.01%", "width at 30%"],
        [
            *[
                (shape, is_signed, "k = 100")
                for shape in ("even", "lognormal", "Zipf", "text")
                for is_signed in (False, True)
            ],
            *[("lognormal", True, sampler) for sampler in list(SAMPLERS)[1:]],
        ],
    ),
    "top": (
        top_row,
        [
            *["values", "keys listed", "complete", "bound exceeded", "complete and wrong"],
            *["bound over the largest other key", "values within their errors"],
        ],
        [(name,) for name in ("text", *top_keys.VECTORS)],
    ),
}
