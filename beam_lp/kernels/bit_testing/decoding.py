"""Decoding the bytes of keys that `peeling` found, from the planes after the first.

A key's buckets and amount are known by then, so all three rows vote on each bit. Decoded bytes
count only if they hash to the key's fingerprint. They are then subtracted, which uncovers others.
"""

import numpy as np

from beam_lp.kernels.bit_testing import signs
from beam_lp.kernels.bit_testing.adding import IN_WORDS, ROWS, bucket_of_code, code_of
from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, array_helper, kernel
from beam_lp.kernels.counters import add_with_carry, float_unit, read_cell
from beam_lp.kernels.hashing import TEXT_SALT, salt, salt_of_row, trailer_of
from beam_lp.kernels.intrinsics import LANES

_FLIPS = 12  # If a needed key does not decode, this many of its weakest bits are tried both ways.


@array_helper
def _vote(plane: Words, cells: Ints, codes: Words, amount: float, votes: Floats) -> None:
    """How strongly each bit of a key's word reads as a one."""
    lanes = np.empty(LANES)
    votes[:] = 0.0
    for row in range(ROWS):
        read_cell(plane, cells[row], lanes)
        noise = amount * amount * signs.FLOAT_NOISE
        for lane in range(LANES):
            noise += (abs(lanes[lane]) - abs(amount)) ** 2
        for lane in range(LANES):
            votes[lane] -= lanes[lane] * signs.sign_at(codes[row], lane) * (amount / noise)


@array_helper
def _try_flips(fingerprint: Word, votes: Floats, words: Words, text_salt: Word) -> Int:
    """Flips the weakest bits of `words` until they fit the fingerprint, or puts them back."""
    weakest = np.empty(_FLIPS, np.int64)
    signs.find_weakest(votes, weakest)
    for pattern in range(1, (1 << _FLIPS) + 1):
        bit = signs.next_flip(weakest, pattern)
        words[bit >> 6] ^= np.uint64(1) << np.uint64(bit & 63)
        trailer = trailer_of(fingerprint, words, len(votes) // LANES, text_salt)
        if trailer >= 0:
            return trailer
    return -1


@array_helper
def _subtract(plane: Words, cell: Int, mask: Word, amount: Words) -> None:
    carries = np.empty(LANES, np.uint64)
    for lane in range(LANES):
        carries[lane] = (mask >> np.uint64(lane)) & np.uint64(1)
    for word in range(len(amount)):
        for lane in range(LANES):
            flip = np.uint64(0) - ((mask >> np.uint64(lane)) & np.uint64(1))
            plane[cell, word, lane], carries[lane] = add_with_carry(
                plane[cell, word, lane], amount[word] ^ flip, carries[lane]
            )


@kernel
def decode_keys(
    planes: Words,
    fingerprints: Words,
    amounts: Words,
    sizes: Floats,
    needed: Ints,
    key_seed: Word,
    seed: Word,
) -> tuple[Words, Ints]:
    """Decodes IN_WORDS keys, given in order of falling |z|, until the needed ones are done.

    `planes` starts at plane 1. `amounts` and `sizes` give z as words and as a float. Returns each
    key's words, and its length and type as in the fingerprint's trailer, or -1 if decoding failed.
    """
    residue = planes.copy()
    width, unit = planes.shape[1] // ROWS, float_unit(planes.shape[2])
    text_salt = salt(key_seed, TEXT_SALT)
    words = np.zeros((len(fingerprints), len(planes)), np.uint64)
    trailers = np.empty(len(fingerprints), np.int64)
    waiting = 0
    for key in range(len(fingerprints)):
        trailers[key] = -1
        waiting += needed[key]
    cells, codes = np.empty(ROWS, np.int64), np.empty(ROWS, np.uint64)
    votes = np.empty(len(planes) * LANES)
    stuck = False
    while waiting:
        progress = False
        for key in range(len(fingerprints)):
            if trailers[key] >= 0 or not waiting or (stuck and not needed[key]):
                continue
            for row in range(ROWS):
                codes[row] = code_of(fingerprints[key], IN_WORDS, salt_of_row(seed, row))
                cells[row] = row * width + bucket_of_code(codes[row], width)
            count, trailer = 0, trailer_of(fingerprints[key], words[key], 0, text_salt)
            while trailer < 0 and count < len(planes):
                word_votes = votes[count * LANES : (count + 1) * LANES]
                _vote(residue[count], cells, codes, sizes[key] * unit, word_votes)
                words[key, count] = signs.read_signs(word_votes)
                count += 1
                trailer = trailer_of(fingerprints[key], words[key], count, text_salt)
                if trailer < 0 and stuck:
                    trailer = _try_flips(
                        fingerprints[key], votes[: count * LANES], words[key], text_salt
                    )
            if trailer < 0:
                continue
            trailers[key], progress = trailer, True
            waiting -= needed[key]
            for plane in range(count):
                for row in range(ROWS):
                    mask = words[key, plane] ^ codes[row]
                    _subtract(residue[plane], cells[row], mask, amounts[key])
        if stuck and not progress:
            break
        stuck = not progress
    return words, trailers
