"""`beam-lp diff`: what differs between two sides, each of data or of stored sketches."""

import argparse
from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from beam_lp.cli import reports, stored
from beam_lp.cli.job import Job
from beam_lp.io import inputs, sketch_files
from beam_lp.io.errors import naming
from beam_lp.io.showing import pages, texts
from beam_lp.io.showing.data import to_json
from beam_lp.sketches.diff import DiffSketch
from beam_lp.transforms.diff import negated
from beam_lp.transforms.sketching import BuildSketch, MergeSketches


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints the differences. The exit status is 1 if there are any."""
    with Job(arguments, beam_flags) as job:
        (old_sketches, old_data), (new_sketches, new_data) = (
            _sorted_out(job.find([own])) for own in (arguments.before, arguments.after)
        )
        total = _stored_total(new_sketches, old_sketches, arguments)
        job.seed, job.decimals = total.seed, total.decimals
        before = job.plan(old_data)
        after = job.plan(new_data, row=before.request.row)
        inputs.check_one_kind(before.sources + after.sources)
        key = before.key_names() or after.key_names()
        _check_keys(old_sketches[:1] + new_sketches[:1], key)
        if key:
            total += job.run(lambda begin: _difference(begin, job, before, after, total._blank()))
        result, notes = to_json(job.named(total.result())), job.settle()
    reports.report(arguments, result, notes, texts.diff_to_text(result, key))
    if arguments.report:
        about = {"before": arguments.before, "after": arguments.after, "key": ", ".join(key)}
        page = pages.diff_page(about | {"amount": arguments.delta}, result, notes)
        reports.write_page(arguments.report, page)
    return int(not result["complete"] or bool(result["changes"]))


def _sorted_out(files: list[inputs.File]) -> tuple[list[inputs.File], list[inputs.File]]:
    """The stored sketches, and the data."""
    sketches: list[inputs.File] = []
    data: list[inputs.File] = []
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
    new: list[inputs.File], old: list[inputs.File], arguments: argparse.Namespace
) -> Any:
    """What the stored sketches add to the difference. If there are none, an empty one."""
    if not new + old:
        return stored.new_sketch(DiffSketch, arguments)
    total, name = stored.total(new, old), (new + old)[0].name
    if not isinstance(total, DiffSketch):
        raise ValueError(
            f"{name}: it is a {type(total).__name__}, and diff needs what sketch stores by "
            "default. To subtract these, use merge --minus, and then show"
        )
    stored.sketch_like(total, name, arguments)
    return total


def _check_keys(sketches: list[inputs.File], key: Sequence[str]) -> None:
    """A sketch does not record its columns. But its keys show some slips in naming them."""
    shapes = {"the data": {_shape(tuple(key) if len(key) > 1 else "")}} if key else {}
    for file in sketches:
        keys = [item.key for item in stored.load(file).result().changes if item.key is not None]
        shapes |= {file.name: set(map(_shape, keys))} if keys else {}
    if len(shapes) == 2 and not set.intersection(*shapes.values()):
        both = ", and ".join(f"{name} has {min(own)}" for name, own in shapes.items())
        raise ValueError(f"the keys cannot match: {both}. Use the same --key and --delta for both")


def _shape(key: Any) -> str:
    if isinstance(key, tuple):
        return f"keys of {len(key)} columns"
    return "integer keys, not text" if isinstance(key, int) else "keys of 1 column"


def _difference(
    begin: Any, job: Job, before: inputs.Inputs, after: inputs.Inputs, empty: Any
) -> Any:
    old, new = (
        begin
        | f"Read{name}" >> job.read(own)
        | name >> BuildSketch.Globally(empty, **job.sketching)
        for name, own in (("Before", before), ("After", after))
    )
    limit = job.sketching["max_sketch_bytes"]
    both = (old | beam.Map(negated), new) | beam.Flatten()
    return both | MergeSketches.Globally(empty, max_sketch_bytes=limit)
