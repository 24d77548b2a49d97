"""GSample: exact draws by any measure, from sharded input."""

import functools
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np

from beam_lp.core.errors import ParameterError
from beam_lp.core.parameters import MAX_DECIMALS, flag, whole
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.g_sampler import checked_parameters
from beam_lp.insertion_only.methods.choice import state_for
from beam_lp.insertion_only.methods.rows import Rows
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
from beam_lp.transforms.steps.elements import DeltaSelector, ExtrasReader, KeySelector
from beam_lp.transforms.steps.insertion_only import FeedTransform, settled
from beam_lp.transforms.steps.second_pass import why_one_pass


class _GSample(FeedTransform):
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
    ) -> None:
        parameters = checked_parameters(g, k, reservoirs, universe)
        self._passes = None
        if flag("deletions", deletions) | flag("exact", exact):
            self._passes = "deletions=True" if deletions else "exact=True"
            _refuse(self._passes, reservoirs=reservoirs, universe=universe, payload=payload)
            decimals = whole("decimals", 6 if decimals is None else decimals, 0, MAX_DECIMALS)
            width = whole("width", DEFAULT_WIDTH if width is None else width, 1, 1 << 24)
            parameters = {"g": g, "k": parameters["k"], "width": width, "decimals": decimals}
            rule = Validator(decimals, None if deletions else NO_NEGATIVES)
        else:
            _refuse("one pass", width=width, decimals=decimals)
            self._engine, rule = state_for(**parameters), insertion_only(parameters["universe"])
        reader = ExtrasReader(key, delta, payload)
        super().__init__(parameters, rule, reader, seed, partitions, dead_letters)

    def _sample(self, elements: Any) -> tuple[Any, Any]:
        if self._passes:
            return self._in_three_passes(elements)
        if self._engine.shares_keys:
            feeds, bad = self._first_pass(elements, self._engine)
            return self._results(feeds, self._engine), bad
        feeds, bad = self._first_pass(elements, Partitioner(target=self._engine))
        return self._partitioned(feeds, self._engine), bad

    def _in_three_passes(self, elements: Any) -> tuple[Any, Any]:
        if reason := why_one_pass(elements):
            raise ValueError(
                f"{self._passes} reads its input three times, and {reason}. "
                "In one pass, leave it out; with deletions, use LpSample."
            )
        sums = BucketSums(**self._parameters)
        feeds, bad = self._first_pass(elements, sums)
        first = self._findings("FirstSieve", feeds)
        feeds = self._later_pass("Sift", elements, sums, _second_feed, first)
        both = (first, self._findings("SecondSieve", feeds)) | "Sieves" >> beam.Flatten()
        candidates = Candidates(g=sums.g, k=sums.k, decimals=sums.decimals)
        feeds = self._later_pass(
            "SiftAgain", elements, Partitioner(target=candidates), _third_feed, both
        )
        return self._partitioned(feeds, candidates), bad

    def _partitioned(self, feeds: Any, empty: Any) -> Any:
        outboxes = feeds | "Settle" >> beam.Map(settled)
        return self._results_by_partition(outboxes, self._group_type(feeds), empty)


def _refuse(case: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ParameterError(f"{name} does not apply to {case}: leave it out", name)


def _second_feed(sums: BucketSums, rule: Validator, sieves: list[KeyFilter]) -> UpdateBuffer[Any]:
    return _sifting(replace(sums, log_horizon=_log_horizon(sieves)), rule, sieves)


def _third_feed(outbox: Any, rule: Validator, sieves: list[KeyFilter]) -> UpdateBuffer[Any]:
    candidates = replace(outbox.target, log_horizon=_log_horizon(sieves))
    return _sifting(replace(outbox, target=candidates), rule, sieves)


def _log_horizon(sieves: list[KeyFilter]) -> float:
    return sieves[0].log_horizon if sieves else 0.0  # A group of bad elements has no sieve.


def _sifting(engine: Any, rule: Validator, sieves: list[KeyFilter]) -> UpdateBuffer[Any]:
    feed: UpdateBuffer[Any] = UpdateBuffer(engine, rule)
    feed.row_filter = functools.partial(_passing, sieves)
    return feed


def _passing(sieves: list[KeyFilter], rows: Rows) -> Any:
    return np.logical_and.reduce([sieve.passes(rows["fingerprint"]) for sieve in sieves])


class GSample(TransformPair):
    """Draws k keys independently, each with probability exactly G(f) over the sum of G.

    It takes the elements of `Summarize`, with whole deltas from 0 up, and gives a `SampleResult` of
    `Draw`s. `Power(p)` for p <= 1, `Distinct` and `Tukey` shuffle only small samplers. For any
    other measure, one pass must bring each key's updates together, so it shuffles them: summed by
    batch, in columns. `exact=True` avoids that.

    Args:
        g: A measure from `beam_lp.measures`.
        k: The number of draws.
        seed: That of the hashes. Each group and window gets its own from it. The default is fresh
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
        payload: A field's name or a function, like `delta`. Its value comes back with a draw.
        dead_letters: As for `Summarize`.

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
