"""Layout files through the input layer alone, with no pipeline."""

import json
from collections import Counter
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from beam_lp.core.arrow import plain_array, to_list
from beam_lp.files.discovery import find_data
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.inputs import comparable_inputs
from beam_lp.files.request import FileOptions, Request
from beam_lp.files.updates import Split, read_split


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pa.Table):
        pq.write_table(content, path, row_group_size=1000)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


class Read(NamedTuple):
    updates: list
    bad_rows: list
    notes: tuple
    parts: int

    @property
    def values(self):
        values = Counter()
        for key, delta in self.updates:
            values[key] += delta
        return {key: value for key, value in values.items() if value}


def read(path, key=None, delta=None, **options):
    """Split by part, as workers would. The bad_rows' places count from the start of the file."""
    request = Request(key and tuple(key.split(",")), delta, options=FileOptions(**options))
    source, updates, bad_rows = detect_source(path, request), [], []
    starts = sorted({source.cut(offset) for offset in source.offsets()} - {None})
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        for block in read_split(Split(0, source, start, end), request, lambda _: None):
            before = source.places_before(start) if block.bad_rows else 0
            bad_rows += [own._replace(place=before + own.place) for own in block.bad_rows]
            if block.table is not None:
                keys = to_list(plain_array(block.table["key"]))
                deltas = block.table["delta"].to_pylist() if delta else [1] * len(keys)
                updates += zip(keys, deltas, strict=True)
    return Read(updates, bad_rows, source.notes, len(starts))


def read_all(pattern, temporary, **options):
    """Whole rows as the command would find and read them: their columns, and their counts."""
    files = find_data([str(pattern)], temporary)
    (planned,) = comparable_inputs([files], Request(options=FileOptions(**options)))
    rows = Counter()
    for _, source in planned.sources:
        for block in read_split(Split(0, source), planned.request, lambda _: None):
            assert not block.bad_rows
            keys = [] if block.table is None else to_list(plain_array(block.table["key"]))
            rows.update(key if isinstance(key, tuple) else (key,) for key in keys)
    return planned.key_names(), rows


def changes(output):
    """Of `diff --json`, by key."""
    items = json.loads(output)["changes"]
    return {tuple(key) if type(key := own["key"]) is list else key: own["value"] for own in items}
