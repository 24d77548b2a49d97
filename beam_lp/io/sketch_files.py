"""Stored sketches as files."""

from typing import Any

from beam_lp.insertion.loading import from_bytes
from beam_lp.io import paths
from beam_lp.sketches.errors import FormatError
from beam_lp.sketches.format import MAGIC


def is_sketch(path: str) -> bool:
    """By its first bytes. One that is named like a sketch is one too, if a damaged one."""
    with paths.open_to_read(path) as file:
        return path.endswith(".blp") or file.read(len(MAGIC)) == MAGIC


def load(path: str) -> Any:
    """Raises FormatError, and reads no further, if it does not begin as a sketch."""
    with paths.open_to_read(path) as file:
        start = file.read(len(MAGIC))
        if start != MAGIC:
            raise FormatError("this is not a stored sketch: beam-lp sketch makes one from data")
        return from_bytes(start + file.read())


def store(sketch: Any, path: str) -> int:
    """Writes the file whole or not at all, and gives its size."""
    data = sketch.to_bytes()
    with paths.replacing(path) as file:
        file.write(data)
    return len(data)
