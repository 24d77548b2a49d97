"""Finding the members of many JSON objects, without building them.

A span is a start and an end in the data. A start of -1 stands for a member that is absent.
"""

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Bytes, Int, Ints, Words, inlined_helper, kernel

MALFORMED, NONE = -2, -1

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE, _EQUALS = b'"\\,:{}='
_SQUARE = ord("[")


def _table(letters: bytes) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(letters))


_IS_SPACE, _IN_NUMBER = _table(b" \t\r\n"), _table(b"0123456789+-.eE")
_ENDS_TEXT, _IS_BRACKET = _table(b'"\\'), _table(b'"{}[]')
_TRUE, _FALSE, _NULL = (np.array(list(word), np.uint8) for word in (b"true", b"false", b"null"))
_BASE64 = np.full(256, -1)
_BASE64[list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/")] = range(64)


@inlined_helper
def _after_spaces(data: Bytes, position: Int, end: Int) -> Int:
    while position < end and _IS_SPACE[data[np.uint64(position)]]:
        position += 1
    return position


@inlined_helper
def _after_string(data: Bytes, position: Int, end: Int) -> Int:
    """From its opening quote. Beyond `end` if it is not closed."""
    position += 1
    while position < end:
        byte = data[np.uint64(position)]
        position += 1
        if _ENDS_TEXT[byte]:
            if byte == _QUOTE:
                return position
            position += 1
    return end + 1


@inlined_helper
def _is_same(data: Bytes, start: Int, other: Bytes, other_start: Int, size: Int) -> bool:
    place = 0
    while place < size and data[np.uint64(start + place)] == other[np.uint64(other_start + place)]:
        place += 1
    return place == size


@inlined_helper
def _after_value(data: Bytes, position: Int, end: Int) -> Int:
    """Beyond `end` if it is none. Within brackets, only strings and brackets are followed."""
    first = data[position]
    if first == _QUOTE:
        return _after_string(data, position, end)
    if first == _OPEN or first == _SQUARE:  # noqa: SIM109
        depth = 0
        while position < end:
            byte = data[np.uint64(position)]
            if not _IS_BRACKET[byte]:
                position += 1
            elif byte == _QUOTE:
                position = _after_string(data, position, end)
            else:
                depth += 1 if byte == _OPEN or byte == _SQUARE else -1  # noqa: SIM109
                position += 1
                if depth == 0:
                    return position
        return end + 1
    if _IN_NUMBER[first]:
        while position < end and _IN_NUMBER[data[np.uint64(position)]]:
            position += 1
        return position
    word = _TRUE if first == _TRUE[0] else _FALSE if first == _FALSE[0] else _NULL
    if position + len(word) <= end and _is_same(data, position, word, 0, len(word)):
        return position + len(word)
    return end + 1


@inlined_helper
def _place_of(data: Bytes, start: Int, size: Int, names: Bytes, offsets: Ints, guess: Int) -> Int:
    """Among the names, or NONE. Objects mostly have their members in one order."""
    count = len(offsets) - 1
    for _ in range(count):
        if guess >= count:
            guess = 0
        if offsets[guess + 1] - offsets[guess] == size and _is_same(
            data, start, names, offsets[guess], size
        ):
            return guess
        guess += 1
    return NONE


@kernel
def find_members(
    data: Bytes, starts: Ints, ends: Ints, names: Bytes, offsets: Ints
) -> tuple[Ints, Ints, Ints]:
    """By name and object, the starts and ends of the values. Names are as written, with quotes.

    The third has, for each object, where its first other name starts, or NONE, or MALFORMED.
    """
    value_starts = np.full((len(offsets) - 1, len(starts)), NONE, np.int64)
    value_ends, others = value_starts.copy(), np.full(len(starts), MALFORMED, np.int64)
    for row in range(len(starts)):
        end = ends[row]
        position = _after_spaces(data, starts[row], end)
        if position >= end or data[position] != _OPEN:
            continue
        position = _after_spaces(data, position + 1, end)
        other, guess = np.int64(NONE), np.int64(0)
        is_closed = position < end and data[position] == _CLOSE
        while not is_closed and position < end and data[position] == _QUOTE:
            name = position
            name_end = _after_string(data, name, end)
            position = _after_spaces(data, name_end, end)
            if position >= end or data[position] != _COLON:
                break
            start = _after_spaces(data, position + 1, end)
            if start >= end:
                break
            stop = _after_value(data, start, end)
            position = _after_spaces(data, stop, end)
            if position >= end:
                break
            place = _place_of(data, name, name_end - name, names, offsets, guess)
            if place != NONE:
                value_starts[place, row], value_ends[place, row] = start, stop
                guess = np.int64(place + 1)
            elif other == NONE:
                other = np.int64(name)
            is_closed = data[position] == _CLOSE
            if data[position] != _COMMA:
                break
            position = _after_spaces(data, position + 1, end)
        if is_closed and _after_spaces(data, position + 1, end) == end:
            others[row] = other
    return value_starts, value_ends, others


@kernel
def joined_spans(data: Bytes, starts: Ints, ends: Ints) -> tuple[Bytes, Ints]:
    """For each column of the spans, their bytes with a comma between. Gives data and offsets."""
    parts, rows = starts.shape
    offsets = np.zeros(rows + 1, np.int64)
    for part in range(parts):
        for row in range(rows):
            offsets[row + 1] += ends[part, row] - starts[part, row] + (part > 0)
    for row in range(rows):
        offsets[row + 1] += offsets[row]
    out = np.empty(offsets[rows], np.uint8)
    for row in range(rows):
        size = offsets[row]
        for part in range(parts):
            if part:
                out[size] = _COMMA
                size += 1
            start = starts[part, row]
            for place in range(ends[part, row] - start):
                out[np.uint64(size + place)] = data[np.uint64(start + place)]
            size += ends[part, row] - start
    return out, offsets


@kernel
def numbers_in(data: Bytes, starts: Ints, ends: Ints) -> Ints:
    """In each span, the last run of digits before any comma, or NONE. It wraps beyond 63 bits."""
    numbers = np.full(len(starts), NONE, np.int64)
    for row in range(len(starts)):
        number, is_in_run = np.int64(NONE), False
        for position in range(starts[row], ends[row]):
            if data[position] == _COMMA:
                break
            digit = np.int64(data[position]) - 48
            if 0 <= digit <= 9:
                number = (number * 10 + digit if is_in_run else digit) & (2**63 - 1)
            is_in_run = bool(0 <= digit <= 9)
        numbers[row] = number
    return numbers


@kernel
def base64_integers(data: Bytes, offsets: Ints) -> tuple[Words, bool]:
    """Big-endian signed integers as pairs of words, the low one first; and whether all are such.

    Empty text gives 0. One of more than 15 bytes counts as none.
    """
    words = np.zeros((len(offsets) - 1, 2), np.uint64)
    for row in range(len(words)):
        start, end = offsets[row], offsets[row + 1]
        if (end - start) % 4 or end - start > 20:
            return words, False
        for _ in range(2):
            if end > start and data[end - 1] == _EQUALS:
                end -= 1
        is_negative = end > start and _BASE64[data[start]] >= 32
        low = high = ~np.uint64(0) if is_negative else np.uint64(0)
        for position in range(start, end):
            digit = _BASE64[data[position]]
            if digit < 0:
                return words, False
            spare = 6 * (end - start) % 8 if position == end - 1 else 0
            bits = np.uint64(6 - spare)
            high = (high << bits) | (low >> (np.uint64(64) - bits))
            low = (low << bits) | np.uint64(digit >> spare)
        words[row, 0], words[row, 1] = low, high
    return words, True
