"""A result as a table: for Arrow, for pandas and for a notebook."""

import functools
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, ClassVar

import pyarrow as pa

from beam_lp.core import key_output
from beam_lp.core.deltas import LongAmount
from beam_lp.core.errors import printable, show

_ARROW_TYPES = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
_ROWS_SHOWN = 50
_LONGEST_CELL = 200
# The two classes keep MathJax from reading a key's dollar signs.
_HTML = """\
<table class="tex2jax_ignore mathjax_ignore">
<caption style="text-align: left; white-space: nowrap">{{ caption }}</caption>
{% if rows %}<thead><tr>{% for head in heads %}<th>{{ head }}</th>{% endfor %}</tr></thead>
<tbody>{% for row in rows %}
<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>{% endfor %}
{% if more %}<tr><td colspan="{{ heads | length }}">and {{ more }} more</td></tr>
{% endif %}</tbody>{% endif %}
</table>"""

Row = dict[str, Any]


class Tabular:
    """The base of every result.

    A subclass gives `_rows`, and in `_COLUMNS` their names and types, apart from those of keys.
    """

    _COLUMNS: ClassVar[Mapping[str, type]]
    _HAS_KEYS: ClassVar[bool] = False

    def to_arrow(self, key: Sequence[str] | str = "key") -> pa.Table:
        """The result as an Arrow table, with one row for each item.

        `key` names the column of keys. A list of names gives each part of tuple keys a column. A
        result that lists keys raises ValueError if it has failed, since no rows would look like
        no keys.

        The columns are an item's fields, and then those figures that say how far the list can be
        trusted, such as `bound` and `complete`. A `ReconcileResult` has a row for each cell, a
        `Change` has at least one row, and an estimate is one row. Tuple keys make a struct, and
        keys of several types a union. A key that was too long is null. `value` is a float, or a
        decimal if a float would lose a digit.
        """
        rows, keys = self._table_rows(key)
        arrays = {name: key_output.to_arrow(column) for name, column in keys.items()}
        return pa.table(arrays | self._other_arrays(rows, _payloads_to_arrow))

    def to_pandas(self, key: Sequence[str] | str = "key") -> Any:
        """The same as a pandas DataFrame. It needs pandas."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: install it, or use to_arrow") from None
        rows, keys = self._table_rows(key)
        frame = pa.table(self._other_arrays(rows, lambda cells: pa.nulls(len(cells)))).to_pandas()
        if "payload" in frame:
            frame["payload"] = pandas.Series([row["payload"] for row in rows], dtype=object)
        for place, (name, column) in enumerate(keys.items()):
            # With a gap or two types, pandas would make floats of ints, or ints of booleans.
            is_plain = len(set(map(key_output.kind_of, column))) == 1 and None not in column
            try:
                series = pandas.Series(column, dtype=None if is_plain else object)
            except UnicodeError:  # Its type for text takes no lone surrogate.
                series = pandas.Series(column, dtype=object)
            frame.insert(place, name, series)
        return frame

    def _repr_html_(self) -> str:
        rows = self._rows()
        heads = [name for name in rows[0] if name != "fingerprint"] if rows else []
        cells = [[_cell(name, row) for name in heads] for row in rows[:_ROWS_SHOWN]]
        more = f"{len(rows) - _ROWS_SHOWN:,}" if len(rows) > _ROWS_SHOWN else ""
        return _renderer()(caption=self._caption(), heads=heads, rows=cells, more=more)

    def _rows(self) -> list[Row]:
        return [{name: getattr(self, name) for name in self._COLUMNS}]

    def _has_failed(self) -> bool:
        return False

    def _caption(self) -> str:
        return type(self).__name__ + (": the sketch failed" if self._has_failed() else "")

    def _table_rows(self, key: Sequence[str] | str) -> tuple[list[Row], dict[str, list[Any]]]:
        """The rows, and the columns of their keys by name."""
        rows = self._rows()
        if not self._HAS_KEYS:
            return rows, {}
        if not rows and self._has_failed():
            raise ValueError(f"there is no table, because {self._caption()}")
        names = [key] if isinstance(key, str) else list(key)
        if len({*names, *self._COLUMNS}) < len(names) + len(self._COLUMNS):
            raise ValueError(f"key must differ from {', '.join(self._COLUMNS)}, not {show(key)}")
        keys = [row["key"] for row in rows]
        if isinstance(key, str):
            return rows, {key: keys}
        return rows, dict(zip(names, key_output.parts_of(keys, len(names)), strict=True))

    def _other_arrays(
        self, rows: list[Row], payloads: Callable[[list[Any]], pa.Array]
    ) -> dict[str, pa.Array]:
        arrays = {}
        for name, kind in self._COLUMNS.items():
            cells = [row[name] for row in rows]
            if name == "fingerprint":
                arrays[name] = pa.array(cells, pa.uint64())
            elif name == "value":
                arrays[name] = _amounts(cells)
            else:
                cells = [cell if cell is None else kind(cell) for cell in cells]
                arrays[name] = pa.array(cells, _ARROW_TYPES[kind])
        if rows and "payload" in rows[0]:
            arrays["payload"] = payloads([row["payload"] for row in rows])
        return arrays


def rows_of(result: Tabular) -> list[Row]:
    """Its rows, with the keys as they are. One that failed or is empty may have none."""
    return result._rows()


def has_failed(result: Tabular) -> bool:
    return result._has_failed()


def columns_of(cls: type[Tabular]) -> Mapping[str, type]:
    """The names and types of its columns, other than the key."""
    return cls._COLUMNS


def has_keys(cls: type[Tabular]) -> bool:
    return cls._HAS_KEYS


def fits_float(value: float | None) -> bool:
    """Whether a float has every digit of an amount."""
    if isinstance(value, LongAmount):
        return Decimal(repr(value)) == Decimal(repr(float(value)))
    return not isinstance(value, int) or float(value) == value


def _amounts(values: list[Any]) -> pa.Array:
    """Floats, or decimals if a float would lose a digit."""
    if all(map(fits_float, values)):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    return pa.array([None if value is None else Decimal(repr(value)) for value in values])


def _payloads_to_arrow(payloads: list[Any]) -> pa.Array:
    try:
        return pa.array(payloads)
    except (pa.ArrowException, OverflowError) as error:
        raise ValueError(f"Arrow cannot hold these payloads, and to_pandas can: {error}") from None


def _cell(name: str, row: Row) -> str:
    value = row[name]
    if name == "key":
        is_long = value is None and row["fingerprint"] is not None
        text = f"(too long: {row['fingerprint']:016x})" if is_long else key_output.to_text(value)
    elif name == "payload":
        text = show(value)
    elif name == "value" and value is not None and not row.get("error", 1):
        text = f"{Decimal(repr(value)):,f}"
    elif isinstance(value, float):
        text = f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
    else:
        text = "" if value is None else str(value)
    text = printable(text)
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "..."


@functools.cache
def _renderer() -> Callable[..., str]:
    import jinja2  # Only a notebook needs it.

    return jinja2.Environment(autoescape=True).from_string(_HTML).render
