"""An invertible Bloom lookup table (IBLT), which gives back all of a few keys with exact values.

A key has one bucket in each of four rows, and there adds its value times each of 1, its
fingerprint, a checksum and its bytes. A bucket with one key gives that key by division, and peeling
it off may leave others alone in their buckets. The list counts only if the table ends at exactly
zero. That needs 1.3 buckets a key. Small tables have more, so that two keys share all four buckets
only once in a million seeds. Goodrich and Mitzenmacher (2011).
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from beam_lp.core.keys import Key
from beam_lp.core.parameters import rarity
from beam_lp.kernels import iblt
from beam_lp.kernels.bit_testing import adding
from beam_lp.kernels.compiler import Ints, Words
from beam_lp.kernels.counters import to_ints
from beam_lp.kernels.hashing import recover_ints
from beam_lp.kernels.intrinsics import LANES
from beam_lp.tables.bit_testing import KeyBits, decode_words
from beam_lp.tables.counters import Block, Table
from beam_lp.tables.recovered_keys import RecoveredKeys

_COUNTERS_PER_COLUMN = iblt.ROWS * iblt.FIELDS


@functools.lru_cache(maxsize=256)
def width_for(capacity: int, failure: float) -> int:
    """The buckets in a row at which so many keys come back, but for `failure`: whole cells.

    Peeling needs 1.295 buckets a key, and a margin that grows as the root of the count. Short of
    that limit, it fails when two keys share all four buckets.
    """
    margin = 2 + math.isqrt(2 * rarity(failure))
    peelable = (13 * capacity // 10 + margin * math.isqrt(capacity)) // iblt.ROWS
    apart = math.isqrt(math.isqrt(math.ceil(capacity**2 / Fraction(failure))))
    return 4 * (max(peelable, apart) // 4 + 1)


def block(width: int, max_key_bytes: int, tables: int = 1) -> Block:
    """The size of some tables with `width` buckets a row."""
    cells = -(-tables * _COUNTERS_PER_COLUMN * width // LANES)
    return Block(cells, words=2, typical_bytes=10, max_planes=1 + -(-max_key_bytes // 16))


def add(
    table: Table,
    block: int,
    keys: KeyBits,
    units: Ints,
    seed: int,
    width: int,
    tables: Ints | None = None,
) -> None:
    """Adds each update to a block's one table, or to the one of its tables that is given."""
    planes = table.reserve(block, 1 + -(-keys.most_words // 2))
    tables = np.zeros(len(units), np.int64) if tables is None else tables
    iblt.add_updates(planes, *keys[:4], units, tables, np.uint64(seed), width)


class IbltKeys(RecoveredKeys):
    """The keys of some tables, with exact values. `hidden` is infinite if there may be others."""

    def __init__(
        self, tables: Iterable[Words], seed: int, width: int, enough: float = math.inf
    ) -> None:
        """Reads the tables in turn, until one is too full or it has more than enough keys."""
        self._seed, self.units, self.hidden = np.uint64(seed), [], 0.0
        self._encodings: list[tuple[int, Words, int]] = []
        fingerprints = [np.empty(0, np.uint64)]
        for planes in tables:
            if not planes.any():
                continue
            found, kinds, values, words, trailers, complete = iblt.list_entries(
                np.ascontiguousarray(planes), self._seed, width
            )
            if not complete:
                self.hidden = math.inf
                break
            fingerprints.append(found)
            self.units += to_ints(values)
            self._encodings += zip(kinds.tolist(), words, trailers.tolist(), strict=False)
            if len(self.units) > enough:  # Whether more follow depends on the ranks: do not look.
                self.hidden, self.depth = math.inf, int(enough) + 1
                break
        self.fingerprints, self.errors = np.concatenate(fingerprints), np.zeros(len(self.units))

    def _decode(self, wanted: Sequence[int]) -> "Mapping[int, Key | None]":
        literals = recover_ints(self.fingerprints, self._seed).tolist()
        names: dict[int, Key | None] = dict.fromkeys(wanted)
        for key in names:
            kind, words, trailer = self._encodings[key]
            if kind != adding.TOO_LONG:
                names[key] = (
                    literals[key] if kind == adding.LITERAL else decode_words(words, trailer)
                )
        return names
