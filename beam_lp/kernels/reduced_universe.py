"""Count-sketch over a reduced universe, which is small enough to be searched for heavy keys.

A key becomes a random sign and one of `width * layers` indices, a (layer, offset): the universe
reduction of Kane, Nelson, Porat and Woodruff (2011). In each row, every layer is rotated by a
random `turn`, so an index has the counter `(offset + turn) % width`. Two indices then share a
counter with chance 1 / width, and a counter's indices can be listed.
"""

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_to_counter, widen
from beam_lp.kernels.hashing import FIRST_ROW_SALT, GOLDEN, bucket_of, mix, salt

_INDEX_SALT, _CODE_SALT, _TURN_SALT = range(FIRST_ROW_SALT, FIRST_ROW_SALT + 3)


@helper
def _code(layer: Int, offset: Int, code_salt: Word) -> Word:
    """An index's random word. Bit r is its sign in row r, and the upper half picks its bucket."""
    return mix(np.uint64((layer << 32) | offset) ^ code_salt)


@helper
def _turn(layer: Int, row: Int, turn_salt: Word, width: Int) -> Int:
    return bucket_of(mix(np.uint64((layer << 8) | row) ^ turn_salt), width)


@helper
def _place(offset: Int, turn: Int, code: Word, row: Int, width: Int) -> tuple[Int, Int]:
    """An index's counter and sign in one row."""
    turned = offset + turn
    counter = row * width + (turned - width if turned >= width else turned)
    return counter, 2 * np.int64((code >> np.uint64(row)) & np.uint64(1)) - 1


@kernel
def add_reduced(
    cells: Words,
    fingerprints: Words,
    deltas: Ints,
    seed: Word,
    width: int,
    layers: int,
    rows: int,
    buckets: int,
) -> Ints:
    """Adds a batch to every row. Returns each update's bucket, which depends on its index alone."""
    size = len(deltas)
    index_salt, code_salt = salt(seed, _INDEX_SALT), salt(seed, _CODE_SALT)
    turn_salt = salt(seed, _TURN_SALT)
    key_layers, offsets = np.empty(size, np.int64), np.empty(size, np.int64)
    codes, signed = np.empty(size, np.uint64), np.empty(size, np.int64)
    counters, amounts = np.empty(size, np.int64), np.empty(size, np.int64)
    for update in range(size):
        word = mix(fingerprints[update] ^ index_salt)
        key_layers[update] = bucket_of(mix(word + GOLDEN), layers)
        offsets[update] = bucket_of(word, width)
        signed[update] = deltas[update] if word & np.uint64(1) else -deltas[update]
    for update in range(size):
        codes[update] = _code(key_layers[update], offsets[update], code_salt)
    for row in range(rows):
        for update in range(size):  # A separate loop, so that it is vectorised.
            turn = _turn(key_layers[update], row, turn_salt, width)
            counters[update], sign = _place(offsets[update], turn, codes[update], row, width)
            amounts[update] = sign * signed[update]
        for update in range(size):
            low, high = widen(amounts[update])
            add_to_counter(cells, np.uint64(counters[update]), low, high)
    for update in range(size):
        counters[update] = bucket_of(codes[update], buckets)
    return counters


@helper
def _votes(
    marks: NDArray[np.int8], turns: Ints, offset: Int, code: Word, rows: Int, width: Int
) -> Int:
    """The sign on which all of an index's marked counters but one agree, or 0."""
    positive = negative = 0
    for row in range(rows):
        counter, sign = _place(offset, turns[row], code, row, width)
        positive += sign * marks[counter] > 0
        negative += sign * marks[counter] < 0
        if max(positive, negative) < row:
            return 0
    return 1 if positive > negative else -1


@kernel
def find_heavy(
    values: Floats,
    threshold: float,
    seed: Word,
    width: int,
    layers: int,
    search_rows: int,
    rows: int,
    buckets: int,
) -> tuple[Ints, Ints, Ints]:
    """The indices that reach the threshold, with one sign, in all of the search rows but one.

    Returns, by index: its bucket; and by each row after the search rows, its counter, and the sign
    that makes its share of that counter positive.
    """
    marks = np.empty(search_rows * width, np.int8)
    marked, count = np.empty(2 * width, np.int64), 0
    for counter in range(len(marks)):
        marks[counter] = np.sign(values[counter]) * (abs(values[counter]) >= threshold)
    for counter in range(2 * width):  # One row may disagree, so an index shows in one of two.
        marked[count] = counter
        count += marks[counter] != 0
    code_salt, turn_salt = salt(seed, _CODE_SALT), salt(seed, _TURN_SALT)
    turns, found = np.empty(rows, np.int64), 0
    # Room for twelve times as many as can be heavy.
    heavy_buckets = np.empty(width, np.int64)
    counters = np.empty((width, rows - search_rows), np.int64)
    signs = np.empty((width, rows - search_rows), np.int64)
    for layer in range(layers):
        for row in range(rows):
            turns[row] = _turn(layer, row, turn_salt, width)
        for counter in marked[:count]:
            row = 1 if counter >= width else 0
            offset = counter - row * width - turns[row]
            offset += width if offset < 0 else 0
            code = _code(layer, offset, code_salt)
            if row and marks[_place(offset, turns[0], code, 0, width)[0]]:
                continue  # It was met in row 0.
            vote = _votes(marks, turns, offset, code, search_rows, width)
            if vote == 0 or found == width:
                continue
            heavy_buckets[found] = bucket_of(code, buckets)
            for row in range(search_rows, rows):
                row_counter, sign = _place(offset, turns[row], code, row, width)
                counters[found, row - search_rows] = row_counter
                signs[found, row - search_rows] = sign * vote
            found += 1
    return heavy_buckets[:found], counters[:found], signs[:found]
