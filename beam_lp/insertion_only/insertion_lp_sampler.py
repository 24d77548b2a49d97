"""InsertionLpSampler: a mergeable sample by f^p, for p <= 1 and an insertion-only stream."""

import dataclasses
import struct
from typing import ClassVar, Self

import numpy as np

from beam_lp.core import envelope
from beam_lp.core.columns import Array, Column
from beam_lp.core.deltas import Delta
from beam_lp.core.errors import FormatError, MergeError
from beam_lp.core.key_columns import KeyColumn, encode_keys
from beam_lp.core.keys import Key, decode_key, encode_key
from beam_lp.core.parameters import MAX_DECIMALS, Parameter, check_alike, flag, number, whole
from beam_lp.core.results import SampleResult
from beam_lp.core.rounding import Rounding
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.arrivals import ByWeight, OncePerKey, by_power
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.rows import Rows
from beam_lp.insertion_only.methods.state import MAX_K, SamplerState
from beam_lp.insertion_only.sampler import Sampler
from beam_lp.insertion_only.validators import NO_NEGATIVES

_SHIPPED_BYTES = 80  # For each draw, if its key is short.
_MOST_UNITS = 2.0**200  # No stream has more, and sums of such stay finite.
_HEAD = struct.Struct("<dI")  # The total units, and the number of arrivals.
_FLOATS = ("time", "uniform", "seen", "missed")
_ARRIVAL = np.dtype(
    [*[(name, "<f8") for name in _FLOATS], ("id", "<u8"), ("size", "<u4"), ("type", "u1")]
)


