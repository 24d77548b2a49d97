"""Exact references and `assert_that` matchers, for testing pipelines that use beam-lp.

The references keep every key in a dictionary, so they are for test-sized input. `updates` is always
an iterable of (key, delta) pairs and bare keys.

>>> import apache_beam as beam
>>> from apache_beam.testing.test_pipeline import TestPipeline
>>> from apache_beam.testing.util import assert_that
>>> import beam_lp
>>> updates = [(key, key % 7 - 3) for key in range(5000)]
>>> with TestPipeline("FnApiRunner") as pipeline:
...     sample = pipeline | beam.Create(updates) | beam_lp.LpSample.Globally(p=1, k=20)
...     _ = assert_that(sample, is_sample_of(updates, p=1, k=20))
"""

from beam_lp.testing.bias import bias_pvalue
from beam_lp.testing.matchers import (
    has_draws_of,
    has_heavy_hitters_of,
    has_values,
    is_estimate_of,
    is_sample_of,
    is_sketch_of,
    per_key,
)
from beam_lp.testing.references import (
    exact_entropy,
    exact_norm,
    exact_probabilities,
    exact_sample,
    exact_values,
)

__all__ = [
    "bias_pvalue",
    "exact_entropy",
    "exact_norm",
    "exact_probabilities",
    "exact_sample",
    "exact_values",
    "has_draws_of",
    "has_heavy_hitters_of",
    "has_values",
    "is_estimate_of",
    "is_sample_of",
    "is_sketch_of",
    "per_key",
]
