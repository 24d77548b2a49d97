"""MergeSketches."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

from beam_lp import LpSampler, MergeSketches
from beam_lp.testing import is_sketch_of, per_key
from tests.helpers.pipelines import UPDATES, both_runners, counters_of, pipeline_on
from tests.helpers.sketches import filled

pytestmark = pytest.mark.long

EMPTY = LpSampler(p=1, k=10)


@both_runners
def test_merging_sketches_and_their_bytes(runner):
    parts = [filled(EMPTY.copy(), UPDATES[start::3]) for start in range(3)]
    parts[1] = parts[1].to_bytes()
    with pipeline_on(runner) as pipeline:
        sketches = pipeline | beam.Create(parts)
        assert_that(sketches | MergeSketches.Globally(), is_sketch_of(UPDATES, EMPTY), "globally")
        grouped = sketches | beam.WithKeys("all") | MergeSketches.PerKey(EMPTY)
        assert_that(grouped, per_key({"all": is_sketch_of(UPDATES, EMPTY)}))


def test_unlike_sketches_are_an_error_or_dead_letters():
    elements = [filled(EMPTY.copy(), [("a", 1)]), LpSampler(p=1, k=10, seed=1), b"junk", 7]
    with pytest.raises(Exception, match="differ in `seed`"), pipeline_on() as pipeline:
        _ = pipeline | beam.Create(elements[:2]) | MergeSketches.Globally()
    with pipeline_on() as pipeline:
        total, bad = (
            pipeline | beam.Create(elements) | MergeSketches.Globally(EMPTY, dead_letters=True)
        )
        assert_that(total, is_sketch_of(["a"], EMPTY), "total")
        assert_that(bad | beam.Map(lambda letter: letter.element), equal_to(elements[1:]))
    assert counters_of(pipeline.result) == {"sketches": 1, "bad_elements": 3, "merged_sketches": 1}
