"""Reading users' files on Beam's workers."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_lp.files.bad_row_log import BadRowLog
from beam_lp.files.errors import InputError, LineError, naming
from beam_lp.files.inputs import Inputs
from beam_lp.files.progress import Progress
from beam_lp.files.request import Request
from beam_lp.files.updates import Reader, Split, UpdateBatch, read_split
from beam_lp.io.group_limit import GroupLimit
from beam_lp.io.table_coder import UpdateTable

FileSplit = tuple[int, str, Split]  # With its file's number and name.


class ReadUpdates(beam.PTransform):
    """Gives Arrow tables with the columns `key`, `delta`, `group` and `time`.

    Workers first find where large files can be cut, and then read the splits. A bad row is an
    InputError, unless `collects` is set: then it goes into the bad-row log. Another `reader` may
    give other tables.
    """

    def __init__(
        self,
        inputs: Inputs,
        log: BadRowLog,
        progress: Progress,
        collects: bool,
        limit: GroupLimit | None = None,
        reader: Reader = read_split,
    ) -> None:
        super().__init__()
        self._inputs, self._progress = inputs, progress
        self._reader = _ReadSplit(inputs.request, log, progress, collects, limit, reader)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        splits, readings = splits_of(begin, self._inputs), itertools.count()
        size = sum(source.size for _, source in self._inputs.sources)

        def read(label: str) -> beam.PCollection:
            self._progress.expect(size, next(readings))
            return splits | label >> beam.ParDo(self._reader).with_output_types(UpdateTable)

        updates = read("Read")
        updates.read_again = read  # See `transforms.steps.second_pass.read_again`.
        return updates


def splits_of(begin: beam.pvalue.PBegin, inputs: Inputs) -> beam.PCollection:
    """Gives (number, [split]) for each split of each file, spread over the workers."""
    numbers = itertools.count()
    offsets = [
        (file, name, Split(next(numbers), source, offset))
        for file, (name, source) in enumerate(inputs.sources)
        for offset in source.offsets()
    ]
    return (
        begin
        | "Offsets" >> beam.Create(offsets).with_output_types(Any)
        | "Cut" >> beam.FlatMap(_cut).with_output_types(tuple[int, Any])
        | "ByFile" >> beam.GroupByKey()
        | "Parts" >> beam.FlatMap(_splits).with_output_types(tuple[int, Any])
        | "Spread" >> beam.GroupByKey()
    )


def _cut(element: FileSplit) -> Iterator[tuple[int, tuple[str, Split]]]:
    file, name, split = element
    with naming(name):
        start = split.source.cut(split.start)
    if start is not None:
        yield file, (name, split._replace(start=start))


def _splits(pair: tuple[int, Iterable[tuple[str, Split]]]) -> Iterator[tuple[int, FileSplit]]:
    """Each ends where the next starts. Cuts may have passed each other, so they are sorted."""
    file, cuts = pair[0], list(pair[1])
    numbers = sorted(split.number for _, split in cuts)
    starts = sorted({split.start for _, split in cuts})
    name, source = cuts[0][0], cuts[0][1].source
    for number, start, end in zip(numbers, starts, [*starts[1:], None], strict=False):
        yield number, (file, name, Split(number, source, start, end))


class _ReadSplit(beam.DoFn):
    def __init__(
        self,
        request: Request,
        log: BadRowLog,
        progress: Progress,
        collects: bool,
        limit: GroupLimit | None,
        reader: Reader,
    ):
        super().__init__()
        self._request, self._log, self._progress = request, log, progress
        self._collects, self._limit, self._reader = collects, limit, reader

    def process(self, element: tuple[int, Iterable[FileSplit]]) -> Iterator[pa.Table]:
        ((file, name, split),) = element[1]
        try:
            with naming(name), self._log.recording(file, split.number) as record:
                yield from self._tables(split, record)
        except InputError as error:
            self._progress.error = self._progress.error or error
            raise

    def _tables(self, split: Split, record: Callable[[UpdateBatch], None]) -> Iterator[pa.Table]:
        source = split.source
        try:
            for batch in self._reader(split, self._request, self._progress.advance):
                if batch.bad_rows and not self._collects:
                    first = batch.bad_rows[0].after(source.places_before(split.start))
                    message = first.message(source.unit)
                    raise InputError(f"{message} (--bad-rows FILE collects these)")
                record(batch)
                if batch.table is not None:
                    if self._limit:
                        self._limit.add(batch.table)
                    yield batch.table
        except LineError as error:
            raise LineError(error.line + source.places_before(split.start), error.problem) from None
