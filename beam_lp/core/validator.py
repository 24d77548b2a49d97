"""Which updates a sketch takes."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from beam_lp.core.columns import Array, Sliceable
from beam_lp.core.deltas import to_units
from beam_lp.core.errors import UpdateError, in_row, show
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.keys import Key, plain_key
from beam_lp.kernels.compiler import Ints
from beam_lp.kernels.hashing import INT64


@dataclass(frozen=True)
class Validator:
    """By default it takes a turnstile stream: any key, with any delta that fits.

    Each `if_` field is the text of the error for such an update, or None if it is taken. A subclass
    also takes a *place* with each update: its time, or its column in a matrix.
    """

    decimals: int = 0
    if_negative: str | None = None
    if_fraction: str | None = None
    if_not_one: str | None = None
    universe: int | None = None  # If set, every key must be in `range(universe)`.
    if_outside: str | None = None
    if_not_key: str | None = None  # Here None gives the usual text: what is no key is never taken.

    places_name: ClassVar[str] = "places"

    @functools.cached_property
    def takes_any_count(self) -> bool:
        """Whether it takes any key with any positive int that fits, and needs no place."""
        return type(self) is Validator and self.if_not_one is None and self.universe is None

    @functools.cached_property
    def takes_all(self) -> bool:
        """Whether it takes negative deltas and fractions too."""
        return self.takes_any_count and self.if_negative is None and self.if_fraction is None

    def check(
        self, key: object, delta: object, place: object = None, row: int | None = None
    ) -> tuple[Key, int, float | None]:
        """One update's plain key, units and place. An UpdateError names the update and its row."""
        try:
            if self.takes_all:
                return plain_key(key), to_units(delta, self.decimals), None
            return self._key(key), self._units(delta), self.place(place)
        except UpdateError as error:
            raise in_row(row, f"({show(key)}, {show(delta)}): {error}") from None

    def takes(self, keys: KeyColumn, units: Ints, deltas: "Sliceable | None") -> bool:
        """Whether a batch is surely right. `deltas` are as they were given, before rounding."""
        return not (
            (self.if_negative and units.min() < 0)
            or (self.if_not_one and (units != 1).any())
            or (self.if_fraction and not _are_whole(deltas, units))
            or (self.universe is not None and not _are_in_range(keys, self.universe))
        )

    def place(self, place: object) -> float | None:
        """One place as a number, or an UpdateError."""
        return None

    def places(self, places: Sliceable) -> Array | None:
        """A column of places as an array, or None if they must be checked one at a time."""
        return None

    def _key(self, key: object) -> Key:
        try:
            plain = key if type(key) is int else plain_key(key)
        except UpdateError as error:
            raise UpdateError(self.if_not_key or error) from None
        if self.universe is not None and not (type(plain) is int and 0 <= plain < self.universe):
            raise UpdateError(self.if_outside)
        return plain

    def _units(self, given: object) -> int:
        if type(given) is int and given == 1:  # The usual delta, which every validator takes.
            return 10**self.decimals
        delta: Any = given.as_py() if isinstance(given, pa.Scalar) else given
        units = to_units(delta, self.decimals)
        if self.if_negative and (delta if self.if_fraction else units) < 0:
            raise UpdateError(self.if_negative)
        if self.if_not_one and delta != 1:
            raise UpdateError(self.if_not_one)
        if self.if_fraction and units != delta:
            raise UpdateError(self.if_fraction)
        return units


def _are_whole(deltas: "Sliceable | None", units: Ints) -> bool:
    if deltas is None or (isinstance(deltas, pa.Array) and pa.types.is_integer(deltas.type)):
        return True
    if isinstance(deltas, pa.Array):
        try:
            deltas.cast(pa.int64())
        except pa.ArrowException:
            return False
        return True
    if isinstance(deltas, np.ndarray):
        return deltas.dtype.kind in "iu" or np.array_equal(deltas, units)
    return units.tolist() == list(deltas)


def _are_in_range(keys: KeyColumn, universe: int) -> bool:
    if (keys.types != INT64).any():
        return False
    ids = keys.data[keys.offsets[0] : keys.offsets[-1]].view(np.uint64)  # A negative one is huge.
    return int(ids.max()) < universe
