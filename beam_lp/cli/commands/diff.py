"""`beam-lp diff`: what differs between two sides, each of data or of stored sketches."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam

from beam_lp.cli import output, stored_sketches
from beam_lp.cli.input_records import check_alike
from beam_lp.cli.job import Job
from beam_lp.core.errors import show
from beam_lp.core.protocols import empty_like
from beam_lp.files import sketch_files
from beam_lp.files.discovery import File
from beam_lp.files.errors import naming
from beam_lp.files.input_record import InputRecord
from beam_lp.files.inputs import Inputs
from beam_lp.files.request import FIRST_RULES
from beam_lp.files.row_bounds import bounded_diff
from beam_lp.files.summary import WHERE, Omissions, ReadSummary, where_phrase, with_left_out
from beam_lp.reports import as_html, as_text
from beam_lp.reports.as_json import to_json
from beam_lp.sketches.diff_sketch import DiffResult, DiffSketch
from beam_lp.transforms.diff import Diff, negated
from beam_lp.transforms.merge_sketches import MergeSketches
from beam_lp.transforms.steps.limits import MAX_BATCH_ELEMENT_BYTES

_Shapes = dict[str, set[str]]  # By a stored sketch's name, the kinds of key that it lists.
_PARAMETERS = ("capacity", "k", "eps", "failure", "max_key_bytes")
_UNKNOWN = InputRecord(FIRST_RULES, None, (), None)


def run(arguments: argparse.Namespace) -> int:
    """Prints the differences. The exit status is 1 if there are any."""
    if arguments.group_by:
        return _run_by_group(arguments)
    with Job(arguments) as job:
        old_sketches, old_data = _sketches_and_data(job.find([arguments.before]))
        new_sketches, new_data = _sketches_and_data(job.find([arguments.after]))
        sketches = old_sketches[:1] + new_sketches[:1]
        shapes: _Shapes = {} if arguments.force else {file.name: set() for file in sketches}
        total, record, notes = _stored_total(new_sketches, old_sketches, arguments, shapes)
        job.seed, job.decimals = total.seed, total.decimals
        omissions = record.omissions if record else Omissions()
        if sketches:
            data = job.plan_like(old_data + new_data, sketches[0].name, record)
            _check_where(data, sketches[0].name, omissions, arguments.force)
            sides = {"Before" if old_data else "After": data}
            more, forced = _check_flags(job, data, sketches[0].name, record, arguments.force)
            notes, omissions = (*notes, *more), omissions | Omissions(forced)
        else:
            sides = dict(zip(("Before", "After"), job.plan_both(old_data, new_data), strict=True))
        sides = {name: side for name, side in sides.items() if side.sources}
        first = next(iter(sides.values()), None)
        record = job.record(first) if first else record
        _check_keys(shapes, first.key_names() if first else ())
        if sides:
            total += job.run(lambda begin: _difference(begin, job, sides, empty_like(total)))
        found = job.named(total.result())
    summary = job.summary
    if not sketches:
        _check_amounts(summary)
        before, after = summary.rows
        found = bounded_diff(found, before, after, has_amounts=arguments.delta is not None)
    record = replace(record or _UNKNOWN, omissions=omissions | summary.omissions)
    result, key = with_left_out(to_json(found), record.left_out(compares=True)), record.columns
    notes = (*notes, *summary.notes)
    output.report(arguments, result, notes, as_text.diff_to_text(result, key), key)
    _write_page(arguments, record, result, notes)
    return int(_differs(found))


def _run_by_group(arguments: argparse.Namespace) -> int:
    with Job(arguments) as job:
        found = [
            _sketches_and_data(job.find([side])) for side in (arguments.before, arguments.after)
        ]
        if sketches := found[0][0] + found[1][0]:
            raise ValueError(f"{sketches[0].name}: a stored sketch has no groups for --group-by")
        before, after = job.plan_both(found[0][1], found[1][1])
        empty = stored_sketches.new_sketch(DiffSketch, arguments)
        given = {name: empty.parameters[name] for name in _PARAMETERS}
        transform = Diff.PerKey(**given, **job.sketch_options())

        def build(begin: beam.Pipeline) -> beam.PCollection:
            sides = begin | "Before" >> job.read(before), begin | "After" >> job.read(after)
            return sides | transform

        groups = job.run_to_results(build)
    _check_amounts(job.summary)
    record = job.record(before if before.sources else after, job.summary)
    result = with_left_out(groups.to_json(to_json), record.left_out(compares=True))
    text = as_text.diffs_to_text(result, record.columns, arguments.group_by)
    output.report(arguments, result, job.summary.notes, text, record.columns)
    _write_page(arguments, record, result, job.summary.notes)
    return int(any(map(_differs, groups.values())))


def _differs(found: DiffResult) -> bool:
    return not found.complete or bool(found.changes)


def _write_page(
    arguments: argparse.Namespace, record: InputRecord, result: dict[str, Any], notes: Sequence[str]
) -> None:
    if arguments.report:
        about = {"before": arguments.before, "after": arguments.after}
        about |= {"key": ", ".join(record.columns), "amount": record.delta}
        page = as_html.diff_page(about | output.about_rows(arguments), result, notes)
        output.write_page(arguments.report, page)


def _check_amounts(summary: ReadSummary) -> None:
    if not any(summary.rows) and any(count["skipped"] for count in summary.counts):
        raise ValueError("no row has an amount, so nothing was compared: check --delta")
    if not any(summary.rows) and any(count["filtered"] for count in summary.counts):
        raise ValueError("no row meets --where, so nothing was compared")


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


def _check_flags(
    job: Job, data: Inputs, name: str, record: InputRecord | None, force: bool
) -> tuple[list[str], set[str]]:
    """Refuses flags that conflict with a stored sketch's record."""
    if record is None:
        return [], set()
    flags = job.record(data)
    if not data.sources:  # Only the flags are known, and not what else the files have.
        flags = replace(flags, omissions=record.omissions)
    other = data.sources[0][0] if data.sources else "the other side"
    return check_alike((name, record), (other, flags), force, second_is_data=True)


