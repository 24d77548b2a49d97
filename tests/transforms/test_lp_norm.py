"""LpNorm, and HeavyHitters on the same input."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.display import DisplayData

import beam_lp
from beam_lp import Estimate, HeavyHitters, LpNorm, Summarize
from beam_lp.testing import exact_norm, has_heavy_hitters_of, is_estimate_of, per_key
from tests.helpers.pipelines import UPDATES, both_runners, counters_of, pipeline_on

SURE = 1e-6  # The `failure` of each estimate that is checked, and so the chance of a false alarm.
SPIKED = [*UPDATES, ("up", 5000), ("down", -3000), ("gone", 10**9), ("gone", -(10**9))]


@pytest.mark.long
@both_runners
def test_norms_of_a_stream(runner):
    with pipeline_on(runner) as pipeline:
        updates = pipeline | beam.Create(SPIKED)
        for p, method in [(0, "auto"), (0.5, "auto"), (1, "stable"), (2, "fast")]:
            norm = updates | f"{p}" >> LpNorm.Globally(p, 0.2, SURE, method=method)
            assert_that(norm, is_estimate_of(exact_norm(SPIKED, p=p)), f"check {p}")


@pytest.mark.long
@both_runners
def test_each_group_has_its_own_answer(runner):
    groups = {"flat": UPDATES, "spiked": SPIKED, "zero": [("a", 1), ("a", -1)]}
    with pipeline_on(runner) as pipeline:
        pairs = pipeline | beam.Create(
            [(name, update) for name in groups for update in groups[name]]
        )
        norms = {name: is_estimate_of(exact_norm(updates, p=1)) for name, updates in groups.items()}
        assert_that(pairs | LpNorm.PerKey(p=1, eps=0.1, failure=SURE), per_key(norms), "norms")
        heavy = {
            name: has_heavy_hitters_of(updates, p=2, phi=0.1) for name, updates in groups.items()
        }
        assert_that(pairs | HeavyHitters.PerKey(p=2, phi=0.1, failure=1e-3), per_key(heavy))


@pytest.mark.long
def test_batches_windows_and_dead_letters():
    batch = pa.table({"k": ["a", "b", None], "n": [3, -4, 1]})
    with pipeline_on() as pipeline:
        batches = (
            pipeline
            | beam.Create([0, 10, 11])
            | beam.Map(lambda time: beam.window.TimestampedValue(batch, time))
            | beam.WindowInto(beam.window.FixedWindows(10))
        )
        norms, bad = batches | LpNorm.Globally(p=2, key="k", delta="n", dead_letters=True)
        assert_that(norms | beam.Map(lambda norm: norm.value), equal_to([5, 10]), "norms")
        assert_that(bad | beam.Map(lambda letter: len(letter.element)), equal_to([1, 1, 1]))


@pytest.mark.long
def test_empty_input():
    with pipeline_on() as pipeline:
        nothing = pipeline | beam.Create([])
        assert_that(nothing | LpNorm.Globally(p=1), equal_to([Estimate(0, 0, 0, 0.95)]), "norm")
        assert_that(nothing | HeavyHitters.Globally(1, 0.1), has_heavy_hitters_of([], p=1, phi=0.1))


def test_an_entropy_with_no_answer_counts_as_failed():
    pipeline = pipeline_on()
    _ = pipeline | beam.Create([("a", -1)]) | Summarize.Globally(beam_lp.EntropySketch())
    assert counters_of(pipeline.run())["failed_results"] == 1


def sketch_of(transform):
    return next(i.value for i in DisplayData.create_from(transform).items if i.key == "sketch")


def test_the_choice_of_method():
    assert sketch_of(LpNorm.Globally(p=0)) == "DistinctSketch"
    assert sketch_of(LpNorm.PerKey(p=0.1)) == sketch_of(LpNorm.Globally(2)) == "FastMomentSketch"
    assert sketch_of(LpNorm.Globally(p=1, method="stable")) == "StableSketch"
    with pytest.warns(UserWarning, match="each update will touch 3,776 counters"):
        assert sketch_of(LpNorm.Globally(p=1, max_sketch_bytes=100_000)) == "StableSketch"
    with pytest.warns(UserWarning, match="too large to ship"):
        LpNorm.Globally(p=0.1, eps=0.01, max_sketch_bytes=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0.05}, "p must be 0, or"),
        ({"p": False}, "p must be 0, or"),
        ({"p": 1, "method": "quick"}, "method must be one of"),
        ({"p": 0, "method": "fast"}, "needs `p` above 0"),
        ({"p": 1, "eps": 0.001}, "over the limit of 80 MB"),
        ({"p": 0, "eps": 0}, "eps must be"),
        ({"p": 1, "method": "fast", "max_sketch_bytes": 1000}, "a larger `eps`, `p` or `failure`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        LpNorm.Globally(**options)
