"""Streams for statistical tests and benchmarks, each with its exact net values."""

from typing import NamedTuple

import numpy as np

from beam_lp import LpSampler

SHAPES = ("equal", "zipf", "half", "mixed", "cancelling")
POWERS = (0.25, 0.5, 1, 1.5, 2)


class Stream(NamedTuple):
    keys: np.ndarray
    deltas: np.ndarray
    values: dict


def make_stream(shape, size, p):
    """A stream with `size` non-zero keys."""
    random = np.random.default_rng(size)
    keys = np.arange(size)
    net = {
        "equal": np.ones(size, np.int64),
        "zipf": np.ceil(10 * size / (keys + 1) ** 1.1).astype(np.int64),
        "half": np.ones(size, np.int64),
        "mixed": random.integers(1, 1000, size) * random.choice([-1, 1], size),
        "cancelling": random.integers(1, 10, size) * random.choice([-1, 1], size),
    }[shape]
    values = dict(zip(keys.tolist(), net.tolist(), strict=True))
    if shape == "half":  # At small p the heavy key is too large for one update.
        values[0] = round((size - 1) ** (1 / p))
        pieces, rest = divmod(values[0] - 1, 9 * 10**12)
        extra = np.array([*[9 * 10**12] * pieces, rest])
        return Stream(np.append(keys, 0 * extra), np.append(net, extra), values)
    if shape == "cancelling":  # Half of the keys cancel wholly, and the rest to a billionth.
        keys = np.arange(2 * size)
        large = random.integers(10**9, 10**10, 2 * size)
        after = large + np.append(net, np.zeros(size, np.int64))
        return Stream(np.append(keys, keys), np.append(after, -large), values)
    return Stream(keys, net, values)


def overflowing_stream(shape, p, k):
    """Four keys for each bucket of the sampler's three rows."""
    return make_stream(shape, 12 * LpSampler(p=p, k=k).width, p)


def samples_of(stream, seeds, **parameters):
    for seed in seeds:
        sampler = LpSampler(seed=seed, **parameters)
        sampler.update_many(stream.keys, stream.deltas)
        yield sampler.result()
