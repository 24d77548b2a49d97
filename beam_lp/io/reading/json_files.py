"""JSON Lines. A nested field is named with dots, and every scalar is read as it is spelled."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from beam_lp.io.errors import InputError
from beam_lp.io.reading import columns
from beam_lp.io.reading.cells import nested_text
from beam_lp.io.reading.request import Request
from beam_lp.io.reading.source import Rows
from beam_lp.io.reading.text import Records, TextSource, as_array, records_in
from beam_lp.kernels.compiler import read_only
from beam_lp.kernels.text import BLANK, NONE, quote_scalars
from beam_lp.sketches.arrow import plain_array
from beam_lp.sketches.errors import show

Path = tuple[str, ...]

_MAX_DEPTH = 32  # Of a field that can be named.


def loads(line: bytes) -> dict[str, Any]:
    """An object whose numbers are text. A ValueError says what else the line is."""
    try:
        text = line.decode("utf-8-sig", "surrogateescape")
        fields = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not JSON ({getattr(error, 'msg', 'too deep')})") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def leaves(fields: dict[str, Any], outer: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict) and len(outer) < _MAX_DEPTH:
            yield from leaves(value, (*outer, name))
        else:
            yield (*outer, name), value


def cells_of(fields: dict[str, Any], names: Sequence[str], is_whole: bool) -> list[bytes | None]:
    """The named fields as text, or a ValueError."""
    found = {".".join(path): value for path, value in leaves(fields) if value is not None}
    if is_whole and (others := found.keys() - names):
        raise ValueError(f"it has the field {show(min(others))}, unlike the first rows: give --key")
    cells = []
    for name in names:
        value = found.get(name)
        if isinstance(value, list | dict) and not is_whole:
            raise ValueError(f"its field {show(name)} is a list")
        if value is None and any(own.startswith(f"{name}.") for own in found.keys() - names):
            raise ValueError(f"its field {show(name)} is an object")
        text = value
        if isinstance(value, bool | list | dict):
            text = json.dumps(value) if isinstance(value, bool) else nested_text(value)
        cells.append(None if text is None else text.encode("utf-8", "surrogatepass"))
    return cells


def _type_of(paths: list[Path]) -> Any:
    if () in paths:
        return pa.string()
    outer = dict.fromkeys(path[0] for path in paths)
    return pa.struct(
        [(name, _type_of([path[1:] for path in paths if path[0] == name])) for name in outer]
    )


def _quoted(records: Records, mark: str = ".") -> tuple[Any, Any]:
    data, offsets = records.buffers()
    return quote_scalars(read_only(data), offsets, ord(mark))


@dataclass(frozen=True, kw_only=True)
class JsonSource(TextSource):
    """Arrow reads a block if it can. If not, Python reads it line by line, to find out why."""

    paths: tuple[Path, ...]
    is_whole: bool
    delta_place: int | None

    def parse(self, records: Records) -> Rows:
        rows = self._parse(records, ".")
        if self.marks.decimal == "," and self.delta_place is not None and rows.columns:
            # That is the mark of amounts in quotes. A JSON number has a point all the same.
            rows.columns[self.delta_place] = self._parse(records, ",").columns[self.delta_place]
        return rows

    def _parse(self, records: Records, mark: str) -> Rows:
        data, offsets = _quoted(records, mark)
        if len(data) and (data[offsets[:-1]] == ord("{")).all():  # Arrow takes null for a row.
            with contextlib.suppress(pa.ArrowException, UnicodeError):
                cells = self._by_arrow(data)
                if len(cells[0]) == len(records.texts) and not self._may_miss(cells):
                    return Rows(cells, records.lines, records.text_of, [], records.end)
        rows, faults, is_good = [], [], np.ones(len(records.texts), bool)
        for row, line in enumerate(as_array(data, offsets).to_pylist()):
            try:
                rows.append(cells_of(loads(line), self.names, self.is_whole))
            except (ValueError, RecursionError) as error:
                is_good[row] = False
                faults.append(records.fault(row, str(error)))
        cells = [pa.array(own, pa.binary()) for own in zip(*rows, strict=True)]
        records = records.only(is_good)
        return Rows(cells, records.lines, records.text_of, faults, records.end)

    def _may_miss(self, cells: list[Any]) -> bool:
        """A null may be a field that is spelled "a.b" here, and nested in the first rows."""
        return not self.is_whole and any(
            own.null_count and "." in name for own, name in zip(cells, self.names, strict=True)
        )

    def _by_arrow(self, data: Any) -> list[Any]:
        table = pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(data)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(
                pa.schema(_type_of(list(self.paths))),
                unexpected_field_behavior="error" if self.is_whole else "ignore",
            ),
        )
        cells = []
        for outer, *inner in self.paths:
            column = plain_array(table[outer])
            for name in inner:
                column = column.flatten()[column.type.get_field_index(name)]
            cells.append(column.view(pa.binary()))
        return cells


def plan_json(head: bytes, request: Request, **common: Any) -> JsonSource:
    records, found = records_in(head, NONE, NONE)[0], {}
    skipped = request.options.skip_lines or 0
    left_out = records.only(records.lines <= skipped).texts.to_pylist()
    if any(line.lstrip().startswith(b"{") for line in left_out):
        common["notes"] += ("--skip-lines leaves out what looks like a row of it",)
    records = records.only((records.widths != BLANK) & (records.lines > skipped))
    for line in as_array(*_quoted(records)).to_pylist():
        with contextlib.suppress(ValueError):
            found.update({".".join(path): path for path, _ in leaves(loads(line))})
        if request.key and found.keys() >= set(request.named):
            break
    if not found:
        raise InputError("it is not JSON Lines, which has one whole object on each line")
    # An object that is null in some rows is not a field of its own.
    outer = {path[:depth] for path in found.values() for depth in range(len(path))}
    names = [name for name, path in found.items() if path not in outer]
    if request.key is None and request.row is not None:  # Writers may leave out what is null.
        names += [name for name in request.row if not columns.places_of(name, names)]
    names = [names[place] for place in columns.choose(request, names)]
    return JsonSource(
        **common,
        names=tuple(names),
        skipped=skipped,
        paths=tuple(found.get(name, (name,)) for name in names),
        is_whole=request.key is None,
        delta_place=None if request.delta is None else len(names) - len(request.extras),
    )
