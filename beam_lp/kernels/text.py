"""Finding the records in text, so that readers get only whole and well-formed ones."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Int, Ints, Word, helper, inlined_helper, kernel
from beam_lp.kernels.intrinsics import count_ones, equal_bytes, load_word, trailing_zeros

# These stand in for a record's number of fields:
BLANK = 0  # It has only delimiters and spaces.
STRAY = -1  # Text follows a closing quote.

NONE = -1  # Passed as the delimiter or the quote when there is none.

_LF, _CR, _TAB, _SPACE, _END_OF_FILE = 10, 13, 9, 32, 26
_QUOTE, _BACKSLASH, _MINUS, _POINT = b'"\\-.'
_START, _PLAIN, _QUOTED, _CLOSED = range(4)  # Where in a field a byte comes.

_ONES = np.uint64(0x0101010101010101)
_IN_NUMBER = np.isin(np.arange(256), list(b"0123456789+-.eE"))
_TRUE, _FALSE = (np.array(list(word), np.uint8) for word in (b"true", b"false"))


@inlined_helper
def _skip_text(data: Bytes, position: int, stop: int) -> int:
    """Skips to `stop`, a byte that may end a line, or the last few bytes, eight bytes at a time."""
    stops = _ONES * np.uint64(max(stop, 0))
    while position + 8 < len(data):
        word = load_word(data, position)
        # A byte's top bit is set if it is under the one subtracted. Only the lowest is reliable.
        found = (word - _ONES * np.uint64(_CR + 1)) & ~word
        found |= ((word ^ stops) - _ONES) & ~(word ^ stops)
        found &= _ONES << np.uint64(7)
        if found:
            return position + int(trailing_zeros(found) >> 3)
        position += 8
    return position


@inlined_helper
def places_of(data: Bytes, position: Int, byte: Int) -> Word:
    """`equal_bytes` for any position. NONE is found nowhere."""
    places = np.uint64(0)
    if byte == NONE:
        return places
    if position + 64 <= len(data):
        return equal_bytes(data, position, byte)
    place = len(data) - 1
    while place >= position:
        places = (places << np.uint64(1)) | np.uint64(data[place] == byte)
        place -= 1
    return places


@inlined_helper
def _plain_line(data: Bytes, position: Int, delimiter: int, quote: int) -> tuple[Int, Int]:
    """A line's last byte and its fields, or -1 if it has a quote or is near the end of the data."""
    width, filled = np.int64(1), np.uint64(0)
    while position + 64 < len(data):
        breaks = equal_bytes(data, position, _LF) | equal_bytes(data, position, _CR)
        in_line = ~breaks & (breaks - np.uint64(1))
        if places_of(data, position, quote) & in_line:
            break
        delimiters = places_of(data, position, delimiter)
        blanks = delimiters | equal_bytes(data, position, _END_OF_FILE)
        blanks |= equal_bytes(data, position, _SPACE) | equal_bytes(data, position, _TAB)
        width, filled = width + count_ones(delimiters & in_line), filled | (in_line & ~blanks)
        if breaks:
            last = position + trailing_zeros(breaks)
            return last + (data[last] == _CR and data[last + 1] == _LF), width if filled else BLANK
        position += 64
    return -1, BLANK


