"""GSample: exact draws by any measure, from sharded input."""

from dataclasses import replace

import apache_beam as beam
import numpy as np

from beam_lp.core.parameters import MAX_DECIMALS, flag, whole
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.g_sampler import checked_parameters
from beam_lp.insertion_only.methods.choice import state_for
from beam_lp.insertion_only.sharding.partitions import Partitioner
from beam_lp.insertion_only.sharding.strict_turnstile import (
    DEFAULT_WIDTH,
    BucketSums,
    Candidates,
    KeyFilter,
)
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.insertion_only.validators import NO_NEGATIVES, insertion_only
from beam_lp.measures import Measure
from beam_lp.transforms.base import TransformPair
from beam_lp.transforms.steps.elements import ExtrasReader
from beam_lp.transforms.steps.fields import DeltaSelector, KeySelector
from beam_lp.transforms.steps.insertion_only import Buffer, SamplerTransform, State, state_of
from beam_lp.transforms.steps.options import refuse_options
from beam_lp.transforms.steps.pairs import map_values
from beam_lp.transforms.steps.partial_sketches import Outputs
from beam_lp.transforms.steps.second_pass import why_one_pass
from beam_lp.transforms.steps.shards import Fanout


class _GSample(SamplerTransform):
    def __init__(
        self,
        g: Measure,
        k: int = 1,
        *,
        seed: int | None = None,
        reservoirs: int | None = None,
        universe: int | None = None,
        exact: bool = False,
        deletions: bool = False,
        width: int | None = None,
        decimals: int | None = None,
        partitions: int | None = None,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        payload: DeltaSelector = None,
        dead_letters: bool = False,
        fanout: Fanout = "auto",
        group: KeySelector = None,
    ) -> None:
        parameters = checked_parameters(g, k, reservoirs, universe)
        self._exact_option = None  # The option that asks for three passes, for messages.
        if flag("deletions", deletions) | flag("exact", exact):
            self._exact_option = "deletions=True" if deletions else "exact=True"
            refuse_options(
                self._exact_option, reservoirs=reservoirs, universe=universe, payload=payload
            )
            decimals = whole("decimals", 6 if decimals is None else decimals, 0, MAX_DECIMALS)
            width = whole("width", DEFAULT_WIDTH if width is None else width, 1, 1 << 24)
            parameters = {"g": g, "k": parameters["k"], "width": width, "decimals": decimals}
            self._sums = BucketSums(**parameters)
            validator = Validator(decimals, None if deletions else NO_NEGATIVES)
        else:
            refuse_options("one pass", width=width, decimals=decimals)
            self._empty = state_for(**parameters)
            validator = insertion_only(parameters["universe"])
        self._take_group(group)
        reader = ExtrasReader(*self._key_and_delta(key, delta), payload)
        super().__init__(parameters, validator, reader, seed, partitions, dead_letters, fanout)

    def _sample(self, elements: beam.PCollection) -> Outputs:
        if self._exact_option:
            return self._in_three_passes(elements)
        if self._empty.shares_keys:
            buffers, bad = self._first_pass(elements, self._empty)
            return self._results_of_bundles(buffers, self._empty), bad
        buffers, bad = self._first_pass(elements, Partitioner(target=self._empty))
        return self._partitioned(buffers, self._empty), bad

    def _in_three_passes(self, elements: beam.PCollection) -> Outputs:
        if reason := why_one_pass(elements):
            raise ValueError(
                f"{self._exact_option} reads its input three times, and {reason}. "
                "In one pass, leave it out; with deletions, use LpSample."
            )
        # The step labels, which cannot change, call a `KeyFilter` a sieve.
        sums = self._sums
        buffers, bad = self._first_pass(elements, sums)
        first = self._found("FirstSieve", buffers)
        buffers = self._later_pass("Sift", elements, sums, _filtering, first)
        both = (first, self._found("SecondSieve", buffers)) | "Sieves" >> beam.Flatten()
        candidates = Candidates(g=sums.g, k=sums.k, decimals=sums.decimals)
        partitioner = Partitioner(target=candidates)
        buffers = self._later_pass("SiftAgain", elements, partitioner, _filtering, both)
        return self._partitioned(buffers, candidates), bad

    def _partitioned(self, buffers: beam.PCollection, empty: State) -> beam.PCollection:
        partitioners = buffers | "Settle" >> map_values(state_of)
        return self._results_by_partition(partitioners, self._group_type(buffers), empty)


