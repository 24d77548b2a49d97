"""The second pass on a database, which asks only for the rows that differ.

It reads the whole table again if a differing key is null, is over 64 bytes, or has a type that
cannot be looked up, such as a float.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.files.compared_rows import SideReader
from beam_lp.files.databases.source import DatabaseSource, Keys
from beam_lp.files.errors import naming
from beam_lp.files.formats.source import no_progress
from beam_lp.files.inputs import Inputs
from beam_lp.files.updates import Split
from beam_lp.reconciling.entries import key_texts
from beam_lp.reconciling.found_rows import RowFinder, summed
from beam_lp.reconciling.listing import Listing
from beam_lp.reconciling.pairing import NO_ROWS

_MOST_KEYS = 20_000  # In one query. The driver holds the answer to a query with bound values.


class LookedUp(NamedTuple):
    """Found rows, and how many of the listed keys have other rows now than in the snapshot."""

    rows: pa.Table
    changed: int


def is_database(inputs: Inputs) -> bool:
    return any(isinstance(source, DatabaseSource) for _, source in inputs.sources)


def looked_up(inputs: Inputs, reader: SideReader, listing: Listing) -> LookedUp | None:
    """None if the side must be read whole: it is no database, or a key cannot be looked up."""
    name, source = inputs.sources[0]
    if not isinstance(source, DatabaseSource) or inputs.request.options.clean_keys:
        return None
    columns, texts = reader.comparison.key_columns, []
    for first in np.unique(listing.keys, return_index=True)[1].tolist():
        key = key_texts(listing.names[first], columns) or []
        if len(parts := [part for part in key if part is not None]) < len(columns):
            return None
        texts.append(parts)
    names = [source.names[int(reader.places[column.name])] for column in columns]
    kinds, finder = [column.kind for column in columns], RowFinder(reader.comparison, listing)
    tables = [
        source.table.with_keys(Keys(names, kinds, texts[start : start + _MOST_KEYS]))
        for start in range(0, len(texts), _MOST_KEYS)
    ]
    if not all(tables):
        return None

    def found(is_now: bool) -> pa.Table:
        batches = [
            batch.table
            for table in filter(None, tables)
            for batch in reader.found_rows(
                Split(0, source.reading((is_now and table.as_it_is_now()) or table)),
                inputs.request,
                no_progress,
                finder,
            )
        ]
        rows = summed(batch for batch in batches if batch is not None)
        return NO_ROWS if rows is None else rows

    with naming(name):
        then = found(False)
        now = found(True) if source.table.as_it_is_now() else then
    changed = np.array([entry for entry, _ in _copies(then) ^ _copies(now)], np.int64)
    return LookedUp(then, len(np.unique(listing.keys[changed % len(listing.keys)])))


def _copies(rows: pa.Table) -> set[tuple[int, int]]:
    return set(zip(rows["entry"].to_pylist(), rows["copies"].to_pylist(), strict=True))
