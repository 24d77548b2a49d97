"""Peeling: finding the largest keys in plane 0 of a count-sketch with bit testing.

The fullest bucket's signs are read as a code. If the other rows confirm the key that it stands
for, its estimate is subtracted, in exact arithmetic, which uncovers the keys beneath. A key's
estimate is corrected whenever one of its buckets is visited, so with few keys the residue falls to
exactly zero, and that proves their values.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from beam_lp.kernels.bit_testing import signs
from beam_lp.kernels.bit_testing.adding import (
    DUPLICATE,
    ROWS,
    bucket_of_code,
    code_of,
    fingerprint_of,
)
from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, array_helper, helper, kernel
from beam_lp.kernels.counters import add_shifted, float_unit, read_cell
from beam_lp.kernels.hashing import RANK_SALT, salt, salt_of_row
from beam_lp.kernels.intrinsics import EVERY_LANE, LANES, add_where, leading_zeros, zero_lanes
from beam_lp.kernels.variates import weight_of

# A misread key has unrelated codes in the other two rows, so its normalised correlation t with each
# is a sum of random signs. It is accepted when the squares of the positive t's add to this much.
# `tables.bit_testing` has the chance of that, below 1e-13. A true key scores up to 128.
_EVIDENCE = 50.0
# A cell with equally large lanes holds one key, read without error. Only its kind and sign are in
# doubt, so there are six candidates and not thousands, and less evidence is as safe.
_LONE_EVIDENCE = 36.0
_MAX_FLIPS = 12  # The weakest lanes are tried both ways, in about as many patterns as buckets.
_SIGNIFICANT = 9.0  # While peeling, a correction must exceed three standard errors.
_POLISH_SWEEPS = 2
_PATIENCE = 24  # With enough keys found, this many unreadable buckets in a row end the search.
_STEP_BITS = 45  # A correction times a weight's mantissa must fit 63 bits.
_VISITS_PER_KEY = 200  # Stops corrections that never settle. Ordinary input needs under 10.

# Passed as the exponent when the weights are those of Poisson arrivals, and some items are
# duplicates. Each z is then found as it is, as if its weight were 1.
ARRIVALS = -1
_UNREAD, _UNCONFIRMED = -1, -2


class _Work(NamedTuple):
    """The residue, and the keys found so far."""

    residue: Words
    energies: Floats  # By cell: the mean square of its lanes, as of its last change.
    newest: Ints  # By cell: the last key found in it, or -1.
    older: Ints  # By key and row: the key found before it in that cell, or -1.
    cells: Ints  # By key and row.
    codes: Words  # By key and row.
    weights: Ints  # By key: mantissa and shift.
    amounts: Words  # By key: the z subtracted so far, in each lane of a cell.
    lanes: Floats  # Work space.
    weakest: Ints  # Work space.


@helper
def _measure(work: _Work, key: Int) -> tuple[float, float]:
    """What is left of a key in the residue, and its variance. Quiet rows count for more."""
    total = precision = 0.0
    for row in range(ROWS):
        energy = read_cell(work.residue, work.cells[key, row], work.lanes)
        if energy == 0.0:
            return 0.0, 0.0
        along = signs.correlate(work.lanes, work.codes[key, row])
        variance = max(energy - along * along, energy * signs.FLOAT_NOISE) / (LANES - 1)
        total += along / variance
        precision += 1.0 / variance
    return total / precision, 1.0 / precision


@helper
def _correct(work: _Work, key: Int, significance: float) -> bool:
    """Moves a whole multiple of the key's weight from the residue to its amount, if that helps."""
    left, variance = _measure(work, key)
    if left * left <= significance * variance:
        return False
    mantissa, shift = work.weights[key, 0], work.weights[key, 1]
    step = left / math.ldexp(mantissa * float_unit(work.residue.shape[1]), int(shift))
    extra = max(math.frexp(step)[1] - _STEP_BITS, 0)
    amount = np.int64(np.rint(math.ldexp(step, -extra))) * mantissa
    if amount == 0:
        return False
    everywhere = add_where(zero_lanes(), EVERY_LANE, amount)
    add_shifted(work.amounts, key, everywhere, shift + extra)
    for row in range(ROWS):
        code, cell = work.codes[key, row], work.cells[key, row]
        add_shifted(work.residue, cell, add_where(everywhere, code, -2 * amount), shift + extra)
        work.energies[cell] = read_cell(work.residue, cell, work.lanes)
    return True


