"""NormTracker: the L_p norm after every update, with all estimates right at once.

Błasiok, Ding and Nelson (2017) show that without deletions a stable sketch's error changes only as
F_p grows, so all the estimates along a long stream behave like a few independent ones. The paper
gives no constants. Here an error of z standard deviations is assumed to last while ln F_p grows by
1 / (4 z^max(2, 2p)), and each such stretch gets its share of `failure`. Strong tracking allows for
F_p to grow from one unit to `max_updates` of the largest deltas, and weak tracking only for the
last stretch. The 4 is measured and not proved. Only "union", which gives each update a share of
`failure`, rests on no fitted constant.
"""

import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar, Self

import numpy as np

from beam_lp.core import envelope
from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.errors import FormatError, UpdateError, show
from beam_lp.core.keys import Key
from beam_lp.core.parameters import (
    Parameter,
    Parameterized,
    chance,
    check_alike,
    choice,
    power,
    tolerance,
    whole,
)
from beam_lp.core.results import Estimate
from beam_lp.core.rounding import Rounding
from beam_lp.core.table_input import TakesTables
from beam_lp.core.updates import Batch, Updates
from beam_lp.core.validator import Validator
from beam_lp.kernels.compiler import Floats
from beam_lp.kernels.counters import to_floats
from beam_lp.kernels.running_median import track_medians
from beam_lp.sketches.stable_sketch import StableSketch
from beam_lp.tables import sizing, stable_counters
from beam_lp.tables.stable_distribution import estimator_of, norm_sizing

TRACKING = ("strong", "weak", "union")
# An error z deviations out lasts while ln F_p grows by 1 / (_ROUGHNESS z^max(2, 2 p)). The study
# `roughness` of `make accuracy` measures the constant: at most 3.4, near p = 1.
_ROUGHNESS = 4.0
_COUNT = struct.Struct("<Q")
_BATCH = 1 << 16
_NEGATIVE = "strong and weak tracking take no negative delta: use tracking='union', which is larger"


def looks(p: float, failure: float, max_updates: int, tracking: str) -> float:
    """How many independent estimates the whole stream is worth. Each may miss by its own chance."""
    if tracking == "union":
        return max_updates
    # Without deletions the estimate changes only as ln F_p grows, and it has only so far to grow.
    growth = max(1, p) * math.log(max_updates) + p * math.log(2**63)
    count = 1.0
    for _ in range(8):
        squared = sizing.normal_deviations(failure / count) ** 2
        # Against the final norm, only the last stretch can miss.
        stretch = growth if tracking == "strong" else p / squared
        count = 1 + stretch * _ROUGHNESS * squared ** max(1, p)
    return min(count, max_updates)


