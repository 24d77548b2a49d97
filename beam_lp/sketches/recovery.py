"""A spelling table as sketches use it: put updates in, get the largest keys back by name."""

from collections.abc import Sequence

import numpy as np

from beam_lp.kernels import spelling
from beam_lp.kernels.counters import to_ints
from beam_lp.kernels.hashing import TYPE_BITS, recover_ints
from beam_lp.kernels.naming import name_keys
from beam_lp.kernels.peeling import peel
from beam_lp.kernels.variates import UNIT_BITS, weight_bits
from beam_lp.sketches.columns import Batch
from beam_lp.sketches.keys import Key, decode_key
from beam_lp.sketches.table import Shape, Table

# A counter has room for a value this wide, sign included, at the very largest weight.
_VALUE_BITS = 72

# Smaller keys are peeled too: it takes their noise out of the values of the needed ones.
_PEELED_PER_NEEDED = 4
_MIN_PEELED = 256


def spelling_shape(width: int, exponent: int, max_key_bytes: int) -> Shape:
    """The shape of a table with `width` buckets a row, and weights of that exponent."""
    words = -(-(_VALUE_BITS + weight_bits(exponent)) // 64)
    # A bucket's largest key has a rank near 2^-16 after ten million keys. Values take 32 bits.
    typical_bits = 32 + UNIT_BITS + (weight_bits(exponent) - UNIT_BITS) // 3
    return Shape(1 + -(-max_key_bytes // 8), spelling.ROWS * width, words, -(-typical_bits // 8))


def add_batch(table: Table, batch: Batch, seed: int, exponent: int, max_key_bytes: int) -> None:
    """Adds each update, times its key's weight."""
    kinds, words, starts, planes = spelling.spell_keys(*batch.keys, max_key_bytes)
    table.reserve(planes)
    fingerprints = batch.keys.fingerprints(seed)
    spelling.add_spelled(
        table.planes, fingerprints, kinds, words, starts, batch.units, np.uint64(seed), exponent
    )


class Recovery:
    """The keys that stand out in a table, numbered from 0.

    Attributes:
        fingerprints: By key.
        units: By key, the estimated net value. It is never 0.
        errors: By key, the standard error of `units`: 0 where that is exact.
        hidden: The largest |units| * rank^(-1/p) that may have been missed: 0 if no key was.
    """

    def __init__(self, table: Table, seed: int, exponent: int, needed: int) -> None:
        """Looks for at least the `needed` largest keys."""
        self._table, self._seed = table, np.uint64(seed)
        limit = max(_PEELED_PER_NEEDED * needed, _MIN_PEELED)
        prints, kinds, amounts, parts, errors, hidden = peel(
            table.planes[0], self._seed, exponent, needed, limit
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

    def name(self, wanted: Sequence[int]) -> "dict[int, Key | None] | None":
        """These keys as they went in, with None for one too long. None if one cannot be read."""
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
            self._table.planes[1:],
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
