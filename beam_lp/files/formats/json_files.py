"""JSON Lines. A nested field is named with dots, and every scalar is read as it is spelled.

An absent field is null. If whole rows are read and a field first comes after the first megabyte,
the files are read again with that column. A nested `a.b` and a field that is called `a.b` are two
columns if an early row has both. Otherwise a row with two values for one name is a bad row. An
element of a JSON array may nest 100 levels deep.
"""

import contextlib
import functools
import itertools
import json
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.json

from beam_lp.core.arrow import plain_array
from beam_lp.core.errors import show
from beam_lp.core.names import places_of
from beam_lp.files import later_fields
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import FieldPath, Rows, column_at, leaf_fields
from beam_lp.files.formats.text import Records, TextFile, TextSource, as_array, decoded, records_in
from beam_lp.files.parsing import columns
from beam_lp.files.parsing.cells import nested_text
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request
from beam_lp.kernels.compiler import Bytes, Ints, read_only
from beam_lp.kernels.text import NONE, quote_scalars
from beam_lp.reconciling import remarks

JsonObject = dict[str, object]

_MAX_DEPTH = 32  # Of a field that can be named.


class _Repeated(JsonObject):
    """An object in which some names occur twice. It has the last value of each."""

    names: list[str]


def _object_of(pairs: list[tuple[str, object]]) -> JsonObject:
    fields = dict(pairs)
    if len(fields) == len(pairs):
        return fields
    repeated, counts = _Repeated(fields), Counter(name for name, _ in pairs)
    repeated.names = [name for name, count in counts.items() if count > 1]
    return repeated


_DECODER = json.JSONDecoder(
    object_pairs_hook=_object_of, parse_int=str, parse_float=str, parse_constant=str
)


