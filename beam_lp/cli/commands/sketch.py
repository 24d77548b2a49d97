"""`beam-lp sketch`: files in, one stored sketch out."""

import argparse
from collections.abc import Sequence
from typing import Any

from beam_lp.cli import stored
from beam_lp.cli.arguments import SKETCH_TYPES
from beam_lp.cli.job import Job
from beam_lp.files.discovery import File
from beam_lp.reports import terminal
from beam_lp.serialization import sketch_class
from beam_lp.transforms.build_sketch import BuildSketch

_AT_ZERO = {"sample": "l0", "norm": "distinct"}  # What those commands use with -p 0.


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Stores the sketch, and gives the exit status."""
    with Job(arguments, beam_flags) as job:
        model = (
            None if arguments.like is None else stored.load(File(arguments.like, arguments.like))
        )
        empty = _empty(arguments, model and model.sketch)
        job.decimals, found = empty.decimals, job.find(arguments.files)
        if model is None:
            files = job.plan(found)
        elif model.record and (arguments.key or arguments.delta):  # The flags name the columns.
            files = job.plan(found, rules=model.record.rules)
        else:
            files = job.plan_like(found, arguments.like, model.record)
        stored.check_output(arguments.output)
        build = BuildSketch.Globally(empty, **job.sketching)
        sketch = job.run(lambda begin: begin | job.read(files) | build)
        account = job.settle()
    stored.store(sketch, job.record(files, account), arguments.output)
    for note in account.notes:
        terminal.note(note)
    return 0


def _empty(arguments: argparse.Namespace, model: Any) -> Any:
    if arguments.p == 0 and arguments.type in _AT_ZERO:
        arguments.type, arguments.p = _AT_ZERO[arguments.type], None
    cls = sketch_class(SKETCH_TYPES[arguments.type or "diff"])
    if model is None:
        return stored.new_sketch(cls, arguments)
    if type(model).__name__ not in SKETCH_TYPES.values() or (
        arguments.type and type(model) is not cls
    ):
        raise ValueError(
            f"{arguments.like}: it is a {type(model).__name__}, which is not asked for"
        )
    return stored.sketch_like(model, arguments.like, arguments)
