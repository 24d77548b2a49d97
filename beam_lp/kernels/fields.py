"""Taking some fields out of well-formed CSV records. The rest are only scanned."""

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Bytes, Int, Ints, kernel
from beam_lp.kernels.intrinsics import load_word, store_word, trailing_zeros
from beam_lp.kernels.text import places_of

Offsets = NDArray[np.int32]

_LF, _CR = 10, 13


@kernel
def find_fields(
    data: Bytes, offsets: Ints, delimiter: int, quote: int, places: Ints, bounds: Offsets
) -> None:
    """Writes where the fields at some rising places start and end, by [field, record, side].

    Each record must be one that `find_records` found, with its line end and with those fields.
    """
    last = places[-1]
    starts = np.empty(last + 66, np.int64)  # A block of 64 bytes is always read to its end.
    for record in range(len(offsets) - 1):
        position, end = offsets[record], offsets[record + 1] - 1
        if data[end] == _LF and end > position and data[end - 1] == _CR:
            end -= 1
        starts[0], field, is_quoted, closed = position, 0, False, -2
        while position < end and field <= last:
            quotes = places_of(data, position, quote)
            marks = quotes | places_of(data, position, delimiter)
            if end - position < 64:
                marks &= (np.uint64(1) << np.uint64(end - position)) - np.uint64(1)
            while marks:
                mark = position + trailing_zeros(marks)
                marks &= marks - np.uint64(1)
                if not quotes or data[mark] != quote:
                    if not is_quoted:
                        field += 1
                        starts[np.uint64(field)] = mark + 1
                elif is_quoted:
                    is_quoted, closed = False, mark
                else:
                    is_quoted = mark == starts[field] or mark == closed + 1
            position += 64
        if field <= last:
            starts[field + 1] = end + 1
        for wanted in range(len(places)):
            bounds[wanted, record, 0] = starts[places[wanted]]
            bounds[wanted, record, 1] = starts[places[wanted] + 1] - 1


@kernel
def copy_fields(data: Bytes, bounds: Offsets, quote: int, out: Bytes, offsets: Offsets) -> None:
    """Writes fields end to end, without their quotes. `out` needs eight bytes to spare."""
    size: Int = 0
    offsets[0] = 0
    for record in range(len(bounds)):
        start, end = np.int64(bounds[record, 0]), np.int64(bounds[record, 1])
        is_quoted = start < end and data[start] == quote
        if is_quoted or end + 8 > len(data):
            start, end = start + is_quoted, end - is_quoted
            while start < end:
                out[np.uint64(size)] = byte = data[np.uint64(start)]
                size, start = size + 1, start + 1 + (is_quoted and byte == quote)
        else:
            done = 0
            while done == 0 or done < end - start:
                store_word(out, size + done, load_word(data, start + done))
                done += 8
            size += end - start
        offsets[record + 1] = size
