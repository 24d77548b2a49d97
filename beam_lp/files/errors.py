"""The error for a file that cannot be read or written as asked."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa


class InputError(ValueError):
    """Its message names the file and, where there is one, the line, column and value."""


class LineError(InputError):
    """A fault that ends the reading. Its line counts from the start of the part in hand."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line:,}: {problem}")
        self.line, self.problem = line, problem


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns whatever is raised for a bad file into an InputError that names it."""
    try:
        yield
    except (ValueError, OSError, EOFError, zlib.error, pa.ArrowException) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', None) or error}") from None
