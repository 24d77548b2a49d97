"""The bit tests: comparing a cell's lanes, read as floats, with the bits of a word."""

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, helper
from beam_lp.kernels.intrinsics import LANES, leading_zeros

FLOAT_NOISE = 1e-14  # Below this share of a cell's energy, a variance is only rounding.


@helper
def sign_at(code: Word, lane: Int) -> Int:
    """1 where the code has a one, else -1."""
    return 2 * np.int64((code >> np.uint64(lane)) & np.uint64(1)) - 1


@helper
def read_signs(lanes: Floats) -> Word:
    """The word with a one for each positive lane."""
    code = np.uint64(0)
    for lane in range(LANES):
        code |= np.uint64(lanes[lane] > 0.0) << np.uint64(lane)
    return code


@helper
def correlate(lanes: Floats, code: Word) -> float:
    """The least-squares amount of a code in the lanes."""
    first = second = third = fourth = 0.0
    for lane in range(0, LANES, 4):
        first += lanes[lane] * sign_at(code, lane)
        second += lanes[lane + 1] * sign_at(code, lane + 1)
        third += lanes[lane + 2] * sign_at(code, lane + 2)
        fourth += lanes[lane + 3] * sign_at(code, lane + 3)
    return (first + second + third + fourth) / LANES


@helper
def find_weakest(lanes: Floats, weakest: Ints) -> None:
    """Fills `weakest` with the lanes nearest zero, nearest first: those most likely misread."""
    for lane in range(len(lanes)):
        place = min(lane, len(weakest))
        while place and abs(lanes[weakest[place - 1]]) > abs(lanes[lane]):
            if place < len(weakest):
                weakest[place] = weakest[place - 1]
            place -= 1
        if place < len(weakest):
            weakest[place] = lane


@helper
def next_flip(weakest: Ints, step: Int) -> Int:
    """The lane to flip at a step from 1 on. By Gray code, 2^n steps try and undo all flips."""
    return weakest[min(63 - leading_zeros(np.uint64(step & -step)), len(weakest) - 1)]
