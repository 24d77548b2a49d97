"""Vectors on which the largest keys are easy, hard or impossible to find."""

import numpy as np

from beam_lp import TopKeySketch


def _signed(sizes):
    return np.ceil(sizes).astype(np.int64) * (-1) ** np.arange(len(sizes))


def _above_even(count, width, times):
    """Forty keys around the size that stands out from a bucket's noise."""
    sizes = np.full(count, 100.0)
    sizes[:40] *= np.sqrt(count / width) * np.linspace(0.5, 1.5, 40) * times
    return _signed(sizes)


# Each takes the number of keys, and the width of the table.
VECTORS = {
    "Zipf": lambda count, width: _signed(1e6 / np.arange(1, count + 1)),
    "Zipf, exponent 0.5": lambda count, width: _signed(1e4 / np.arange(1, count + 1) ** 0.5),
    "lognormal": lambda count, width: _signed(np.random.default_rng(0).lognormal(5, 1, count)),
    "faint keys": lambda count, width: _above_even(count, width, 1.5),
    "keys that just stand out": lambda count, width: _above_even(count, width, 3),
    "near ties": lambda count, width: _signed(np.r_[1e5 + np.arange(60), np.full(count, 100)]),
    "equal": lambda count, width: _signed(np.ones(count)),
}


def top_of(values, k, **parameters):
    sketch = TopKeySketch(k, **parameters)
    sketch.update_many(np.arange(len(values)), values)
    return sketch.result()


def largest_unlisted(values, result):
    return np.abs(np.delete(values, [item.key for item in result.items])).max(initial=0)