@kernel
def find_records(data: Bytes, delimiter: int, quote: int) -> tuple[Ints, Ints, Ints]:
    """For each record that ends in the data: that end, the lines up to it, and its fields.

    A line ends in LF, CR LF or CR; a CR that is the data's last byte ends none yet. As for Arrow,
    a quote opens a field only at its start, and within one it is doubled.
    """
    most: Int = 0
    for start in range(0, len(data), 64):
        most += count_ones(places_of(data, start, _LF) | places_of(data, start, _CR))
    ends, lines, widths = np.empty((3, most), np.int64)
    count = line = 0
    state, width, is_filled, is_stray, is_quoted = _START, 1, False, False, False
    index = 0
    while index < len(data):
        if index == (ends[count - 1] if count else 0):
            last, fields = _plain_line(data, index, delimiter, quote)
            if last >= 0:
                index, line = int(last) + 1, line + 1
                ends[count], lines[count], widths[count] = index, line, fields
                count += 1
                continue
        if is_filled and state in (_PLAIN, _QUOTED):
            index = _skip_text(data, index, quote if state == _QUOTED else delimiter)
        byte = int(data[np.uint64(index)])
        is_break = False
        if byte <= _CR:
            is_break = byte == _LF or (
                byte == _CR and index + 1 < len(data) and data[index + 1] != _LF
            )
            line += is_break
        if state == _QUOTED:
            if byte == quote:
                state = _CLOSED
            else:
                is_filled = True
        elif byte == delimiter:
            state, width = _START, width + 1
        elif is_break:
            ends[count], lines[count] = index + 1, line
            is_filled |= is_quoted and width == 1  # The only way to write an empty key alone.
            widths[count] = STRAY if is_stray else width if is_filled else BLANK
            count += 1
            state, width, is_filled, is_stray, is_quoted = _START, 1, False, False, False
        elif byte == quote and state != _PLAIN:
            is_filled |= state == _CLOSED
            state, is_quoted = _QUOTED, True
        elif byte != _CR:
            is_stray |= state == _CLOSED
            is_filled |= (byte != _SPACE) & (byte != _TAB) & (byte != _END_OF_FILE)
            state = _PLAIN
        index += 1
    return ends[:count], lines[:count], widths[:count]


@helper
def _word_end(data: Bytes, start: Int, end: Int, word: Bytes) -> Int:
    for place in range(len(word)):
        if start + place >= end or data[start + place] != word[place]:
            return start
    return start + len(word)


@kernel
def quote_scalars(data: Bytes, offsets: Ints, mark: int) -> tuple[Bytes, Ints]:
    """Lines of JSON with each number, true and false made a string, which keeps its exact text.

    A number's point becomes `mark`.
    """
    out, out_offsets, size = np.empty(3 * len(data), np.uint8), np.zeros_like(offsets), 0
    for line in range(len(offsets) - 1):
        position, end, in_string, is_escaped = offsets[line], offsets[line + 1], False, False
        while position < end:
            byte, stop = data[position], position
            if in_string:
                in_string = is_escaped or byte != _QUOTE
                is_escaped = byte == _BACKSLASH and not is_escaped
            elif byte == _QUOTE:
                in_string = True
            elif byte == _MINUS or 48 <= byte <= 57:
                while stop < end and _IN_NUMBER[data[stop]]:
                    stop += 1
            elif byte == _TRUE[0]:
                stop = _word_end(data, position, end, _TRUE)
            elif byte == _FALSE[0]:
                stop = _word_end(data, position, end, _FALSE)
            if stop == position:
                out[size] = byte
                position, size = position + 1, size + 1
                continue
            out[size] = _QUOTE
            for place in range(position, stop):
                size += 1
                out[size] = mark if data[place] == _POINT else data[place]
            out[size + 1] = _QUOTE
            position, size = stop, size + 2
        out_offsets[line + 1] = size
    return out[:size], out_offsets


@kernel
def find_untidy(data: Bytes, offsets: Ints, any_non_ascii: bool) -> Bytes:
    """Marks each UTF-8 text that has stray spaces, or a common kind of space or combining mark."""
    marks = np.zeros(len(offsets) - 1, np.uint8)
    for row in range(len(marks)):
        start, end = offsets[row], offsets[row + 1]
        before = np.int64(32)
        for position in range(start, end):
            byte = np.int64(data[position])
            if byte <= 32:
                marks[row] |= byte < 32 or before == 32 or position == end - 1
            elif byte >= 128:
                pair = before << 8 | byte
                marks[row] |= (
                    any_non_ascii
                    or byte in (0xCC, 0xCD)  # Combining accents.
                    or pair in (0xC2A0, 0xE280, 0xE281, 0xE380, 0xEFBB)  # Other spaces.
                    or pair in (0xE185, 0x8299, 0x829A)  # Decomposed Hangul and kana.
                )
            before = byte
    return marks
