"""Reading a PCollection's elements as updates: pairs, bare keys, records and Arrow batches."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from beam_lp.core import arrow
from beam_lp.core.column_types import check_delta_type, check_key_type
from beam_lp.core.columns import as_column, extra_column, extra_values
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.protocols import Accumulator
from beam_lp.core.updates import Updates
from beam_lp.core.validator import Validator
from beam_lp.transforms.steps.fields import (
    DeltaSelector,
    KeySelector,
    check_selector,
    checked_names,
    default_fields,
    describe,
    field_of,
    names_of,
    select,
)

_NO_TIME = MIN_TIMESTAMP.micros
_UNTIMED = "SlidingSample's input has no timestamps, so its last updates are arbitrary: give time="


class BadElement(NamedTuple):
    """A dead letter: an element that was left out, and why.

    For a bad row of an Arrow batch, `element` is a batch of that row alone.
    """

    element: Any
    reason: str


class UpdateReader:
    """Adds elements to a sketch, as the `key` and `delta` options of a transform say."""

    def __init__(self, key: KeySelector, delta: DeltaSelector) -> None:
        key = checked_names("key", key)
        check_selector("delta", delta)
        if key is None and delta is not None:
            raise ValueError("delta= is given without key=: say which field is the key")
        self.key, self.delta = key, delta
        self._selectors: dict[str, Any] = {"key": key, "delta": delta}

    def field_names(self) -> list[str]:
        """The fields that an element must have."""
        selectors = [*(self.key if isinstance(self.key, tuple) else ()), *self._selectors.values()]
        return [name for name in selectors if isinstance(name, str)]

    def needed_columns(self) -> list[str] | None:
        """The fields that are read, or None if any may be."""
        is_open = self.key is None or any(map(callable, self._selectors.values()))
        return None if is_open else self.field_names()

    def check_columns(self, element: object) -> None:
        """Raises UpdateError if a batch has a column of which no cell can be a key, or a delta."""
        if not isinstance(element, arrow.TABLES):
            return
        for name in self.key if isinstance(self.key, tuple) else [self.key]:
            if isinstance(name, str):
                check_key_type(name, field_of(element, name).type)  # type: ignore[attr-defined]
        if isinstance(self.delta, str):
            check_delta_type(self.delta, field_of(element, self.delta).type)  # type: ignore[attr-defined]

    def display_data(self) -> dict[str, str]:
        """The options, for a runner's job page."""
        return {
            name: getattr(selector, "__name__", str(selector))
            for name, selector in self._selectors.items()
            if selector is not None
        }

    def add(self, sketch: Accumulator, element: object) -> int:
        """Adds all of an element and gives its number of updates, or raises UpdateError."""
        if self.key is None and type(element) is tuple and len(element) == 2:
            sketch.update(element[0], element[1])  # Its errors name the pair.
            return 1
        return self._add_fields(sketch, element)

    def _add_fields(self, sketch: Accumulator, element: object) -> int:
        try:
            fields = (*self.split(element), *self._extras(element))
            if isinstance(element, arrow.TABLES):
                sketch.update_many(*fields)
                return len(element)
            sketch.update(*fields)
            return 1
        except UpdateError as refused:
            error = refused
            try:
                self.check_columns(element)
            except UpdateError as of_column:
                error = of_column
            if str(error).startswith(f"{describe(element)}: "):  # A pair, which is named already.
                raise
            raise UpdateError(f"bad element {describe(element)}: {error}") from error.__cause__

    def add_all(self, sketch: Accumulator, rows: list[object]) -> None:
        """Like `add` for each of many elements that are one update each, but by columns."""
        # Whatever goes wrong, nothing was added, and `add` will name the element at fault.
        with contextlib.suppress(UpdateError, AttributeError):
            if columns := self._columns(rows):
                sketch.update_many(*columns)
                return
        for row in rows:
            self.add(sketch, row)

    def _columns(self, rows: list[Any]) -> tuple[Sequence[object], Sequence[object] | None] | None:
        if self.key is None:
            classes = set(map(type, rows))
            if classes == {tuple} and set(map(len, rows)) == {2}:
                return [row[0] for row in rows], [row[1] for row in rows]
            return (rows, None) if classes <= {str, int} else None
        if callable(self.key) or callable(self.delta):
            return None

        def column(name: str) -> list[object]:
            return [getattr(row, name) for row in rows]

        keys = (
            column(self.key)
            if isinstance(self.key, str)
            else list(zip(*map(column, self.key), strict=True))
        )
        return keys, None if self.delta is None else column(self.delta)

    def salvage(self, sketch: Accumulator, element: object) -> tuple[int, list[BadElement]]:
        """Adds the good rows of a batch that `add` refused. Gives their number, and the bad rows.

        It gives neither if the fault is in the element as a whole.
        """
        if not isinstance(element, arrow.TABLES):
            return 0, []
        try:
            updates = Updates(Validator(), *self.split(element))
            extras = [extra_values(column, 0, len(updates)) for column in self._extras(element)]
        except UpdateError:
            return 0, []
        bad, pairs = [], updates.unchecked(0, len(updates))
        for row, (pair, *extra) in enumerate(zip(pairs, *extras, strict=True)):
            try:
                sketch.update(*pair, *extra)
            except UpdateError as error:
                bad.append(BadElement(arrow.detached_row(element, row), str(error)))
        return len(updates) - len(bad), bad

    def _extras(self, element: Any) -> tuple[Any, ...]:
        """What an update has besides its key and delta; for a batch, as columns."""
        return ()

    def split(self, element: Any) -> tuple[Any, Any]:
        """An element's key and delta; for a batch, their columns."""
        is_batch = isinstance(element, arrow.TABLES)
        if self.key is None and type(element) is tuple and len(element) == 2:
            return element
        key, delta = (self.key, self.delta) if self.key is not None else _default_fields(element)
        if key is None:
            return element, 1
        if isinstance(key, tuple):
            parts = [field_of(element, name) for name in key]
            keys = (
                pa.table(parts, names=list(map(str, range(len(parts)))))
                if is_batch
                else tuple(parts)
            )
        else:
            keys = select(element, key)
        if not is_batch:
            return keys, 1 if delta is None else select(element, delta)
        if len(keys := as_column("keys", keys)) != len(element):
            raise UpdateError(f"key= gave {len(keys):,} keys for {len(element):,} rows")
        return keys, None if delta is None else as_column("deltas", select(element, delta))


