"""The second of two passes: exact sums for the few keys that a shortlist ranks highest.

A key's rank depends on the key alone. So one that is among the highest of the whole stream is among
the highest of every shard, at every moment, and none of its updates is lost.
"""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.keys import Key, decode_key
from beam_lp.core.results import KeyResult, unnamed_fingerprints, with_names
from beam_lp.core.updates import Batch, Updates
from beam_lp.core.validator import Validator
from beam_lp.kernels.bit_testing.adding import MAX_BATCH
from beam_lp.kernels.compiler import Floats, Ints, Words

_BUFFERED = 1 << 12
_ENTRY_MEMORY = 300
_NOTHING = np.empty(0, np.int64), np.empty(0)

_Entries = dict[int, tuple[float, Key, int]]  # By fingerprint: rank, key, units.
_Shipped = tuple[_Entries, int, float]


class Shortlist(Protocol):
    """What the first pass tells the second."""

    @property
    def limit(self) -> int:
        """How many keys to keep."""

    @property
    def seed(self) -> int:
        """That of the fingerprints."""

    @property
    def decimals(self) -> int:
        """That of the deltas."""

    def select(self, fingerprints: Words, cutoff: float) -> tuple[Ints, Floats]:
        """The places of the keys that rank above the cutoff, and their ranks."""

    def finish(self, sums: "SecondPass") -> KeyResult:
        """The answer, given the whole stream's sums."""


class FinalResult(NamedTuple):
    """An answer that needs no second pass."""

    result: KeyResult
    decimals: int = 0
    limit: int = 0
    seed: int = 0

    def select(self, fingerprints: Words, cutoff: float) -> tuple[Ints, Floats]:
        """No key."""
        return _NOTHING

    def finish(self, sums: "SecondPass") -> KeyResult:
        """The answer."""
        return self.result


def places_among(wanted: Words, fingerprints: Words) -> tuple[Ints, Floats]:
    """`Shortlist.select` for some fingerprints, which are sorted. There must be at least one."""
    nearest = np.minimum(wanted.searchsorted(fingerprints), len(wanted) - 1)
    places = np.flatnonzero(wanted[nearest] == fingerprints)
    return places, np.ones(len(places))


class UnnamedKeys(NamedTuple):
    """An answer in which some items have only a fingerprint."""

    result: KeyResult
    wanted: Words
    seed: int
    decimals: int

    @classmethod
    def of(cls, result: KeyResult, seed: int, decimals: int) -> Shortlist:
        """The shortlist that names a result's keys."""
        if not (wanted := unnamed_fingerprints(result)):
            return FinalResult(result, decimals)
        return cls(result, np.array(sorted(wanted), np.uint64), seed, decimals)

    @property
    def limit(self) -> int:
        """All of them."""
        return len(self.wanted)

    def select(self, fingerprints: Words, cutoff: float) -> tuple[Ints, Floats]:
        """The wanted keys, ranked alike."""
        return places_among(self.wanted, fingerprints)

    def finish(self, sums: "SecondPass") -> KeyResult:
        """The answer with every key named."""
        names = sums.names()
        if len(names) < len(self.wanted):
            raise ValueError(
                f"{len(self.wanted) - len(names):,} of the keys to name are not among the updates "
                f"under seed {self.seed}: give the sketch's own updates and seed"
            )
        return with_names(self.result, names)


