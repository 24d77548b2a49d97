"""Streams for the estimators and heavy hitters, with their exact answers by plain arithmetic."""

import functools
import math
import re
from collections import Counter
from pydoc_data.topics import topics
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import stats

POWERS = (0.1, 0.5, 1, 1.5, 1.9, 2)


class Vector(NamedTuple):
    """Updates, and the non-zero keys and net values that they make."""

    keys: object
    deltas: np.ndarray
    names: object
    values: np.ndarray

    def sketched(self, sketch):
        sketch.update_many(self.keys, self.deltas)
        return sketch

    def norm(self, p):
        return math.fsum(np.abs(self.values) ** float(p)) ** (1 / p) if p else len(self.values)

    def entropy(self):
        return stats.entropy(self.values, base=2)


def of_values(values):
    values = np.asarray(values)
    return Vector(np.arange(len(values)), values, range(len(values)), values)


def equal(count):
    return of_values(np.full(count, 3))


def zipf(count):
    return of_values(np.ceil(10 * count / np.arange(1, count + 1) ** 1.1).astype(np.int64))


def of_masses(masses, p):
    """Keys with these values of |value|^p, up to one factor, and alternating signs."""
    sizes = (np.asarray(masses, float) / max(masses)) ** (1 / p) * 9e12
    assert sizes.min() > 1e-3, "the values must fit six decimals"
    return of_values(sizes * (-1) ** np.arange(len(sizes)))


def cancelling(count, signs=(-1, 1)):
    """Half of the keys cancel wholly, and the rest to a billionth."""
    random = np.random.default_rng(count)
    net = random.integers(1, 10, count) * random.choice(signs, count)
    keys, large = np.arange(2 * count), random.integers(10**9, 10**10, 2 * count)
    after = large + np.append(net, np.zeros(count, np.int64))
    return Vector(np.append(keys, keys), np.append(after, -large), range(count), net)


def of_text(text, most_words=None):
    """Each word with its count. With a limit, only the words that come first."""
    counts = list(Counter(re.findall(r"[a-z]+", text.lower())).items())[:most_words]
    words, values = [word for word, _ in counts], np.array([count for _, count in counts])
    return Vector(pa.array(words), values, words, values)


@functools.cache
def python_manual(most_words=None):
    """Real text that every Python has: the reference manual behind `help`."""
    return of_text(" ".join(topics[name] for name in sorted(topics)), most_words)


def misses(make, vector, truth, allowed, seeds):
    """How many estimates are off by more than allowed, and how many intervals lack the truth."""
    results = [vector.sketched(make(seed=seed)).result() for seed in seeds]
    return (
        sum(not abs(result.value - truth) <= allowed for result in results),
        sum(not result.lower <= truth <= result.upper for result in results),
    )


def most_misses(trials, failure, false_alarms):
    """A sketch that misses with chance `failure` passes this count less often than given."""
    return int(stats.binom.isf(false_alarms, trials, failure))


def heavy_outcomes(make, vector, seeds):
    """Counts what is wrong with heavy hitters, over seeds."""
    p, phi = make().p, make().phi
    truth = dict(zip(vector.names, vector.values.tolist(), strict=True))
    total = vector.norm(p) ** p
    heavy = {key for key, value in truth.items() if abs(value) ** p >= phi * total * (1 - 1e-12)}
    counts = Counter(trials=len(seeds))
    for seed in seeds:
        result = vector.sketched(make(seed=seed)).result()
        found = {item.key for item in result.items}
        counts["invented"] += len(found - truth.keys())
        light = any(abs(truth.get(key, 0)) ** p < phi * total / 2 for key in found)
        counts["failed"] += result.status == "failed"
        counts["wrong"] += result.status != "failed" and (light or not heavy <= found)
        counts["items"] += len(found)
        for item in result.items:
            slack = item.error + 1e-6 + 1e-15 * abs(item.value)  # The truth is not rounded.
            counts["covered"] += abs(item.value - truth.get(item.key, 0)) <= slack
    return counts


def borderline(p, phi, width):
    """Keys just over phi and just under half of it, in as many equal keys as stop the peeling.

    At small p those others would be too small to be written, so there they are fewer and larger.
    """
    each = max(round(1 / (3 * phi)), 1)
    rest = 1 - 1.5 * each * phi
    others = min(round(2.6 * width), round(rest / phi * 1e15**p))
    vector = of_masses([1.001 * phi] * each + [0.499 * phi] * each + [rest / others] * others, p)
    names = [f"a longer key, {name}" for name in vector.names]
    return Vector(pa.array(names), vector.deltas, names, vector.values)


# Each takes p, phi and the sketch's width.
HEAVY_STREAMS = {
    "all heavy": lambda p, phi, width: equal(round(1 / phi)),
    "none heavy": lambda p, phi, width: equal(round(2.6 * width)),
    "borderline": borderline,
    "zipf": lambda p, phi, width: zipf(12 * width),
    "text": lambda p, phi, width: python_manual(),
}


def running_norms(keys, deltas, p):
    """The norm after each update."""
    values, moment, norms = Counter(), 0.0, []
    for key, delta in zip(keys, deltas, strict=True):
        moment += abs(values[key] + delta) ** p - abs(values[key]) ** p
        values[key] += delta
        norms.append(moment ** (1 / p))
    return np.array(norms)
