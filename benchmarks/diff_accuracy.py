"""DiffSketch beyond its capacity: its intervals, its largest changes and its sample."""

import math

import numpy as np
import pyarrow as pa

from beam_lp import DiffSketch
from benchmarks.text import words

SEEDS, KEYS = 200, 20_000


def text_difference():
    """Two halves of the dictionary's first two million words."""
    before, after = np.split(words()[:2_000_000], 2)
    size = max(before.max(), after.max()) + 1
    return np.bincount(after, minlength=size) - np.bincount(before, minlength=size)


def spiked(share):
    """Five keys, each with this share of the squared distance, among equal ones."""
    values = np.ones(KEYS, np.int64)
    values[:5] = round(math.sqrt(KEYS * share / (1 - 5 * share)))
    return values


STREAMS = {
    "text": text_difference,
    "Zipf": lambda: 10**6 // np.arange(1, KEYS + 1) * (-1) ** np.arange(KEYS),
    "five keys of 5%": lambda: spiked(0.05),
    "five keys of 2%": lambda: spiked(0.02),
    "five keys of 1%": lambda: spiked(0.01),
    "equal": lambda: np.ones(KEYS, np.int64),
}


def diff_row(name):
    """DiffSketch beyond its capacity.

    The default sketch runs over 200 seeds. `text` is the counts of the second million words minus
    those of the first. The others have 20,000 keys, and five that stand out each have that share of
    the squared distance.

    The intervals are those of the count, L1 and L2, and 10 of each may miss. The streams of 20,000
    keys share their count's misses, since that depends only on the keys. A gap is a result that
    lists a key among the largest, and leaves out one that is a quarter larger. The last column
    counts samples that are short, or have a wrong value.
    """
    values = STREAMS[name]()
    keys, sizes = pa.array(np.arange(len(values))).cast(pa.string()), np.sort(abs(values))[::-1]
    truths = np.count_nonzero(values), sizes.sum(), math.hypot(*sizes)
    misses, listed, within, gaps, failed = np.zeros(3, int), 0, 0, 0, 0
    for seed in range(SEEDS):
        sketch = DiffSketch(seed=seed)
        sketch.update_many(keys, values)
        result = sketch.result()
        figures = result.differing, result.l1, result.l2
        misses += [
            not figure.lower <= true <= figure.upper
            for figure, true in zip(figures, truths, strict=True)
        ]
        true = np.array([values[int(item.key)] for item in result.largest], np.int64)
        listed += len(true)
        within += sum(
            abs(item.value - value) <= item.error
            for item, value in zip(result.largest, true, strict=True)
        )
        if len(true):  # A key that is a quarter larger than a listed one, and is not listed.
            least = 1.25 * abs(true).min()
            gaps += np.sum(sizes > least) > np.sum(abs(true) > least)
        failed += len(result.sample) != 20 or any(
            item.value != values[int(item.key)] for item in result.sample
        )
    share = f"{within / listed:.1%}" if listed else ""
    return [name, " / ".join(map(str, misses)), f"{listed / SEEDS:.1f}", share, gaps, failed]


STUDIES = {
    "diff": (
        diff_row,
        [
            "difference",
            "intervals that miss",
            "largest listed",
            "within `error`",
            "gaps",
            "no sample",
        ],
        [(name,) for name in STREAMS],
    )
}
