"""LpSample's methods, and the options that go with each."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

from beam_lp import L0Sampler, LpSample, PerfectLpSampler, PrecisionSampler
from beam_lp.testing import is_sample_of
from tests.helpers.pipelines import UPDATES, pipeline_on
from tests.helpers.sketches import filled

METHODS = [
    ({"p": 0, "k": 9}, L0Sampler(9)),
    ({"p": 0, "k": 9, "replace": True, "failure": 0.01}, L0Sampler(9, 0.01, replace=True)),
    ({"p": 1, "k": 2, "method": "perfect"}, PerfectLpSampler(1, 2)),
    ({"p": 2, "k": 2, "method": "precision", "eps": 0.5}, PrecisionSampler(2, 2, 0.5)),
]


@pytest.mark.long
def test_each_method_is_its_sampler():
    with pipeline_on() as pipeline:
        updates = pipeline | beam.Create(UPDATES)
        for place, (options, sampler) in enumerate(METHODS):
            sample = updates | f"{place}" >> LpSample.Globally(**options)
            assert_that(sample, equal_to([filled(sampler.copy(), UPDATES).result()]), f"is {place}")
        assert_that(
            updates | LpSample.Globally(0, 30), is_sample_of(UPDATES, p=0, k=30, agreement=1)
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "quick"}, "method must be one of"),
        ({"method": "perfect", "replace": False}, "always draws with replacement"),
        ({"method": "perfect", "exact": True}, "`exact=True` needs `method='fast'`"),
        ({"method": "precision", "p": 0}, "`p=0` needs `method='fast'`"),
        ({"eps": 0.1}, "eps does not apply"),
        ({"failure": 0.1, "exact": True}, "failure does not apply"),
        ({"p": 0, "width": 100}, "width does not apply to `p=0`"),
        ({"exact": "yes"}, "exact must be True or False"),
        ({"exact": True, "k": 0}, "k must be"),
        ({"p": 0.01}, "p must be 0, or"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(ValueError, match=message):
        LpSample.Globally(**{"p": 1, "k": 5} | options)