def loads(line: bytes) -> JsonObject:
    """An object whose numbers are text. A ValueError says what else the line is."""
    try:
        fields = _DECODER.decode(line.decode("utf-8-sig", "surrogateescape"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not JSON ({getattr(error, 'msg', 'too deep')})") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def leaves(
    fields: JsonObject, unflattened: Collection[str] = (), outer: FieldPath = ()
) -> Iterator[tuple[FieldPath, object]]:
    for name, value in fields.items():
        path = (*outer, name)
        if (
            isinstance(value, dict)
            and len(outer) < _MAX_DEPTH
            and ".".join(path) not in unflattened
        ):
            yield from leaves(value, unflattened, path)
        else:
            yield path, value


def hidden_names(fields: JsonObject) -> set[str]:
    """The dotted names that stand for two values of an object, one of which hides the other."""
    names = Counter(".".join(path) for path, value in leaves(fields) if value is not None)
    return {name for name, count in names.items() if count > 1} | set(_repeated_in(fields))


def _repeated_in(value: object, outer: FieldPath = ()) -> Iterator[str]:
    if isinstance(value, _Repeated):
        yield from (".".join((*outer, name)) for name in value.names)
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _repeated_in(inner, (*outer, name))


def check_unambiguous(hidden: set[str], names: Sequence[str], is_whole: bool) -> None:
    """Raises ValueError if a field that counts has two values."""
    for name in sorted(hidden):
        if is_whole or any(used == name or used.startswith(f"{name}.") for used in names):
            raise ValueError(f"it has two values for the field {show(name)}")


def cells_of(
    fields: JsonObject,
    names: Sequence[str],
    is_whole: bool,
    exact: Sequence[FieldPath | None] = (),
    unflattened: Collection[str] = (),
) -> list[bytes | None]:
    """The named fields as text, or a ValueError.

    A name stands for a nested field or one with dots in its name, unless it has an `exact` path.
    """
    by_path = {path: value for path, value in leaves(fields, unflattened) if value is not None}
    found = {".".join(path): value for path, value in by_path.items()}
    if is_whole and (others := found.keys() - names):
        raise ValueError(f"it has the field {show(min(others))}, unlike the first rows: give --key")
    cells = []
    for name, path in itertools.zip_longest(names, exact):
        value = found.get(name) if path is None else by_path.get(path)
        if isinstance(value, list | dict) and not is_whole:
            raise ValueError(f"its field {show(name)} is a list")
        if value is None and any(other.startswith(f"{name}.") for other in found.keys() - names):
            raise ValueError(f"its field {show(name)} is an object")
        cells.append(_cell(value))
    return cells


def _cell(value: object) -> bytes | None:
    if isinstance(value, bool | list | dict):
        value = json.dumps(value) if isinstance(value, bool) else nested_text(value)
    return value.encode("utf-8", "surrogatepass") if isinstance(value, str) else None


def _type_of(paths: list[FieldPath]) -> pa.DataType:
    if () in paths:
        return pa.string()
    outer = dict.fromkeys(path[0] for path in paths)
    inner = {name: [path[1:] for path in paths if path[0] == name] for name in outer}
    return pa.struct([(name, _type_of(below)) for name, below in inner.items()])


def _quoted(records: Records, mark: str = ".") -> tuple[Bytes, Ints]:
    data, offsets = records.buffers()
    return quote_scalars(read_only(data), offsets, ord(mark))


@dataclass(frozen=True, kw_only=True)
class JsonSource(TextSource):
    """Arrow reads a batch if it can. If not, Python reads it line by line, to find out why."""

    blanks = frozenset([remarks.EMPTY])

    paths: tuple[FieldPath, ...]
    shared_names: frozenset[str]  # Names that two columns have: a nested field, and one with dots.
    is_whole: bool
    delta_place: int | None
    rules: int
    unflattened: frozenset[str] = frozenset()
    is_open: bool = False  # Whether a new field is counted, for another plan, or makes a bad row.

    def parse(self, records: Records) -> Rows:
        rows = self._parse(records, ".")
        if self.decimal_mark.symbol == "," and self.delta_place is not None and rows.columns:
            # Only amounts in quotes have a decimal comma. A JSON number always has a point.
            rows.columns[self.delta_place] = self._parse(records, ",").columns[self.delta_place]
        return rows

    def whole_rows(self, records: Records, rows: Rows, wanted: Ints) -> pa.Table:
        objects = [loads(line) for line in records.of_rows(rows, wanted).texts.to_pylist()]
        flat = [{".".join(path): value for path, value in leaves(each)} for each in objects]
        names = list(dict.fromkeys(name for fields in flat for name in fields))
        cells = [pa.array([_cell(row.get(name)) for row in flat], pa.binary()) for name in names]
        names = [name.encode("utf-8", "backslashreplace").decode() for name in names]
        return pa.table(list(map(decoded, cells)), names=names)

    def _parse(self, records: Records, mark: str) -> Rows:
        data, offsets = _quoted(records, mark)
        if len(data) and (data[offsets[:-1]] == ord("{")).all():  # Arrow takes null for a row.
            # Fields that are known to be unused have been reported. Others must be noticed.
            tries = [False] if self.projection.unused else [True, False]
            tries = [True] if self.is_whole else tries
            for is_strict in tries if self.paths else ():
                with contextlib.suppress(pa.ArrowException, UnicodeError):
                    cells = self._cells(self._table(data, "error" if is_strict else "ignore"))
                    if len(cells[0]) != len(records.texts) or self._may_miss(cells):
                        break
                    counts = {"other fields": int(is_strict != tries[0])}
                    return Rows(cells, records.lines, records.text_of, [], records.end, counts)
            if self.is_open and self.paths and (rows := self._with_new_fields(records, data)):
                return rows
        return self._by_python(records, as_array(data, offsets).to_pylist())

    def _with_new_fields(self, records: Records, data: Bytes) -> Rows | None:
        """The rows, if Arrow can read them once it is allowed to find further fields."""
        with contextlib.suppress(pa.ArrowException, UnicodeError):
            table = self._table(data, "infer")
            paths = {path for path, _ in leaf_fields(table.schema, self.unflattened)}
            new = paths - set(self.paths)
            new = {path for path in new if column_at(table, path).null_count < len(table)}
            names = self.projection.names_in_file
            if len(table) == len(records.texts) and not any(".".join(n) in names for n in new):
                counts = later_fields.as_counts(new)
                return Rows(
                    self._cells(table), records.lines, records.text_of, [], records.end, counts
                )
        return None

    def _by_python(self, records: Records, lines: list[bytes]) -> Rows:
        names, counts = self.projection.names_in_file, Counter[str]()
        exact = [path if ".".join(path) in self.shared_names else None for path in self.paths]
        rows, bad_rows, is_good = [], [], np.ones(len(lines), bool)
        for row, line in enumerate(lines):
            try:
                fields = loads(line)
                if hidden := hidden_names(fields) - self.shared_names:
                    if self.rules > FIRST_RULES:
                        check_unambiguous(hidden, names, self.is_whole)
                    counts["hidden fields"] += self.rules == FIRST_RULES
                if self.is_open and (new := self._new_fields(fields)):
                    counts.update(later_fields.as_counts(new))
                    is_good[row] = False  # The file will be read again.
                    continue
                rows.append(cells_of(fields, names, self.is_whole, exact, self.unflattened))
            except (ValueError, RecursionError) as error:
                is_good[row] = False
                bad_rows.append(records.bad_row(row, str(error)))
                continue
            if not (self.is_whole or self.projection.unused):
                present = (".".join(path) for path, _ in leaves(fields))
                counts["other fields"] += any(name not in names for name in present)
        cells = [pa.array(column, pa.binary()) for column in zip(*rows, strict=True)]
        records = records.only(is_good)
        return Rows(cells, records.lines, records.text_of, bad_rows, records.end, counts)

    def _new_fields(self, fields: JsonObject) -> set[FieldPath]:
        present = [path for path, value in leaves(fields, self.unflattened) if value is not None]
        return {path for path in present if ".".join(path) not in self._names}

    @functools.cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.projection.names_in_file)

    def _may_miss(self, cells: list[pa.Array]) -> bool:
        """A null may be a field that is spelled "a.b" here, and nested in the first rows."""
        return not self.is_whole and any(
            column.null_count and "." in name
            for column, name in zip(cells, self.projection.names_in_file, strict=True)
        )

    def _table(self, data: Bytes, on_new_field: str) -> pa.Table:
        return pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(data)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(
                pa.schema(_type_of(list(self.paths))), unexpected_field_behavior=on_new_field
            ),
        )

    def _cells(self, table: pa.Table) -> list[pa.Array]:
        return [plain_array(column_at(table, path)).view(pa.binary()) for path in self.paths]


