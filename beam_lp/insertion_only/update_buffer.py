"""Checking updates, and holding them until there are enough for an engine to take at once."""

import dataclasses
import hashlib
import secrets
import threading
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, Self

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.keys import SHORT_KEY, Key, key_size
from beam_lp.core.rounding import Rounding
from beam_lp.core.updates import Batch, Updates
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.rows import Rows, join
from beam_lp.insertion_only.methods.state import Result, SamplerState, Use, choices
from beam_lp.insertion_only.sharding.merging import merge_states
from beam_lp.kernels.encoding import MAX_UNITS

_FEW = 32  # Below this many rows, a column goes in as single updates.
_LEAST_BATCH = 2048
# A column is cut into batches of this many rows, or up to the most if the engine is large.
_BATCH, _MOST_BATCH = 1 << 16, 1 << 20
_SINGLE_BYTES = 150  # What a waiting update costs as Python objects, besides a long key's bytes.


def fresh_entropy() -> int:
    """A seed from the operating system. No copy of a process or of an object can repeat it."""
    return secrets.randbits(64)


_Single = tuple[Key, int, object, float | None]  # A checked update's key, units, payload and place.


class _State(NamedTuple):
    engine: Any
    waiting: tuple[Rows, ...] = ()
    waiting_rows: int = 0
    batches: int = 0


