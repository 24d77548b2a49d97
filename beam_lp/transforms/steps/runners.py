"""What the pipeline's runner can be relied on to do."""

import apache_beam as beam
from apache_beam.transforms.window import TimestampCombiner


def runner_classes(elements: beam.PCollection) -> set[str]:
    """By name, since importing Dataflow's runner loads Google's client libraries."""
    return {cls.__name__ for cls in type(elements.pipeline.runner).__mro__}


def can_use_timers(elements: beam.PCollection) -> bool:
    """Whether it is a stream on a runner whose timers hold the watermark back until they fire.

    The embedded runners' do not: what a timer gives would be late for the next step, and dropped.
    """
    holding = runner_classes(elements) & {"PortableRunner", "DataflowRunner"}
    return not elements.is_bounded and bool(holding)


def can_shuffle_twice(elements: beam.PCollection) -> bool:
    """Whether what one shuffle gives for a window is in time for that window in the next.

    Under another timestamp combiner than the window's end, an element that is behind the watermark
    sets no hold in the embedded streaming runner, and the window ends without it.
    """
    is_stamped_at_end = elements.windowing.timestamp_combiner == TimestampCombiner.OUTPUT_AT_EOW
    return is_stamped_at_end or elements.is_bounded or can_use_timers(elements)
