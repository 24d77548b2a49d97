"""`update_table`, which every sketch and sampler has."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import pyarrow as pa

from beam_lp.core import arrow, columns, frames
from beam_lp.core.column_types import check_delta_type, check_key_type
from beam_lp.core.columns import Column, Sliceable
from beam_lp.core.errors import UpdateError, moved_down, show


class TakesTables:
    """A base class for what has `update_many`."""

    __slots__ = ()

    def update_table(
        self, table: object, key: str | Sequence[str], delta: str | None = None
    ) -> None:
        """Adds a table's rows as updates, a batch at a time.

        If any row is bad or the stream breaks, no row is added, and UpdateError names a bad row. A
        row with a missing key or delta is bad, so drop or fill those first. About a million rows
        are held at a time.

        In pandas, a named level of the index is a column too, and objects keep their own types.
        pandas makes floats of an int column that has gaps, so convert it back after filling them.
        Collect a polars `LazyFrame` first. DuckDB computes only the named columns. Its UUIDs give
        UUIDs and its widest integers give ints, though not within a struct.

        Args:
            table: An Arrow table, batch or dataset, a pandas or polars DataFrame, a DuckDB
                relation, or anything else that gives an Arrow C stream.
            key: A column's name, or a list of names for tuple keys.
            delta: A column's name. Without it, each row counts as 1.

        >>> import pyarrow as pa, beam_lp
        >>> table = pa.table({"account": ["a", "b", "a"], "amount": [5, 9, -2]})
        >>> sketch = beam_lp.TopKeySketch(k=2)
        >>> sketch.update_table(table, key="account", delta="amount")
        >>> sketch.result().to_arrow().select(["key", "value"]).to_pydict()
        {'key': ['b', 'a'], 'value': [9.0, 3.0]}
        """
        add_table(self, table, key, {"deltas": delta})

    def _all_or_nothing(self) -> AbstractContextManager[Self]:
        """Gives what takes several batches. An error within leaves this one as it was."""
        raise NotImplementedError


def add_table(
    sketch: TakesTables, table: object, key: object, others: Mapping[str, str | None]
) -> None:
    """Calls `update_many` with each batch. `others` has column names, by its keywords."""
    key_names = _key_names(key)
    named = {keyword: name for keyword, name in others.items() if name is not None}
    for keyword, name in named.items():
        if not isinstance(name, str):
            raise UpdateError(f"{keyword[:-1]} must be a column's name, not {show(name)}")
    names = [*key_names, *named.values()]
    checks: list[Callable[[str, pa.DataType], None] | None] = [check_key_type] * len(key_names)
    checks += [check_delta_type if keyword == "deltas" else None for keyword in named]

    def checked_batches() -> Iterator[frames.Columns]:
        for batch in frames.batches_of(table, names):
            for check, name, column in zip(checks, names, batch, strict=True):
                if check and isinstance(column, arrow.COLUMNS):
                    check(name, column.type)
            if len(batch[0]):
                yield batch

    batches, done = checked_batches(), 0
    first = list(itertools.islice(batches, 2))
    target: Any
    with sketch._all_or_nothing() if len(first) > 1 else nullcontext(sketch) as target:
        for batch in itertools.chain(_handed_over(first), batches):
            keys = batch[0] if isinstance(key, str) else _tuples(batch[: len(key_names)])
            try:
                target.update_many(keys, **dict(zip(named, batch[len(key_names) :], strict=True)))
            except UpdateError as error:
                listed = ", ".join(map(show, names))
                raise UpdateError(f"reading {listed}: {moved_down(error, done)}") from None
            done += len(batch[0])


def _handed_over(batches: list[frames.Columns]) -> Iterator[frames.Columns]:
    """The list does not keep them alive."""
    while batches:
        yield batches.pop(0)


def _key_names(key: object) -> list[str]:
    if isinstance(key, str):
        return [key]
    if isinstance(key, list | tuple) and key and all(isinstance(name, str) for name in key):
        return list(key)
    raise UpdateError(f"key must be a column's name or a list of names, not {show(key)}")


def _tuples(parts: Sequence[Sliceable]) -> Column:
    if all(isinstance(part, arrow.COLUMNS) for part in parts):
        return pa.table(list(parts), names=list(map(str, range(len(parts)))))
    lists = [columns.to_list(columns.cut(part, 0, len(part))) for part in parts]
    return list(zip(*lists, strict=True))
