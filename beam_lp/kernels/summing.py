"""Summing the updates of each key, in a hash table or by a dictionary's indices.

Keys are told apart by their bytes, never by a hash. A key may get several entries, as when its sum
would overflow, and to a linear sketch that makes no difference.
"""

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Bytes, Indices, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.hashing import GOLDEN, TYPE_BITS, padded_word
from beam_lp.kernels.intrinsics import load_word

# An entry is three words: two that stand for its key, and its sum. A short key is held whole in
# those two, with its size and type in the last byte. A longer one has its hash, size and type.
ENTRY_WORDS = 3
_SHORT = 15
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
    return bool((abs(total) | abs(units)) >> 62 == 0)


@helper
def _is_same(data: Bytes, start: Int, other: Bytes, other_start: Int, size: Int) -> bool:
    """Compares two runs of at least eight bytes."""
    differences = load_word(data, start + size - 8) ^ load_word(other, other_start + size - 8)
    for word in range(size >> 3):
        differences |= load_word(data, start + 8 * word) ^ load_word(other, other_start + 8 * word)
    return bool(differences == 0)


@helper
def _stand_in(data: Bytes, start: Int, end: Int, key_type: Word) -> tuple[Word, Word]:
    """The two words of a key that is long, or too near the end of the data to be loaded at once."""
    size = end - start
    trailer = np.uint64(size << TYPE_BITS) | key_type
    first = second = np.uint64(0)
    for word in range((size + 7) >> 3):
        part = padded_word(data, start + 8 * word, end)
        if size <= _SHORT and word:
            second = part
        else:
            first = _stir(first, part)
    return first, second | (trailer << np.uint64(56) if size <= _SHORT else trailer | _IS_LONG)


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

    Every array must have room for all keys to be new. `slots` has a power of two of places, each 0
    or an entry's number plus 1, and knows the first `slotted` entries.
    """
    mask = np.uint64(len(slots) - 1)
    for number in range(slotted, count):
        slot = (_stir(entries[3 * number], entries[3 * number + 1]) * GOLDEN) >> _HALF
        probes = 1
        while slots[slot & mask] and probes < _MAX_PROBES:
            slot, probes = slot + _ONE, probes + 1
        slots[slot & mask] = number + 1
    for row in range(len(units)):
        start, end, key_type = offsets[row], offsets[np.uint64(row + 1)], np.uint64(key_types[row])
        size = end - start
        if size <= _SHORT and start + 16 <= len(data):
            trailer = (np.uint64(size << TYPE_BITS) | key_type) << np.uint64(56)
            first = load_word(data, start) & _FIRST_MASKS[np.uint64(size)]
            second = (load_word(data, start + 8) & _SECOND_MASKS[np.uint64(size)]) | trailer
        else:
            first, second = _stand_in(data, start, end, key_type)
        slot, probes, is_added = (_stir(first, second) * GOLDEN) >> _HALF, 1, False
        while slots[slot & mask] and probes < _MAX_PROBES:
            entry = np.uint64(slots[slot & mask]) - _ONE
            place = entry * _THREE
            if (entries[place] ^ first) | (entries[place + _ONE] ^ second) == 0:
                is_added = _can_add(np.int64(entries[place + _TWO]), units[row])
                if size > _SHORT:
                    is_added &= _is_same(data, start, held_data, held_offsets[entry], size)
                if is_added:
                    entries[place + _TWO] += np.uint64(units[row])
                break
            slot, probes = slot + _ONE, probes + 1
        if is_added:
            continue
        place, position = np.uint64(count) * _THREE, held_offsets[count]
        entries[place], entries[place + _ONE] = first, second
        entries[place + _TWO] = np.uint64(units[row])
        for byte in range(size):
            held_data[np.uint64(position + byte)] = data[np.uint64(start + byte)]
        held_types[count], held_offsets[count + 1] = key_type, position + size
        count += 1
        slots[slot & mask] = count
    return count


@kernel
def sum_by_index(indices: NDArray[np.int32], units: Ints, sums: Ints, is_used: Bytes) -> bool:
    """Adds each update to the sum at its index. False if there is none, or it might overflow."""
    for row in range(len(units)):
        index = np.uint64(np.int64(indices[row]))
        if index >= np.uint64(len(sums)) or not _can_add(sums[index], units[row]):
            return False
        sums[index] += units[row]
        is_used[index] = 1
    return True
