"""Holding checked updates until there are enough for a sampler state to take as one batch."""

import dataclasses
import hashlib
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, Self

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.keys import SHORT_KEY, Key, key_size
from beam_lp.core.rounding import Rounding
from beam_lp.core.updates import Batch, Updates
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.rows import Mask, Rows, concat
from beam_lp.insertion_only.methods.state import Result, SamplerState, Use
from beam_lp.insertion_only.sharding.merging import merge_states
from beam_lp.kernels.encoding import MAX_UNITS

_FEW = 32  # Below this many rows, a column goes in as single updates.
_LEAST_BATCH = 2048
# A column is cut into batches of this many rows, or up to the most if the state is large.
_BATCH, _MOST_BATCH = 1 << 16, 1 << 20
_SINGLE_BYTES = 150  # What a waiting update costs as Python objects, besides a long key's bytes.


def fresh_entropy() -> int:
    """A seed from the operating system. No copy of a process or of an object can repeat it."""
    return secrets.randbits(64)


_Single = tuple[Key, int, object, float | None]  # A checked update's key, units, payload and place.


class _Snapshot(NamedTuple, Generic[Result]):
    """All but the single updates. It is replaced whole, so a refused column changes nothing."""

    state: SamplerState[Result]
    waiting: tuple[Rows, ...] = ()
    waiting_rows: int = 0
    batches: int = 0