def _filtering(
    empty: BucketSums | Partitioner, validator: Validator, filters: list[KeyFilter]
) -> Buffer:
    """A buffer that takes only the keys that pass every filter."""
    horizon = filters[0].log_horizon if filters else 0.0  # A group of bad elements has no filter.
    if isinstance(empty, Partitioner):
        assert isinstance(empty.target, Candidates)
        empty = replace(empty, target=replace(empty.target, log_horizon=horizon))
    else:
        empty = replace(empty, log_horizon=horizon)
    buffer: Buffer = UpdateBuffer(empty, validator)
    buffer.row_filter = lambda rows: np.logical_and.reduce(
        [key_filter.passes(rows["fingerprint"]) for key_filter in filters]
    )
    return buffer


class GSample(TransformPair):
    """Draws k keys independently, each with probability exactly G(f) over the sum of G.

    It takes the elements of `Summarize`, with whole deltas from 0 up, and gives a `SampleResult` of
    `Draw`s. `Power(p)` for p <= 1, `Distinct` and `Tukey` shuffle only small samplers. For any
    other measure, one pass must bring each key's updates together, so it shuffles them: summed by
    batch, in columns. `exact=True` avoids that.

    Shards that share keys cannot be merged without bias, so each key goes to one partition. Under
    sessions, a trigger or allowed lateness, a group has a single partition, and the runner holds a
    window's updates until it fires, or in accumulating mode until it closes. A result costs 1 to 2
    ms, and 6 ms in three passes.

    Three passes fail at most about once in 10^9 runs, are exact if the hash is taken as random, and
    take neither sessions nor a trigger. `width` is 262,144 by default, and affects only their cost.
    At worst the last pass shuffles every key, as for a power of 2 beyond about width^2 / 2k
    updates.

    Groups and fixed or sliding windows have hashes of their own, so their samples are independent.
    A group's sessions share their hash, and so do a window's panes, whose numbers are known only
    after the shuffle. Use fixed windows where each period needs an independent sample. Two launches
    of a streaming job share it too, so give different seeds to jobs that must be independent. A
    retried bundle shares no random choice with its first attempt. A seed repeats a sample only for
    `Distinct` and `Tukey`, in three passes, and from a sliding window that one worker holds. Even
    then Beam's windows must have one pane and must not merge.

    If a restored window has parts with different seeds, they are merged where that is exact: for
    `SlidingSample`, `Power(1)`, few distinct keys, and reservoirs in one partition. Otherwise, and
    if `partitions` has changed, the result is `failed`, and the worker logs why.

    Args:
        g: A measure from `beam_lp.measures`.
        k: The number of draws.
        seed: Seeds the hashes. Each group and window derives its own from it. The default is fresh
            in a batch job, and follows from the step's label in a streaming job, so that it can
            be restored. Reservoirs make fresh choices on every worker, so a seed does not repeat
            their sample.
        reservoirs: As for `GSampler`. Raise it if the sampler fails.
        universe: As for `GSampler`.
        exact: Reads bounded input three times, for exact values and with probabilities. Deltas may
            then be fractions, and only candidates are shuffled. There are no payloads.
        deletions: The same, and deltas may be negative. No key's net value may be: one that is met
            is an error, and one that is not may bias the draws.
        width: With either of those, the buckets of a pass. More let fewer keys through.
        decimals: With either of those, deltas are rounded to this many places. The default is 6.
        partitions: How many workers can share one group's keys. The default is 32 for `Globally`,
            and 1 for `PerKey`.
        key: As for `Summarize`.
        delta: As for `Summarize`.
        group: As for `Summarize`.
        payload: A field's name or a function. Its value must be picklable, and comes with a draw.
        dead_letters: As for `Summarize`.
        fanout: As for `Summarize`. Where updates are shuffled, `partitions` does its work.

    >>> import apache_beam as beam
    >>> from beam_lp.measures import Huber
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([("a", 3), ("b", 5), ("b", -5)])
    ...         | GSample.Globally(Huber(3), k=2, deletions=True)
    ...         | beam.Map(lambda sample: print([(i.key, i.value) for i in sample.items]))
    ...     )
    [('a', 3), ('a', 3)]
    """

    class Globally(_GSample):
        """One sample for each window."""

    class PerKey(_GSample):
        """One (group, sample) for each group and window."""
