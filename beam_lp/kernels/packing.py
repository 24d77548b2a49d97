"""The canonical packed form of an array of cells.

Each cell that is not all zero, in order: its index (4 bytes), its size s (1 byte), then its 64
counters at s bytes each. s is the least that holds them all in two's complement. Little-endian.
"""

import struct

import numpy as np

from beam_lp.kernels.compiler import Bytes, Int, Words, helper, kernel
from beam_lp.kernels.counters import add_with_carry
from beam_lp.kernels.intrinsics import LANES, leading_zeros, load_word

_CELL_HEADER = struct.Struct("<IB")
CELL_HEADER_BYTES = _CELL_HEADER.size


@helper
def _counter_size(cells: Words, cell: Int) -> Int:
    top = cells.shape[1] - 1
    for word in range(top, -1, -1):
        magnitudes = np.uint64(0)
        for lane in range(LANES):
            sign = np.uint64(np.int64(cells[cell, top, lane]) >> 63)
            magnitudes |= cells[cell, word, lane] ^ sign
        if magnitudes:
            return (64 * word + 64 - leading_zeros(magnitudes)) // 8 + 1
    for lane in range(LANES):  # Only 0 and -1 are left.
        if cells[cell, 0, lane]:
            return 1
    return 0


@kernel
def pack_cells(cells: Words, first: int) -> Bytes:
    """The packed form of cells whose indices start at `first`."""
    sizes = np.empty(len(cells), np.int64)
    total = 0
    for cell in range(len(cells)):
        sizes[cell] = _counter_size(cells, cell)
        total += CELL_HEADER_BYTES + LANES * sizes[cell] if sizes[cell] else 0
    packed = np.empty(total, np.uint8)
    position = 0
    for cell in range(len(cells)):
        size = sizes[cell]
        if size == 0:
            continue
        for byte in range(CELL_HEADER_BYTES):
            packed[position + byte] = (((first + cell) | (size << 32)) >> (8 * byte)) & 255
        position += CELL_HEADER_BYTES
        for byte in range(size):
            word, offset = byte >> 3, np.uint64(8 * (byte & 7))
            column = packed[position + byte :: size]
            for lane in range(LANES):
                column[lane] = (cells[cell, word, lane] >> offset) & np.uint64(255)
        position += LANES * size
    return packed


@helper
def _bytes_before(packed: Bytes, end: Int, size: Int) -> np.int64:
    """The `size` bytes before `end`, sign-extended."""
    if end >= 8:
        return np.int64(load_word(packed, end - 8)) >> (64 - 8 * size)
    return np.int64(load_word(packed, end - size) << np.uint64(64 - 8 * size)) >> (64 - 8 * size)


@kernel
def add_packed(cells: Words, first: int, packed: Bytes, subtract: bool) -> None:
    """Adds or subtracts a packed form. It must have passed `check_run`."""
    flip = ~np.uint64(0) if subtract else np.uint64(0)
    position: Int = 0
    while position < len(packed):
        cell = np.int64(load_word(packed, position) & np.uint64(0xFFFFFFFF)) - first
        size: Int = np.int64(packed[position + 4])
        position += CELL_HEADER_BYTES
        for lane in range(LANES):
            carry, part = flip & np.uint64(1), np.int64(0)
            for word in range(cells.shape[1]):
                taken = min(size - 8 * word, 8)
                if taken > 0:
                    part = _bytes_before(packed, position + 8 * word + taken, taken)
                else:
                    part >>= 63
                cells[cell, word, lane], carry = add_with_carry(
                    cells[cell, word, lane], np.uint64(part) ^ flip, carry
                )
            position += size


def check_run(packed: bytes, position: int, cells: range, word_count: int) -> tuple[int, int]:
    """Passes over the well-formed cells from `position` on whose indices are in a range.

    Returns where they end, and how much of the range they span. It is plain Python, so that
    nothing unchecked reaches compiled code.
    """
    following = cells.start
    while position + CELL_HEADER_BYTES <= len(packed):
        cell, size = _CELL_HEADER.unpack_from(packed, position)
        end = position + CELL_HEADER_BYTES + LANES * size
        is_valid = following <= cell < cells.stop and 1 <= size <= 8 * word_count
        if not is_valid or end > len(packed):
            break
        position, following = end, cell + 1
    return position, following - cells.start