class ExtrasReader(UpdateReader):
    """The same for an `UpdateBuffer`, whose updates also have a payload, and if `timed`, a time."""

    now: Timestamp = None  # The timestamp of the element that is being read.

    def __init__(
        self,
        key: KeySelector,
        delta: DeltaSelector,
        payload: DeltaSelector,
        time: DeltaSelector = None,
        timed: bool = False,
    ) -> None:
        super().__init__(key, delta)
        check_selector("payload", payload)
        check_selector("time", time)
        self._selectors |= {"payload": payload, "time": time}
        self.needs_timestamps = timed and time is None
        self._has_extras = timed or payload is not None

    def add(self, sketch: Accumulator, element: object) -> int:
        if self._has_extras:
            return self._add_fields(sketch, element)
        return super().add(sketch, element)

    def _extras(self, element: Any) -> tuple[Any, ...]:
        if not self._has_extras:
            return ()
        if self.key is None and names_of(element):
            delta = _default_fields(element)[1]
            if delta not in (None, "delta") and delta in self.field_names():
                raise UpdateError(f"{show(delta)} would be its delta too: name its key with key=")
        is_batch, extras = isinstance(element, arrow.TABLES), []
        for name in ("payload", "time"):
            selector = self._selectors[name]
            value = None if selector is None else select(element, selector)
            if is_batch and selector is not None:
                value = extra_column(f"{name}s", value, len(element))
            extras.append(value)
        payload, time = extras
        if self.needs_timestamps:
            if self.now.micros == _NO_TIME:
                warnings.warn(_UNTIMED, stacklevel=1)
            time = np.full(len(element), self.now.micros / 1e6) if is_batch else self.now
        return payload, time.micros / 1e6 if isinstance(time, Timestamp) else time


def _default_fields(element: object) -> tuple[str | None, str | None]:
    if type(element) is str or (names := names_of(element)) is None:
        if isinstance(element, tuple):
            raise UpdateError("a tuple must be a (key, delta) pair; a tuple key needs its delta")
        return None, None
    # The order of a dict's fields is an accident.
    return default_fields(names, is_ordered=not isinstance(element, Mapping))
