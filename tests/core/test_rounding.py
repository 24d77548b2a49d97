"""Deltas that rounding changes are not changed in silence."""

import warnings
from decimal import Decimal

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest

import beam_lp as lp
from beam_lp.measures import Power
from tests.helpers.pipelines import counters_of, pipeline_on
from tests.helpers.sketches import SKETCHES

TAKERS = SKETCHES | {
    "insertion": lambda: lp.InsertionLpSampler(1, 3),
    "tracker": lambda: lp.NormTracker(1, width=64),
}


@pytest.mark.parametrize("name", TAKERS)
def test_every_sketch_warns_once_and_names_decimals(name):
    for add in (
        lambda sketch: sketch.update("dust", 4e-7),
        lambda sketch: sketch.update_many(["dust"] * 100 + ["coin"], [4e-7] * 100 + [0.001]),
    ):
        sketch = TAKERS[name]()
        with pytest.warns(lp.RoundingWarning, match="raise `decimals`") as caught:
            _ = add(sketch), add(sketch)
        assert len(caught) == 1


@pytest.mark.parametrize(
    "deltas",
    [
        np.full(100_000, 4e-7),
        np.full(50, 14e-7, np.float32),
        pa.chunked_array([[4e-7] * 50]),
        pa.array([Decimal("0.0000004")] * 50),
        [Decimal("0.0000004"), pa.scalar(0), 0] * 20,
    ],
    ids=["numpy", "float32", "Arrow", "Arrow decimals", "mixed"],
)
def test_in_any_column(deltas):
    with pytest.warns(lp.RoundingWarning):
        lp.LpSampler(1, 3).update_many(range(len(deltas)), deltas)
    with pytest.warns(lp.RoundingWarning):
        lp.NormTracker(1, width=64).track(range(len(deltas)), deltas)


@pytest.mark.filterwarnings("error")
def test_ordinary_fractions_do_not_warn():
    sketch = lp.LpSampler(1, 3)
    sketch.update_many(range(1000), np.arange(1000) / 100)
    sketch.update_many(range(1000), (np.arange(1000) / 100).astype(np.float32))
    sketch.update("a", 0.1)
    assert sketch._rounding.updates == 0
    sketch.update_many(range(1000), np.random.default_rng(0).random(1000))
    assert sketch._rounding.updates == 1000
    lp.LpSampler(1, 3, decimals=7).update("dust", 4e-7)


@pytest.mark.long
@pytest.mark.parametrize(
    "transform",
    [
        lp.LpSample.Globally(1, 3),
        lp.LpSample.Globally(1, 3, exact=True, dead_letters=True),
        lp.GSample.Globally(Power(2), exact=True),
        lp.TrackNorm.Globally(1, every=60),
    ],
    ids=["one pass", "two", "three", "TrackNorm"],
)
def test_a_beam_counter_has_the_rounded_updates(transform):
    pipeline = pipeline_on()
    updates = pipeline | beam.Create([("dust", 4e-7)] * 50 + [("coin", 0.001)])
    _ = updates | beam.Map(beam.window.TimestampedValue, 1) | transform
    with warnings.catch_warnings(action="ignore"):
        assert counters_of(pipeline.run())["rounded_updates"] == 50


def test_entropy_allows_for_what_rounding_leaves_below_zero():
    answers = []
    for seed in range(100):
        sketch = lp.EntropySketch(eps=0.3, seed=seed)
        sketch.update_many(list("abcccc"), [10**6, 10**6, 1 / 3, 1 / 3, 1 / 3, -1])
        answers.append(sketch.result())
    assert all(answer.confidence for answer in answers)
    assert (
        sum(not answer.lower <= 1 <= answer.upper for answer in answers) <= 15
    )  # False alarms: 4e-5.
