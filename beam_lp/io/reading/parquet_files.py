"""Parquet, by runs of row groups. A field of a struct is named with dots."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from beam_lp.io import paths
from beam_lp.io.errors import InputError
from beam_lp.io.reading import columns
from beam_lp.io.reading.cells import cell_text, uuid_text
from beam_lp.io.reading.request import Request
from beam_lp.io.reading.source import Advance, Rows, Source
from beam_lp.sketches.errors import show

_BATCH_ROWS = 1 << 17
_BATCH_BYTES = 16 << 20
_BUFFER_BYTES = 1 << 20  # Without one, Arrow loads a row group's whole column.
_PART_ROWS = 1 << 18  # Each part reads the footer again, so small row groups go together.


@dataclass(frozen=True, kw_only=True)
class ParquetSource(Source):
    """Its offsets are row groups."""

    unit = "row"

    paths: tuple[tuple[str, ...], ...]
    starts: tuple[int, ...]

    def offsets(self) -> Sequence[int]:
        return self.starts

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        with paths.open_to_read(self.path) as file:
            reader = pyarrow.parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            wanted, done = sorted({".".join(path) for path in self.paths}), 0
            for number in range(start, reader.num_row_groups if end is None else end):
                group = reader.metadata.row_group(number)
                size = _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
                size = min(max(size, 1), _BATCH_ROWS)
                for batch in reader.iter_batches(size, [number], wanted, use_threads=False):
                    advance(self.size * len(batch) // reader.metadata.num_rows)
                    yield self._rows(batch, done)
                    done += len(batch)

    def _rows(self, batch: Any, before: int) -> Rows:
        cells = []
        for outer, *inner in self.paths:
            column = batch[outer]
            for name in inner:
                column = column.flatten()[column.type.get_field_index(name)]
            is_uuid = getattr(column.type, "extension_name", None) == "arrow.uuid"
            cells.append(uuid_text(column.storage) if is_uuid else column)

        def text_of(row: int) -> str:
            texts = [cell_text(column, row) for column in cells]
            return json.dumps(dict(zip(self.names, texts, strict=True)), ensure_ascii=False)

        return Rows(cells, before + 1 + np.arange(len(batch)), text_of, [], before + len(batch))

    def places_before(self, start: int) -> int:
        with paths.open_to_read(self.path) as file:
            metadata = pyarrow.parquet.read_metadata(file)
        return sum(metadata.row_group(number).num_rows for number in range(start))


def _leaves(fields: Any) -> Iterator[tuple[str, ...]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from ((field.name, *inner) for inner in _leaves(field.type))
        else:
            yield (field.name,)


def plan_parquet(path: str, size: int, request: Request) -> ParquetSource:
    with paths.open_to_read(path) as file:
        reader = pyarrow.parquet.ParquetFile(file)
        # An index that pandas stored is no part of the table.
        found = [own for own in _leaves(reader.schema_arrow) if own != ("__index_level_0__",)]
        groups = [reader.metadata.row_group(own).num_rows for own in range(reader.num_row_groups)]
    firsts, starts = list(itertools.accumulate(groups, initial=0)), [0]
    for number in range(len(groups)):
        if firsts[number] - firsts[starts[-1]] >= _PART_ROWS:
            starts.append(number)
    chosen = [found[place] for place in columns.choose(request, list(map(".".join, found)))]
    names = tuple(map(".".join, chosen))
    if twice := [name for name, own in zip(names, chosen, strict=True) if found.count(own) > 1]:
        raise InputError(f"it has several columns named {show(twice[0])}, which Arrow cannot read")
    return ParquetSource(
        path=path, size=size, names=names, paths=tuple(chosen), starts=tuple(starts)
    )
