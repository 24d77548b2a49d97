"""Numbers as values, so that a number has one value however it is typed or spelled."""

from fractions import Fraction

import numpy as np

from beam_lp.kernels.cells.words import DECIMAL, FLOAT, LONG, TEXT, UNDECIDED
from beam_lp.kernels.compiler import Bytes, Int, Word, Words, helper, kernel
from beam_lp.kernels.hashing import mix
from beam_lp.kernels.intrinsics import trailing_zeros

# How a number is read: as it stands, as the float that it may have been printed from, or roughly.
EXACTLY, AS_FLOAT64, AS_FLOAT32, ROUGHLY = range(4)
POINT, COMMA = 1, 2  # Bits, for the decimal marks that a text may have.

MAX_DIGITS = 19  # So many always fit a word.
SURE_DIGITS, SURE_PLACES = 15, 22  # No two such fractions have one float, and a division finds it.

Value = tuple[int, Word, Word]

_ZERO, _NINE, _PLUS, _MINUS, _POINT, _COMMA, _E = b"09+-.,e"
_LOWER = 32
_MAX_EXPONENT = 10**6
_NOTHING, _TEN = np.uint64(0), np.uint64(10)
_WHOLE_FLOATS = np.uint64(2**53)
_SURE = np.uint64(10**SURE_DIGITS)
_REACH = 250  # Of the powers of ten, each as the sum of two floats.
_EXACT_POWERS = [Fraction(10) ** power for power in range(-_REACH, _REACH + 1)]
_POWERS = np.array([float(power) for power in _EXACT_POWERS])
_POWER_RESTS = np.array([float(power - Fraction(float(power))) for power in _EXACT_POWERS])
_CLOSE = 2.0**-30  # Far more than the arithmetic's error. A closer call is left undecided.
_BELOW_FLOAT32, _HALFWAY = np.uint64(2**29 - 1), np.uint64(2**28)


@helper
def _float(number: float, is_negative: bool) -> Value:
    return FLOAT, np.float64(-number if is_negative else number).view(np.uint64), _NOTHING


@helper
def _scale(exponent: Int, is_negative: bool) -> Word:
    return np.int64(2 * exponent + is_negative).view(np.uint64)


@helper
def exact_number(digits: Word, exponent: Int, is_negative: bool) -> Value:
    """Digits that do not end in zero, times a power of ten."""
    if exponent < 0:
        if digits < _SURE and exponent >= -SURE_PLACES:
            return _float(np.float64(digits) / _POWERS[_REACH - exponent], is_negative)
    else:
        odd, left = digits >> np.uint64(trailing_zeros(digits)), exponent
        while left and odd < _WHOLE_FLOATS:
            odd, left = odd * np.uint64(5), left - 1
        if odd < _WHOLE_FLOATS:
            return _float(np.float64(digits) * _POWERS[_REACH + exponent], is_negative)
    return DECIMAL, digits, _scale(exponent, is_negative)


@helper
def _halves(number: float) -> tuple[float, float]:
    large = 134217729.0 * number
    upper = large - (large - number)
    return upper, number - upper


@helper
def _product(digits: Word, exponent: Int) -> tuple[float, float]:
    """The number to about 100 bits, as a float and what is left (Dekker 1971)."""
    first = np.float64(digits)
    first_rest = np.float64(np.uint64(digits - np.uint64(first)).view(np.int64))
    second = _POWERS[_REACH + exponent]
    (first_upper, first_lower), (second_upper, second_lower) = _halves(first), _halves(second)
    product = first * second
    rest = (first_upper * second_upper - product) + first_upper * second_lower
    rest = (rest + first_lower * second_upper) + first_lower * second_lower
    rest += first * _POWER_RESTS[_REACH + exponent] + first_rest * second
    total = product + rest
    return total, rest - (total - product)