@helper
def _evidence(
    work: _Work, slot: Int, row_salts: Words, fingerprint: Word, kind: Int, row: Int, sign: float
) -> float:
    """Places a candidate read from `row` in a free slot, and scores it in the other rows."""
    width = len(work.residue) // ROWS
    evidence = 0.0
    for other in range(ROWS):
        code = code_of(fingerprint, kind, row_salts[other])
        cell = other * width + bucket_of_code(code, width)
        work.codes[slot, other], work.cells[slot, other] = code, cell
        if other != row and work.energies[cell] > 0.0:
            energy = read_cell(work.residue, cell, work.lanes)
            along = max(sign * signs.correlate(work.lanes, code), 0.0)
            evidence += LANES * along * along / energy
    return evidence


@helper
def _is_new(work: _Work, slot: Int, row: Int) -> bool:
    earlier: int = work.newest[work.cells[slot, row]]
    while earlier >= 0 and work.codes[earlier, row] != work.codes[slot, row]:
        earlier = work.older[earlier, row]
    return earlier < 0


@helper
def _is_lone(lanes: Floats) -> bool:
    unequal = 0
    for lane in range(LANES):
        unequal += abs(lanes[lane]) != abs(lanes[0])
    return unequal == 0


@helper
def _search(work: _Work, slot: Int, row_salts: Words, cell: Int, kinds: Int) -> tuple[Word, Int]:
    """The fingerprint and kind of the key decoded from a cell, or _UNREAD or _UNCONFIRMED."""
    width = len(work.residue) // ROWS
    row, bucket = divmod(cell, width)
    read_cell(work.residue, cell, work.lanes)
    code, lone = signs.read_signs(work.lanes), _is_lone(work.lanes)
    enough = _LONE_EVIDENCE if lone else _EVIDENCE
    weakest = work.weakest[: min(64 - leading_zeros(np.uint64(width)), _MAX_FLIPS)]
    for pattern in range(1 if lone else 1 << len(weakest)):
        if pattern == 1:
            read_cell(work.residue, cell, work.lanes)
            signs.find_weakest(work.lanes, weakest)
        if pattern:
            code ^= np.uint64(1) << np.uint64(signs.next_flip(weakest, pattern))
        for negative in range(2):
            candidate = ~code if negative else code
            if bucket_of_code(candidate, width) != bucket:
                continue
            for kind in range(kinds):
                fingerprint = fingerprint_of(candidate, kind, row_salts[row])
                sign = 1.0 - 2 * negative
                evidence = _evidence(work, slot, row_salts, fingerprint, kind, row, sign)
                if evidence >= enough and _is_new(work, slot, row):
                    return fingerprint, kind
    return np.uint64(0), _UNCONFIRMED if lone else _UNREAD


@array_helper
def _start(plane: Words, limit: Int) -> _Work:
    work = _Work(
        plane.copy(),
        np.empty(len(plane)),
        np.empty(len(plane), np.int64),
        np.empty((limit, ROWS), np.int64),
        np.empty((limit, ROWS), np.int64),
        np.empty((limit, ROWS), np.uint64),
        np.empty((limit, 2), np.int64),
        np.zeros((limit, plane.shape[1], LANES), np.uint64),
        np.empty(LANES),
        np.empty(LANES, np.int64),
    )
    for cell in range(len(plane)):
        work.energies[cell], work.newest[cell] = read_cell(plane, cell, work.lanes), -1
    return work


