"""Layout files through the files layer alone, with no pipeline."""

import io
import json
import zipfile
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


def zipped(members, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


class Read(NamedTuple):
    updates: list
    bad_rows: list
    notes: tuple
    splits: int

    @property
    def values(self):
        values = Counter()
        for key, delta in self.updates:
            values[key] += delta
        return {key: value for key, value in values.items() if value}


def read(path, key=None, delta=None, **options):
    """Split by split, as workers would. Bad rows' places count from the file's start."""
    request = Request(key and tuple(key.split(",")), delta, options=FileOptions(**options))
    source, updates, bad_rows = detect_source(path, request), [], []
    starts = sorted({source.cut(offset) for offset in source.offsets()} - {None})
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        for batch in read_split(Split(0, source, start, end), request):
            before = source.places_before(start) if batch.bad_rows else 0
            bad_rows += [bad_row.after(before) for bad_row in batch.bad_rows]
            if batch.table is not None:
                keys = to_list(plain_array(batch.table["key"]))
                deltas = batch.table["delta"].to_pylist() if delta else [1] * len(keys)
                updates += zip(keys, deltas, strict=True)
    return Read(updates, bad_rows, source.notes, len(starts))


def read_all(pattern, temporary, **options):
    """Whole rows as the command would find and read them: their columns, and their counts."""
    files = find_data([str(pattern)], temporary)
    (inputs,) = comparable_inputs([files], Request(options=FileOptions(**options)))
    rows = Counter()
    for _, source in inputs.sources:
        for batch in read_split(Split(0, source), inputs.request):
            assert not batch.bad_rows
            keys = [] if batch.table is None else to_list(plain_array(batch.table["key"]))
            rows.update(key if isinstance(key, tuple) else (key,) for key in keys)
    return inputs.key_names(), rows


def changes(output):
    """Of `diff --json`, by key."""
    pairs = [(change["key"], change["value"]) for change in json.loads(output)["changes"]]
    return {tuple(key) if isinstance(key, list) else key: value for key, value in pairs}
