"""A diff by primary key: which rows were added, removed and edited, and in which cells."""

import argparse
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_lp.cli import stored_sketches
from beam_lp.cli.diffs import flags, sides
from beam_lp.cli.diffs.sides import AFTER, BEFORE, Side, StoredSides
from beam_lp.cli.job import Job
from beam_lp.core.parameters import whole
from beam_lp.core.results import Estimate
from beam_lp.files import compared_tables
from beam_lp.files.databases import lookups
from beam_lp.files.input_record import InputRecord
from beam_lp.files.inputs import Inputs
from beam_lp.files.summary import Omissions
from beam_lp.files.updates import Reader
from beam_lp.reconciling import estimates, hints, matching, pairing
from beam_lp.reconciling.comparison import SIDES, Comparison
from beam_lp.reconciling.entries import ALL, Part
from beam_lp.reconciling.found_rows import RowFinder
from beam_lp.reconciling.listing import Listing
from beam_lp.reconciling.results import DEFAULT_SAMPLE, ReconcileResult
from beam_lp.reconciling.table_sketch import (
    DEFAULT_CAPACITY,
    MAX_CAPACITY,
    TableSketch,
    comparison_of,
    listing_of,
    sketch_for,
)

_PART_ROWS = 500_000  # So many differing rows are listed and fetched at a time.
_GROWTH = 4
_KEY_BYTES = 64  # Of a key that a database is asked for. A longer one is found by reading all rows.
_CHANGED = (
    "{}: differing rows that have changed since its snapshot, and are shown as they were: {:,}"
)


class RowDiff(NamedTuple):
    """`omissions` are those of the stored sketches."""

    result: ReconcileResult
    omissions: Omissions


def prepare(job: Job, arguments: argparse.Namespace) -> None:
    """Call it before files are planned for a table's sketch."""
    why = "does not go with a primary key, which compares whole rows: leave it out"
    flags.refuse(arguments, (*flags.FOR_KEYS, "eps", "failure"), why)
    why = "does not go with --primary-key, which compares every digit: see --tolerance"
    flags.refuse(arguments, ["decimals"], why)
    job.has_primary_key, job.decimals = True, 0


def check_is_table(*planned: Inputs) -> None:
    if compared_tables.has_lines(*planned):
        raise ValueError("a primary key is for tables, and these are plain lines: see --format")


def _sample_size(arguments: argparse.Namespace) -> int:
    return DEFAULT_SAMPLE if arguments.k is None else whole("k", arguments.k, 1, 10**9)


class _Passes:
    """The passes over those sides that are data."""

    def __init__(self, job: Job, planned: dict[int, Inputs], comparison: Comparison) -> None:
        self._job, self._planned, self.comparison = job, planned, comparison
        self._with_rows = {side: inputs for side, inputs in planned.items() if inputs.sources}

    def empty(self, capacity: int) -> TableSketch:
        has_database = any(map(lookups.is_database, self._planned.values()))
        return sketch_for(self.comparison, capacity, _KEY_BYTES if has_database else 0)

    def sketched(
        self, begin: beam.Pipeline, empty: TableSketch, part: Part | None = None
    ) -> beam.PCollection:
        """The first pass has no `part`, and is the one that counts the rows."""
        reads = {}
        for side, inputs in self._with_rows.items():
            entries = compared_tables.reader_of(inputs, self.comparison, side).entries
            reader = functools.partial(entries, max_key_bytes=empty.max_key_bytes, part=part or ALL)
            read = self._job.read if part is None else self._job.read_again
            reads[side] = read(inputs, reader)
        return sides.difference(begin, self._job, reads, empty)

    def listing_of(self, sketch: TableSketch) -> Listing:
        before, after = (self._count(side, "empty") for side in (BEFORE, AFTER))
        return listing_of(sketch).without_empty_rows(before, after, sketch.seed)

    def _count(self, side: int, name: str) -> int:
        return self._job.counts(self._planned[side])[name] if side in self._planned else 0

    def differences(self, listing: Listing) -> pa.Table:
        readers: dict[int, tuple[Inputs, Reader]] = {}
        finder, found = (
            RowFinder(self.comparison, listing),
            dict.fromkeys(self._planned, pairing.NO_ROWS),
        )
        for side, inputs in self._with_rows.items() if len(listing.keys) else ():
            reader = compared_tables.reader_of(inputs, self.comparison, side)
            if (fetched := lookups.looked_up(inputs, reader, listing)) is None:
                readers[side] = inputs, functools.partial(reader.found_rows, finder=finder)
                continue
            found[side] = fetched.rows
            if fetched.changed:
                self._job.notes.append(_CHANGED.format(inputs.sources[0][0], fetched.changed))
        found |= sides.found_rows(self._job, readers)
        return pairing.differences(self.comparison, listing, found.get(BEFORE), found.get(AFTER))

    def result_of(self, differences: pa.Table, rate: float, k: int) -> ReconcileResult:
        cells = [SIDES[side] for side in self._planned]
        return pairing.result_of(self.comparison, differences, rate, cells, k)

    def all_differences(self, sample: Listing, capacity: int) -> pa.Table:
        """Reads both sides again, into sketches that are sized from a listing that overflowed."""
        needed = float(_GROWTH * capacity)
        if sample.rate:
            keys = len(np.unique(sample.keys))
            most = estimates.count(keys, sample.rate)
            assert isinstance(most, Estimate)
            needed = most.upper * len(sample.keys) / keys / 2  # A row of capacity is two entries.
        among = math.ceil(needed / _PART_ROWS)
        size = max(math.ceil(needed / among), capacity)
        return pa.concat_tables(map(self.differences, self._complete_listings(among, size)))

    def _complete_listings(self, among: int, capacity: int) -> Iterator[Listing]:
        for number in range(among):
            while (listing := self._listing(Part(number, among), capacity)).rate < 1:
                if capacity == MAX_CAPACITY:
                    raise ValueError(
                        "the differing rows cannot all be listed: millions of them share one "
                        "primary key. Add a column to --primary-key"
                    )
                capacity = min(_GROWTH * capacity, MAX_CAPACITY)
            yield listing

    def _listing(self, part: Part, capacity: int) -> Listing:
        empty = self.empty(capacity)
        return self.listing_of(self._job.run(lambda begin: self.sketched(begin, empty, part)))


