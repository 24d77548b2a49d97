"""SlidingSample: exact draws from the last updates by event time."""

import functools
import operator
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Timestamp

from beam_lp.core.parameters import whole
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.g_sampler import checked_parameters
from beam_lp.insertion_only.methods.choice import state_for
from beam_lp.insertion_only.methods.state import MAX_WINDOW
from beam_lp.insertion_only.sharding.last_updates import (
    LastUpdates,
    StartBounds,
    TimeRuns,
    WindowSplit,
)
from beam_lp.insertion_only.sharding.partitions import Partitioner
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.insertion_only.validators import TimedValidator, no_fractions, no_negatives
from beam_lp.measures import Measure
from beam_lp.transforms.base import TransformPair
from beam_lp.transforms.steps.elements import ExtrasReader
from beam_lp.transforms.steps.fields import DeltaSelector, KeySelector
from beam_lp.transforms.steps.insertion_only import Buffer, SamplerTransform, state_of
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES
from beam_lp.transforms.steps.pairs import map_values, typed_pairs
from beam_lp.transforms.steps.partial_sketches import Outputs
from beam_lp.transforms.steps.second_pass import why_one_pass
from beam_lp.transforms.steps.shards import Fanout

_SHORT_WINDOW = 1 << 16  # One worker takes such a window sooner than a second pass would start.
_UPDATE_BYTES = 114  # With a short key and no payload, and since twice the window may be held.
_FOR_SIGNED = "use LpSample in Beam's sliding windows"


class _SlidingSample(SamplerTransform):
    def __init__(
        self,
        g: Measure,
        window: int,
        k: int = 1,
        *,
        seed: int | None = None,
        reservoirs: int | None = None,
        partitions: int | None = None,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        payload: DeltaSelector = None,
        time: DeltaSelector = None,
        dead_letters: bool = False,
        fanout: Fanout = "auto",
        group: KeySelector = None,
    ) -> None:
        parameters = checked_parameters(g, k, reservoirs, None)
        self._empty = state_for(**parameters)
        parameters["window"] = whole("window", window, 1, MAX_WINDOW)
        self._last_updates = LastUpdates(g=g, k=parameters["k"], window=parameters["window"])
        validator = TimedValidator(0, no_negatives(_FOR_SIGNED), no_fractions(_FOR_SIGNED))
        self._take_group(group)
        reader = ExtrasReader(*self._key_and_delta(key, delta), payload, time, timed=True)
        super().__init__(parameters, validator, reader, seed, partitions, dead_letters, fanout)

    def _sample(self, elements: beam.PCollection) -> Outputs:
        last, group_type = self._last_updates, self._group_type(elements)
        if last.window <= _SHORT_WINDOW or why_one_pass(elements):
            buffers, bad = self._first_pass(elements, last)
            if last.window * _UPDATE_BYTES <= MAX_ELEMENT_BYTES:
                return self._results_of_bundles(buffers, last), bad
            if not elements.is_bounded:
                warnings.warn(_too_large(last.window), stacklevel=1)
            return self._results(buffers, last), bad  # A shard's sum would be too large to ship.
        stamped = None
        if self._reader.needs_timestamps:
            # Both passes must see the same times, but a runner may cut them to milliseconds.
            stamped = elements | "Stamp" >> beam.Map(_with_time)
            stamped.element_type = typehints.Tuple[int, elements.element_type or typehints.Any]
        # The step labels, which cannot change, say band, cut and edge for bounds, split, boundary.
        buffers, bad = self._first_pass(elements, TimeRuns(window=last.window), stamped)
        split = WindowSplit(inside=Partitioner(target=self._empty), boundary=last)
        bounds = self._found("Band", buffers)
        buffers = self._later_pass("Cut", elements, split, _splitting, bounds, stamped)
        splits = buffers | "Settle" >> map_values(state_of)
        boundaries = typed_pairs(splits | "Edges" >> map_values(WindowSplit.finalized), group_type)
        rests = boundaries | "GroupEdges" >> beam.GroupByKey() | "Rest" >> map_values(_boundary)
        insides = splits | "Insides" >> map_values(operator.attrgetter("inside"))
        partitioners = (insides, rests) | "Window" >> beam.Flatten()
        return self._results_by_partition(partitioners, group_type, self._empty), bad


def _too_large(window: int) -> str:
    return (
        f"on a stream, SlidingSample keeps its last {window:,} updates as one value of up to "
        f"{window * _UPDATE_BYTES / 1e6:,.0f} MB, and Dataflow allows "
        f"{MAX_ELEMENT_BYTES / 1e6:.0f} MB. Ask for a window of at most "
        f"{round(MAX_ELEMENT_BYTES // _UPDATE_BYTES, -5):,}, "
        "or use GSample in Beam's sliding windows."
    )


def _with_time(element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> tuple[int, object]:
    return timestamp.micros, element


def _splitting(empty: WindowSplit, validator: Validator, bounds: list[StartBounds]) -> Buffer:
    return UpdateBuffer(replace(empty, start_bounds=bounds[0]) if bounds else empty, validator)


def _boundary(splits: Iterable[WindowSplit]) -> Partitioner:
    return functools.reduce(WindowSplit.merge, splits).boundary_updates()


class SlidingSample(TransformPair):
    """A `GSample` of the last `window` updates by event time, in each of Beam's windows.

    Input may come in any order. Updates with one time are in no set order, and one with the delta 0
    does not count. For a running sample of a stream, use the global window with a repeating trigger
    in accumulating mode.

    Each worker keeps only its own last updates, and the last of those are drawn from. For a window
    over 65,536 on bounded input, no worker holds the window: a first pass finds where it starts.

    Times are compared as 64-bit floats, and a datetime with no zone is in UTC. Exactly `window`
    updates count, even if that splits a tie, so a test of the draws' distribution needs distinct
    times. Rows that are read from files have no timestamp, and using it gives a warning.

    With that first pass, a worker holds about 1/64 of the window's times and a narrow band around
    its start, or the whole window if all times are equal. Without that pass it holds up to twice
    the window, values are exact, and it never fails. No one-pass method can hold less. Dataflow's
    80 MB for an element are about 700,000 updates with short keys, so a larger window on a stream
    gives a warning, and has no shards.

    Args:
        g: A measure from `beam_lp.measures`.
        window: How many of the last updates count.
        k: The number of draws.
        time: A field's name or a function that gives a number or a datetime. By default it is the
            element's timestamp, which all rows of an Arrow batch share.
        seed: As for `GSample`, as are the other options.

    >>> import apache_beam as beam
    >>> from beam_lp.measures import Distinct
    >>> rows = [{"page": "new", "at": 9}, {"page": "old", "at": 1}, {"page": "new", "at": 5}]
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create(rows)
    ...         | SlidingSample.Globally(Distinct(), window=2, key="page", time="at")
    ...         | beam.Map(lambda sample: print([(i.key, i.value) for i in sample.items]))
    ...     )
    [('new', 2)]
    """

    class Globally(_SlidingSample):
        """One sample for each of Beam's windows."""

    class PerKey(_SlidingSample):
        """One (group, sample) for each group and window, of the group's own last updates."""