class InsertionLpSampler(Sampler):
    """Draws k keys in proportion to f^p, from deltas that are not negative. It never fails.

    It holds k keys and a few numbers for each, an update takes constant time, and samplers of
    shards that share keys can be merged. The draws are exact if the hash is taken as random. The
    method is that of Pettie and Wang (2025); compare Jayaram, Woodruff and Zhou (2022), B.2.

    Every sampler draws its own random numbers, whatever the seed: shards that shared them would
    bias their sum. So two runs give two samples, though with one seed they tend to share keys.

    In Beam it can be used wherever a sketch can. At p = 0.75 it is the sample that word-embedding
    pipelines take.

    Args:
        p: Above 0, and at most 1.
        k: The number of draws.
        replace: If true, the draws are independent. Otherwise no key is drawn twice.
        seed: Samplers must share it to be merged. Change it for an independent sample.
        decimals: Deltas are rounded to this many places.

    >>> left, right = InsertionLpSampler(p=0.75, k=10), InsertionLpSampler(p=0.75, k=10)
    >>> left.update_many(["the", "cat", "the"])
    >>> right.update("the", 0.5)
    >>> sorted((draw.key, draw.value) for draw in (left + right).result().items)
    [('cat', 1), ('the', 2.5)]
    """

    _stored_name: ClassVar[str] = "InsertionLpSampler"
    _result_type: ClassVar[type] = SampleResult
    _smaller: ClassVar[str] = "a lower `k`"

    p = Parameter[float]()
    replace = Parameter[bool]()
    decimals = Parameter[int]()

    def __init__(
        self, p: float, k: int, replace: bool = False, seed: int = 0, *, decimals: int = 6
    ) -> None:
        try:
            p = number("p", p, 1e-12, 1)
        except ValueError as error:
            raise ValueError(f"{error}: for any other p use GSampler or LpSampler") from None
        k, replace = whole("k", k, 1, MAX_K), flag("replace", replace)
        decimals = whole("decimals", decimals, 0, MAX_DECIMALS)
        bottom_k = BottomK(by_power(p) if replace else OncePerKey(p), k)
        super().__init__(
            Powers(bottom_k=bottom_k, replace=replace, decimals=decimals),
            Validator(decimals, NO_NEGATIVES),
            whole("seed", seed, 0, 2**64 - 1),
            {"p": p, "k": k, "replace": replace, "decimals": decimals},
            repeatable=False,
        )

    def update(self, key: Key, delta: Delta = 1) -> None:
        """Adds `delta` to the value of `key`. A bad key or delta raises UpdateError."""
        self._buffer.update(key, delta)

    def update_many(self, keys: Column, deltas: "Column | None" = None) -> None:
        """Adds columns of updates: lists, or numpy or Arrow arrays. Deltas default to 1.

        If any row is bad, UpdateError names it and no row is added.
        """
        self._buffer.update_many(keys, deltas)

    def merge(self, other: Self) -> None:
        """Adds another sampler's stream to this one's. Unlike samplers raise MergeError.

        Neither may be a copy of the other that was made after an update: they would share random
        numbers. That raises MergeError if they still hold the same draw.

        If they do not, the sample is biased and nothing shows it.
        """
        check_alike(self, other)
        ours = _bottom_k(self._buffer.committed_state()).arrivals
        theirs = _bottom_k(other._buffer.committed_state()).arrivals
        if ours and theirs and np.isin(_identities(ours), _identities(theirs)).any():
            raise MergeError(
                "both samplers hold the same draw of one update, so one is a copy of the other or "
                "was merged into it before: merge each stream once"
            )
        self._buffer.merge(other._buffer)

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, Sampler):
            return NotImplemented
        total = self.copy()
        total.merge(other)
        return total

    def to_bytes(self) -> bytes:
        """The stored form, for `beam_lp.from_bytes`."""
        bottom_k = _bottom_k(self._buffer.state())
        arrivals = bottom_k.earliest()
        table = np.zeros(len(arrivals), _ARRIVAL)
        table["size"], table["type"] = np.diff(arrivals.keys.offsets), arrivals.keys.types
        for name in arrivals.columns.keys() & {*_FLOATS, "id"}:
            table[name] = arrivals[name]
        head = _HEAD.pack(bottom_k.total, len(arrivals))
        body = head + table.tobytes() + arrivals.keys.data.tobytes()
        return envelope.seal(self._stored_name, self._parameters, body)

    def _load(self, body: bytes) -> None:
        """Loads the body of `to_bytes` into this sampler, which is empty."""
        empty = _bottom_k(self._buffer.committed_state())
        try:
            total, count = _HEAD.unpack_from(body)
            table = np.frombuffer(body, _ARRIVAL, count, _HEAD.size)
            keys = _keys_of(table, body[_HEAD.size + table.nbytes :])
        except (ValueError, IndexError, RecursionError, struct.error):
            raise FormatError("the sampler's draws cannot be read") from None
        columns = {name: table[name].copy() for name in _FLOATS}
        numbers = np.concatenate([[total], *columns.values()])
        fits = count == self.k if self.replace and count else count <= self.k
        has_ids = not isinstance(empty.process, ByWeight)
        if (
            not (fits and np.isfinite(numbers).all() and (numbers >= 0).all())
            or max(total, *columns["seen"], *columns["missed"], 0) > _MOST_UNITS
            or (has_ids and len(np.unique(table["id"])) < count)
        ):
            raise FormatError("the sampler's draws do not fit its parameters")
        if count:
            arrivals = Rows(keys, count=np.ones(count), **columns).assign(
                fingerprint=keys.fingerprints(self.seed),
                id=table["id"].copy() if has_ids else None,
            )
            bottom_k = dataclasses.replace(empty, arrivals=arrivals, total=total)
            state = Powers(bottom_k=bottom_k, replace=self.replace, decimals=self.decimals)
            self._buffer.restart(state.seeded(self.seed))

    @property
    def _rounding(self) -> Rounding | None:
        return self._buffer._rounding

    def _blank(self) -> Self:
        return self._reseeded(self.seed)

    def _reseeded(self, seed: int) -> Self:
        return type(self)(self.p, self.k, self.replace, seed, decimals=self.decimals)

    def _packed_sizes(self) -> tuple[int, int]:
        return self.k * _SHIPPED_BYTES, self.k * _SHIPPED_BYTES


def _bottom_k(state: SamplerState[SampleResult]) -> BottomK:
    assert isinstance(state, Powers)
    assert isinstance(state.bottom_k, BottomK)
    return state.bottom_k


def _identities(arrivals: Rows) -> Array:
    """A number for each arrival, which only a copy of that arrival shares."""
    return arrivals["uniform"] + 1j * arrivals["time"]


def _keys_of(table: Array, data: bytes) -> KeyColumn:
    ends = np.cumsum(table["size"], dtype=np.int64).tolist()
    if len(data) != (ends[-1] if ends else 0):
        raise ValueError("the keys have another length")
    pieces = zip(table["type"].tolist(), [0, *ends], ends, strict=False)
    encoded = [(kind, data[start:end]) for kind, start, end in pieces]
    keys = [decode_key(*pair) for pair in encoded]
    if list(map(encode_key, keys)) != encoded:
        raise ValueError("a key is not in its canonical form")
    return encode_keys(keys)
