"""The errors for a file that cannot be read or written as asked."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa


class InputError(ValueError):
    """Its message names the file and, where there is one, the line, column and value."""


class LineError(InputError):
    """Damage that stops a file from being read. Its line counts from the start of its split."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line:,}: {problem}")
        self.line, self.problem = line, problem


class DifferentColumnsError(InputError):
    """Whole rows are to be read, and a file's columns are not those of an earlier file."""


class TemporaryInputError(InputError):
    """A bucket's service did not answer, or said to try later. That tells nothing of the file."""


@contextmanager
def attempting() -> Iterator[None]:
    """For one way of reading files among several: suppresses the error if they do not fit it."""
    try:
        yield
    except TemporaryInputError:
        raise
    except InputError:
        pass


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns whatever is raised for a bad file into an InputError that names it."""
    try:
        yield
    except (ValueError, OSError, EOFError, zlib.error, pa.ArrowException) as error:
        is_kept = isinstance(error, DifferentColumnsError | TemporaryInputError)
        kind = type(error) if is_kept else InputError
        raise kind(f"{name}: {getattr(error, 'strerror', None) or error}") from None
