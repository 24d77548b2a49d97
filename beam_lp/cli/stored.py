"""What the commands on stored sketches share. It loads Beam only to write, or for a bucket."""

import argparse
import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from beam_lp.cli import recorded
from beam_lp.cli.options import flag_of
from beam_lp.core.errors import MergeError
from beam_lp.files import paths, sketch_files
from beam_lp.files.discovery import File
from beam_lp.files.errors import naming
from beam_lp.files.input_record import InputRecord, joined
from beam_lp.files.summary import Omissions
from beam_lp.reports import terminal

_PARAMETERS = (
    "p",
    "k",
    "capacity",
    "eps",
    "failure",
    "phi",
    "replace",
    "max_key_bytes",
    "width",
    "depth",
    "seed",
    "decimals",
)
_REQUIRED = {"p": 1, "k": 100, "capacity": 5000, "phi": 0.01, "width": 2048, "depth": 5}


def take_beam_flags(beam_flags: Sequence[str]) -> None:
    """They can only be for a file system, such as S3's."""
    if beam_flags:
        from beam_lp.cli import runs

        runs.pipeline_options(beam_flags)


class Stored(NamedTuple):
    """A stored sketch, or a sum of some. One has no record unless the command made it."""

    sketch: Any
    record: InputRecord | None
    notes: tuple[str, ...] = ()


def load(file: File) -> Stored:
    with naming(file.name):
        sketch, record = sketch_files.load_with_record(file.path)
        return Stored(sketch, None if record is None else InputRecord.from_json(record))


def total(added: Sequence[File], subtracted: Sequence[File], force: bool) -> Stored:
    """The sum of one or more stored sketches. Only one is loaded at a time."""
    files, notes = [*added, *subtracted], []
    result, result_record = None, None
    for place, file in enumerate(files):
        sketch, record, _ = load(file)
        if place >= len(added):
            if not hasattr(sketch, "__sub__"):
                raise ValueError(f"{file.name}: a {type(sketch).__name__} cannot be subtracted")
            sketch = sketch._blank() - sketch
        if result is None:
            result, result_record = sketch, record
            continue
        try:
            result.merge(sketch)
        except MergeError as error:
            raise MergeError(f"{files[0].name} and {file.name}: {error}") from None
        more, forced = recorded.check_alike(
            (files[0].name, result_record), (file.name, record), force
        )
        notes += more
        if result_record := joined(result_record, record):
            result_record = replace(
                result_record, omissions=result_record.omissions | Omissions(forced)
            )
    return Stored(result, result_record, tuple(notes))


def check_output(path: str) -> None:
    """With its name forgotten, `-o *.csv` would replace the first of the user's files."""
    with naming(path):
        if paths.has_content(path) and not sketch_files.is_sketch(path):
            raise ValueError("it exists and is no sketch: remove it, or give -o another name")


def store(sketch: Any, record: InputRecord | None, path: str) -> None:
    with naming(path):
        size = sketch_files.store(sketch, path, record and record.to_json())
    if terminal.is_watched():
        terminal.note(f"stored a {type(sketch).__name__} of {size:,} bytes in {path}")


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in _PARAMETERS}
    return {name: value for name, value in values.items() if value is not None}


def new_sketch(cls: Any, arguments: argparse.Namespace) -> Any:
    """An empty sketch, with the options that are its parameters."""
    known, given = inspect.signature(cls).parameters, _given(arguments)
    for name in given.keys() - known:
        raise ValueError(f"{flag_of(name)} does not apply to a {cls.__name__}: leave it out")
    required = {name: _REQUIRED[name] for name, own in known.items() if own.default is own.empty}
    return cls(**required | given)


def sketch_like(sketch: Any, name: str, arguments: argparse.Namespace) -> Any:
    """An empty sketch like a stored one, which the options must not contradict."""
    for own, value in _given(arguments).items():
        if (stored := sketch.parameters.get(own)) != value:
            has = "no such parameter" if stored is None else f"{stored}, which cannot be changed"
            raise ValueError(f"{flag_of(own)} is {value}, and {name} has {has}: leave it out")
    return sketch._blank()