class SecondPass:
    """The exact net values of the keys that rank above `cutoff`. It takes updates like a sketch."""

    __slots__ = ("_entries", "_limit", "_rows", "_shortlist", "_validator", "cutoff", "decimals")
    _rounding = None  # The first pass has counted what rounding lost.

    def __init__(self, shortlist: Shortlist) -> None:
        self._shortlist, self._limit, self.decimals = shortlist, shortlist.limit, shortlist.decimals
        self._entries: _Entries = {}
        self._rows: list[Any] = []
        self._validator, self.cutoff = Validator(self.decimals), -1.0

    def update(self, key: Key, delta: Delta = 1) -> None:
        """Adds one update, or raises UpdateError."""
        self._rows += self._validator.check(key, delta)[:2]
        if len(self._rows) >= 2 * _BUFFERED:
            self._flush()

    def update_many(self, keys: Column, deltas: "Column | None" = None) -> None:
        """Adds all of a column or, if a row is bad, none."""
        for batch in list(Updates(self._validator, keys, deltas).summed_batches(MAX_BATCH)):
            self._add(batch)

    def merge(self, other: Self) -> None:
        """Adds another shard's sums."""
        self._flush()
        other._flush()
        for fingerprint, (rank, key, units) in other._entries.items():
            entry = self._entries.get(fingerprint)
            self._entries[fingerprint] = rank, key, units + (entry[2] if entry else 0)
        self.cutoff = max(self.cutoff, other.cutoff)
        self._trim()

    def copy(self) -> Self:
        """An equal one, which can be merged and read, but takes no updates."""
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    def values(self) -> list[tuple[Key, int]]:
        """The kept keys with their units, where those are not zero."""
        self._settle()
        return [(key, units) for _, key, units in self._entries.values() if units]

    def names(self) -> dict[int, Key]:
        """The kept keys, by fingerprint."""
        self._settle()
        return {fingerprint: key for fingerprint, (_, key, _) in self._entries.items()}

    def __getstate__(self) -> _Shipped:
        """The shortlist is large, and stays behind."""
        self._settle()
        return dict(self._entries), self._limit, self.cutoff

    def __setstate__(self, state: _Shipped) -> None:
        (self._entries, self._limit, self.cutoff), self._rows = state, []

    @property
    def _memory(self) -> int:
        return _ENTRY_MEMORY * (len(self._entries) + len(self._rows) // 2)

    def _settle(self) -> None:
        self._flush()
        self._trim()

    def _flush(self) -> None:
        rows, self._rows = self._rows, []
        if rows and self._limit:
            self._add(Batch.of(rows[::2], rows[1::2]))

    def _add(self, batch: Batch) -> None:
        fingerprints = batch.keys.fingerprints(self._shortlist.seed)
        places, ranks = self._shortlist.select(fingerprints, self.cutoff)
        distinct, firsts, inverse = np.unique(
            fingerprints[places], return_index=True, return_inverse=True
        )
        units = batch.units[places]
        # A batch's sum of 32-bit halves is exact in a float.
        highs, lows = (np.bincount(inverse, half) for half in (units >> 32, units & 0xFFFFFFFF))
        places, ranks = places[firsts], ranks[firsts]
        self._raise_cutoff(ranks)
        kept = ranks > self.cutoff
        columns = [column[kept].tolist() for column in (distinct, places, ranks, highs, lows)]
        (data, offsets, types), entries = batch.keys, self._entries
        for fingerprint, row, rank, high, low in zip(*columns, strict=True):
            total = (int(high) << 32) + int(low)
            if entry := entries.get(fingerprint):
                entries[fingerprint] = rank, entry[1], entry[2] + total
            else:
                key = decode_key(types[row], data[offsets[row] : offsets[row + 1]].tobytes())
                entries[fingerprint] = rank, key, total
        if len(entries) > 2 * self._limit:
            self._trim()

    def _raise_cutoff(self, ranks: Floats) -> None:
        """Keys that tie with the first one dropped are dropped too, so that every shard agrees."""
        if len(ranks) > self._limit:
            self.cutoff = max(self.cutoff, float(-np.partition(-ranks, self._limit)[self._limit]))

    def _trim(self) -> None:
        self._raise_cutoff(np.array([entry[0] for entry in self._entries.values()]))
        cutoff = self.cutoff
        self._entries = {word: entry for word, entry in self._entries.items() if entry[0] > cutoff}
