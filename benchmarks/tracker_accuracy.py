"""NormTracker: the constant in its size, and its worst error along a whole stream."""

import math

import numpy as np
from scipy import stats

from beam_lp import NormTracker, StableSketch
from benchmarks.text import words
from tests.helpers.vectors import running_norms

POWERS = (0.1, 0.5, 1, 1.5, 2)
STEP = 1 / 1000  # How much ln F_p grows with each update.


def roughness_row(p):
    """The constant in NormTracker's size.

    It says how many independent estimates a steady growth of F_p is worth, at z deviations, and is
    measured over 1,000 seeds. The tracker assumes 4.
    """
    settled, growth = round(1 / STEP), 3.5
    times = np.concatenate([np.zeros(settled), np.arange(0, growth, STEP)])
    keys, deltas = np.arange(len(times)), np.rint(1000 * np.exp(times / p)).astype(np.int64)
    truth, errors = running_norms(keys.tolist(), deltas.tolist(), p)[settled:], []
    for seed in range(1000):
        tracker = NormTracker(p, width=1024, seed=seed, decimals=0)
        tracker.update_many(keys[:settled], deltas[:settled])
        errors.append(np.abs(np.log(tracker.track(keys[settled:], deltas[settled:]) / truth)))
    worst, row = np.max(errors, axis=1), [p]
    for deviations in (3, 3.5, 4):
        once = 2 * stats.norm.sf(deviations)
        ever = np.mean(worst > np.quantile(errors, 1 - once))
        looks = -math.log1p(-min(ever, 0.999)) / once
        row.append(f"{(looks - 1) / growth / deviations ** max(2, 2 * p):.2f}")
    return row


def tracking_row(p, eps, length):
    """NormTracker on real text.

    Each cell counts the seeds, out of 200, whose worst error along the whole stream exceeds eps.
    `failure` allows 10. In brackets is the worst error that 95% stay under. The last column is
    strong tracking with only the counters that one estimate needs, which must fail.
    """
    keys = words()[:length]
    truth, row = running_norms(keys.tolist(), [1] * length, p), [p, eps, f"{length:,}"]
    once = StableSketch(p, eps, estimator="median").width
    for tracking, width in [("strong", None), ("weak", None), ("strong", once)]:
        trackers = (
            NormTracker(p, eps, 0.05, length, tracking, width=width, seed=seed)
            for seed in range(200)
        )
        scale = truth[-1] if tracking == "weak" else truth
        worst = np.array([np.max(abs(tracker.track(keys) - truth) / scale) for tracker in trackers])
        row.append(f"{np.sum(worst > eps)} ({np.quantile(worst, 0.95):.3f})")
    return row


def climb_row(p, eps):
    """NormTracker on its hardest stream.

    The 8,000 deltas climb steadily from one unit to nearly 2^63. Of 400 seeds, 20 may miss.
    """
    deltas = np.rint(np.exp(np.linspace(0, 43.5, 8000))).astype(np.int64)
    keys, misses = np.arange(len(deltas)), 0
    truth = running_norms(keys.tolist(), deltas.tolist(), p)
    for seed in range(400):
        tracker = NormTracker(p, eps, 0.05, len(keys), seed=seed, decimals=0)
        misses += np.max(abs(tracker.track(keys, deltas) / truth - 1)) > eps
    return [p, eps, misses]


def widths_row(p):
    """The size of NormTracker.

    Each cell is the number of counters at eps = 0.1, for 10^9 updates.
    """
    sizes = [
        NormTracker(p, max_updates=10**9, tracking=mode).width
        for mode in ("weak", "strong", "union")
    ]
    return [p, *[f"{size:,}" for size in (StableSketch(p, 0.1, estimator="median").width, *sizes)]]


STUDIES = {
    "roughness": (roughness_row, ["p", "z = 3", "3.5", "4"], [(p,) for p in POWERS]),
    "tracking": (
        tracking_row,
        ["p", "eps", "words", "strong", "weak", "the size for one estimate"],
        [(0.1, 0.5, 3000), (0.5, 0.2, 20_000), *[(p, 0.1, 20_000) for p in (1, 1.5, 2)]],
    ),
    "climb": (
        climb_row,
        ["p", "eps", "misses"],
        [(0.1, 0.9), (0.5, 0.3), *[(p, 0.15) for p in (1, 1.5, 2)]],
    ),
    "widths": (
        widths_row,
        ["p", "one estimate", "weak", "strong", "union"],
        [(p,) for p in POWERS],
    ),
}
