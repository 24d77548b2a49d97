"""Summing the updates of each key, in a hash table or by a dictionary's indices.

Keys are told apart by their bytes, never by a hash. A key may get several entries, as when its sum
would overflow, and to a linear sketch that makes no difference.
"""

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import (
    Bytes,
    Indices,
    Int,
    Ints,
    Word,
    Words,
    helper,
    inlined_helper,
    kernel,
)
from beam_lp.kernels.hashing import GOLDEN, TYPE_BITS, last_word
from beam_lp.kernels.intrinsics import load_word, prefetch, store_word

# An entry is three words: two that stand for its key, and its sum. A short key is held whole in
# those two, with its size and type in the last byte. A longer one has its hash, size and type.
ENTRY_WORDS = 3
SPARE_BYTES = 16
_SHORT = 15
_BLOCK = 256
_LIMIT = np.uint64(1 << 61)
_IS_LONG = np.uint64(1 << 63)
_MAX_PROBES = 32  # So that keys which were made to collide cost no more than a constant.

_FIRST_MASKS = np.array([256 ** min(size, 8) - 1 for size in range(_SHORT + 1)], np.uint64)
_SECOND_MASKS = np.array([256 ** max(size - 8, 0) - 1 for size in range(_SHORT + 1)], np.uint64)
_ONE, _TWO, _THREE, _HALF = map(np.uint64, (1, 2, ENTRY_WORDS, 32))


@helper
def _stir(state: Word, word: Word) -> Word:
    product = state * GOLDEN
    return product ^ (product >> _HALF) ^ word


@helper
def _can_add(total: Int, units: Int) -> bool:
    """Whether both are so small that their sum fits 63 bits, with either sign."""
    return bool(((np.uint64(total) + _LIMIT) | (np.uint64(units) + _LIMIT)) < _LIMIT * _TWO)


@helper
def _is_same(data: Bytes, start: Int, other: Bytes, other_start: Int, size: Int) -> bool:
    """Compares two runs of at least eight bytes."""
    differences = load_word(data, start + size - 8) ^ load_word(other, other_start + size - 8)
    for word in range(size >> 3):
        differences |= load_word(data, start + 8 * word) ^ load_word(other, other_start + 8 * word)
    return bool(differences == 0)


@helper
def _first_slot(first: Word, second: Word) -> Word:
    """Where the search for a key starts, once this is cut to the number of slots."""
    return (_stir(first, second) * GOLDEN) >> _HALF


@inlined_helper
def _stand_in(data: Bytes, start: Int, end: Int, key_type: Word) -> tuple[Word, Word]:
    """The two words that stand for a key."""
    size = end - start
    trailer = np.uint64(size << TYPE_BITS) | key_type
    if size <= _SHORT and start + 16 <= len(data):
        first = load_word(data, start) & _FIRST_MASKS[np.uint64(size)]
        second = load_word(data, start + 8) & _SECOND_MASKS[np.uint64(size)]
        return first, second | trailer << np.uint64(56)
    if size <= _SHORT:
        first = last_word(data, start, size if size < 8 else 8)
        return first, last_word(data, start + 8, size - 8) | trailer << np.uint64(56)
    first = load_word(data, end - 8)
    while start + 8 < end:
        first, start = _stir(first, load_word(data, start)), start + 8
    return first, trailer | _IS_LONG


@kernel
def sum_by_key(
    data: Bytes,
    offsets: Ints,
    key_types: Bytes,
    units: Ints,
    held_data: Bytes,
    held_offsets: Ints,
    held_types: Bytes,
    entries: Words,
    count: int,
    slots: Indices,
    slotted: int,
) -> int:
    """Adds a column of updates to `count` entries, whose keys are a column too. Gives their number.

    Every array must have room for all keys to be new, and `held_data` for SPARE_BYTES more. `slots`
    has a power of two of places, each 0 or an entry's number plus 1. It knows the first `slotted`.
    """
    mask = np.uint64(len(slots) - 1)
    for number in range(slotted, count):
        slot, probes = _first_slot(entries[3 * number], entries[3 * number + 1]) & mask, 1
        while slots[slot] and probes < _MAX_PROBES:
            slot, probes = (slot + _ONE) & mask, probes + 1
        slots[slot] = number + 1
    firsts, seconds = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    starts = np.empty(_BLOCK, np.uint64)
    for block in range((len(units) + _BLOCK - 1) // _BLOCK):
        # A block's slots, and then its entries, are fetched from memory side by side.
        rows = min(len(units) - block * _BLOCK, _BLOCK)
        for index in range(rows):
            row = np.uint64(block * _BLOCK + index)
            key_type = np.uint64(key_types[row])
            first, second = _stand_in(data, offsets[row], offsets[row + _ONE], key_type)
            slot = _first_slot(first, second) & mask
            firsts[index], seconds[index], starts[index] = first, second, slot
            prefetch(slots, np.int64(slot))
        for index in range(rows):
            prefetch(entries, ENTRY_WORDS * np.int64(slots[starts[index]]) - 2)
        for index in range(rows):
            row, slot = np.uint64(block * _BLOCK + index), starts[index]
            first, second, probes, is_added = firsts[index], seconds[index], 1, False
            while slots[slot] and probes < _MAX_PROBES:
                entry = np.uint64(slots[slot]) - _ONE
                place = entry * _THREE
                if (entries[place] ^ first) | (entries[place + _ONE] ^ second) == 0:
                    is_added = _can_add(np.int64(entries[place + _TWO]), units[row])
                    if second & _IS_LONG:
                        start, size = offsets[row], offsets[row + _ONE] - offsets[row]
                        is_added &= _is_same(data, start, held_data, held_offsets[entry], size)
                    if is_added:
                        entries[place + _TWO] += np.uint64(units[row])
                    break
                slot, probes = (slot + _ONE) & mask, probes + 1
            if is_added:
                continue
            entry = np.uint64(count)
            entries[entry * _THREE], entries[entry * _THREE + _ONE] = first, second
            entries[entry * _THREE + _TWO] = np.uint64(units[row])
            start, position = offsets[row], held_offsets[entry]
            size = offsets[row + _ONE] - start
            if size <= _SHORT:
                store_word(held_data, position, first)
                store_word(held_data, position + 8, second)
            for byte in range(size if size > _SHORT else 0):
                held_data[np.uint64(position + byte)] = data[np.uint64(start + byte)]
            held_types[entry], held_offsets[entry + _ONE] = key_types[row], position + size
            slots[slot] = count = count + 1
    return count


@kernel
def sum_by_index(
    indices: NDArray[np.int32], deltas: Ints, scale: int, sums: Ints, is_used: Bytes
) -> bool:
    """Adds each `delta * scale` to the sum at its index. False if there is none, or no room."""
    most = np.int64(_LIMIT) // scale
    for row in range(len(deltas)):
        index, delta = np.uint64(np.int64(indices[row])), deltas[row]
        if index >= np.uint64(len(sums)) or np.uint64(delta) + np.uint64(most) > np.uint64(
            2 * most
        ):
            return False
        if np.uint64(sums[index]) + _LIMIT >= _LIMIT * _TWO:
            return False
        sums[index] += delta * scale
        is_used[index] = 1
    return True