class UpdateBuffer(Generic[Result]):
    """An engine, and the updates that it has not taken yet. It may be shared between threads.

    If `repeatable`, random choices follow from the engine's seed and from the position in the
    stream, so a later reading of a sliding window makes new ones. Otherwise a batch's choices are
    fresh, so that feeds which are copies of one another can be merged.

    `screen`, if set, says which rows of a batch go on to the engine. It is not pickled.
    """

    row_filter: Callable[[Rows], Any] | None = None

    def __init__(
        self, engine: SamplerState[Result], validator: Validator, repeatable: bool = False
    ) -> None:
        self._validator, self._repeatable = validator, repeatable
        # The units of the delta 1, or 0 if every update must go through the validator.
        self._plain_scale = 10**validator.decimals if validator.takes_any_count else 0
        self._state = _State(engine)
        self._singles: list[_Single] = []
        self._key_bytes = 0
        self._entropy = 0  # What sets this buffer apart from the one that it was copied from.
        self._rounding: Rounding | None = None
        # A position and its salt. It keeps a copy's result until the copy's next update.
        self._pinned = (0, 0), 0
        self._lock = threading.RLock()

    @property
    def decimals(self) -> int:
        return self._validator.decimals

    @property
    def _memory(self) -> int:
        """About how many bytes are held."""
        singles = _SINGLE_BYTES * len(self._singles) + self._key_bytes
        return singles + sum(part.memory for part in (self._state.engine, *self._state.waiting))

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
            with self._lock:
                self._singles.append((key, delta * scale, payload, None))
                if len(self._singles) >= _LEAST_BATCH:
                    self._become(self._with_singles())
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
            with self._lock:
                state = self._with_singles()
                for batch in updates.batches(min(max(_BATCH, 4 * state.engine.size), _MOST_BATCH)):
                    state = self._pushed(state, _nonzero_rows(batch))
                self._become(state)
        self._roundings().count_column(updates)

    def add(self, rows: Rows) -> None:
        """Adds rows that another feed has checked."""
        with self._lock:
            self._become(self._pushed(self._with_singles(), rows))

    def merge(self, other: Self) -> None:
        """Adds another feed's updates, in no particular order. Neither may be repeatable."""
        theirs = other.copy()
        with self._lock:
            state = self._state
            if theirs._state.batches:
                engine = theirs._state.engine
                engine = merge_states(state.engine, engine) if state.batches else engine
                state = state._replace(engine=engine, batches=state.batches + 1)
            for rows in theirs._state.waiting:
                state = self._pushed(state, rows)
            self._state = state
            self._append(theirs._singles)

    def state(self) -> Any:
        """The engine, once it has taken every update."""
        with self._lock:
            state = self._flushed(self._with_singles())
            # Fresh choices must be kept, or the next reading would differ. Repeatable ones must
            # not be, or later batches would depend on when this reading came.
            if not self._repeatable:
                self._become(state)
            return state.engine

    def committed_state(self) -> Any:
        """The engine as it is, without the updates that wait."""
        return self._state.engine

    def restart(self, engine: SamplerState[Result]) -> None:
        """Goes on from this engine, in place of every update so far."""
        with self._lock:
            self._become(_State(engine, batches=1))

    def result(self) -> Result:
        return self.state().result()

    def fresh_result(self) -> Result:
        """A result whose own random choices are shared with no other."""
        return dataclasses.replace(self.state(), salt=fresh_entropy()).result()

    def is_empty(self) -> bool:
        return self._position() == (0, 0)

    def diverge(self) -> None:
        """Keeps the present result, and makes later choices that no copy of this feed shares."""
        position = self._position()
        self._pinned, self._entropy = (position, self._salt(position)), fresh_entropy()

    def reseed(self, seed: int) -> None:
        """Gives an empty feed another seed."""
        self._state, self._entropy = _State(self._state.engine.seeded(seed)), 0

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__setstate__(self._contents())
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """What Beam ships: the waiting updates if they are the smaller, else the engine."""
        with self._lock:
            waiting = self._state.waiting_rows + len(self._singles)
            if waiting > self._state.engine.size and not self._repeatable:
                self.state()
            return self._contents()

    def __setstate__(self, contents: dict[str, Any]) -> None:
        self.__dict__.update(contents, _lock=threading.RLock())

    def _position(self) -> tuple[int, int]:
        """The batches taken, and the updates that wait."""
        return self._state.batches, self._state.waiting_rows + len(self._singles)

    def _salt(self, position: tuple[int, int]) -> int:
        """What varies the choices for the batch that ends at a position, and for its result."""
        if position == self._pinned[0]:
            return self._pinned[1]
        if not self._entropy and not self._state.engine.slides:
            return 0
        name = repr((self._entropy, *position)).encode()
        return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little")

    def _roundings(self) -> Rounding:
        if self._rounding is None:
            self._rounding = Rounding(self.decimals)
        return self._rounding

    def _contents(self) -> dict[str, Any]:
        with self._lock:
            if self.row_filter:
                self.state()
            left_behind = dict.fromkeys(["_lock", "_rounding", "row_filter"])
            return self.__dict__ | {"_singles": list(self._singles)} | left_behind

    def _append(self, singles: Iterable[_Single]) -> None:
        with self._lock:
            for single in singles:
                if single[1]:
                    self._singles.append(single)
                    self._key_bytes += key_size(single[0])
            if len(self._singles) >= _LEAST_BATCH:
                self._become(self._with_singles())

    def _become(self, state: _State) -> None:
        """Takes a state that has the single updates in it."""
        self._state, self._singles, self._key_bytes = state, [], 0

    def _with_singles(self) -> _State:
        if not self._singles:
            return self._state
        batch = Batch.of(*zip(*self._singles, strict=True))
        return self._pushed(self._state, _nonzero_rows(batch))

    def _pushed(self, state: _State, rows: Rows) -> _State:
        if not len(rows):
            return state
        count = state.waiting_rows + len(rows)
        is_due = count >= max(_LEAST_BATCH, state.engine.size)
        rows = rows if is_due and not state.waiting else rows.owned()
        state = state._replace(waiting=(*state.waiting, rows), waiting_rows=count)
        return self._flushed(state) if is_due else state

    def _flushed(self, state: _State) -> _State:
        if not state.waiting:
            return state
        engine, rows = state.engine, join(*state.waiting)
        rows = rows.hashed(engine.seed)
        if self.row_filter:
            rows = rows.take(self.row_filter(rows))
        if self._repeatable:
            salt = self._salt((state.batches, state.waiting_rows))
            engine, seed = dataclasses.replace(engine, salt=salt), engine.seed ^ salt
        else:
            seed = fresh_entropy()
        random = choices(seed, Use.BATCH, state.batches)
        return _State(engine.add(rows, random) if len(rows) else engine, batches=state.batches + 1)


def _nonzero_rows(batch: Batch) -> Rows:
    rows = Rows(batch.keys, units=batch.units).having(place=batch.places, payload=batch.payloads)
    return rows if batch.units.all() else rows.take(batch.units != 0)
