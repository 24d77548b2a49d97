"""Streams with subsets of known mass, for the intervals of a sample."""

import math

import numpy as np

from beam_lp import LpSampler

SHARES = (0.3, 0.01, 0.0001)


def values_of(shape, is_signed, count=20_000):
    random = np.random.default_rng(0)
    sizes = {
        "even": lambda: np.full(count, 10),
        "lognormal": lambda: np.ceil(100 * random.lognormal(0, 1.5, count)),
        "Zipf": lambda: random.permutation(10**6 // np.arange(1, count + 1)),
    }[shape]().astype(np.int64)
    return sizes * random.choice([1, -1], count, p=[0.7, 0.3]) if is_signed else sizes


def subset_of(values, share, p=1):
    """By key, whether it is among the first that fit within that share of the sum of |value|^p."""
    masses, chosen = np.abs(values) ** float(p), np.zeros(len(values), bool)
    room = share * masses.sum()
    for key, mass in enumerate(masses.tolist()):
        if mass <= room:
            chosen[key], room = True, room - mass
    return chosen


def sample_of(values, seed, make=lambda seed: LpSampler(1, 100, seed=seed)):
    sampler = make(seed)
    sampler.update_many(np.arange(len(values)), values)
    return sampler.result()


def normal_margin(sample, fn, where):
    """Half of the usual 95% interval, for a sample without replacement."""
    items = [item for item in sample.items if where(item.key)]
    terms = [(fn(item.value) / item.probability) ** 2 * (1 - item.probability) for item in items]
    return 1.96 * math.sqrt(sum(terms))
