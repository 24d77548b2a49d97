"""`beam-lp sketch`: files in, one stored sketch out."""

import argparse

from beam_lp.cli import stored_sketches
from beam_lp.cli.arguments import SKETCH_TYPES
from beam_lp.cli.job import Job
from beam_lp.core.protocols import Sketch
from beam_lp.files.discovery import File
from beam_lp.reports import terminal
from beam_lp.serialization import sketch_class

_TYPE_FOR_P_ZERO = {"sample": "l0", "norm": "distinct"}  # As for the commands of those names.


def run(arguments: argparse.Namespace) -> int:
    with Job(arguments) as job:
        like = arguments.like
        model = None if like is None else stored_sketches.load(File(like, like))
        empty = _empty(arguments, model.sketch if model else None)
        job.decimals, found = empty.decimals, job.find(arguments.files)
        if model is None:
            files = job.plan(found)
        elif model.record and (arguments.key or arguments.delta):  # The flags name the columns.
            files = job.plan(found, rules=model.record.rules)
        else:
            files = job.plan_like(found, like, model.record)
        stored_sketches.check_output(arguments.output)
        sketch = job.run(lambda begin: begin | job.read(files) | job.building(empty))
    stored_sketches.store(sketch, job.record(files, job.summary), arguments.output)
    terminal.note(*job.summary.notes)
    return 0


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
