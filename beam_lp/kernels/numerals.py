"""Parsing amounts as people write them, digit by digit into whole units."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Floats, Int, Ints, helper, inlined_helper, kernel
from beam_lp.kernels.encoding import MAX_UNITS

# The outcome of parsing a cell.
EXACT, ROUNDED, MISSING, NO_NUMBER, TOO_LARGE = range(5)

_POINT, _COMMA, _SPACE, _APOSTROPHE, _PLUS, _MINUS, _OPEN, _CLOSE, _ZERO = b"., '+-()0"
_HASH, _SLASH, _A, _E, _N, _OTHER = b"#/aen?"
_LOWER = 32  # The bit that makes a letter lower case.
_MAX_EXPONENT = 10**9
_SAFE_DIGITS = 18  # This many digits always fit 63 bits.
_POWERS = 10 ** np.arange(_SAFE_DIGITS + 1)


@helper
def _to_ascii(data: Bytes, position: Int, end: Int, text: Bytes) -> Int:
    """Copies UTF-8, with typographic spaces, minus signs and apostrophes as plain ones."""
    size = 0
    while position < end:
        letter, step = int(data[position]), 1
        if letter == 0xC2 and position + 1 < end and data[position + 1] == 0xA0:
            letter, step = _SPACE, 2
        elif letter == 0xE2 and position + 2 < end:
            rest, letter, step = int(data[position + 1]) << 8 | int(data[position + 2]), _OTHER, 3
            if rest in (0x8087, 0x8089, 0x80AF):
                letter = _SPACE
            elif rest in (0x8892, 0x8093):
                letter = _MINUS
            elif rest == 0x8099:
                letter = _APOSTROPHE
        text[size] = _SPACE if 9 <= letter <= 13 else letter
        position, size = position + step, size + 1
    return size


@helper
def _trim(text: Bytes, start: Int, end: Int) -> tuple[Int, Int]:
    while start < end and text[start] == _SPACE:
        start += 1
    while start < end and text[end - 1] == _SPACE:
        end -= 1
    return start, end


@helper
def _is_missing(text: Bytes, start: Int, end: Int) -> bool:
    """Empty, NA, N/A or #N/A, in either case."""
    if start == end:
        return True
    start += int(text[start] == _HASH)
    if not (end - start == 2 or (end - start == 3 and text[start + 1] == _SLASH)):
        return False
    return bool(text[start] | _LOWER == _N and text[end - 1] | _LOWER == _A)


@helper
def _unsigned(text: Bytes, start: Int, end: Int) -> tuple[Int, Int, int]:
    """The range that is left without the sign, and the sign as a factor."""
    sign = -1
    if text[start] == _OPEN and text[end - 1] == _CLOSE:
        start, end = _trim(text, start + 1, end - 1)
    elif text[start] == _MINUS:
        start += 1
    elif text[end - 1] == _MINUS:
        end -= 1
    else:
        start, sign = start + int(text[start] == _PLUS), 1
    return start, end, sign


@helper
def _digits_end(text: Bytes, position: Int, end: Int) -> Int:
    while position < end and _ZERO <= text[position] <= _ZERO + 9:
        position += 1
    return position


@helper
def _whole_end(text: Bytes, start: Int, end: Int, mark: int) -> tuple[Int, Int]:
    """Where the whole part ends, and how many separators it has. That is -1 if they are wrong.

    Groups have three digits or, as in India, two before the last three.
    """
    stop = _digits_end(text, start, end)
    first = stop - start
    if stop == end or text[stop] not in (_POINT + _COMMA - mark, _SPACE, _APOSTROPHE):
        return stop, 0
    if not 1 <= first <= 3 or text[start] == _ZERO:
        return stop, -1
    size: Int = 0
    separator, count, usual = text[stop], 0, 3
    while stop < end and text[stop] == separator:
        if count == 1 and size == 2 and first <= 2:
            usual = 2
        if count and size != usual:
            return stop, -1
        size = _digits_end(text, stop + 1, end) - stop - 1
        stop, count = stop + 1 + size, count + 1
    return stop, count if size == 3 else -1


@helper
def _exponent(text: Bytes, start: Int, end: Int) -> tuple[Int, bool | np.bool_]:
    """The power of ten that follows the digits, and whether nothing else does."""
    if text[start] | _LOWER != _E or start + 1 == end:
        return 0, False
    sign = -1 if text[start + 1] == _MINUS else 1
    start += 1 + int(text[start + 1] in (_MINUS, _PLUS))
    value = 0
    for place in range(start, end):
        value = min(10 * value + int(text[place]) - _ZERO, _MAX_EXPONENT)
    return sign * value, start < end and _digits_end(text, start, end) == end


