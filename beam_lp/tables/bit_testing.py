"""A count-sketch with bit testing, which gives back its largest keys with estimated values.

A bucket has a counter for each bit of a key, so the signs of those counters decode the key that
dominates the bucket. No list of keys is kept, and the universe is never searched.

Keys are decoded one at a time. The fullest bucket's signs are read, and if that word does not hash
to the bucket, its weakest bits are tried both ways. The candidate is checked against its buckets in
the other two rows, estimated from all 192 counters, and subtracted. Its bytes then come from
further planes, and count only if they hash to its fingerprint.

A value is exact when one of its key's buckets has fallen to exactly zero. With at most k keys that
happens for every key, unless two of the very same size share all three buckets: the status is then
`failed`, for about one seed in 10^7. Keys that are still in the write buffer are read from there.

No key is invented. A misread word gives unrelated codes in the other two rows. Its correlation with
each, t, is a normalised sum of 64 random signs, and a candidate is accepted only if the squares of
the positive t's add to 50. With Gaussian noise t^2 / 64 follows Beta(1/2, 63/2), so the chance of
that is below 1e-13 for each of a query's some thousands of candidates. For any noise at all,
Hoeffding's inequality bounds it by about 1e-9. A bucket whose counters are all equally large holds
one key and has only six candidates, so there 36 is enough, with a chance below 2e-9. A wrong
decoding of a key's bytes passes with the chance 2^-59.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from beam_lp.core.errors import FormatError
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.keys import Key, decode_key
from beam_lp.kernels.bit_testing import adding
from beam_lp.kernels.bit_testing.decoding import decode_keys
from beam_lp.kernels.bit_testing.peeling import ARRIVALS, peel
from beam_lp.kernels.compiler import Bytes, Ints, Words
from beam_lp.kernels.counters import to_ints
from beam_lp.kernels.encoding import factor_out
from beam_lp.kernels.hashing import INT64, TYPE_BITS, recover_ints
from beam_lp.kernels.variates import UNIT_BITS, weight_bits, weights_of
from beam_lp.tables.counters import Block, Table
from beam_lp.tables.recovered_keys import RecoveredKeys

# A counter has room for a value this wide, sign included, at the very largest weight.
_VALUE_BITS = 72

# Smaller keys are peeled too: it takes their noise out of the values of the needed ones.
_PEELED_PER_NEEDED = 4
_MIN_PEELED = 256


def weighted_block(cells: int, exponent: int, max_planes: int = 1) -> Block:
    """The size of counters that sum values times weights of that exponent."""
    words = -(-(_VALUE_BITS + weight_bits(exponent)) // 64)
    # A bucket's largest key has a rank near 2^-16 after ten million keys. Values take 32 bits.
    typical_bits = 32 + UNIT_BITS + (weight_bits(exponent) - UNIT_BITS) // 3
    return Block(cells, words, -(-typical_bits // 8), max_planes)


def bit_testing_block(width: int, exponent: int, max_key_bytes: int) -> Block:
    """The size of a bit-testing table with `width` buckets a row."""
    return weighted_block(adding.ROWS * width, exponent, 1 + -(-max_key_bytes // 8))


class KeyBits(NamedTuple):
    """A batch's keys, in the form that an IBLT and a bit-testing table take."""

    fingerprints: Words
    kinds: Bytes
    words: Words  # The keys' bytes. Key i has those from `starts[i]` to `starts[i + 1]`.
    starts: Ints
    most_words: int

    @classmethod
    def of(cls, keys: KeyColumn, seed: int, max_key_bytes: int) -> "KeyBits":
        """The keys of a column."""
        if (keys.types == INT64).all():
            return cls.nameless(keys.fingerprints(seed), adding.LITERAL)
        kinds, words, starts, planes = adding.key_words(*keys, max_key_bytes)
        return cls(keys.fingerprints(seed), kinds, words, starts, planes - 1)

    @classmethod
    def nameless(cls, fingerprints: Words, kind: int) -> "KeyBits":
        """Items of one kind, with no bytes to store."""
        count = len(fingerprints)
        kinds, starts = np.full(count, kind, np.uint8), np.zeros(count + 1, np.int64)
        return cls(fingerprints, kinds, np.empty(0, np.uint64), starts, 0)

    def add(self, table: Table, block: int, units: Ints, seed: int, exponent: int) -> None:
        """Adds each update, times its key's weight, to a bit-testing table."""
        weights = weights_of(self.fingerprints, np.uint64(seed), exponent)
        self.add_weighted(table, block, units, seed, weights)

    def add_weighted(
        self, table: Table, block: int, units: Ints, seed: int, weights: tuple[Ints, Ints]
    ) -> None:
        """The same with given weights, as mantissas and shifts."""
        planes = table.reserve(block, 1 + self.most_words)
        adding.add_updates(planes, *self[:4], *factor_out(units), *weights, np.uint64(seed))


