"""What every transform shares: its two forms, the common options, and its steps' labels."""

import pickle

import apache_beam as beam
import cloudpickle
import pytest
from apache_beam.transforms import window

import beam_lp as lp
from beam_lp.measures import Huber
from tests.helpers.pipelines import pipeline_on

ARGUMENTS = {
    lp.BuildSketch: (lp.CountSketch(8, 1),),
    lp.Diff: (),
    lp.FindDuplicates: (100,),
    lp.GSample: (Huber(3),),
    lp.HeavyHitters: (1, 0.1),
    lp.LpNorm: (1,),
    lp.LpSample: (1, 10),
    lp.MergeSketches: (lp.CountSketch(8, 1),),
    lp.NameKeys: (),
    lp.SlidingSample: (Huber(3), 100_000),
    lp.Summarize: (lp.CountSketch(8, 1),),
    lp.TrackNorm: (1,),
    lp.WindowChanges: (),
}
every_transform = pytest.mark.parametrize("pair", ARGUMENTS)


@every_transform
@pytest.mark.parametrize("form", ["Globally", "PerKey"])
def test_a_form_keeps_its_class_and_label_when_pickled(pair, form):
    transform = getattr(pair, form)(*ARGUMENTS[pair])
    for pickler in (pickle, cloudpickle):
        opened = pickler.loads(pickler.dumps(transform))
        assert type(opened) is getattr(pair, form)
        assert (opened.label, opened._per_key) == (f"{pair.__name__}.{form}", form == "PerKey")


@every_transform
def test_an_unknown_keyword_is_refused(pair):
    with pytest.raises(TypeError, match="unexpected keyword argument 'keys'"):
        pair.Globally(*ARGUMENTS[pair], keys="user")


@pytest.mark.parametrize("pair", [lp.Diff, lp.FindDuplicates, lp.TrackNorm, lp.WindowChanges])
def test_an_option_of_other_transforms_is_refused(pair):
    with pytest.raises(TypeError, match="unexpected keyword argument 'independent'"):
        pair.PerKey(*ARGUMENTS[pair], independent=False)


def test_a_warning_points_at_the_line_that_makes_the_transform():
    with pytest.warns(UserWarning, match="with long keys|too large to ship") as caught:
        _ = (
            lp.LpSample.Globally(p=2, k=500),
            lp.Summarize.Globally(lp.LpSampler(p=2, k=500)),
            lp.LpNorm.Globally(p=1, max_sketch_bytes=100_000),
        )
    assert [warning.filename for warning in caught] == [__file__] * 3


@pytest.mark.long
@every_transform
def test_groups_and_updates_may_be_rows(pair):
    """Beam checks a step's annotations against them, and refuses a row for an `object`."""
    pairs = pipeline_on() | beam.Create([(beam.Row(shop="a"), beam.Row(key="b", delta=1))])
    if pair is not lp.TrackNorm:
        pairs |= beam.WindowInto(window.SlidingWindows(60, 10))
    inputs = (pairs, pairs) if pair in (lp.Diff, lp.NameKeys) else pairs
    output = inputs | pair.PerKey(*ARGUMENTS[pair])
    assert output.element_type.tuple_types[0] == pairs.element_type.tuple_types[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("pair", "windows", "name"),
    [
        (lp.LpSample, window.GlobalWindows(), "SketchBundle"),
        (lp.LpSample, window.FixedWindows(60), "SketchWindowedBundle"),
        (lp.LpSample, window.SlidingWindows(60, 10), "SketchSlices"),
        (lp.MergeSketches, window.GlobalWindows(), "CheckSketches"),
        (lp.GSample, window.GlobalWindows(), "_PlainBundle"),
        (lp.GSample, window.FixedWindows(60), "_FeedBundle"),
        (lp.TrackNorm, window.GlobalWindows(), "_SketchIntervals"),
    ],
)
def test_with_dead_letters_the_first_step_has_its_label_of_release_1_0_0(pair, windows, name):
    elements = pipeline_on() | beam.Create(["a"]) | beam.WindowInto(windows)
    _, bad = elements | "It" >> pair.Globally(*ARGUMENTS[pair], dead_letters=True)
    assert bad.producer.full_label == f"It/Shard/ParDo({name})"
