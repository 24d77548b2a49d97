"""A sample as plain tuples, and the one that exact arithmetic gives."""

from tests.helpers import reference


def drawn(sample):
    return [(item.key, item.value, item.error) for item in sample.items]


def expected(values, p, k, seed=0, replace=False):
    return [(key, values[key], 0) for key in reference.sample_keys(values, p, k, seed, replace)]
