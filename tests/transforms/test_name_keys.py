"""NameKeys."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

from beam_lp import LpSample, NameKeys, SparseRecovery, Summarize
from tests.helpers.pipelines import pipeline_on


def test_long_keys_are_named():
    pairs = [("g", ("a" * 99, 1)), ("g", ("b", 2)), ("h", ((b"c" * 70, 1), -3)), ("i", ("d", 4))]
    with pipeline_on() as pipeline:
        updates = pipeline | beam.Create(pairs)
        results = updates | Summarize.PerKey(SparseRecovery(5, seed=9))
        named = (results, updates) | NameKeys.PerKey(seed=9)
        flat = named | beam.FlatMapTuple(lambda g, r: [(g, (i.key, i.value)) for i in r.items])
        assert_that(flat, equal_to(pairs))


def test_naming_with_another_seed_is_an_error():
    pipeline = pipeline_on()
    updates = pipeline | beam.Create([("a" * 99, 1)])
    _ = (updates | LpSample.Globally(1, 5, seed=9), updates) | NameKeys.Globally()
    with pytest.raises(Exception, match="1 of the keys to name are not among the updates"):
        pipeline.run()