class NormTracker(Parameterized, TakesTables):
    """Estimates the L_p norm after every update, and with probability 1 - `failure` all are right.

    It is a `StableSketch` read by the median. Without deletions its errors at nearby times are
    alike, so it needs fewer counters than a union bound over all updates would (Błasiok, Ding and
    Nelson 2017). An update touches every counter.

    Args:
        p: From 0.1 to 2.
        eps: The error allowed.
        failure: The chance that any estimate of the whole stream has a larger one.
        max_updates: More updates than this are refused. A large one costs little, unless `tracking`
            is "union".
        tracking: With "strong", each error is within eps of the norm at its time. With "weak", it
            is within eps of the final norm. "union" is "strong" by a union bound: it is larger, and
            only it takes negative deltas.
        width: The number of counters, a multiple of 64, in place of what eps needs.
        seed: Trackers must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> tracker = NormTracker(p=1, eps=0.1, max_updates=1000)
    >>> norms = tracker.track(["a", "b", "a"], [10, 90, 900])
    >>> bool((abs(norms / [10, 100, 1000] - 1) < 0.1).all())
    True
    """

    _stored_name: ClassVar[str] = "NormTracker"

    p = Parameter[float]()
    eps = Parameter[float]()
    failure = Parameter[float]()
    max_updates = Parameter[int]()
    tracking = Parameter[str]()
    width = Parameter[int]()
    seed = Parameter[int]()
    decimals = Parameter[int]()

    def __init__(
        self,
        p: float,
        eps: float = 0.1,
        failure: float = 0.05,
        max_updates: int = 10**12,
        tracking: str = "strong",
        *,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        p, eps, failure = power(p), tolerance(eps), chance(failure)
        max_updates = whole("max_updates", max_updates, 1, 2**63 - 1)
        tracking = choice("tracking", tracking, TRACKING)
        self._each_failure = failure / looks(p, failure, max_updates, tracking)
        width = norm_sizing("median", p).width(eps, self._each_failure, width)
        self._sketch = StableSketch(
            p, eps, failure, estimator="median", width=width, seed=seed, decimals=decimals
        )
        self._parameters = {
            **self._sketch.parameters,
            "max_updates": max_updates,
            "tracking": tracking,
        }
        del self._parameters["estimator"]
        self._updates, self._lock = 0, threading.RLock()

    @property
    def updates(self) -> int:
        """How many updates it has taken."""
        return self._updates

    def track(self, keys: Column, deltas: "Column | None" = None) -> Floats:
        """Adds columns of updates, and gives the estimate of the norm after each.

        If any row is bad, UpdateError names it and no row is added.
        """
        updates = Updates(self._validator, keys, deltas)
        with self._lock:
            self._check_room(len(updates))
            for _ in updates.batches(_BATCH):  # All are checked before one is added.
                pass
            norms = [self._medians(batch) for batch in updates.batches(_BATCH)]
            self._updates += len(updates)
        self._sketch._roundings().count_column(updates)
        # The estimate is the median over that of a standard variate.
        standard = -estimator_of("median", self.p).locate(np.zeros(1)) / self.p
        scale = math.exp(standard) * 2.0 ** stable_counters.point_of(self.p) * 10**self.decimals
        return np.concatenate([np.zeros(0), *norms]) / scale

    def update(self, key: Key, delta: Delta = 1) -> None:
        """Adds one update, with no estimate. A bad key or delta raises UpdateError."""
        with self._lock:
            try:
                self._check_room(1)
            except UpdateError as error:
                raise UpdateError(f"({show(key)}, {show(delta)}): {error}") from None
            if type(delta) is not int or delta < 0:
                self._validator.check(key, delta)
            self._sketch.update(key, delta)
            self._updates += 1

    def update_many(self, keys: Column, deltas: "Column | None" = None) -> None:
        """Like `track` with no estimates. It is faster, most of all when keys repeat."""
        updates = Updates(self._validator, keys, deltas)
        with self._lock:
            self._check_room(len(updates))
            self._sketch._add_updates(updates)
            self._updates += len(updates)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[Self]:
        staged = self._blank()
        yield staged
        self.merge(staged)

    def result(self) -> Estimate:
        """The norm now, and its interval.

        All intervals of one stream hold at once, but for the chance `failure`. With weak tracking,
        each has that chance for itself.
        """
        norm = self._sketch.result().value
        eps = norm_sizing("median", self.p).eps(self.width, self._each_failure)
        bounds = sizing.relative_bounds(norm, eps) if norm else (0.0, 0.0)
        return Estimate(norm, *bounds, 1 - self.failure)

    def merge(self, other: Self) -> None:
        """Adds another tracker's stream, as if it came next. Unlike trackers raise MergeError."""
        check_alike(self, other)
        other = other.copy()
        with self._lock:
            self._check_room(other._updates)
            self._sketch.merge(other._sketch)
            self._updates += other._updates

    def copy(self) -> Self:
        """An equal tracker that shares nothing changeable with this one."""
        with self._lock:
            return self._holding(self._sketch.copy(), self._updates)

    __copy__ = copy

    def to_bytes(self) -> bytes:
        """The stored form, for `beam_lp.from_bytes`."""
        with self._lock:
            body = _COUNT.pack(self._updates) + envelope.unseal(self._sketch.to_bytes())[2]
        return envelope.seal(self._stored_name, self._parameters, body)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_lock": None}

    def __setstate__(self, contents: dict[str, object]) -> None:
        self.__dict__.update(contents, _lock=threading.RLock())

    @property
    def _memory(self) -> int:
        return self._sketch._memory

    @property
    def _rounding(self) -> Rounding | None:
        return self._sketch._rounding

    def _blank(self) -> Self:
        return self._holding(self._sketch._blank(), 0)

    def _holding(self, sketch: StableSketch, updates: int) -> Self:
        twin = object.__new__(type(self))
        twin.__setstate__(self.__dict__ | {"_sketch": sketch, "_updates": updates})
        return twin

    def _load(self, body: bytes) -> None:
        if len(body) < _COUNT.size or _COUNT.unpack_from(body)[0] > self.max_updates:
            raise FormatError("the tracker's count of updates does not fit its parameters")
        self._sketch._load(body[_COUNT.size :])
        (self._updates,) = _COUNT.unpack_from(body)

    @property
    def _validator(self) -> Validator:
        return Validator(self.decimals, None if self.tracking == "union" else _NEGATIVE)

    def _check_room(self, count: int) -> None:
        if self._updates + count > self.max_updates:
            raise UpdateError(
                f"the guarantee is for max_updates={self.max_updates:,}, and this would make "
                f"{self._updates + count:,}: start with a larger one"
            )

    def _medians(self, batch: Batch) -> Floats:
        """Adds a batch to the exact counters, and gives their median size after each update."""
        fingerprints, units = batch.keys.fingerprints(self.seed), batch.units
        medians, done = np.empty(len(units)), 0
        buffer = self._sketch._buffer
        variates = (np.uint64(self.seed), self.p, stable_counters.point_of(self.p))
        counters, max_shift = self._counters(), 64 * buffer.layout.shape.blocks[0].words - 65
        while done < len(units):
            rest = (counters, fingerprints[done:], units[done:])
            good = done + track_medians(*rest, *variates, max_shift, medians[done:])
            end = min(good + 1, len(units))
            buffer.add_batch(Batch(batch.keys.cut(done, end), units[done:end]))
            if good < len(units):
                counters = self._counters()
                middle = np.sort(np.abs(counters))[self.width // 2 - 1 :][:2]
                medians[good] = np.sqrt(middle).prod()
            done = end
        return medians

    def _counters(self) -> Floats:
        with self._sketch._buffer.reading() as table:
            return to_floats(table.cells(0))


def counters_of(tracker: NormTracker) -> StableSketch:
    """The sketch that holds a tracker's counters, and so decides its size."""
    return tracker._sketch
