"""Layout users' files on Beam's workers."""

import itertools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from beam_lp.files.bad_row_log import BadRowLog
from beam_lp.files.errors import InputError, LineError, naming
from beam_lp.files.inputs import Inputs
from beam_lp.files.progress import Progress
from beam_lp.files.request import Request
from beam_lp.files.updates import Split, read_split


class ReadUpdates(beam.PTransform):
    """Gives Arrow tables with the columns `key`, `delta` and `time`.

    Workers first find where large files can be cut, and then read the parts. A bad row is an
    InputError, unless `collects` is set: then it goes into the log.
    """

    def __init__(self, inputs: Inputs, log: BadRowLog, progress: Progress, collects: bool) -> None:
        super().__init__()
        self._sources, self._progress = inputs.sources, progress
        self._reader = _ReadSplit(inputs.request, log, progress, collects)

    def expand(self, begin: Any) -> Any:
        numbers = itertools.count()
        offsets = [
            (file, name, Split(next(numbers), source, offset))
            for file, (name, source) in enumerate(self._sources)
            for offset in source.offsets()
        ]
        parts = (
            begin
            | "Offsets" >> beam.Create(offsets).with_output_types(Any)
            | "Cut" >> beam.FlatMap(_cut).with_output_types(tuple[int, Any])
            | "ByFile" >> beam.GroupByKey()
            | "Parts" >> beam.FlatMap(_parts).with_output_types(tuple[int, Any])
            | "Spread" >> beam.GroupByKey()
        )

        def read(label: str) -> Any:
            self._progress.total += sum(source.size for _, source in self._sources)
            return parts | label >> beam.ParDo(self._reader).with_output_types(Any)

        updates = read("Read")
        updates.read_again = read  # See `transforms.two_passes.again`.
        return updates


def _cut(element: Any) -> Iterator[Any]:
    file, name, part = element
    with naming(name):
        start = part.source.cut(part.start)
    if start is not None:
        yield file, (name, part._replace(start=start))


def _parts(pair: Any) -> Iterator[Any]:
    """Each ends where the next starts. Cuts may have passed each other, so they are sorted."""
    file, cuts = pair[0], list(pair[1])
    numbers = sorted(part.number for _, part in cuts)
    starts = sorted({part.start for _, part in cuts})
    name, source = cuts[0][0], cuts[0][1].source
    for number, start, end in zip(numbers, starts, [*starts[1:], None], strict=False):
        yield number, (file, name, Split(number, source, start, end))


class _ReadSplit(beam.DoFn):
    def __init__(
        self, request: Request, log: BadRowLog, progress: Progress, collects: bool
    ) -> None:
        super().__init__()
        self._request, self._log, self._progress = request, log, progress
        self._collects = collects

    def process(self, element: Any) -> Iterator[Any]:
        ((file, name, part),) = element[1]
        try:
            with naming(name), self._log.recording(file, part.number) as enter:
                yield from self._tables(part, enter)
        except InputError as error:
            self._progress.error = self._progress.error or error
            raise

    def _tables(self, part: Split, enter: Any) -> Iterator[Any]:
        source = part.source
        try:
            for block in read_split(part, self._request, self._progress.advance):
                if block.bad_rows and not self._collects:
                    first = block.bad_rows[0]
                    first = first._replace(place=first.place + source.places_before(part.start))
                    raise InputError(
                        f"{first.message(source.unit)} (--bad-rows FILE collects these)"
                    )
                enter(block)
                if block.table is not None:
                    yield block.table
        except LineError as error:
            raise LineError(error.line + source.places_before(part.start), error.problem) from None
