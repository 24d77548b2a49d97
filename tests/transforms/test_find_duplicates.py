"""FindDuplicates."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

from beam_lp import FindDuplicates
from beam_lp.testing import has_values, per_key
from tests.helpers.pipelines import both_runners, pipeline_on


@pytest.mark.long
@both_runners
def test_find_duplicates(runner):
    groups = {"clean": range(3000), "twice": [*range(3000), 7, 3000]}
    with pipeline_on(runner, direct_num_workers=3) as pipeline:
        pairs = pipeline | beam.Create([(name, key) for name in groups for key in groups[name]])
        found, bad = pairs | FindDuplicates.PerKey(3000, dead_letters=True)
        assert_that(found, per_key({"clean": has_values({}), "twice": has_values({7: 2})}))
        assert_that(
            bad | beam.Map(lambda letter: letter.element), equal_to([("twice", 3000)]), "bad"
        )
        positive = (
            pipeline | "Other" >> beam.Create([("a", -1), "b"]) | FindDuplicates.Globally(None)
        )
        assert_that(positive, has_values({"b": 1}), "positive")


def test_an_id_out_of_range_stops_the_job():
    pipeline = pipeline_on()
    _ = pipeline | beam.Create([*range(100), -5]) | FindDuplicates.Globally(100)
    with pytest.raises(Exception, match=r"\(-5, 1\): an id must be"):
        pipeline.run()