@helper
def _printed_float(digits: Word, exponent: Int, is_negative: bool, mode: int) -> Value:
    """The nearest float, if that is less than one unit of the last digit away."""
    if exponent == 0 or (mode == AS_FLOAT64 and digits < _SURE and -SURE_PLACES <= exponent < 0):
        return exact_number(digits, exponent, is_negative)
    if exponent > _REACH - 50 or exponent < 50 - _REACH:
        return UNDECIDED, _NOTHING, _NOTHING
    (near, rest), unit = _product(digits, exponent), _POWERS[_REACH + exponent]
    if mode == AS_FLOAT32:
        if not 1e-37 < near < 1e38 or np.float64(near).view(np.uint64) & _BELOW_FLOAT32 == _HALFWAY:
            return UNDECIDED, _NOTHING, _NOTHING
        single = np.float64(np.float32(near))
        distance = abs((near - single) + rest) / unit
        if distance < 1 - _CLOSE:
            return _float(single, is_negative)
        if distance < 1 + _CLOSE:
            return UNDECIDED, _NOTHING, _NOTHING
    distance = abs(rest) / unit
    if near + rest * (1 + _CLOSE) != near or abs(distance - 1) < _CLOSE:
        return UNDECIDED, _NOTHING, _NOTHING
    if distance < 1:
        return _float(near, is_negative)
    return exact_number(digits, exponent, is_negative)


@helper
def _exponent(data: Bytes, position: Int, end: Int) -> Int:
    """What follows a number's digits, or `_MAX_EXPONENT` if that is not an exponent."""
    if position == end:
        return 0
    if data[position] | _LOWER != _E or position + 1 == end:
        return _MAX_EXPONENT
    is_negative, exponent = data[position + 1] == _MINUS, 0
    position += 2 if is_negative or data[position + 1] == _PLUS else 1
    if position == end:
        return _MAX_EXPONENT
    for place in range(position, end):
        exponent = 10 * exponent + int(data[place]) - _ZERO
        if not _ZERO <= data[place] <= _NINE or exponent >= _MAX_EXPONENT:
            return _MAX_EXPONENT
    return -exponent if is_negative else exponent


@helper
def has_leading_zero(data: Bytes, position: Int, end: Int) -> bool:
    """Whether a number is written like 007."""
    position += int(data[position] == _MINUS or data[position] == _PLUS)
    return bool(
        position + 1 < end and data[position] == _ZERO and _ZERO <= data[position + 1] <= _NINE
    )


@helper
def read_number(data: Bytes, position: Int, end: Int, mode: int, marks: int, salt: Word) -> Value:
    """A text that is not empty as a number. The tag is TEXT if it is none."""
    is_negative = bool(data[position] == _MINUS)
    position += int(is_negative or data[position] == _PLUS)
    start, mark, first, last = position, -1, -1, -1
    while position < end:
        letter = data[position]
        if _ZERO < letter <= _NINE:
            first, last = int(position) if first < 0 else first, int(position)
        elif mark < 0 and marks & (POINT if letter == _POINT else COMMA * (letter == _COMMA)):
            mark = int(position)
        elif letter != _ZERO:
            break
        position += 1
    exponent = _exponent(data, position, end)
    if position - start == (mark >= 0) or exponent == _MAX_EXPONENT:
        return TEXT, _NOTHING, _NOTHING
    if first < 0:
        return FLOAT, _NOTHING, _NOTHING
    mark = int(position) if mark < 0 else mark
    exponent += mark - last - (last < mark)
    digits, leading, count = _NOTHING, _NOTHING, 0
    for place in range(first, last + 1):
        if place != mark:
            if count and count % MAX_DIGITS == 0:
                leading = digits if count == MAX_DIGITS else leading
                digits, salt = _NOTHING, mix(salt ^ digits)
            digits, count = digits * _TEN + np.uint64(data[place] - _ZERO), count + 1
    if mode == ROUGHLY:
        if count > MAX_DIGITS:
            digits, exponent = leading, exponent + count - MAX_DIGITS
        if exponent > _REACH or exponent < -_REACH:
            return TEXT, _NOTHING, _NOTHING
        return _float(np.float64(digits) * _POWERS[_REACH + exponent], is_negative)
    if count > MAX_DIGITS:
        word = mix(mix(salt ^ digits) ^ np.uint64(count))
        return LONG, word, _scale(exponent, is_negative)
    if mode == EXACTLY:
        return exact_number(digits, exponent, is_negative)
    return _printed_float(digits, exponent, is_negative, mode)


@kernel
def read_integers(sizes: Words, are_negative: Bytes, tags: Bytes, low: Words, high: Words) -> None:
    """Whole numbers of up to 19 digits."""
    for row in range(len(sizes)):
        digits, exponent = sizes[row], 0
        if not digits:
            tags[row], low[row], high[row] = FLOAT, _NOTHING, _NOTHING
            continue
        while digits % _TEN == 0:
            digits, exponent = digits // _TEN, exponent + 1
        tags[row], low[row], high[row] = exact_number(digits, exponent, bool(are_negative[row]))
