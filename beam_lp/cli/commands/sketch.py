"""`beam-lp sketch`: files in, one stored sketch out."""

import argparse
import functools
from collections.abc import Callable

import apache_beam as beam

from beam_lp.cli import stored_sketches
from beam_lp.cli.arguments import SKETCH_TYPES
from beam_lp.cli.diffs import by_primary_key, flags
from beam_lp.cli.diffs.sides import AFTER
from beam_lp.cli.job import Job
from beam_lp.cli.stored_sketches import Stored
from beam_lp.core.protocols import Sketch
from beam_lp.files import compared_tables
from beam_lp.files.discovery import File
from beam_lp.files.input_record import InputRecord
from beam_lp.files.summary import ReadSummary
from beam_lp.reconciling import remarks
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.table_sketch import TableSketch, comparison_of
from beam_lp.reports import terminal
from beam_lp.serialization import sketch_class

_TYPE_FOR_P_ZERO = {"sample": "l0", "norm": "distinct"}  # As for the commands of those names.

# A sketch, and what gives its record once the rows are counted.
_Built = tuple[Sketch[object], Callable[[ReadSummary], InputRecord]]


def run(arguments: argparse.Namespace) -> int:
    with Job(arguments) as job:
        like = arguments.like
        model = None if like is None else stored_sketches.load(File(like, like))
        is_table = isinstance(model.sketch, TableSketch) if model else arguments.primary_key
        sketch, record = (_of_table if is_table else _of_keys)(job, arguments, model)
    stored_sketches.store(sketch, record(job.summary), arguments.output)
    terminal.note(*job.summary.notes)
    return 0


def _of_keys(job: Job, arguments: argparse.Namespace, model: Stored | None) -> _Built:
    why = "needs --primary-key" if model is None else f"does not suit {arguments.like}"
    flags.refuse(arguments, flags.FOR_TABLES, why)
    empty = _empty(arguments, model.sketch if model else None)
    job.decimals, found = empty.decimals, job.find(arguments.files)
    if model is None:
        files = job.plan(found)
    elif model.record and (arguments.key or arguments.delta):  # The flags name the columns.
        files = job.plan(found, rules=model.record.rules)
    else:
        files = job.plan_like(found, arguments.like, model.record)
    stored_sketches.check_output(arguments.output)
    sketch = job.run(lambda begin: begin | job.read(files) | job.building(empty))
    return sketch, functools.partial(job.record, files)


def _of_table(job: Job, arguments: argparse.Namespace, model: Stored | None) -> _Built:
    by_primary_key.prepare(job, arguments)
    flags.refuse(arguments, ["type"], "does not go with a primary key: leave it out")
    settings, found, ignored = flags.settings_of(arguments), job.find(arguments.files), set()
    if model is None:
        files = job.plan(flags.with_header(found, arguments, settings.primary_key))
    else:
        assert isinstance(model.sketch, TableSketch)
        key = model.sketch.primary_key
        record = InputRecord.for_table(key, model.record)
        files = job.plan_like(flags.with_header(found, arguments, key), arguments.like, record)
        ignored = record.omissions.phrases
    by_primary_key.check_is_table(files)
    stored_sketches.check_output(arguments.output)

    def matched() -> tuple[Comparison, TableSketch]:
        """A pass may find new fields in JSON, and is then run again."""
        if model is None:
            comparison = compared_tables.compare_to_itself(files, settings, job.seed)
            columns = [(column.name, column.kind) for column in comparison.columns]
            named = {"primary_key": comparison.primary_key, "columns": columns}
            return comparison, stored_sketches.new_sketch(TableSketch, arguments, **named)
        assert isinstance(model.sketch, TableSketch)
        stored = comparison_of(model.sketch)
        comparison = compared_tables.compare_to_stored(stored, files, AFTER, settings, ignored)
        return comparison, stored_sketches.sketch_like(model.sketch, arguments.like, arguments)

    def build(begin: beam.Pipeline) -> beam.PCollection:
        comparison, empty = matched()
        entries = compared_tables.reader_of(files, comparison, AFTER).entries
        reader = functools.partial(entries, max_key_bytes=empty.max_key_bytes)
        return begin | job.read(files, reader) | job.building(empty)

    def recorded(summary: ReadSummary) -> InputRecord:
        again = [name for name in files.key_names() if remarks.ignored(name) in ignored]
        left_out = [*comparison.ignored, *comparison.added, *again]
        return job.record(files, summary).of_table(comparison.primary_key, left_out)

    sketch = job.run(build)
    comparison, _ = matched()
    if comparison.added:
        columns = remarks.the_columns(comparison.added)
        job.notes.append(f"leaving out {columns}, which {arguments.like} lacks")
    return sketch, recorded


def _empty(arguments: argparse.Namespace, model: Sketch[object] | None) -> Sketch[object]:
    if arguments.p == 0 and arguments.type in _TYPE_FOR_P_ZERO:
        arguments.type, arguments.p = _TYPE_FOR_P_ZERO[arguments.type], None
    cls = sketch_class(SKETCH_TYPES[arguments.type or "diff"])
    if model is None:
        return stored_sketches.new_sketch(cls, arguments)
    name = type(model).__name__
    if name not in SKETCH_TYPES.values() or (arguments.type and type(model) is not cls):
        raise ValueError(f"{arguments.like}: it is a {name}, which is not asked for")
    return stored_sketches.sketch_like(model, arguments.like, arguments)