class UpdateBuffer(Generic[Result]):
    """A sampler state, and the updates that it has not taken yet. Threads may share it.

    If `repeatable`, random choices follow from the state's seed and from the position in the
    stream, so a later reading of a sliding window makes new ones. Otherwise a batch's choices are
    fresh, so that buffers which are copies of one another can be merged.

    Attributes:
        lock: Hold it to make several calls atomic.
        row_filter: If set, it says which rows of a batch go on to the state. It is not pickled.
    """

    row_filter: Callable[[Rows], Mask] | None = None

    def __init__(
        self, state: SamplerState[Result], validator: Validator, repeatable: bool = False
    ) -> None:
        self._validator, self._repeatable = validator, repeatable
        # The units of the delta 1, or 0 if every update must go through the validator.
        self._plain_scale = 10**validator.decimals if validator.takes_any_count else 0
        self._snapshot = _Snapshot(state)
        self._singles: list[_Single] = []
        self._key_bytes = 0
        self._entropy = 0  # What sets this buffer apart from the one that it was copied from.
        self._rounding: Rounding | None = None
        # A position and its salt. It keeps a copy's result until the copy's next update.
        self._pinned_salt = (0, 0), 0
        self.renew_lock()

    @property
    def decimals(self) -> int:
        return self._validator.decimals

    @property
    def _memory(self) -> int:
        singles = _SINGLE_BYTES * len(self._singles) + self._key_bytes
        state, waiting, *_ = self._snapshot
        return singles + state.memory + sum(rows.memory for rows in waiting)

    def update(
        self, key: Key, delta: Delta = 1, payload: object = None, place: object = None
    ) -> None:
        """Adds one update. `place` is its column in a matrix, or its time."""
        scale = self._plain_scale
        is_short = (type(key) is str and len(key) <= SHORT_KEY) or (
            type(key) is int and abs(key) <= MAX_UNITS
        )
        # The usual updates go straight to the buffer.
        if is_short and type(delta) is int and 0 < delta * scale <= MAX_UNITS:
            with self.lock:
                self._singles.append((key, delta * scale, payload, None))
                if len(self._singles) >= _LEAST_BATCH:
                    self._commit(self._with_singles())
            return
        key, units, checked_place = self._validator.check(key, delta, place)
        self._append([(key, units, payload, checked_place)])
        if type(delta) is not int:
            self._roundings().count(delta)

    def update_many(
        self,
        keys: Column,
        deltas: "Column | None" = None,
        payloads: "Column | None" = None,
        places: "Column | None" = None,
    ) -> None:
        """Adds columns of updates, or none of them."""
        updates = Updates(self._validator, keys, deltas, payloads, places)
        if len(updates) < _FEW:
            plain_keys, units, checked_places = updates.checked()
            self._append(zip(plain_keys, units, updates.payloads(), checked_places, strict=True))
        else:
            with self.lock:
                snapshot = self._with_singles()
                size = min(max(_BATCH, 4 * snapshot.state.size), _MOST_BATCH)
                for batch in updates.batches(size):
                    snapshot = self._pushed(snapshot, _nonzero_rows(batch))
                self._commit(snapshot)
        self._roundings().count_column(updates)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """An error within takes back every update that was added there."""
        with self.lock:
            before = self._snapshot, list(self._singles), self._key_bytes
            try:
                yield
            except BaseException:
                self._snapshot, self._singles, self._key_bytes = before
                raise

    def add(self, rows: Rows) -> None:
        """Adds rows that another buffer has checked."""
        with self.lock:
            self._commit(self._pushed(self._with_singles(), rows))

    def merge(self, other: Self) -> None:
        """Adds another buffer's updates, in no particular order. Neither may be repeatable."""
        theirs = other.copy()
        with self.lock:
            snapshot = self._snapshot
            if theirs._snapshot.batches:
                state = theirs._snapshot.state
                state = merge_states(snapshot.state, state) if snapshot.batches else state
                snapshot = snapshot._replace(state=state, batches=snapshot.batches + 1)
            for rows in theirs._snapshot.waiting:
                snapshot = self._pushed(snapshot, rows)
            self._snapshot = snapshot
            self._append(theirs._singles)

    def state(self) -> SamplerState[Result]:
        """The state, once it has taken every update."""
        with self.lock:
            snapshot = self._flushed(self._with_singles())
            # Fresh choices must be kept, or the next reading would differ. Repeatable ones must
            # not be, or later batches would depend on when this reading came.
            if not self._repeatable:
                self._commit(snapshot)
            return snapshot.state

    def committed_state(self) -> SamplerState[Result]:
        """The state as it is, without the updates that wait."""
        return self._snapshot.state

    def restart(self, state: SamplerState[Result]) -> None:
        """Replaces every update so far by this state."""
        with self.lock:
            self._commit(_Snapshot(state, batches=1))

    def result(self) -> Result:
        return self.state().result()

    def fresh_result(self) -> Result:
        """A result whose own random choices are shared with no other."""
        return dataclasses.replace(self.state(), salt=fresh_entropy()).result()

    def is_empty(self) -> bool:
        return self._position() == (0, 0)

    def diverge(self) -> None:
        """Keeps the present result, and makes later choices that no copy of this buffer shares."""
        position = self._position()
        self._pinned_salt, self._entropy = (position, self._salt(position)), fresh_entropy()

    def reseed(self, seed: int) -> None:
        """Gives an empty buffer another seed."""
        self._snapshot, self._entropy = _Snapshot(self._snapshot.state.seeded(seed)), 0

    def renew_lock(self) -> None:
        self.lock = threading.RLock()

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__setstate__(self._attributes())
        return twin

    def __getstate__(self) -> dict[str, object]:
        """What Beam ships: the waiting updates if they are the smaller, else the state."""
        with self.lock:
            _, waiting = self._position()
            if waiting > self._snapshot.state.size and not self._repeatable:
                self.state()
            return self._attributes()

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update(attributes)
        self.renew_lock()

    def _position(self) -> tuple[int, int]:
        """The batches taken, and the updates that wait."""
        return self._snapshot.batches, self._snapshot.waiting_rows + len(self._singles)

    def _salt(self, position: tuple[int, int]) -> int:
        """What varies the choices for the batch that ends at a position, and for its result."""
        if position == self._pinned_salt[0]:
            return self._pinned_salt[1]
        if not self._entropy and not self._snapshot.state.slides:
            return 0
        name = repr((self._entropy, *position)).encode()
        return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little")

    def _roundings(self) -> Rounding:
        if self._rounding is None:
            self._rounding = Rounding(self.decimals)
        return self._rounding

    def _attributes(self) -> dict[str, object]:
        with self.lock:
            if self.row_filter:
                self.state()
            not_copied = dict.fromkeys(["lock", "_rounding", "row_filter"])
            return self.__dict__ | {"_singles": list(self._singles)} | not_copied

    def _append(self, singles: Iterable[_Single]) -> None:
        with self.lock:
            for key, units, payload, place in singles:
                if units:
                    self._singles.append((key, units, payload, place))
                    self._key_bytes += key_size(key)
            if len(self._singles) >= _LEAST_BATCH:
                self._commit(self._with_singles())

    def _commit(self, snapshot: _Snapshot[Result]) -> None:
        """Moves on to a snapshot that includes the single updates."""
        self._snapshot, self._singles, self._key_bytes = snapshot, [], 0

    def _with_singles(self) -> _Snapshot[Result]:
        if not self._singles:
            return self._snapshot
        batch = Batch.of(*zip(*self._singles, strict=True))
        return self._pushed(self._snapshot, _nonzero_rows(batch))

    def _pushed(self, snapshot: _Snapshot[Result], rows: Rows) -> _Snapshot[Result]:
        if not len(rows):
            return snapshot
        count = snapshot.waiting_rows + len(rows)
        is_due = count >= max(_LEAST_BATCH, snapshot.state.size)
        rows = rows if is_due and not snapshot.waiting else rows.copy()
        snapshot = snapshot._replace(waiting=(*snapshot.waiting, rows), waiting_rows=count)
        return self._flushed(snapshot) if is_due else snapshot

    def _flushed(self, snapshot: _Snapshot[Result]) -> _Snapshot[Result]:
        if not snapshot.waiting:
            return snapshot
        state = snapshot.state
        rows = concat(*snapshot.waiting).fingerprinted(state.seed)
        if self.row_filter:
            rows = rows.take(self.row_filter(rows))
        if self._repeatable:
            salt = self._salt((snapshot.batches, snapshot.waiting_rows))
            state, seed = dataclasses.replace(state, salt=salt), state.seed ^ salt
        else:
            seed = fresh_entropy()
        random = Use.BATCH.generator(seed, snapshot.batches)
        state = state.add(rows, random) if len(rows) else state
        return _Snapshot(state, batches=snapshot.batches + 1)


def _nonzero_rows(batch: Batch) -> Rows:
    rows = Rows(batch.keys, units=batch.units).assign(place=batch.places, payload=batch.payloads)
    return rows if batch.units.all() else rows.take(batch.units != 0)
