"""What the transform tests share. Every pipeline names its runner, so nothing is downloaded."""

from collections import Counter
from typing import ClassVar
from unittest import mock

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_pipeline import TestPipeline
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import window

both_runners = pytest.mark.parametrize("runner", ["FnApiRunner", "BundleBasedDirectRunner"])

# More keys than a table of k = 10 has buckets, with repeats and deletions.
UPDATES = [(f"key-{n % 3000}", n % 13 - 5) for n in range(7000)]


def pipeline_on(runner="FnApiRunner", **options):
    return TestPipeline(runner, options=PipelineOptions([], **options))


def counters_of(result):
    counters = result.metrics().query(beam.metrics.MetricsFilter().with_namespace("beam_lp"))
    return {
        counter.key.metric.name: counter.result
        for counter in counters["counters"]
        if counter.result
    }


# The embedded runners work in this process. `Create` would compress the input into the graph.
INPUT, OUTPUT = [], []


def read(_):
    return INPUT


def keep(element):
    OUTPUT.append(element)


def output_of(elements, transform, runner="FnApiRunner", **options):
    INPUT[:], OUTPUT[:] = elements, []
    with pipeline_on(runner, **options) as pipeline:
        source = (
            pipeline | beam.Impulse() | beam.FlatMap(read).with_output_types(beam.typehints.Any)
        )
        _ = source | transform | beam.Map(keep)
    return list(OUTPUT)


def outputs_of(source, *transforms, **options):
    """What each transform makes of one source. `assert_that` would double a pipeline's time."""
    OUTPUT.clear()
    with pipeline_on(**options) as pipeline:
        elements = pipeline | source
        for place, transform in enumerate(transforms):
            _ = elements | f"{place}" >> (transform | beam.Map(_keep_as, place))
    return [
        [element for index, element in OUTPUT if index == place] for place in range(len(transforms))
    ]


def _keep_as(element, place):
    OUTPUT.append((place, element))


def stamp():
    """Takes (element, time) pairs."""
    return beam.MapTuple(window.TimestampedValue)


class ExactCounts:
    """A Beam counter. Those of the embedded streaming runner miss all but the first bundle."""

    counts: ClassVar = Counter()

    def __init__(self, namespace, name):
        self.name = name

    def inc(self, count=1):
        self.counts[self.name] += count


def streamed(events, transform, **options):
    """An event is a watermark, or an (element, time) pair. Gives the output and the counters."""
    stream = TestStream()
    for event in events:
        if isinstance(event, tuple):
            stream.add_elements([window.TimestampedValue(*event)])
        else:
            stream.advance_watermark_to(event)
    OUTPUT.clear()
    pipeline = pipeline_on("BundleBasedDirectRunner", streaming=True, **options)
    ExactCounts.counts.clear()
    with mock.patch.object(beam.metrics.Metrics, "counter", ExactCounts):
        _ = pipeline | stream.advance_watermark_to_infinity() | transform | beam.Map(keep)
    pipeline.run()
    return list(OUTPUT), +ExactCounts.counts


class Cell:
    """Stands for a runner's state, or its timer."""

    def __init__(self, value=None):
        self.value = value

    def read(self):
        return self.value

    def write(self, value):
        self.value = value

    set = write

    def add(self, value):
        self.value.append(value)

    def clear(self):
        self.value = [] if isinstance(self.value, list) else None
