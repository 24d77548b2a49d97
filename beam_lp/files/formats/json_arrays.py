"""A JSON array as JSON Lines, so that both are read alike. Its elements are its rows."""

import re
from collections.abc import Generator, Iterator

import numpy as np

from beam_lp.files.errors import InputError
from beam_lp.files.formats.text import MAX_LINE_BYTES
from beam_lp.kernels import reshaping
from beam_lp.kernels.compiler import read_only

MAX_DEPTH = 100  # Of the lists and objects in a row, which counts as one.

_OF_OBJECTS = re.compile(rb'\s*\[\s*(\{\s*["}]|\]\s*$)')
_PROBLEMS = {
    reshaping.NO_VALUE: "a comma stands where a row should",
    reshaping.BROKEN_STRING: "a quote is not closed on its line",
    reshaping.WRONG_BRACKET: "a brace is closed that was not opened",
    reshaping.TOO_DEEP: f"it is nested deeper than the limit of {MAX_DEPTH} levels",
    reshaping.TOO_LONG: f"it is over the limit of {MAX_LINE_BYTES >> 20} MiB",
}


def starts_array_of_objects(start: bytes) -> bool:
    return bool(_OF_OBJECTS.match(start))


def as_lines(chunks: Iterator[bytes]) -> Generator[bytes, None, None]:
    """Takes UTF-8. Arrays that follow each other, as pages of results do, are read as one."""
    state = np.zeros(reshaping.STATE_SIZE, np.int64)
    for chunk in chunks:
        lines, problem = reshaping.array_to_lines(
            read_only(chunk), state, MAX_DEPTH, MAX_LINE_BYTES
        )
        row, line = state[reshaping.ROWS] + 1, state[reshaping.LINES] + 1
        if problem == reshaping.OUTSIDE:
            why = "text stands outside its JSON array; if it is JSON Lines, give --format=jsonl"
            raise InputError(f"line {line:,}: {why}")
        if problem != reshaping.FINE:
            raise InputError(f"row {row:,}, on line {line:,}: {_PROBLEMS[problem]}")
        yield lines.tobytes()
    if state[reshaping.DEPTH]:
        row = state[reshaping.ROWS] + 1
        raise InputError(f"row {row:,}: its JSON array is cut short, or a bracket is not closed")
