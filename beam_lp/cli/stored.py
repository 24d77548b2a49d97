"""What the commands on stored sketches share. It loads Beam only to write, or for a bucket."""

import argparse
import inspect
from collections.abc import Sequence
from typing import Any

from beam_lp.cli.options import flag_of
from beam_lp.io import paths, sketch_files, terminal
from beam_lp.io.errors import naming
from beam_lp.io.inputs import File
from beam_lp.sketches.errors import MergeError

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


def load(file: File) -> Any:
    with naming(file.name):
        return sketch_files.load(file.path)


def total(added: Sequence[File], subtracted: Sequence[File] = ()) -> Any:
    """The sum of stored sketches, or None of none. Only one is loaded at a time."""
    result, files = None, [*added, *subtracted]
    for place, file in enumerate(files):
        sketch = load(file)
        if place >= len(added):
            if not hasattr(sketch, "__sub__"):
                raise ValueError(f"{file.name}: a {type(sketch).__name__} cannot be subtracted")
            sketch = sketch._blank() - sketch
        try:
            result = sketch if result is None else result.merge(sketch) or result
        except MergeError as error:
            raise MergeError(f"{files[0].name} and {file.name}: {error}") from None
    return result


def check_output(path: str) -> None:
    """With its name forgotten, `-o *.csv` would replace the first of the user's files."""
    with naming(path):
        if paths.has_content(path) and not sketch_files.is_sketch(path):
            raise ValueError("it exists and is no sketch: remove it, or give -o another name")


def store(sketch: Any, path: str) -> None:
    with naming(path):
        size = sketch_files.store(sketch, path)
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
