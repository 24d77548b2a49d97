"""Stored sketches as files."""

from typing import Any

from beam_lp.core import envelope
from beam_lp.core.envelope import MAGIC
from beam_lp.core.errors import FormatError
from beam_lp.core.protocols import Stored
from beam_lp.files import paths
from beam_lp.serialization import from_bytes


def is_sketch(path: str) -> bool:
    """Goes by its first bytes, but a file named like a sketch counts as one, perhaps damaged."""
    with paths.open_to_read(path) as file:
        return path.endswith(".blp") or file.read(len(MAGIC)) == MAGIC


def load(path: str) -> Any:
    """Raises FormatError, and reads no further, if it does not begin as a sketch."""
    return load_with_record(path)[0]


def load_with_record(path: str) -> tuple[Any, object]:
    """The sketch, and the record of its input as JSON's values, or None."""
    with paths.open_to_read(path) as file:
        start = file.read(len(MAGIC))
        if start != MAGIC:
            raise FormatError("this is not a stored sketch: beam-lp sketch makes one from data")
        data = start + file.read()
    return from_bytes(data), envelope.record_of(data)


def store(sketch: Stored, path: str, record: object = None) -> int:
    """Writes the file whole or not at all, and gives its size."""
    data = sketch.to_bytes()
    if record is not None:
        data = envelope.seal(*envelope.unseal(data), record)
    with paths.replacing(path) as file:
        file.write(data)
    return len(data)
