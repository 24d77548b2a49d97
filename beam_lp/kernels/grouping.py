"""Grouping a batch by key in a hash table, and walking each key's updates backwards."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Floats, Indices, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.hashing import GOLDEN
from beam_lp.kernels.intrinsics import leading_zeros


@helper
def _cell_of(table: Indices, distinct: Words, word: Word) -> Int:
    """Where the word is, or would go. A cell holds 0, or a place in `distinct` plus 1."""
    shift = np.uint64(leading_zeros(np.uint64(len(table))) + 1)
    cell = np.int64((word * GOLDEN) >> shift)
    while table[cell] and distinct[np.int64(table[cell]) - 1] != word:
        cell = (cell + 1) & (len(table) - 1)
    return cell


@kernel
def group(words: Words, table: Indices) -> tuple[Words, Ints, Ints]:
    """The distinct words, each row's place among them, and each one's last row.

    It fills the table, which must start as zeros. Its length is a power of two above `len(words)`.
    """
    distinct, count = np.empty(len(words), np.uint64), 0
    places, lasts = np.empty(len(words), np.int64), np.empty(len(words), np.int64)
    for row in range(len(words)):
        cell = _cell_of(table, distinct, words[row])
        if not table[cell]:
            distinct[count] = words[row]
            count += 1
            table[cell] = count
        places[row] = np.int64(table[cell]) - 1
        lasts[places[row]] = row
    return distinct[:count], places, lasts[:count]


@kernel
def find(table: Indices, distinct: Words, words: Words) -> Ints:
    """Each word's place in what `group` gave, or -1."""
    places = np.empty(len(words), np.int64)
    for row in range(len(words)):
        places[row] = np.int64(table[_cell_of(table, distinct, words[row])]) - 1
    return places


@kernel
def sums_after(keys: Ints, weights: Floats, key_count: int) -> Floats:
    """For each row, the weight of its key's later rows."""
    running, after = np.zeros(key_count), np.empty(len(keys))
    for row in range(len(keys) - 1, -1, -1):
        after[row] = running[keys[row]]
        running[keys[row]] += weights[row]
    return after


@kernel
def locate(
    keys: Ints, weights: Floats, key_count: int, owners: Ints, depths: Floats
) -> tuple[Ints, Floats]:
    """For each query, the row at its depth, and the depth within that row.

    A depth is a weight, counted back from the last row of the owning key. Queries must be sorted by
    owner, then depth. One that rounding has put beyond all of a key's rows gets the first row.
    """
    waiting = np.full(key_count, len(owners), np.int64)
    for query in range(len(owners) - 1, -1, -1):
        waiting[owners[query]] = query
    running, first = np.zeros(key_count), np.zeros(key_count, np.int64)
    rows, within = np.full(len(owners), -1, np.int64), np.zeros(len(owners))
    for row in range(len(keys) - 1, -1, -1):
        key = keys[row]
        query, bottom = waiting[key], running[key] + weights[row]
        while query < len(owners) and owners[query] == key and depths[query] < bottom:
            rows[query], within[query] = row, depths[query] - running[key]
            query += 1
        waiting[key], running[key], first[key] = query, bottom, row
    for query in range(len(owners)):
        if rows[query] < 0:
            rows[query] = first[owners[query]]
    return rows, within


@kernel
def take_bytes(data: Bytes, offsets: Ints, rows: Ints) -> tuple[Bytes, Ints]:
    """The data and offsets of some rows of a column of byte strings."""
    ends = np.zeros(len(rows) + 1, np.int64)
    for place in range(len(rows)):
        ends[place + 1] = ends[place] + offsets[rows[place] + 1] - offsets[rows[place]]
    taken = np.empty(ends[-1], np.uint8)
    for place in range(len(rows)):
        source, target = offsets[rows[place]], ends[place]
        for byte in range(ends[place + 1] - target):
            taken[np.uint64(target + byte)] = data[np.uint64(source + byte)]
    return taken, ends
