"""Reading users' files as batches of updates."""

import csv
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from beam_lp.io.cells import Limits, as_amounts, as_keys, as_text, as_times
from beam_lp.io.errors import InputError, RowError
from beam_lp.io.formats import Part, parts_of
from beam_lp.sketches.errors import show

SKIPPED_ROWS = "skipped_rows"  # The counter of rows that have no amount.
FILE_ORDER = "\0"  # In place of a time column's name: rows are timed as they lie in the files.

_ROWS_PER_PART = 2**32
_ANY_AMOUNT = Limits()


class ReadUpdates(beam.PTransform):
    """Reads Parquet and CSV files as Arrow tables with the columns `key`, `delta` and `time`.

    Every file's header is checked when the transform is made, before any work starts.
    `repeated` lists the files that are given, and so read, more than once.
    """

    def __init__(
        self,
        patterns: Sequence[str],
        key: Sequence[str],
        delta: str | None,
        decimals: int,
        limits: Limits = _ANY_AMOUNT,
        time: str | None = None,
    ) -> None:
        super().__init__()
        self._reader = _ReadPart(len(key), delta is not None, decimals, limits, time)
        self._parts: list[tuple[Part, list[int]]] = []
        names = [*key, *[name for name in (delta, time) if name is not None and name != FILE_ORDER]]
        paths = [path for pattern in patterns for path in _matches(pattern)]
        self.repeated = [
            path for path, count in Counter(map(os.path.normpath, paths)).items() if count > 1
        ]
        for path in paths:
            with _naming(path):
                parts = parts_of(path)
                columns = [_find_column(name, parts[0].names) for name in names]
            self._parts += [(part, columns) for part in parts]

    def expand(self, begin: Any) -> Any:
        parts = begin | "Parts" >> beam.Create(list(enumerate(self._parts))).with_output_types(Any)
        return parts | "Read" >> beam.ParDo(self._reader)


class _ReadPart(beam.DoFn):
    def __init__(
        self, key_count: int, has_delta: bool, decimals: int, limits: Limits, time: str | None
    ) -> None:
        super().__init__()
        self._key_count, self._has_delta, self._time = key_count, has_delta, time
        self._decimals, self._limits = decimals, limits
        self._skipped = beam.metrics.Metrics.counter("beam_lp", SKIPPED_ROWS)

    def process(self, element: Any) -> Iterator[Any]:
        number, (part, columns) = element
        first_row = part.first_row
        with _naming(part.path):
            for batch in part.batches(columns):
                if len(batch[0]):
                    yield self._updates(
                        part, [part.names[column] for column in columns], batch, first_row, number
                    )
                first_row += len(batch[0])

    def _updates(
        self, part: Part, names: list[str], batch: list[Any], first_row: int, number: int
    ) -> Any:
        def convert(place: int, conversion: Any, *arguments: Any) -> Any:
            try:
                return conversion(
                    as_text(batch[place]) if part.is_text else batch[place], *arguments
                )
            except RowError as error:
                row = first_row + error.row + 1
                raise InputError(
                    f"data row {row:,}, column {show(names[place])}: {error}"
                ) from None

        updates, present = {}, True
        if self._has_delta:
            updates["delta"], present = convert(
                self._key_count, as_amounts, self._decimals, self._limits
            )
        if self._time == FILE_ORDER:
            updates["time"] = number * _ROWS_PER_PART + first_row + np.arange(len(batch[0]))
        elif self._time is not None:
            updates["time"] = convert(-1, as_times, present)
        keys = [convert(place, as_keys, present) for place in range(self._key_count)]
        updates["key"] = (
            keys[0] if len(keys) == 1 else pa.StructArray.from_arrays(keys, names[: len(keys)])
        )
        table = pa.table(updates)
        kept = table if present is True else table.filter(present)
        self._skipped.inc(len(table) - len(kept))
        return kept


def _matches(pattern: str) -> list[str]:
    with _naming(pattern):
        if os.path.exists(pattern) and not os.path.isfile(pattern):
            # A pipe would lose what was read of it to find the header.
            raise InputError("it is a folder or a pipe: give files, or a pattern like 'folder/*'")
        if FileSystems.exists(pattern):  # Even if its name looks like a pattern.
            return [pattern]
        if FileSystems.get_scheme(pattern) is None:  # Beam matches nothing in a bare "*.csv".
            pattern = os.path.join(os.curdir, pattern)
        paths = sorted(match.path for match in FileSystems.match([pattern])[0].metadata_list)
        if not paths:
            raise InputError("there is no such file")
        return paths


def _find_column(name: str, names: Sequence[str]) -> int:
    """The column of that name or, failing that, of that name in another case or with spaces."""
    found = [place for place, own in enumerate(names) if own == name] or [
        place
        for place, own in enumerate(names)
        if own.strip().casefold() == name.strip().casefold()
    ]
    if len(found) > 1:
        raise InputError(f"it has {len(found)} columns named {show(name)}")
    if not found:
        hint = ""
        if any("\ufffd" in own for own in names):
            hint = " (the header is not UTF-8: save the file as UTF-8)"
        elif len(names) == 1:
            hint = " (the header must be the first row, with commas or tabs between its names)"
        raise InputError(
            f"it has no column {show(name)}; it has {', '.join(map(show, names))}{hint}"
        )
    return found[0]


@contextmanager
def _naming(path: str) -> Iterator[None]:
    """Turns whatever a reader raises for a bad file into an InputError that names it."""
    try:
        yield
    except (ValueError, OSError, EOFError, csv.Error, pa.ArrowException) as error:
        problem = (
            "a row is too long, or a quote is never closed" if "straddl" in str(error) else error
        )
        raise InputError(f"{path}: {problem}") from None
