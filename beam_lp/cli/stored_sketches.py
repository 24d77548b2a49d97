"""What the commands on stored sketches share. It loads Beam only to write, or for a bucket."""

import argparse
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from beam_lp.cli.input_records import check_alike
from beam_lp.cli.options import flag_of
from beam_lp.core.errors import MergeError
from beam_lp.core.protocols import Sketch, SketchT, empty_like
from beam_lp.files import paths, sketch_files
from beam_lp.files.discovery import File
from beam_lp.files.errors import naming
from beam_lp.files.input_record import InputRecord, joined
from beam_lp.files.summary import Omissions
from beam_lp.reports import terminal
from beam_lp.sketches.linear import LinearSketch

_ACCURACY = ("p", "k", "capacity", "eps", "failure", "phi")
_PARAMETERS = (*_ACCURACY, "replace", "max_key_bytes", "width", "depth", "seed", "decimals")
_REQUIRED = {"p": 1, "k": 100, "capacity": 5000, "phi": 0.01, "width": 2048, "depth": 5}


def take_beam_flags(beam_flags: Sequence[str]) -> None:
    """With no pipeline to run, Beam's flags can only be for a file system, such as S3."""
    if beam_flags:
        from beam_lp.cli import runner

        runner.pipeline_options(beam_flags)


class Stored(NamedTuple):
    """A stored sketch, or a sum of some. It has a record only if the command made it."""

    sketch: Sketch[object]
    record: InputRecord | None
    notes: tuple[str, ...] = ()


def load(file: File) -> Stored:
    with naming(file.name):
        sketch, record = sketch_files.load_with_record(file.path)
        return Stored(sketch, None if record is None else InputRecord.from_json(record))


def total(
    added: list[File], subtracted: list[File], force: bool, load: Callable[[File], Stored] = load
) -> Stored:
    """The sum of one or more stored sketches. Only one is loaded at a time."""

    def signed(place: int, file: File) -> Stored:
        sketch, record, _ = load(file)
        if place < len(added):
            return Stored(sketch, record)
        if not isinstance(sketch, LinearSketch):
            raise ValueError(f"{file.name}: a {type(sketch).__name__} cannot be subtracted")
        return Stored(empty_like(sketch) - sketch, record)

    first, *others = added + subtracted
    result, result_record, notes = signed(0, first)
    for place, file in enumerate(others, 1):
        sketch, record, _ = signed(place, file)
        try:
            result.merge(sketch)
        except MergeError as error:
            raise MergeError(f"{first.name} and {file.name}: {error}") from None
        more, forced = check_alike((first.name, result_record), (file.name, record), force)
        notes += tuple(more)
        if result_record := joined(result_record, record):
            omissions = result_record.omissions | Omissions(forced)
            result_record = replace(result_record, omissions=omissions)
    return Stored(result, result_record, notes)


def check_output(path: str) -> None:
    """If the output's name is forgotten, `-o *.csv` would replace the user's first file."""
    with naming(path):
        if paths.has_content(path) and not sketch_files.is_sketch(path):
            raise ValueError("it exists and is no sketch: remove it, or give -o another name")


def store(sketch: Sketch[object], record: InputRecord | None, path: str) -> None:
    with naming(path):
        size = sketch_files.store(sketch, path, record.to_json() if record else None)
    if sys.stderr.isatty():
        terminal.note(f"stored a {type(sketch).__name__} of {size:,} bytes in {path}")


def _given(arguments: argparse.Namespace) -> dict[str, object]:
    values = {name: getattr(arguments, name, None) for name in _PARAMETERS}
    return {name: value for name, value in values.items() if value is not None}


def new_sketch(cls: type[SketchT], arguments: argparse.Namespace, **more: object) -> SketchT:
    """An empty sketch, with the options that are its parameters."""
    accepted, given = inspect.signature(cls).parameters, _given(arguments) | more
    if extra := [name for name in given if name not in accepted]:
        raise ValueError(f"{flag_of(extra[0])} does not apply to this type of sketch: leave it out")
    required = [name for name in accepted if accepted[name].default is inspect.Parameter.empty]
    return cls(**{name: _REQUIRED[name] for name in required if name not in given} | given)


def sketch_like(sketch: SketchT, name: str, arguments: argparse.Namespace) -> SketchT:
    """An empty sketch like a stored one, which the options must not contradict."""
    for option, value in _given(arguments).items():
        if (stored := sketch.parameters.get(option)) != value:
            has = "no such parameter" if stored is None else f"{stored}, which cannot be changed"
            raise ValueError(f"{flag_of(option)} is {value}, and {name} has {has}: leave it out")
    return empty_like(sketch)
