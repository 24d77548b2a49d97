"""A spelling table as sketches use it: put updates in, get the largest keys back by name.

The spelling table is a sketch's first block.
"""

import abc
from collections.abc import Mapping, Sequence

import numpy as np

from beam_lp.kernels import spelling
from beam_lp.kernels.compiler import Floats, Words
from beam_lp.kernels.counters import to_ints
from beam_lp.kernels.hashing import TYPE_BITS, recover_ints
from beam_lp.kernels.naming import name_keys
from beam_lp.kernels.peeling import peel
from beam_lp.kernels.variates import UNIT_BITS, weight_bits
from beam_lp.sketches.columns import Batch
from beam_lp.sketches.deltas import from_units, rounding_error
from beam_lp.sketches.key_columns import encode_keys
from beam_lp.sketches.keys import Key, decode_key, fits
from beam_lp.sketches.results import Item
from beam_lp.sketches.table import Block, Table

# A counter has room for a value this wide, sign included, at the very largest weight.
_VALUE_BITS = 72

# Smaller keys are peeled too: it takes their noise out of the values of the needed ones.
_PEELED_PER_NEEDED = 4
_MIN_PEELED = 256

# For a 95% interval. Student's t gives 2.0, but rows are weighted by their estimated noise, and
# the keys reported are those that noise favoured. Checked by `benchmarks.accuracy`.
_STANDARD_ERRORS = 2.2


def spelling_block(width: int, exponent: int, max_key_bytes: int) -> Block:
    """The size of a table with `width` buckets a row, and weights of that exponent."""
    words = -(-(_VALUE_BITS + weight_bits(exponent)) // 64)
    # A bucket's largest key has a rank near 2^-16 after ten million keys. Values take 32 bits.
    typical_bits = 32 + UNIT_BITS + (weight_bits(exponent) - UNIT_BITS) // 3
    return Block(spelling.ROWS * width, words, -(-typical_bits // 8), 1 + -(-max_key_bytes // 8))


def add_spelled(
    table: Table, batch: Batch, fingerprints: Words, seed: int, exponent: int, max_key_bytes: int
) -> None:
    """Adds each update, times its key's weight."""
    kinds, words, starts, count = spelling.spell_keys(*batch.keys, max_key_bytes)
    planes = table.reserve(0, count)
    spelling.add_spelled(
        planes, fingerprints, kinds, words, starts, batch.units, np.uint64(seed), exponent
    )


class FoundKeys(abc.ABC):
    """Keys of a sketch's vector, numbered from 0.

    Attributes:
        fingerprints: By key.
        units: By key, the estimated net value. It is never 0.
        errors: By key, the standard error of `units`: 0 where that is exact.
        hidden: The largest |units| * rank^(-1/p) that may have been missed: 0 if no key was.
    """

    fingerprints: Words
    units: list[int]
    errors: Floats
    hidden: float

    @abc.abstractmethod
    def _name(self, wanted: Sequence[int]) -> "Mapping[int, Key | None] | None":
        """These keys as they went in, with None for one too long. None if one cannot be read."""

    def masses(self, p: float) -> Floats:
        """By key, |units|^p."""
        return np.array([float(abs(value)) ** p for value in self.units])

    def items(self, wanted: Sequence[int], decimals: int) -> list[Item] | None:
        """These keys by name, with their values. None if one cannot be read."""
        if (names := self._name(wanted)) is None:
            return None
        errors = (_STANDARD_ERRORS * self.errors / 10**decimals).tolist()
        return [
            Item(
                names[key],
                from_units(self.units[key], decimals),
                errors[key] + rounding_error(self.units[key], decimals),
                int(self.fingerprints[key]),
            )
            for key in wanted
        ]


class BufferedKeys(FoundKeys):
    """So few keys that a table would only give them all back."""

    def __init__(self, values: Mapping[Key, int], seed: int, max_key_bytes: int) -> None:
        self._keys, self._max_key_bytes = list(values), max_key_bytes
        self.fingerprints = encode_keys(self._keys).fingerprints(seed)
        self.units, self.errors, self.hidden = list(values.values()), np.zeros(len(values)), 0.0

    def _name(self, wanted: Sequence[int]) -> "Mapping[int, Key | None]":
        keys = self._keys
        return {at: keys[at] if fits(keys[at], self._max_key_bytes) else None for at in wanted}


class PeeledKeys(FoundKeys):
    """The keys that stand out in a table."""

    def __init__(self, table: Table, seed: int, exponent: int, needed: int) -> None:
        """Looks for at least the `needed` largest keys."""
        self._planes, self._seed = table.blocks[0], np.uint64(seed)
        limit = max(_PEELED_PER_NEEDED * needed, _MIN_PEELED)
        prints, kinds, amounts, parts, errors, hidden = peel(
            self._planes[0], self._seed, exponent, needed, limit
        )
        kept = amounts.any(axis=1)
        weights = [mantissa << shift for mantissa, shift in parts[kept].tolist()]
        self._kinds, self._amounts = kinds[kept], amounts[kept]
        weighted = to_ints(self._amounts)
        self._sizes = np.array(weighted, np.float64)
        self.fingerprints = prints[kept]
        self.units = [amount // weight for amount, weight in zip(weighted, weights, strict=True)]
        self.errors = errors[kept] / np.array(weights, np.float64)
        self.hidden = hidden / 2**UNIT_BITS

    def _name(self, wanted: Sequence[int]) -> "Mapping[int, Key | None] | None":
        names: dict[int, Key | None] = dict.fromkeys(wanted)
        literal = [key for key in names if self._kinds[key] == spelling.LITERAL]
        if literal:
            values = recover_ints(self.fingerprints[literal], self._seed)
            names.update(zip(literal, values.tolist(), strict=True))
        order = np.argsort(-np.abs(self._sizes), kind="stable")
        order = order[self._kinds[order] == spelling.SPELLED]
        needed = np.isin(order, wanted).astype(np.int64)
        if not needed.any():
            return names
        words, trailers = name_keys(
            self._planes[1:],
            self.fingerprints[order],
            self._amounts[order],
            self._sizes[order],
            needed,
            self._seed,
        )
        for place in np.flatnonzero(needed).tolist():
            size, key_type = divmod(int(trailers[place]), 1 << TYPE_BITS)
            if size < 0:
                return None
            names[int(order[place])] = decode_key(key_type, words[place].tobytes()[:size])
        return names
