"""Another pass over a command's files, which keeps the whole rows of the drawn keys."""

import glob
import pickle
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_lp.files import listing, paths
from beam_lp.files.errors import naming
from beam_lp.files.inputs import Inputs
from beam_lp.files.progress import Progress
from beam_lp.files.request import Request
from beam_lp.files.updates import read_split
from beam_lp.io.read_updates import FileSplit, splits_of
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.sketches.drawn_keys import DrawnKeys
from beam_lp.transforms.steps.groups import GroupReader, encode_group

DrawnRows = tuple[pa.Table, Floats]  # With each row's probability.


class ReadDrawnRows(beam.PTransform):
    """Each split writes its rows to a file under `prefix`. The output is the number of all rows.

    `samples` has the drawn keys by group. If the files are not grouped, the one group is None.
    """

    def __init__(
        self, inputs: Inputs, samples: Mapping[object, DrawnKeys], prefix: str, progress: Progress
    ) -> None:
        super().__init__()
        self._inputs, self._progress = inputs, progress
        encoded = {encode_group(group): drawn for group, drawn in samples.items()}
        self._writer = _WriteDrawn(inputs.request, encoded, prefix, progress)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        self._progress.expect(sum(source.size for _, source in self._inputs.sources))
        counts = splits_of(begin, self._inputs) | "Read" >> beam.ParDo(self._writer)
        return counts | "Count" >> beam.CombineGlobally(sum)


def written_rows(prefix: str) -> Iterator[DrawnRows]:
    """What `ReadDrawnRows` wrote, in the order of the input."""
    for path in listing.files_in(f"{glob.escape(prefix)}-*.rows"):
        with naming(path), paths.open_whole(path) as file:
            while (part := pickle.load(file)) is not None:
                yield part


class _WriteDrawn(beam.DoFn):
    def __init__(
        self, request: Request, samples: dict[bytes, DrawnKeys], prefix: str, progress: Progress
    ) -> None:
        super().__init__()
        self._request, self._samples = request, samples
        self._prefix, self._progress = prefix, progress

    def process(self, element: tuple[int, Iterable[FileSplit]]) -> Iterator[Any]:
        ((_, name, split),) = element[1]
        count, is_first = 0, True
        with naming(name), paths.create(f"{self._prefix}-{split.number:010}.rows") as file:
            # The first pass has reported the bad rows.
            for batch in read_split(split, self._request, self._progress.advance, whole=True):
                if batch.table is None or batch.whole_rows is None:
                    continue
                rows, chances = self._drawn(batch.table)
                if len(rows) or is_first:  # A table of no rows still tells the columns.
                    pickle.dump((batch.whole_rows(rows), chances), file)
                count, is_first = count + len(rows), False
            pickle.dump(None, file)
        yield count

    def _drawn(self, table: pa.Table) -> tuple[Ints, Floats]:
        if not self._request.group:
            return self._samples[encode_group(None)].rows_of(table["key"])
        chances = np.full(len(table), np.nan)
        numbered = table.append_column("row", pa.array(np.arange(len(table))))
        for group, part in GroupReader("group").of_batch(numbered).parts(["key", "row"]):
            if group in self._samples:
                places, found = self._samples[group].rows_of(part["key"])
                chances[part["row"].to_numpy()[places]] = found
        rows = np.flatnonzero(~np.isnan(chances))
        return rows, chances[rows]
