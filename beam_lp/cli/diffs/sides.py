"""The two sides of a diff: their data, their stored sketches, and the difference of the data."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_lp.cli import stored_sketches
from beam_lp.cli.diffs import flags
from beam_lp.cli.input_records import check_alike
from beam_lp.cli.job import Job
from beam_lp.core.errors import show
from beam_lp.core.protocols import Sketch
from beam_lp.files import sketch_files
from beam_lp.files.discovery import File
from beam_lp.files.errors import naming
from beam_lp.files.input_record import TABLE, InputRecord
from beam_lp.files.inputs import Inputs
from beam_lp.files.summary import WHERE, Omissions, ReadSummary, where_phrase
from beam_lp.files.updates import Reader
from beam_lp.io.read_updates import ReadUpdates
from beam_lp.reconciling.comparison import SIDES
from beam_lp.sketches.diff_sketch import DiffSketch
from beam_lp.transforms.diff import negated
from beam_lp.transforms.merge_sketches import MergeSketches
from beam_lp.transforms.steps.found_rows import FoundRowsFn
from beam_lp.transforms.steps.limits import MAX_BATCH_ELEMENT_BYTES

BEFORE, AFTER = range(2)


class Side(NamedTuple):
    """One of the two is empty."""

    sketches: list[File]
    data: list[File]


class StoredSides(NamedTuple):
    """What the stored sketches add to the difference.

    Attributes:
        name: That of one sketch, for messages.
        shapes: By the name of each side's first sketch, the kinds of key that it lists.
    """

    total: Sketch[object]
    record: InputRecord | None
    notes: tuple[str, ...]
    name: str
    shapes: dict[str, set[str]]


def find(job: Job, arguments: argparse.Namespace) -> list[Side]:
    sides = []
    for side in SIDES:
        sketches: list[File] = []
        data: list[File] = []
        for file in job.find([getattr(arguments, side)]):
            with naming(file.name):
                is_sketch = not file.source and sketch_files.is_sketch(file.path)
            (sketches if is_sketch else data).append(file)
        if sketches and data:  # Most likely, the one is a sketch of the other.
            raise ValueError(
                f"{sketches[0].name} is a stored sketch and {data[0].name} is data: "
                "give a pattern that matches one kind"
            )
        sides.append(Side(sketches, flags.of_side(data, arguments, side)))
    return sides


def load_stored(sides: list[Side], force: bool) -> StoredSides:
    firsts = [file.name for side in sides for file in side.sketches[:1]]
    shapes: dict[str, set[str]] = {}

    def load(file: File) -> stored_sketches.Stored:
        loaded = stored_sketches.load(file)
        if file.name in firsts and isinstance(loaded.sketch, DiffSketch) and not force:
            changes = loaded.sketch.result().changes
            shapes[file.name] = {shape_of(item.key) for item in changes if item.key is not None}
        return loaded

    total = stored_sketches.total(sides[AFTER].sketches, sides[BEFORE].sketches, force, load)
    return StoredSides(*total, firsts[0], {name: shapes[name] for name in firsts if name in shapes})


def shape_of(key: object) -> str:
    if isinstance(key, tuple):
        return f"keys of {len(key)} columns"
    return "integer keys, not text" if isinstance(key, int) else "keys of 1 column"


def plan_like_stored(
    job: Job, files: list[File], stored: StoredSides, force: bool
) -> tuple[Inputs, Omissions]:
    """The data of the side that is no sketch, if any is, and what the sketches left out."""
    job.seed, job.decimals = stored.total.seed, stored.total.decimals
    job.notes += stored.notes
    record = stored.record
    data = job.plan_like(files, stored.name, record)
    omissions = record.omissions if record else Omissions()
    _check_where(data, stored.name, omissions, force)
    if record is None:
        return data, omissions
    given = job.record(data)
    if record.keys == TABLE:
        given = given.of_table(record.columns)
    if not data.sources:  # Only the flags are known, and not what else the files have.
        given = replace(given, omissions=omissions)
    other = data.sources[0][0] if data.sources else "the other side"
    notes, forced = check_alike((stored.name, record), (other, given), force, second_is_data=True)
    job.notes += notes
    return data, omissions | Omissions(forced)


def _check_where(data: Inputs, name: str, omissions: Omissions, force: bool) -> None:
    """A stored sketch cannot be filtered, so the data must be filtered as its input was."""
    if not data.sources:
        if data.request.where:
            raise ValueError(f"--where cannot filter a stored sketch like {name}")
        return
    stored = {phrase for phrase in omissions.phrases if phrase.startswith(WHERE)}
    if stored != ({where_phrase(data.request)} if data.request.where else set()) and not force:
        made = " or ".join(show(phrase.removeprefix(WHERE)) for phrase in sorted(stored))
        made = f"with --where {made}" if stored else "without --where"
        raise ValueError(f"{name} was made {made}: read the data likewise, or give --force")


def check_any_compared(summary: ReadSummary) -> None:
    if not any(summary.rows) and any(count["skipped"] for count in summary.counts):
        raise ValueError("no row has an amount, so nothing was compared: check --delta")
    if not any(summary.rows) and any(count["filtered"] for count in summary.counts):
        raise ValueError("no row meets --where, so nothing was compared")


def difference(
    begin: beam.Pipeline, job: Job, reads: Mapping[int, ReadUpdates], empty: Sketch[object]
) -> beam.PCollection:
    """The sketch of the side after, less that of the side before."""
    signed = []
    for side, read in reads.items():
        name = SIDES[side].title()
        sketch = begin | f"Read{name}" >> read | name >> job.building(empty)
        signed.append(sketch | beam.Map(negated) if side == BEFORE else sketch)
    merge = MergeSketches.Globally(empty, max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES)
    return signed | beam.Flatten() | merge


def found_rows(job: Job, readers: Mapping[int, tuple[Inputs, Reader]]) -> dict[int, pa.Table]:
    """A second pass. By side, it gives the found rows that the reader has picked out."""

    def build(begin: beam.Pipeline) -> beam.PCollection:
        found = [
            begin
            | f"Read{side}" >> job.read_again(planned, reader)
            | f"Mark{side}" >> beam.Map(_marked, side)
            for side, (planned, reader) in readers.items()
        ]
        return found | beam.Flatten() | beam.CombineGlobally(FoundRowsFn())

    if not readers:
        return {}
    rows = job.run(build)
    entries, marks = np.divmod(rows["entry"].to_numpy(), len(SIDES))
    rows = rows.set_column(0, "entry", pa.array(entries))
    return {side: rows.filter(pa.array(marks == side)) for side in readers}


def _marked(rows: pa.Table, side: int) -> pa.Table:
    """One combining step serves both sides, since each step takes a while to build."""
    return rows.set_column(0, "entry", pa.array(len(SIDES) * rows["entry"].to_numpy() + side))
