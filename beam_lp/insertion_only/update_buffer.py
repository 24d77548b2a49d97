"""Checking updates, and holding them until there are enough for an engine to take at once."""

import dataclasses
import hashlib
import secrets
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, Self

import numpy as np

from beam_lp.core.columns import extra_column, extra_values, objects
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import key_size, plain_key
from beam_lp.core.rounding import Rounding
from beam_lp.core.updates import Updates
from beam_lp.insertion_only.methods.rows import Rows, join
from beam_lp.insertion_only.methods.state import Result, SamplerState, Use, choices
from beam_lp.insertion_only.sharding.merging import merge_states
from beam_lp.insertion_only.validators import Validator
from beam_lp.kernels.encoding import MAX_UNITS
from beam_lp.tables.write_buffer import SHORT_KEY

_FEW = 32  # Below this many rows, a column goes in as single updates.
_LEAST_BATCH = 2048
# A column is cut into batches of this many rows, or up to the most if the engine is large.
_BATCH, _MOST_BATCH = 1 << 16, 1 << 20
_SINGLE_BYTES = 150  # What a waiting update costs as Python objects, besides a long key's bytes.


def fresh_entropy() -> int:
    """A seed from the operating system. No copy of a process or of an object can repeat it."""
    return secrets.randbits(64)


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

    screen: Callable[[Rows], Any] | None = None
    # Release 1.0.0 pickled feeds without these two.
    _entropy = 0  # What sets this feed apart from the one that it was copied from.
    _rounding: Rounding | None = None

    def __init__(
        self, engine: SamplerState[Result], rule: Validator, repeatable: bool = False
    ) -> None:
        self._rule, self._repeatable = rule, repeatable
        self._plain_scale = rule.plain_scale
        self._state = _State(engine)
        self._singles: list[tuple[Any, int, Any, Any]] = []
        self._key_bytes = 0
        # A position and its salt. It keeps a copy's result until the copy's next update.
        self._pinned = (0, 0), 0
        self._lock = threading.RLock()

    @property
    def decimals(self) -> int:
        return self._rule.decimals

    @property
    def _memory(self) -> int:
        """About how many bytes are held."""
        singles = _SINGLE_BYTES * len(self._singles) + self._key_bytes
        return singles + sum(part.memory for part in (self._state.engine, *self._state.waiting))

    def update(self, key: Any, delta: Any = 1, payload: Any = None, place: Any = None) -> None:
        """Adds one update. `place` is its column in a matrix, or its time."""
        kind, scale = type(key), self._plain_scale
        # The usual updates go straight to the buffer.
        if (
            type(delta) is int
            and 0 < delta * scale <= MAX_UNITS
            and ((kind is str and len(key) <= SHORT_KEY) or (kind is int and abs(key) <= MAX_UNITS))
        ):
            with self._lock:
                self._singles.append((key, delta * scale, payload, None))
                if len(self._singles) >= _LEAST_BATCH:
                    self._become(self._with_singles())
            return
        try:
            single = self._checked(key, delta, payload, place)
        except UpdateError as error:
            raise UpdateError(f"({show(key)}, {show(delta)}): {error}") from None
        self._append([single])
        if type(delta) is not int:
            self._roundings().count(delta)

    def update_many(
        self, keys: Any, deltas: Any = None, payloads: Any = None, places: Any = None
    ) -> None:
        """Adds columns of updates, or none of them."""
        updates = Updates(keys, deltas, self.decimals)
        payloads = extra_column("payloads", payloads, len(updates))
        places = extra_column(self._rule.places_name, places, len(updates))
        if len(updates) < _FEW:
            self._append(list(self._each(updates, 0, len(updates), payloads, places)))
        else:
            self._add_batches(updates, payloads, places)
        self._roundings().count_column(updates)

    def _add_batches(self, updates: Updates, payloads: Any, places: Any) -> None:
        with self._lock:
            state = self._with_singles()
            size = min(max(_BATCH, 4 * state.engine.size), _MOST_BATCH)
            for start, batch in zip(
                range(0, len(updates), size), updates.batches(size), strict=True
            ):
                end = start + len(batch.units)
                rows = Rows(batch.keys, units=batch.units)
                own = None if places is None else self._rule.places(places[start:end])
                passes = self._rule.allows(rows, updates.deltas(start, end))
                if not passes or (places is not None and own is None):
                    checked = list(self._each(updates, start, end, None, places))
                    own = None if places is None else np.array([row[3] for row in checked])
                rows = rows.having(
                    place=own, payload=None if payloads is None else payloads[start:end]
                )
                state = self._pushed(
                    state, rows if batch.units.all() else rows.take(batch.units != 0)
                )
            self._become(state)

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

    def engine(self) -> Any:
        """The engine, once it has taken every update."""
        with self._lock:
            state = self._flushed(self._with_singles())
            # Fresh choices must be kept, or the next reading would differ. Repeatable ones must
            # not be, or later batches would depend on when this reading came.
            if not self._repeatable:
                self._become(state)
            return state.engine

    def held(self) -> Any:
        """The engine as it is, without the updates that wait."""
        return self._state.engine

    def restart(self, engine: SamplerState[Result]) -> None:
        """Goes on from this engine, in place of every update so far."""
        with self._lock:
            self._become(_State(engine, batches=1))

    def result(self) -> Result:
        return self.engine().result()

    def fresh_result(self) -> Result:
        """A result whose own random choices are shared with no other."""
        return dataclasses.replace(self.engine(), salt=fresh_entropy()).result()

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
                self.engine()
            return self._contents()

    def __setstate__(self, contents: dict[str, Any]) -> None:
        self.__dict__.update(contents, _lock=threading.RLock())
        if "_pinned" not in contents:  # Release 1.0.0 pickled it, and had no salts.
            self._pinned = self._position(), 0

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
            if self.screen:
                self.engine()
            left_behind = dict.fromkeys(["_lock", "_rounding", "screen"])
            return self.__dict__ | {"_singles": list(self._singles)} | left_behind

    def _checked(self, key: Any, delta: Any, payload: Any, place: Any) -> tuple[Any, int, Any, Any]:
        rule = self._rule
        key = key if type(key) is str else plain_key(key)
        return rule.key(key), rule.units(delta), payload, rule.place(place)

    def _each(
        self, updates: Updates, start: int, end: int, payloads: Any, places: Any
    ) -> Iterator[tuple[Any, int, Any, Any]]:
        """Checks rows one at a time, so that an error names its row."""
        extras = [extra_values(column, start, end) for column in (payloads, places)]
        for row, ((key, delta), *more) in enumerate(
            zip(updates.pairs(start, end), *extras, strict=True), start
        ):
            try:
                yield self._checked(key, delta, *more)
            except UpdateError as error:
                raise UpdateError(f"row {row}, ({show(key)}, {show(delta)}): {error}") from None

    def _append(self, singles: list[tuple[Any, int, Any, Any]]) -> None:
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
        keys, units, payloads, places = zip(*self._singles, strict=True)
        rows = Rows(encode_keys(keys), units=np.array(units, np.int64)).having(
            payload=None if all(own is None for own in payloads) else objects(payloads),
            place=None if places[0] is None else np.array(places),
        )
        return self._pushed(self._state, rows)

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
        if self.screen:
            rows = rows.take(self.screen(rows))
        if self._repeatable:
            salt = self._salt((state.batches, state.waiting_rows))
            engine, seed = dataclasses.replace(engine, salt=salt), engine.seed ^ salt
        else:
            seed = fresh_entropy()
        random = choices(seed, Use.BATCH, state.batches)
        return _State(engine.add(rows, random) if len(rows) else engine, batches=state.batches + 1)
