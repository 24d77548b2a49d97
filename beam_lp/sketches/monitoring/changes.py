"""What differs between one window of a stream and the one before."""

from dataclasses import dataclass
from typing import ClassVar, Self

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.keys import Key
from beam_lp.core.results import ITEM_COLUMNS, Estimate, KeyResult, Status, item_rows
from beam_lp.core.rounding import Rounding
from beam_lp.core.tabular import Row, Tabular
from beam_lp.sketches.heavy_hitter_sketch import HeavyHitterSketch
from beam_lp.sketches.linear import LinearSketch


@dataclass(frozen=True)
class Change(Tabular):
    """A window less the one before it.

    Attributes:
        start, end: The window, in seconds since 1970.
        distance: The L_p norm of the difference.
        heavy: The keys with a large share of it, largest first. A value is a rise or a fall.
        has_previous: False if the window before had no updates, so that all of this one is new.
        is_silent: True if this window had no updates, so that all of the one before has fallen.
    """

    start: float
    end: float
    distance: Estimate
    heavy: KeyResult
    has_previous: bool
    is_silent: bool = False

    _COLUMNS: ClassVar = {
        **ITEM_COLUMNS,
        **dict.fromkeys(["start", "end", "distance", "distance_lower", "distance_upper"], float),
        **{"has_previous": bool, "is_silent": bool, "status": str},
    }
    _HAS_KEYS: ClassVar[bool] = True

    def _rows(self) -> list[Row]:
        """If no key is listed, one row still has the distance."""
        shared = {
            "start": self.start,
            "end": self.end,
            "distance": self.distance.value,
            "distance_lower": self.distance.lower,
            "distance_upper": self.distance.upper,
            "has_previous": self.has_previous,
            "is_silent": self.is_silent,
            "status": str(Status.FAILED if self._has_failed() else self.heavy.status),
        }
        no_key = dict.fromkeys(["key", *ITEM_COLUMNS])
        return item_rows(self.heavy.items, **shared) or [no_key | shared]

    def _has_failed(self) -> bool:
        return self.heavy.status == Status.FAILED or not self.distance.confidence

    def __setstate__(self, contents: dict[str, object]) -> None:
        vars(self).update({"is_silent": False} | contents)  # Release 1.0.0 had no such field.


@dataclass(frozen=True)
class Snapshot:
    """Two sketches of the same updates. They refuse the same ones, so both change or neither."""

    norm: LinearSketch[Estimate]
    heavy: HeavyHitterSketch

    @property
    def decimals(self) -> int:
        return self.norm.decimals

    @property
    def _memory(self) -> int:
        return self.norm._memory + self.heavy._memory

    @property
    def _rounding(self) -> Rounding | None:
        return self.norm._rounding

    def _blank(self) -> Self:
        return type(self)(self.norm._blank(), self.heavy._blank())

    def update(self, key: Key, delta: Delta = 1) -> None:
        self.norm.update(key, delta)
        self.heavy.update(key, delta)

    def update_many(self, keys: Column, deltas: "Column | None" = None) -> None:
        self.norm.update_many(keys, deltas)
        self.heavy.update_many(keys, deltas)

    def copy(self) -> Self:
        return type(self)(self.norm.copy(), self.heavy.copy())

    def merge(self, other: Self) -> None:
        self.norm.merge(other.norm)
        self.heavy.merge(other.heavy)


@dataclass
class Difference:
    """A sum of snapshots of a window, less those of the one before."""

    sketches: Snapshot
    has_own: bool
    has_previous: bool

    @classmethod
    def of(cls, snapshot: Snapshot, is_previous: bool) -> Self:
        if is_previous:
            blank = snapshot._blank()
            snapshot = Snapshot(blank.norm - snapshot.norm, blank.heavy - snapshot.heavy)
        return cls(snapshot, not is_previous, is_previous)

    def copy(self) -> Self:
        return type(self)(self.sketches.copy(), self.has_own, self.has_previous)

    def merge(self, other: Self) -> None:
        self.sketches.merge(other.sketches)
        self.has_own |= other.has_own
        self.has_previous |= other.has_previous

    def change(self, start: float, end: float) -> Change:
        norm, heavy = self.sketches.norm.result(), self.sketches.heavy.result()
        return Change(start, end, norm, heavy, self.has_previous, not self.has_own)