def _sketches_and_data(files: list[File]) -> tuple[list[File], list[File]]:
    sketches: list[File] = []
    data: list[File] = []
    for file in files:
        with naming(file.name):
            (sketches if sketch_files.is_sketch(file.path) else data).append(file)
    if sketches and data:  # Most likely, the one is a sketch of the other.
        raise ValueError(
            f"{sketches[0].name} is a stored sketch and {data[0].name} is data: "
            "give a pattern that matches one kind"
        )
    return sketches, data


def _stored_total(
    new: list[File], old: list[File], arguments: argparse.Namespace, shapes: _Shapes
) -> tuple[DiffSketch, InputRecord | None, tuple[str, ...]]:
    """What the stored sketches add to the difference. Fills in `shapes` as it loads them."""
    if not new + old:
        return stored_sketches.new_sketch(DiffSketch, arguments), None, ()

    def load(file: File) -> stored_sketches.Stored:
        loaded = stored_sketches.load(file)
        if file.name in shapes and isinstance(loaded.sketch, DiffSketch):
            changes = loaded.sketch.result().changes
            shapes[file.name] = {_shape(item.key) for item in changes if item.key is not None}
        return loaded

    total, record, notes = stored_sketches.total(new, old, arguments.force, load)
    name = (new + old)[0].name
    if not isinstance(total, DiffSketch):
        raise ValueError(
            f"{name}: it is a {type(total).__name__}, and diff needs what sketch stores by "
            "default. To subtract these, use merge --minus, and then show"
        )
    stored_sketches.sketch_like(total, name, arguments)
    return total, record, notes


def _check_keys(shapes: _Shapes, columns: tuple[str, ...]) -> None:
    """A sketch may have no record of its columns, but the shape of its keys shows some mistakes."""
    sides = {"the data": {_shape(columns if len(columns) > 1 else "")}} if columns else {}
    sides |= {name: found for name, found in shapes.items() if found}
    if len(sides) == 2 and not set.intersection(*sides.values()):
        both = ", and ".join(f"{name} has {min(found)}" for name, found in sides.items())
        raise ValueError(f"the keys cannot match: {both}. Use the same --key and --delta for both")


def _shape(key: object) -> str:
    if isinstance(key, tuple):
        return f"keys of {len(key)} columns"
    return "integer keys, not text" if isinstance(key, int) else "keys of 1 column"


def _difference(
    begin: beam.Pipeline, job: Job, sides: dict[str, Inputs], empty: DiffSketch
) -> beam.PCollection:
    """The sketch of the side called After, less that of the side called Before."""
    signed = []
    for name, side in sides.items():
        sketch = begin | f"Read{name}" >> job.read(side) | name >> job.building(empty)
        signed.append(sketch | beam.Map(negated) if name == "Before" else sketch)
    merge = MergeSketches.Globally(empty, max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES)
    return signed | beam.Flatten() | merge