def of_data(job: Job, arguments: argparse.Namespace, both: list[Side]) -> RowDiff:
    prepare(job, arguments)
    settings, k = flags.settings_of(arguments), _sample_size(arguments)
    capacity = DEFAULT_CAPACITY if arguments.capacity is None else arguments.capacity
    files = [flags.with_header(side.data, arguments, settings.primary_key) for side in both]
    before, after = job.plan_both(*files)
    check_is_table(before, after)

    def passes() -> _Passes:
        """A pass may find new fields in JSON, and is then run again."""
        comparison = compared_tables.compare_tables(before, after, settings, job.seed)
        return _Passes(job, {BEFORE: before, AFTER: after}, comparison)

    def build(begin: beam.Pipeline) -> beam.PCollection:
        first = passes()
        return first.sketched(begin, first.empty(capacity))

    has_rows = before.sources or after.sources
    total = job.run(build) if has_rows else passes().empty(capacity)
    later, result = passes(), None
    listing = later.listing_of(total)
    if listing.rate == 1 or not arguments.all:
        result = later.result_of(later.differences(listing), listing.rate, k)
    if result is None or _needs_all(result, later.comparison, capacity, arguments.max_differences):
        result = later.result_of(later.all_differences(listing, capacity), 1.0, k)
    job.notes += hints.for_columns(later.comparison)
    job.notes += hints.for_rows(later.comparison, result.differences)
    return RowDiff(result, Omissions())


def _needs_all(
    result: ReconcileResult, comparison: Comparison, capacity: int, allowed: int | None
) -> bool:
    """Whether the verdict is in doubt, or the rows overflowed only by what a tolerance clears."""
    if not isinstance(result.differing, Estimate):
        return False
    least = result.differing.lower if result.differing.confidence else 0
    if comparison.has_tolerance and least <= capacity:
        return True
    return bool(allowed and least <= 2 * allowed)


def of_stored(
    job: Job, arguments: argparse.Namespace, both: list[Side], stored: StoredSides
) -> RowDiff:
    prepare(job, arguments)
    total, settings, k = stored.total, flags.settings_of(arguments), _sample_size(arguments)
    assert isinstance(total, TableSketch)
    parameters = argparse.Namespace(**vars(arguments) | {"k": None})
    empty = stored_sketches.sketch_like(total, stored.name, parameters)
    stored = stored._replace(record=InputRecord.for_table(total.primary_key, stored.record))
    side = BEFORE if both[BEFORE].data else AFTER
    files = flags.with_header(both[side].data, arguments, total.primary_key)
    data, omissions = sides.plan_like_stored(job, files, stored, arguments.force)
    check_is_table(data)
    columns = comparison_of(total)

    def passes() -> _Passes:
        found = compared_tables.compare_to_stored(columns, data, side, settings, omissions.phrases)
        return _Passes(job, {side: data}, found)

    if files:
        if data.sources:
            total += job.run(lambda begin: passes().sketched(begin, empty))
        later = passes()
    else:
        matching.check_suits_stored(columns, settings)
        later = _Passes(job, {}, columns)
    listing = later.listing_of(total)
    if len(listing.keys):
        job.notes += hints.for_stored_text(later.comparison, compared_tables.schema_of(data), side)
    return RowDiff(later.result_of(later.differences(listing), listing.rate, k), omissions)
