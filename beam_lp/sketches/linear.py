"""What every linear sketch shares: updates, arithmetic, equality and bytes."""

import abc
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Generic, Self, TypeVar

from beam_lp.core import envelope
from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.errors import FormatError, TooLargeError
from beam_lp.core.keys import SHORT_INT, SHORT_KEY, Key
from beam_lp.core.parameters import MAX_DECIMALS, Parameter, Parameterized, check_alike, whole
from beam_lp.core.rounding import Rounding
from beam_lp.core.table_input import TakesTables
from beam_lp.core.updates import Batch, Updates
from beam_lp.core.validator import Validator
from beam_lp.kernels.encoding import MAX_UNITS
from beam_lp.tables.counters import Packed, Shape, Table
from beam_lp.tables.packed_updates import PackedUpdates
from beam_lp.tables.write_buffer import Layout, WriteBuffer

Result = TypeVar("Result", covariant=True)

# One worker's table, before long keys add planes. Beyond this, a parameter is surely a mistake.
MAX_MEMORY = 4 << 30


class LinearSketch(Parameterized, TakesTables, abc.ABC, Generic[Result]):
    """A summary of a turnstile stream of (key, delta) updates, which depends only on net values.

    Sketches of one class and equal parameters can be added and subtracted, with `+` and `-`, and
    compared with `==`. Each parameter can be read as an attribute. A sketch may be shared between
    threads. This class is public for `isinstance` and type hints, and its hooks for subclasses are
    not.

    Pass parameters by keyword. A bad one raises ValueError, and so do parameters that together need
    a table of over 4 GiB. Each means the same on a sketch, a transform and the command:

    - `p` is the power, from 0.1 to 2.
    - `k` is the number of draws, or of the largest keys.
    - `eps` is the error allowed, from 0.0001 to 0.9.
    - `failure` is the chance of missing the guarantee, from 10^-12 to 0.5.
    - `phi` is the share that makes a key heavy, from 10^-6 to 1.
    - `width` is the size of a table's row, in place of what the other parameters need.
    - `max_key_bytes` is the size of the longest key that can be decoded from the sketch.
    - `seed` fixes the hash, so the same seed draws the same keys from the same data.
    - `decimals` is the number of places to which deltas are rounded.
    """

    __slots__ = ("_buffer", "_max_unchecked", "_parameters", "_rounding", "_scale", "_validator")
    __hash__ = None  # type: ignore[assignment]

    _stored_name: ClassVar[str]
    _result_type: ClassVar[type]
    _smaller: ClassVar[str]  # What makes the table smaller, for error messages.

    seed = Parameter[int]()
    decimals = Parameter[int]()

    def __init__(self, shape: Shape, seed: int, decimals: int, **parameters: object) -> None:
        parameters["seed"] = whole("seed", seed, 0, 2**64 - 1)
        parameters["decimals"] = whole("decimals", decimals, 0, MAX_DECIMALS)
        self._parameters = parameters
        if shape.memory > MAX_MEMORY:
            raise TooLargeError(
                f"the sketch needs a table of {shape.memory / 2**30:,.1f} GiB, "
                f"and the limit is {MAX_MEMORY >> 30} GiB: ask for {self._smaller}"
            )
        self._scale: int = 10**self.decimals
        self._validator = self._new_validator()
        # An int up to this size needs no further check.
        self._max_unchecked = MAX_UNITS // self._scale if self._validator.takes_all else -1
        self._rounding: Rounding | None = None
        self._buffer = WriteBuffer(Layout.of(shape, self._adder(), self._least_repeats))

    @abc.abstractmethod
    def _add(self, table: Table, batch: Batch) -> None:
        """Adds a batch to the table, linearly in its units. It may read only the parameters."""

    @abc.abstractmethod
    def result(self) -> Result:
        """The sketch's answer. Reading it changes nothing."""

    def update(self, key: Key, delta: Delta = 1) -> None:
        """Adds `delta` to the value of `key`. A bad key or delta raises UpdateError.

        A key is a str, bytes, a bool, an int of any size, a UUID, a date, a timestamp or a Decimal,
        or a tuple of those. One value is one key, whichever library or unit it comes from. Values
        of different types are different keys, even `1`, `True` and `Decimal(1)`. None is refused.
        So are floats, since two that print alike may differ: round them, or write them as text.

        - A date must lie in the years 1 to 9999. It is not the timestamp of its midnight, as which
          pandas often holds it.
        - A timestamp with a zone, or Beam's `Timestamp`, comes back as a datetime in UTC. One with
          nanoseconds comes back as pandas' `Timestamp`, or as an Arrow scalar without pandas.
        - A Decimal comes back without its last zeros, since 1.5 and 1.50 are one key.

        A delta is an int, a float or a Decimal. It is rounded to `decimals` places, halves away
        from zero, so that x and -x cancel. It must then fit 63 bits, which allows 9.2 * 10^12 at
        the default and 9.2 * 10^18 with `decimals=0`. Sums may be larger.
        """
        buffer = self._buffer
        # The usual updates go straight to the buffer, since a call would double their cost.
        is_short = (type(key) is str and len(key) <= SHORT_KEY) or (
            type(key) is int and abs(key) < SHORT_INT
        )
        if is_short and type(delta) is int and abs(delta) <= self._max_unchecked:
            units = delta * self._scale
        else:
            key, units, _ = self._validator.check(key, delta)
        if is_short:
            buffer.rows.extend((key, units))
            if len(buffer.rows) >= buffer.layout.max_slots:
                buffer.spill()
        else:
            buffer.add_rows([key, units])
        if type(delta) is not int:
            self._roundings().count(delta)

    def update_many(self, keys: Column, deltas: "Column | None" = None) -> None:
        """Adds a column of updates: lists, or numpy or Arrow arrays. Deltas default to 1.

        An Arrow table or struct array gives tuple keys. If any row is bad, UpdateError names it
        and no row is added.

        It takes two columns, so a list of pairs alone is a column of tuple keys. Pass an Arrow
        dictionary as it is, since its keys are summed fastest by their indices. It may hold
        repeated or unused values, and a null is refused only if a row uses it.
        """
        self._add_updates(Updates(self._validator, keys, deltas))

    def merge(self, other: Self) -> None:
        """Adds another sketch's stream to this one's. Unlike sketches raise MergeError."""
        check_alike(self, other)
        self._buffer.add_buffer(other._buffer, subtract=False)

    def __add__(self, other: Self) -> Self:
        return self._combined(other, subtract=False)

    def __sub__(self, other: Self) -> Self:
        return self._combined(other, subtract=True)

    def copy(self) -> Self:
        """An equal sketch that shares nothing changeable with this one."""
        twin = self._blank()
        twin._buffer.add_buffer(self._buffer, subtract=False)
        return twin

    __copy__ = copy

    def to_bytes(self) -> bytes:
        """The canonical stored form, for `beam_lp.from_bytes`. Equal sketches give equal bytes."""
        with self._buffer.reading() as table:
            body = b"".join(table.pack().parts)
        return envelope.seal(self._stored_name, self._parameters, body)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LinearSketch):
            return NotImplemented
        return self._parameters == other._parameters and self.to_bytes() == other.to_bytes()

    def __reduce__(self) -> tuple[Any, ...]:
        """The form that Beam ships: the smaller of the summed updates and the packed table."""
        parameters = tuple(self._parameters.items())
        return _unpickle, (type(self), parameters, *self._buffer.for_shipping())

    @property
    def _least_repeats(self) -> float:
        """The share of repeated keys at which summing pays: 35 / (25 + an update's nanoseconds)."""
        return 0.5

    def _new_validator(self) -> Validator:
        return Validator(self.decimals)

    def _adder(self) -> Callable[[Table, Batch], None]:
        """`_add` for the buffer. Bound to this sketch, it would keep the table alive in a cycle."""
        parameters_only = object.__new__(type(self))
        parameters_only._parameters = self._parameters
        return parameters_only._add

    def _add_updates(self, updates: Updates) -> None:
        self._buffer.add_updates(updates)
        self._roundings().count_column(updates)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[Self]:
        staged = self._blank()
        staged._rounding = self._roundings()
        yield staged
        self._buffer.take_over(staged._buffer)

    def _roundings(self) -> Rounding:
        if self._rounding is None:
            self._rounding = Rounding(self.decimals)
        return self._rounding

    def _blank(self) -> Self:
        """An empty sketch like this one, without the cost of checking and sizing again."""
        blank = object.__new__(type(self))
        blank._parameters, blank._buffer = self._parameters, WriteBuffer(self._buffer.layout)
        blank._validator, blank._max_unchecked = self._validator, self._max_unchecked
        blank._scale, blank._rounding = self._scale, None
        return blank

    def _over(self, table: Table) -> Self:
        """A sketch like this one with those counters, which it shares."""
        twin = self._blank()
        twin._buffer = WriteBuffer(self._buffer.layout, table)
        return twin

    def _reseeded(self, seed: int) -> Self:
        """The same with another seed."""
        blank = self._blank()
        blank._parameters = self._parameters | {"seed": seed}
        blank._buffer = WriteBuffer(self._buffer.layout._replace(add=blank._adder()))
        return blank

    @property
    def _memory(self) -> int:
        """About how many bytes are held."""
        return self._buffer.memory

    def _packed_sizes(self) -> tuple[int, int]:
        """About how many bytes a full table packs to: with the shortest keys, and the longest."""
        blocks = self._buffer.layout.shape.blocks
        least = sum(block.plane_packed for block in blocks)
        return least, sum(block.max_planes * block.plane_packed for block in blocks)

    def _combined(self, other: Self, subtract: bool) -> Self:
        if not isinstance(other, LinearSketch):
            return NotImplemented
        check_alike(self, other)
        total = self.copy()
        total._buffer.add_buffer(other._buffer, subtract)
        return total

    def _load(self, body: bytes) -> None:
        """Takes the body of `to_bytes`, into an empty sketch."""
        if (packed := self._buffer.layout.shape.parse(body)) is None:
            raise FormatError("the sketch's counters do not fit its parameters")
        if body:
            self._buffer.hold(packed)


@functools.lru_cache(maxsize=64)
def _template(cls: type, parameters: tuple[tuple[str, object], ...]) -> LinearSketch[object]:
    return cls(**dict(parameters))


def _unpickle(
    cls: type,
    parameters: tuple[tuple[str, object], ...],
    rows: list[Key],
    packed: tuple[Packed, ...],
    updates: tuple[PackedUpdates, ...] = (),
) -> LinearSketch[object]:
    """Pickles name this function, so it must stay here."""
    sketch = _template(cls, parameters)._blank()
    sketch._buffer.add_rows(rows, packed, updates)
    return sketch
