"""Finding the members of many JSON objects, without building them.

A span is a start and an end in the data. A start of -1 stands for a member that is absent.
"""

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Bytes, Int, Ints, Words, helper, inlined_helper, kernel
from beam_lp.kernels.hashing import GOLDEN, mix, padded_word
from beam_lp.kernels.intrinsics import equal_bytes, store_word, trailing_zeros
from beam_lp.kernels.text import places_of

MALFORMED, NONE = -2, -1

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE, _EQUALS = b'"\\,:{}='
_SQUARE, _SQUARE_CLOSE = b"[]"
_ONE = np.uint64(1)


def _table(letters: bytes) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(letters))


_IS_SPACE, _IN_NUMBER = _table(b" \t\r\n"), _table(b"0123456789+-.eE")
_TRUE, _FALSE, _NULL = (
    np.uint64(int.from_bytes(word, "little")) for word in (b"true", b"false", b"null")
)
_BASE64 = np.full(256, -1)
_BASE64[list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/")] = range(64)


@inlined_helper
def _after_spaces(data: Bytes, position: Int, end: Int) -> Int:
    while position < end and _IS_SPACE[data[np.uint64(position)]]:
        position += 1
    return position


@inlined_helper
def _places_of_either(data: Bytes, position: Int, one: Int, other: Int) -> np.uint64:
    if position + 64 <= len(data):
        return equal_bytes(data, position, one) | equal_bytes(data, position, other)
    return places_of(data, position, one) | places_of(data, position, other)


@inlined_helper
def _after_string(data: Bytes, position: Int, end: Int) -> Int:
    """From its opening quote. Beyond `end` if it is not closed."""
    position += 1
    while position < end:
        stops = _places_of_either(data, position, _QUOTE, _BACKSLASH)
        if not stops:
            position += 64
            continue
        position += trailing_zeros(stops)
        if data[np.uint64(position)] == _QUOTE:
            return position + 1
        position += 2
    return end + 1


@helper
def _after_brackets(data: Bytes, position: Int, end: Int) -> Int:
    """From an opening one, 64 bytes at a time. Within, only strings and brackets are followed."""
    depth, escaped, in_string = 0, np.uint64(0), np.uint64(0)
    while position < end:
        backslashes, is_next_escaped = places_of(data, position, _BACKSLASH) & ~escaped, False
        while backslashes:
            first = backslashes & (~backslashes + _ONE)
            escaped |= first << _ONE
            is_next_escaped = bool(first >> np.uint64(63))
            backslashes &= ~(first | (first << _ONE))
        quoted = places_of(data, position, _QUOTE) & ~escaped
        for step in (1, 2, 4, 8, 16, 32):
            quoted ^= quoted << np.uint64(step)
        quoted ^= in_string
        opening = _places_of_either(data, position, _OPEN, _SQUARE)
        brackets = (opening | _places_of_either(data, position, _CLOSE, _SQUARE_CLOSE)) & ~quoted
        while brackets:
            first = brackets & (~brackets + _ONE)
            depth += 1 if first & opening else -1
            if depth == 0:
                return position + trailing_zeros(first) + 1
            brackets ^= first
        in_string = ~np.uint64(0) if quoted >> np.uint64(63) else np.uint64(0)
        position, escaped = position + 64, np.uint64(is_next_escaped)
    return end + 1


@inlined_helper
def _after_value(data: Bytes, position: Int, end: Int) -> Int:
    """Beyond `end` if it is none."""
    first = data[np.uint64(position)]
    if first == _QUOTE:
        return _after_string(data, position, end)
    if first == _OPEN or first == _SQUARE:  # noqa: SIM109
        return _after_brackets(data, position, end)
    if _IN_NUMBER[first]:
        while position < end and _IN_NUMBER[data[np.uint64(position)]]:
            position += 1
        return position
    stop = position + (5 if first == _FALSE & np.uint64(255) else 4)
    word = padded_word(data, position, min(stop, end))
    return stop if word == _NULL or word == _TRUE or word == _FALSE else end + 1  # noqa: SIM109


@inlined_helper
def _slot_of(data: Bytes, start: Int, end: Int, slots: Int) -> Int:
    """`slots` is a power of two."""
    word = padded_word(data, start, end) ^ (padded_word(data, max(start, end - 8), end) << _ONE)
    return np.int64(((word * GOLDEN) >> np.uint64(40)) & np.uint64(slots - 1))


@inlined_helper
def _place_of(data: Bytes, start: Int, end: Int, names: Bytes, offsets: Ints, slots: Ints) -> Int:
    """Among the names, or NONE."""
    slot = _slot_of(data, start, end, len(slots))
    while slots[np.uint64(slot)] != NONE:
        place = slots[np.uint64(slot)]
        name, name_end = offsets[np.uint64(place)], offsets[np.uint64(place + 1)]
        if name_end - name == end - start:
            done = 0
            while name + done < name_end and padded_word(data, start + done, end) == padded_word(
                names, name + done, name_end
            ):
                done += 8
            if name + done >= name_end:
                return place
        slot = (slot + 1) & (len(slots) - 1)
    return NONE


@kernel
def find_members(
    data: Bytes, starts: Ints, ends: Ints, names: Bytes, offsets: Ints
) -> tuple[Ints, Ints, Bytes, Ints]:
    """By name and object: the values' starts, ends and first bytes. Names are with their quotes.

    The last has, for each object, where its first other name starts, or NONE, or MALFORMED.
    """
    count = len(offsets) - 1
    value_starts = np.full((count, len(starts)), NONE, np.int64)
    value_ends, others = value_starts.copy(), np.full(len(starts), MALFORMED, np.int64)
    letters, size = np.zeros((count, len(starts)), np.uint8), 1
    while size <= 8 * count:
        size *= 2
    slots = np.full(size, NONE, np.int64)
    for number in range(count):
        slot = _slot_of(names, offsets[number], offsets[number + 1], size)
        while slots[slot] != NONE:
            slot = (slot + 1) & (size - 1)
        slots[slot] = number
    for row in range(len(starts)):
        end = ends[row]
        position = _after_spaces(data, starts[row], end)
        if position >= end or data[position] != _OPEN:
            continue
        position, other = _after_spaces(data, position + 1, end), np.int64(NONE)
        is_closed = position < end and data[position] == _CLOSE
        while not is_closed and position < end and data[np.uint64(position)] == _QUOTE:
            name = position
            name_end = _after_string(data, name, end)
            position = _after_spaces(data, name_end, end)
            if position >= end or data[np.uint64(position)] != _COLON:
                break
            start = _after_spaces(data, position + 1, end)
            if start >= end:
                break
            stop = _after_value(data, start, end)
            position = _after_spaces(data, stop, end)
            if position >= end:
                break
            place = _place_of(data, name, name_end, names, offsets, slots)
            if place != NONE:
                cell = np.uint64(place), np.uint64(row)
                value_starts[cell], value_ends[cell] = start, stop
                letters[cell] = data[np.uint64(start)]
            elif other == NONE:
                other = np.int64(name)
            is_closed = data[np.uint64(position)] == _CLOSE
            if data[np.uint64(position)] != _COMMA:
                break
            position = _after_spaces(data, position + 1, end)
        if is_closed and _after_spaces(data, position + 1, end) == end:
            others[row] = other
    return value_starts, value_ends, letters, others


@kernel
def gathered_spans(data: Bytes, starts: Ints, ends: Ints) -> tuple[Bytes, Ints]:
    """Their bytes end to end, and the offsets there."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    for row in range(len(starts)):
        offsets[row + 1] = offsets[row] + ends[row] - starts[row]
    out = np.empty(offsets[-1] + 8, np.uint8)
    for row in range(len(starts)):
        start, end, size = starts[row], ends[row], offsets[row]
        while start < end:
            store_word(out, size, padded_word(data, start, end))
            start, size = start + 8, size + 8
    return out[: offsets[-1]], offsets


@kernel
def hash_spans(data: Bytes, starts: Ints, ends: Ints, hashes: Words) -> None:
    """Mixes each span into its hash, if it is not empty. Streaming state holds such hashes."""
    for row in range(len(starts)):
        start, end, state = starts[row], ends[row], hashes[row]
        if start < end:
            state ^= GOLDEN * np.uint64(end - start)
        while start < end:
            state = mix(state ^ padded_word(data, start, end))
            start += 8
        hashes[row] = state


@kernel
def numbers_in(data: Bytes, starts: Ints, ends: Ints) -> Ints:
    """In each span, the last run of digits before any comma, or NONE. It wraps beyond 63 bits."""
    numbers = np.full(len(starts), NONE, np.int64)
    for row in range(len(starts)):
        number, position, end = np.int64(NONE), starts[row], ends[row]
        while position < end and data[np.uint64(position)] != _COMMA:
            start, value = position, np.int64(0)
            while position < end and 48 <= data[np.uint64(position)] <= 57:
                value = value * 10 + (np.int64(data[np.uint64(position)]) - 48)
                position += 1
            if position > start:
                number = value & (2**63 - 1)
            else:
                position += 1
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