@helper
def _units(text: Bytes, start: Int, end: Int, kept: Int) -> tuple[Int, int]:
    """The number made of the first `kept` digits, with zeros added or the rest rounded off."""
    units, outcome, carry = 0, EXACT, 0
    for place in range(start, end):
        digit = int(text[place]) - _ZERO
        if not 0 <= digit <= 9:
            continue
        if kept > 0:
            if units >= MAX_UNITS // 10 and units > (MAX_UNITS - digit) // 10:
                return 0, TOO_LARGE
            units = 10 * units + digit
        elif digit:
            outcome, carry = ROUNDED, carry + int(kept == 0 and digit >= 5)
        kept -= 1
    while kept > 0 and units:
        if units > MAX_UNITS // 10:
            return 0, TOO_LARGE
        units, kept = 10 * units, kept - 1
    return (0, TOO_LARGE) if units > MAX_UNITS - carry else (units + carry, outcome)


@helper
def _amount(text: Bytes, size: Int, mark: int, decimals: int) -> tuple[Int, int, bool]:
    start, end = _trim(text, 0, size)
    if _is_missing(text, start, end):
        return 0, MISSING, False
    start, end, sign = _unsigned(text, start, end)
    whole_end, separators = _whole_end(text, start, end, mark)
    stop = whole_end
    if stop < end and text[stop] == mark:
        stop = _digits_end(text, stop + 1, end)
    exponent, is_number = _exponent(text, stop, end) if stop < end else (0, True)
    has_digits = whole_end > start or stop > whole_end + 1
    if not (is_number and has_digits) or separators < 0 or (separators > 0 and stop < end):
        return 0, NO_NUMBER, False
    units, outcome = _units(text, start, stop, whole_end - start - separators + exponent + decimals)
    is_lone = separators == 1 and stop == whole_end and text[stop - 4] in (_POINT, _COMMA)
    return sign * units, outcome, is_lone


@inlined_helper
def _plain_units(data: Bytes, start: Int, end: Int, mark: int, decimals: int) -> tuple[Int, bool]:
    """The fast path for a plain amount, like -12.5. Also says if it is plain and surely fits."""
    is_negative = start < end and data[np.uint64(start)] == _MINUS
    start += int(is_negative)
    if not 0 < end - start <= _SAFE_DIGITS:
        return 0, False
    units, point = 0, end
    for place in range(start, end):
        letter = int(data[np.uint64(place)])
        if _ZERO <= letter <= _ZERO + 9:
            units = 10 * units + letter - _ZERO
        elif letter == mark and point == end and place > start:
            point = place
        else:
            return 0, False
    zeros = decimals - max(end - point - 1, 0)
    if zeros < 0 or point - start + decimals > _SAFE_DIGITS:
        return 0, False
    return units * _POWERS[zeros] * (1 - 2 * int(is_negative)), True


@kernel
def parse_amounts(
    data: Bytes, offsets: Ints, mark: int, decimals: int
) -> tuple[Ints, Bytes, Bytes]:
    """For each cell: its units, its outcome, and 1 if its one separator could be a decimal mark.

    `mark` is the decimal mark: a point or a comma. Halves round away from zero.
    """
    count, longest = len(offsets) - 1, 0
    for cell in range(count):
        longest = max(longest, offsets[cell + 1] - offsets[cell])
    units, text = np.empty(count, np.int64), np.empty(longest, np.uint8)
    outcomes, lone = np.full(count, EXACT, np.uint8), np.zeros(count, np.uint8)
    for cell in range(count):
        start, end = offsets[cell], offsets[cell + 1]
        units[cell], is_plain = _plain_units(data, start, end, mark, decimals)
        if not is_plain:
            size = _to_ascii(data, start, end, text)
            units[cell], outcomes[cell], lone[cell] = _amount(text, size, mark, decimals)
    return units, outcomes, lone


@kernel
def round_floats(values: Floats, decimals: int, outcomes: Bytes) -> Ints:
    """The units of each float's shortest spelling, found without spelling it.

    It marks those that are ROUNDED, and as NO_NUMBER those for which only the spelling can tell.
    """
    units, scale = np.zeros(len(values), np.int64), np.float64(_POWERS[decimals])
    for cell in range(len(values)):
        scaled = values[cell] * scale
        nearest = np.rint(scaled)
        # Under 10^15, no two whole numbers of units have one float. The spelling and the product
        # are each within 2^-53 of the truth, relatively.
        if abs(scaled) < 1e15 and abs(scaled - nearest) < 0.5 - abs(scaled) * 2.0**-51:
            units[cell] = np.int64(nearest)
            if nearest / scale != values[cell]:
                outcomes[cell] = ROUNDED
        else:
            outcomes[cell] = NO_NUMBER
    return units
