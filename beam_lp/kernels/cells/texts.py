"""Reading text as numbers, instants, times of day and UUIDs."""

import numpy as np

from beam_lp.kernels.cells.numbers import ROUGHLY, Value, has_leading_zero, read_number
from beam_lp.kernels.cells.words import DIGITS_SALT, INSTANT, TEXT, TIME, UUID
from beam_lp.kernels.compiler import Bytes, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.hashing import salt

# Bits, for what a text may be read as.
NUMBERS, PADDED_NUMBERS, INSTANTS, TIMES, UUIDS = (1 << bit for bit in range(5))
# Bits, for what was seen.
LEADING_ZERO, ZONE, NO_ZONE = (1 << bit for bit in range(3))

_ZERO, _NINE, _PLUS, _DASH, _POINT, _COLON, _SPACE, _A, _F, _T, _Z, _U, _C = b"09+-.: afTZUC"
_LOWER = 32
_NOTHING = np.uint64(0)
_NO_ZONE, _BAD_ZONE = 1 << 20, 1 << 21
_DAYS_BEFORE = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365], np.int64)


@helper
def _digits(data: Bytes, position: Int, end: Int, count: int) -> int:
    """So many digits as a number, or -1."""
    if position + count > end:
        return -1
    number = 0
    for place in range(position, position + count):
        if not _ZERO <= data[place] <= _NINE:
            return -1
        number = 10 * number + int(data[place]) - _ZERO
    return number


@helper
def _clock(data: Bytes, position: Int, end: Int) -> tuple[Int, int, int]:
    """The end of a time like 05:06:07.12, or -1; its seconds; and its nanoseconds."""
    hours, minutes = _digits(data, position, end, 2), _digits(data, position + 3, end, 2)
    if not (0 <= hours < 24 and 0 <= minutes < 60 and data[position + 2] == _COLON):
        return -1, 0, 0
    position, seconds, nanos = position + 5, 0, 0
    if position < end and data[position] == _COLON:
        position, seconds = position + 3, _digits(data, position + 1, end, 2)
        if not 0 <= seconds < 60:
            return -1, 0, 0
        if _digits(data, position + 1, end, 1) >= 0 and data[position] == _POINT:
            position, unit = position + 1, 10**8
            while position < end and _ZERO <= data[position] <= _NINE:
                digit = _digits(data, position, end, 1)
                if digit and not unit:
                    return -1, 0, 0
                position, nanos, unit = position + 1, nanos + digit * unit, unit // 10
    return position, 3600 * hours + 60 * minutes + seconds, nanos


@helper
def _zone(data: Bytes, position: Int, end: Int) -> int:
    """The seconds by which the rest of a text says that its time is ahead of UTC."""
    if position == end:
        return _NO_ZONE
    position += int(data[position] == _SPACE and position + 1 < end)
    letter = data[position]
    if letter == _Z and position + 1 == end:
        return 0
    if letter == _U and position + 3 == end and data[end - 2] == _T and data[end - 1] == _C:
        return 0
    if letter not in (_PLUS, _DASH):
        return _BAD_ZONE
    position, seconds, unit = position + 1, 0, 3600
    while unit == 3600 or position < end:
        position += int(unit < 3600 and data[position] == _COLON)
        part = _digits(data, position, end, 2)
        if not (unit and 0 <= part < (24 if unit == 3600 else 60)):
            return _BAD_ZONE
        position, seconds, unit = position + 2, seconds + part * unit, unit // 60
    return -seconds if letter == _DASH else seconds


@helper
def _instant(data: Bytes, position: Int, end: Int) -> tuple[bool, int, int, int]:
    """Whether it is a date or a timestamp; its seconds and nanoseconds; and what was seen."""
    year, month = _digits(data, position, end, 4), _digits(data, position + 5, end, 2)
    day = _digits(data, position + 8, end, 2)
    if year < 0 or day < 1 or not 1 <= month <= 12:
        return False, 0, 0, 0
    leap = int(year % 4 == 0 and (year % 100 != 0 or year % 400 == 0))
    length = _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + leap * (month == 2)
    if day > length or data[position + 4] != _DASH or data[position + 7] != _DASH:
        return False, 0, 0, 0
    days = 365 * year + (year + 3) // 4 - (year + 99) // 100 + (year + 399) // 400 - 719528
    days += int(_DAYS_BEFORE[month - 1]) + leap * (month > 2) + day - 1
    if position + 10 == end:
        return True, 86400 * days, 0, 0
    stop, seconds, nanos = _clock(data, position + 11, end)
    if stop < 0 or data[position + 10] not in (_T, _SPACE):
        return False, 0, 0, 0
    zone = _zone(data, stop, end)
    if zone == _NO_ZONE:
        return True, 86400 * days + seconds, nanos, NO_ZONE
    return zone != _BAD_ZONE, 86400 * days + seconds - zone, nanos, ZONE


@helper
def _uuid(data: Bytes, position: Int, end: Int) -> Value:
    if end - position != 36:
        return TEXT, _NOTHING, _NOTHING
    low, high = _NOTHING, _NOTHING
    for place in range(36):
        letter = int(data[position + place])
        if place in (8, 13, 18, 23):
            if letter != _DASH:
                return TEXT, _NOTHING, _NOTHING
            continue
        if _ZERO <= letter <= _NINE:
            digit = letter - _ZERO
        elif _A <= letter | _LOWER <= _F:
            digit = (letter | _LOWER) - _A + 10
        else:
            return TEXT, _NOTHING, _NOTHING
        high = (high << np.uint64(4)) | (low >> np.uint64(60))
        low = (low << np.uint64(4)) | np.uint64(digit)
    return UUID, low, high


@kernel
def read_texts(
    data: Bytes,
    offsets: Ints,
    kinds: int,
    mode: int,
    marks: int,
    seed: Word,
    tags: Bytes,
    low: Words,
    high: Words,
) -> int:
    """Reads each text as one of the kinds, or gives it the tag TEXT. Returns what was seen."""
    digits_salt, seen = salt(seed, DIGITS_SALT), 0
    for row in range(len(tags)):
        start, end = offsets[row], offsets[row + 1]
        tag, first, second = TEXT, _NOTHING, _NOTHING
        if start < end and kinds & NUMBERS:
            is_padded = has_leading_zero(data, start, end)
            if kinds & PADDED_NUMBERS or not is_padded:
                tag, first, second = read_number(data, start, end, mode, marks, digits_salt)
                seen |= LEADING_ZERO * (is_padded and tag != TEXT and mode != ROUGHLY)
        if tag == TEXT and kinds & INSTANTS:
            is_instant, seconds, nanos, zone = _instant(data, start, end)
            if is_instant:
                tag, first, second = INSTANT, np.int64(seconds).view(np.uint64), np.uint64(nanos)
                seen |= zone
        if tag == TEXT and kinds & TIMES:
            stop, seconds, nanos = _clock(data, start, end)
            if stop == end:
                tag, first, second = TIME, np.uint64(seconds), np.uint64(nanos)
        if tag == TEXT and kinds & UUIDS:
            tag, first, second = _uuid(data, start, end)
        tags[row], low[row], high[row] = tag, first, second
    return seen