def _fields_in(records: Records, request: Request) -> dict[str, list[FieldPath]]:
    """By dotted name, the path of each field; or its paths, if one row has several of that name."""
    found: dict[str, list[FieldPath]] = {}
    for line in as_array(*_quoted(records)).to_pylist():
        in_row: dict[str, list[FieldPath]] = {}
        with contextlib.suppress(ValueError):
            for path, _ in leaves(loads(line), request.unflattened):
                in_row.setdefault(".".join(path), []).append(path)
        for name, paths in in_row.items():
            if request.rules == FIRST_RULES:
                found[name] = paths[-1:]
            elif len(paths) >= len(found.get(name, ())):
                found[name] = sorted(paths)
        if request.key and found.keys() >= set(request.named):
            break
    return found


def json_source(
    head: bytes, request: Request, constants: Sequence[ConstantColumn], file: TextFile
) -> JsonSource:
    records, skipped = records_in(head, NONE, NONE)[0], request.options.skip_lines or 0
    above = records.only(records.lines <= skipped).texts.to_pylist()
    skips_row = any(line.lstrip().startswith(b"{") for line in above)
    notes = ("--skip-lines leaves out what looks like a row of it",) if skips_row else ()
    found = _fields_in(records.below(skipped), request)
    if not found:
        raise InputError("it is not JSON Lines, which has one whole object on each line")
    paths = [path for same_name in found.values() for path in same_name]
    is_open = request.key is None and request.later_fields is not None
    if is_open:
        paths = later_fields.completed(paths, request)
    # An object that is null in some rows is not a field of its own.
    outer = {path[:depth] for path in paths for depth in range(len(path))}
    paths = [path for path in paths if path not in outer]
    if request.key is None and request.row is not None:  # Writers may leave out what is null.
        present = [*map(".".join, paths), *[column.name for column in constants]]
        paths += [(name,) for name in request.row if name and not places_of(name, present)]
    projection = columns.project(request, list(map(".".join, paths)), constants)
    shared_names = frozenset(name for name, same_name in found.items() if len(same_name) > 1)
    reads_shared = shared_names & set(projection.names)
    delta_place = None
    if request.delta is not None:
        delta = len(projection.names) - len(request.extras)
        if delta not in dict(projection.constants):
            delta_place = delta - sum(place < delta for place, _ in projection.constants)
    return JsonSource(
        **file,
        notes=notes,
        projection=projection,
        paths=tuple(paths[place] for place in projection.places),
        shared_names=shared_names,
        is_whole=request.key is None,
        delta_place=delta_place,
        rules=request.rules,
        unflattened=request.unflattened,
        is_open=is_open,
        new_rules=("fields with dots in their names",) if reads_shared else (),
    )