@kernel
def peel(
    plane: Words, seed: Word, exponent: int, needed: int, limit: int
) -> tuple[Words, Ints, Words, Ints, Floats, Floats, float]:
    """Finds keys about in order of |z|: `needed` if it can, and up to `limit` if they come easily.

    Returns, by key: fingerprint, kind, z as the words of an exact multiple of the weight, the
    weight as mantissa and shift, z's standard error, which is 0 when z is proven, and the part of
    that which is noise and not rounding. Last comes the size of the largest z that the residue may
    still hold: 0 when every key was found.
    """
    work = _start(plane, limit)
    width, rank_salt = len(plane) // ROWS, salt(seed, RANK_SALT)
    kind_count = DUPLICATE + (exponent == ARRIVALS)
    row_salts = np.empty(ROWS, np.uint64)
    for row in range(ROWS):
        row_salts[row] = salt_of_row(seed, row)
    fingerprints, kinds = np.empty(limit, np.uint64), np.empty(limit, np.int64)
    # Not a comprehension: with one here, numba 0.68 drops stores to `work` as dead code.
    queue: list[tuple[float, int]] = []
    for cell in range(len(plane)):
        if work.energies[cell]:
            queue.append((-work.energies[cell], cell))
    heapq.heapify(queue)
    found = misses = visits = found_at_retry = 0
    unconfirmed = queue[:0]  # Lone keys whose other buckets were too crowded, and may clear.
    while found < limit and visits < _VISITS_PER_KEY * limit:
        if not queue and found > found_at_retry:
            queue, unconfirmed, found_at_retry = unconfirmed, queue, found
        if not queue:
            break
        if misses >= (limit if found < needed else _PATIENCE):
            break
        priority, cell = heapq.heappop(queue)
        if -priority != work.energies[cell] or priority == 0.0:
            continue
        visits += 1
        row = cell // width
        key: int = work.newest[cell]
        while key >= 0 and not _correct(work, key, _SIGNIFICANT):
            key = work.older[key, row]
        if key < 0:
            key = found
            fingerprints[key], kinds[key] = _search(work, key, row_salts, cell, kind_count)
            mantissa, shift = weight_of(fingerprints[key], rank_salt, max(exponent, 0))
            work.weights[key, 0] = 1 if exponent == ARRIVALS else mantissa
            work.weights[key, 1] = shift
            if kinds[key] < 0 or not _correct(work, key, 0.0):
                misses += 1
                if kinds[key] == _UNCONFIRMED:
                    heapq.heappush(unconfirmed, (priority, cell))
                continue
            for row in range(ROWS):
                work.older[key, row] = work.newest[work.cells[key, row]]
                work.newest[work.cells[key, row]] = key
            found, misses = found + 1, 0
        for row in range(ROWS):
            heapq.heappush(queue, (-work.energies[work.cells[key, row]], work.cells[key, row]))

    for _ in range(_POLISH_SWEEPS):
        for key in range(found - 1, -1, -1):
            _correct(work, key, 0.0)
    unit = float_unit(plane.shape[1])
    errors, amounts = np.empty(found), np.empty((found, plane.shape[1]), np.uint64)
    noises = np.empty(found)
    for key in range(found):
        left, variance = _measure(work, key)
        errors[key] = math.sqrt(variance + left * left) / unit
        noises[key] = math.sqrt(variance) / unit
        for word in range(plane.shape[1]):
            amounts[key, word] = work.amounts[key, word, 0]
    # A key that was missed fills a bucket in every row.
    hidden = math.inf
    for row in range(ROWS):
        fullest = 0.0
        for cell in range(row * width, (row + 1) * width):
            fullest = max(fullest, work.energies[cell])
        hidden = min(hidden, math.sqrt(fullest) / unit)
    weights = work.weights[:found]
    return fingerprints[:found], kinds[:found], amounts, weights, errors, noises, hidden
