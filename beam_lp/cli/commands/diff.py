"""`beam-lp diff`: what differs between two sides, each of data or of stored sketches."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam

from beam_lp.cli import bounds, recorded, reports, stored
from beam_lp.cli.job import Job
from beam_lp.files import discovery, inputs, sketch_files
from beam_lp.files.errors import naming
from beam_lp.files.input_record import InputRecord
from beam_lp.files.request import FIRST_RULES
from beam_lp.files.summary import Omissions, ReadSummary, with_left_out
from beam_lp.reports import as_html, as_text
from beam_lp.reports.as_json import to_json
from beam_lp.sketches.diff_sketch import DiffResult, DiffSketch
from beam_lp.transforms.build_sketch import BuildSketch
from beam_lp.transforms.diff import negated
from beam_lp.transforms.merge_sketches import MergeSketches

_UNKNOWN = InputRecord(FIRST_RULES, None, (), None)


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints the differences. The exit status is 1 if there are any."""
    with Job(arguments, beam_flags) as job:
        (old_sketches, old_data), (new_sketches, new_data) = (
            _sorted_out(job.find([own])) for own in (arguments.before, arguments.after)
        )
        sketches = old_sketches[:1] + new_sketches[:1]
        total, record, notes = _stored_total(new_sketches, old_sketches, arguments)
        job.seed, job.decimals = total.seed, total.decimals
        omissions = record.omissions if record else Omissions()
        if sketches:
            data = job.plan_like(old_data + new_data, sketches[0].name, record)
            sides = [(-1 if old_data else 1, data)]
            more, forced = _check_flags(job, data, sketches[0].name, record, arguments)
            notes, omissions = (*notes, *more), omissions | Omissions(forced)
        else:
            sides = list(zip((-1, 1), job.plan_both(old_data, new_data), strict=True))
        sides = [(sign, own) for sign, own in sides if own.sources]
        if sides:
            record = job.record(sides[0][1])
        if not arguments.force:
            _check_keys(sketches, sides[0][1].key_names() if sides else ())
        if sides:
            total += job.run(lambda begin: _difference(begin, job, sides, total._blank()))
        found, account = job.named(total.result()), job.settle()
    if not any(account.rows) and not sketches and any(own["skipped"] for own in account.counts):
        raise ValueError("no row has an amount, so nothing was compared: check --delta")
    if not sketches:
        found = _within_rows(found, account, has_amounts=arguments.delta is not None)
    record = replace(record or _UNKNOWN, omissions=omissions | account.omissions)
    result, key = with_left_out(to_json(found), record.left_out(compares=True)), record.columns
    all_notes = [*notes, *account.notes]
    reports.report(arguments, result, all_notes, as_text.diff_to_text(result, key), key)
    if arguments.report:
        about = {"before": arguments.before, "after": arguments.after, "key": ", ".join(key)}
        page = as_html.diff_page(about | {"amount": record.delta}, result, all_notes)
        reports.write_page(arguments.report, page)
    return int(not result["complete"] or bool(result["changes"]))


def _check_flags(
    job: Job,
    data: inputs.Inputs,
    name: str,
    record: InputRecord | None,
    arguments: argparse.Namespace,
) -> tuple[list[str], set[str]]:
    """Refuses flags that conflict with a stored sketch's record."""
    if record is None:
        return [], set()
    flags = job.record(data)
    if not data.sources:  # Only the flags are known, and not what else the files have.
        flags = replace(flags, omissions=record.omissions)
    other = data.sources[0][0] if data.sources else "the other side"
    return recorded.check_alike(
        (name, record), (other, flags), arguments.force, second_is_data=True
    )


def _within_rows(result: DiffResult, account: ReadSummary, has_amounts: bool) -> DiffResult:
    before, after = account.rows
    result = replace(result, differing=bounds.within(result.differing, 0, before + after))
    if has_amounts:
        return result
    return replace(result, l1=bounds.within(result.l1, abs(after - before), before + after))


def _sorted_out(files: list[discovery.File]) -> tuple[list[discovery.File], list[discovery.File]]:
    """The stored sketches, and the data."""
    sketches: list[discovery.File] = []
    data: list[discovery.File] = []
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
    new: list[discovery.File], old: list[discovery.File], arguments: argparse.Namespace
) -> stored.Stored:
    """What the stored sketches add to the difference. If there are none, an empty one."""
    if not new + old:
        return stored.Stored(stored.new_sketch(DiffSketch, arguments), None)
    found, name = stored.total(new, old, arguments.force), (new + old)[0].name
    total = found.sketch
    if not isinstance(total, DiffSketch):
        raise ValueError(
            f"{name}: it is a {type(total).__name__}, and diff needs what sketch stores by "
            "default. To subtract these, use merge --minus, and then show"
        )
    stored.sketch_like(total, name, arguments)
    return found


def _check_keys(sketches: list[discovery.File], key: Sequence[str]) -> None:
    """A sketch may have no record of its columns. But its keys show some slips in naming them."""
    shapes = {"the data": {_shape(tuple(key) if len(key) > 1 else "")}} if key else {}
    for file in sketches:
        changes = stored.load(file).sketch.result().changes
        keys = [item.key for item in changes if item.key is not None]
        shapes |= {file.name: set(map(_shape, keys))} if keys else {}
    if len(shapes) == 2 and not set.intersection(*shapes.values()):
        both = ", and ".join(f"{name} has {min(own)}" for name, own in shapes.items())
        raise ValueError(f"the keys cannot match: {both}. Use the same --key and --delta for both")


def _shape(key: Any) -> str:
    if isinstance(key, tuple):
        return f"keys of {len(key)} columns"
    return "integer keys, not text" if isinstance(key, int) else "keys of 1 column"


def _difference(begin: Any, job: Job, sides: list[tuple[int, inputs.Inputs]], empty: Any) -> Any:
    """The sum of the sketches of some inputs, each with its sign."""
    signed = []
    for sign, side in sides:
        name = "Before" if sign < 0 else "After"
        sketch = (
            begin
            | f"Read{name}" >> job.read(side)
            | name >> BuildSketch.Globally(empty, **job.sketching)
        )
        signed.append(sketch | beam.Map(negated) if sign < 0 else sketch)
    limit = job.sketching["max_sketch_bytes"]
    return signed | beam.Flatten() | MergeSketches.Globally(empty, max_sketch_bytes=limit)