def decode_words(words: Words, trailer: int) -> Key:
    """The key with these words, and this length and type."""
    size, key_type = divmod(trailer, 1 << TYPE_BITS)
    try:
        return decode_key(key_type, words.tobytes()[:size].ljust(size, b"\0"))
    except (ValueError, IndexError, RecursionError):
        raise FormatError("the sketch is forged: its counters decode to what is no key") from None


class PeeledKeys(RecoveredKeys):
    """The keys that stand out in a bit-testing table.

    Attributes:
        kinds: By key, as in `kernels.bit_testing.adding`.
        noises: By key, the part of its error that does not come from rounding to whole units.
    """

    def __init__(
        self,
        planes: Words,
        seed: int,
        exponent: int,
        needed: int,
        table_seed: int | None = None,
        limit: int | None = None,
    ) -> None:
        """Looks for at least the `needed` largest keys, and at most `limit`.

        `seed` made the fingerprints, and the table too unless that has a seed of its own.
        """
        self._planes, self._seed = planes, np.uint64(seed)
        self._table_seed = np.uint64(seed if table_seed is None else table_seed)
        limit = limit or max(_PEELED_PER_NEEDED * needed, _MIN_PEELED)
        fingerprints, kinds, amounts, parts, errors, noises, hidden = peel(
            planes[0], self._table_seed, exponent, needed, limit
        )
        kept = amounts.any(axis=1)
        weights = [mantissa << shift for mantissa, shift in parts[kept].tolist()]
        self.kinds, self._amounts = kinds[kept], amounts[kept]
        weighted = to_ints(self._amounts)
        self._sizes = np.array(weighted, np.float64)
        self.fingerprints = fingerprints[kept]
        self.units = [amount // weight for amount, weight in zip(weighted, weights, strict=True)]
        self.errors = errors[kept] / np.array(weights, np.float64)
        self.noises = noises[kept] / np.array(weights, np.float64)
        self.hidden = hidden if exponent == ARRIVALS else hidden / 2**UNIT_BITS

    def _decode(self, wanted: Sequence[int]) -> "Mapping[int, Key | None]":
        names: dict[int, Key | None] = dict.fromkeys(wanted)
        literal = [key for key in names if self.kinds[key] == adding.LITERAL]
        if literal:
            values = recover_ints(self.fingerprints[literal], self._seed)
            names.update(zip(literal, values.tolist(), strict=True))
        order = np.argsort(-np.abs(self._sizes), kind="stable")
        order = order[self.kinds[order] == adding.IN_WORDS]
        needed = np.isin(order, wanted).astype(np.int64)
        if not needed.any():
            return names
        words, trailers = decode_keys(
            self._planes[1:],
            self.fingerprints[order],
            self._amounts[order],
            self._sizes[order],
            needed,
            self._seed,
            self._table_seed,
        )
        for place in np.flatnonzero(needed).tolist():
            if trailers[place] < 0:
                del names[int(order[place])]
            else:
                names[int(order[place])] = decode_words(words[place], int(trailers[place]))
        return names
