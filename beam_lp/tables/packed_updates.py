"""Updates packed as columns: what a sketch holds and ships while that is smaller than its table.

Pickles and streaming state hold a `PackedUpdates`, so its fields cannot change. It is a plain
tuple, since a class's name would cost as much as several updates.
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from beam_lp.core.columns import Array
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.keys import Key, decode_key
from beam_lp.core.updates import Batch
from beam_lp.kernels.compiler import read_only
from beam_lp.kernels.hashing import INT64
from beam_lp.tables.key_sums import summed

# Signed little-endian integers, all of the fewest bytes that will do; or one that all rows share.
Numbers: TypeAlias = bytes | int
# The number of updates; the keys' types and lengths; their bytes, or `Numbers` if all are of the
# type INT64; and the units, as multiples of a factor.
PackedUpdates: TypeAlias = tuple[int, Numbers, Numbers, Numbers, Numbers, int]

_MEMORY = 256  # Of the tuple and its objects, without their contents.


def pack(batch: Batch) -> PackedUpdates:
    """A copy of a batch that is not empty."""
    (data, offsets, types), units = batch.keys, batch.units
    key_types, keys = _narrow(types), data[offsets[0] : offsets[-1]]
    lengths: Numbers
    if key_types == INT64:
        lengths, key_data = 8, _narrow(keys.view(np.int64))
    else:
        lengths, key_data = _narrow(offsets[1:] - offsets[:-1]), keys.tobytes()
    factor = math.gcd(*units[:16].tolist()) or 1
    multiples = units // factor
    if factor > 1 and (multiples * factor != units).any():
        factor = int(np.gcd.reduce(units))
        multiples = units // factor
    return len(units), key_types, lengths, key_data, _narrow(multiples), factor


def negated(updates: PackedUpdates) -> PackedUpdates:
    return (*updates[:5], -updates[5])


def unpack(parts: list[PackedUpdates]) -> Batch:
    """All of their updates, as one batch."""
    total = sum([part[0] for part in parts])
    types, offsets = np.empty(total, np.uint8), np.zeros(total + 1, np.int64)
    units, data, start = np.empty(total, np.int64), [], 0
    for count, key_types, lengths, key_data, multiples, factor in parts:
        rows = slice(start, start + count)
        types[rows], offsets[1:][rows] = _widen(key_types, count), _widen(lengths, count)
        units[rows] = _widen(multiples, count)
        units[rows] *= factor
        if key_types == INT64 or isinstance(key_data, int):
            key_data = np.full(count, _widen(key_data, count), np.int64).tobytes()
        data.append(key_data)
        start += count
    np.cumsum(offsets, out=offsets)
    return Batch(KeyColumn(read_only(b"".join(data)), offsets, types), units)


def _narrow(values: Array) -> Numbers:
    least, most = int(values.min()), int(values.max())
    if least == most:
        return least
    bits = max(most, ~least).bit_length()
    size = next(size for size in (1, 2, 4, 8) if bits < 8 * size)
    return values.astype(f"<i{size}").tobytes()


def _widen(numbers: Numbers, count: int) -> Array | int:
    if isinstance(numbers, int):
        return numbers
    return np.frombuffer(numbers, f"<i{len(numbers) // count}")


class HeldUpdates:
    """Packed updates that are not in a table yet.

    Attributes:
        count: The number of updates.
        is_summed: Whether nothing has come since `sum`.
        size: The bytes of their columns.
        text_bytes: The bytes of their keys, leaving out columns of 64-bit ints.
    """

    __slots__ = ("count", "is_summed", "parts", "size", "text_bytes")

    def __init__(self) -> None:
        self._replace(())

    @property
    def memory(self) -> int:
        return self.size + _MEMORY * len(self.parts)

    @property
    def weight(self) -> int:
        """Their memory, but at least eight bytes an update, which bounds the work of summing."""
        return max(self.memory, 8 * self.count)

    def copy(self) -> "HeldUpdates":
        twin = HeldUpdates()
        twin.extend(self.parts)
        twin.is_summed = self.is_summed
        return twin

    def rows(self) -> list[Key]:
        """Their plain keys and units, in turn."""
        batch = unpack(self.parts)
        data, bounds = batch.keys.data.tobytes(), pairwise(batch.keys.offsets.tolist())
        rows: list[Key] = []
        for key_type, (start, end), units in zip(
            batch.keys.types.tolist(), bounds, batch.units.tolist(), strict=True
        ):
            rows += decode_key(key_type, data[start:end]), units
        return rows

    def add(self, batch: Batch) -> None:
        if len(batch.units):
            self.extend([pack(batch)])

    def extend(self, parts: Iterable[PackedUpdates]) -> None:
        for part in parts:
            self._tally(part, 1)
            self.parts.append(part)
            self.is_summed = False

    def sum(self) -> None:
        """Leaves one update for each key whose sum is not zero."""
        if not self.is_summed:
            batch = summed(unpack(self.parts))
            self._replace([pack(batch)] if len(batch.units) else ())

    def drain(self, add: Callable[[Batch], None], rows: int) -> None:
        """Hands all over in batches of at most so many rows. If `add` fails, the rest is kept."""
        while self.parts:
            first, count = len(self.parts) - 1, self.parts[-1][0]
            while first and count + self.parts[first - 1][0] <= rows:
                first -= 1
                count += self.parts[first][0]
            whole, done = unpack(self.parts[first:]), 0
            while len(self.parts) > first:
                self._tally(self.parts.pop(), -1)
            try:
                while done < count:
                    add(whole.cut(done, done + rows))
                    done = min(done + rows, count)
            finally:
                self.add(whole.cut(done, count))

    def _replace(self, parts: Iterable[PackedUpdates]) -> None:
        self.parts: list[PackedUpdates] = []
        self.count = self.size = self.text_bytes = 0
        self.extend(parts)
        self.is_summed = True

    def _tally(self, part: PackedUpdates, sign: int) -> None:
        count, key_types, _, key_data, *_ = part
        self.count += sign * count
        self.size += sign * sum([len(field) for field in part if isinstance(field, bytes)])
        if key_types != INT64 and isinstance(key_data, bytes):
            self.text_bytes += sign * len(key_data)
