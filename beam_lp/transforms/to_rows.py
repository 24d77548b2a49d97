"""ToRows: results as rows with a Beam schema."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.window import BoundedWindow, IntervalWindow
from apache_beam.typehints import typehints
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.windowed_value import PaneInfo

from beam_lp.core import key_output, tabular
from beam_lp.core.errors import show
from beam_lp.core.results import Estimate, SampleResult, Status, TopKeyResult
from beam_lp.core.tabular import Tabular
from beam_lp.sketches.diff_sketch import DiffResult
from beam_lp.sketches.monitoring.changes import Change
from beam_lp.sketches.monitoring.readings import Reading
from beam_lp.transforms.steps.pairs import TypeHint
from beam_lp.transforms.steps.schemas import Selected, is_class, without_none

GivenType = type | Mapping[str, type] | None

_EVERY_RESULT = (SampleResult, TopKeyResult, Estimate, DiffResult, Reading, Change)
_CELL_TYPES = (str, bytes, int, bool, float)
_PLACE = {"window_start": float, "window_end": float, "pane": int, "status": str}


class Columns(NamedTuple):
    """The columns of a key or of a group: one, or one for each named part."""

    role: str
    types: dict[str, type]
    has_parts: bool

    @classmethod
    def of(cls, role: str, found: Selected, given: GivenType) -> "Columns":
        if isinstance(given, Mapping):
            return cls(role, {f"{role}_{name}": kind for name, kind in given.items()}, True)
        if given is not None:
            return cls(role, {role: given}, False)
        names = [role] if found.names is None else [f"{role}_{name}" for name in found.names]
        types = dict(zip(names, map(_cell_type, found.types), strict=True))
        if len(types) < len(names):  # One field is named twice.
            return cls(role, {role: str}, False)
        return cls(role, types, found.names is not None)

    def cells(self, value: Any) -> dict[str, object]:
        if value is None:
            return dict.fromkeys(self.types)
        if self.has_parts and not (isinstance(value, tuple) and len(value) == len(self.types)):
            raise ValueError(f"the {self.role} {show(value)} has not {len(self.types)} parts")
        parts = zip(self.types.items(), value if self.has_parts else [value], strict=True)
        return {name: self._cell(part, kind) for (name, kind), part in parts}

    def _cell(self, value: Any, kind: type) -> object:
        if value is None:
            return None
        if kind is str:
            return key_output.to_text(value)
        if _cell_type(type(value)) is not kind or (kind is int and not -(2**63) <= value < 2**63):
            raise ValueError(
                f"the {self.role} {show(value)} does not fit a column of {kind.__name__}: "
                f"give ToRows({self.role}_type=str)"
            )
        return kind(value)


def _cell_type(hint: TypeHint) -> type:
    """Other types become text, since Beam cannot write its logical types to Parquet."""
    hint = without_none(hint)
    if hint in _CELL_TYPES:
        return hint
    return int if is_class(hint, numbers.Integral) else str


def _checked_type(name: str, given: GivenType) -> GivenType:
    kinds = list(given.values()) if isinstance(given, Mapping) else [given]
    if given is not None and not (kinds and all(kind in _CELL_TYPES for kind in kinds)):
        raise ValueError(
            f"{name} must be str, bytes, int, bool or float, or a dict of them by the names of a "
            f"tuple's parts, not {show(given)}"
        )
    return given


class ToRows(beam.PTransform):
    """Turns results, or (group, result) pairs, into `beam.Row`s with a schema: one for each item.

    Each row has `group`, `window_start` and `window_end` in seconds since 1970, `pane`, `status`,
    and the columns of the result's `to_arrow`. An item's also has `rank`, from 1. A result that has
    failed gives one row with the status "failed". One with no item otherwise gives none.

    Keys and groups keep their type where the hints of the transform's input show it to be str,
    bytes, int or bool. Any other becomes text. Where `key` or `group` was a list of names, each
    has a column, such as `key_origin`.

    Beam cannot write its dates or unsigned integers to Parquet, so `fingerprint` is 16 hex digits.
    `value` is always a float, and `error` covers any digits that it loses. Payloads are left out.
    The input's hints are known only straight after the transform, and Arrow batches have none.

    Args:
        key_type, group_type: The type of that column, in place of what the hints show. For
            tuples, a dict of types by the names of the parts.

    >>> import apache_beam as beam, beam_lp
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([beam.Row(carrier="UA", plane=7, delay=30)])
    ...         | beam_lp.TopKeys.PerKey(k=5, group="carrier", key="plane", delta="delay")
    ...         | ToRows()
    ...         | beam.Select("group", "key", "value")
    ...         | beam.Map(print)
    ...     )
    Row(group='UA', key=7, value=30.0)
    """

    def __init__(self, *, key_type: GivenType = None, group_type: GivenType = None) -> None:
        super().__init__()
        self._key_type = _checked_type("key_type", key_type)
        self._group_type = _checked_type("group_type", group_type)

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        hint, found_group = results.element_type, Selected()
        if isinstance(hint, typehints.TupleConstraint) and len(hint.tuple_types) == 2:
            found_group, hint = Selected(hint.tuple_types[:1]), hint.tuple_types[1]
        classes = _result_classes(hint, self.label)
        group = Columns.of("group", getattr(results, "group_of", found_group), self._group_type)
        key = Columns.of("key", getattr(results, "key_of", Selected()), self._key_type)
        fields = group.types | _PLACE
        if any(map(tabular.has_keys, classes)):
            fields |= {"rank": int} | key.types
        for cls in classes:
            fields |= tabular.columns_of(cls)
        if "fingerprint" in fields:
            fields["fingerprint"] = str  # Beam has no unsigned integers.
        schema = RowTypeConstraint.from_fields(
            [(name, typehints.Optional[kind]) for name, kind in fields.items()]
        )
        return results | "Rows" >> beam.ParDo(_Rows(fields, group, key)).with_output_types(schema)


def _result_classes(hint: Any, label: str) -> list[type[Tabular]]:
    """With no hint, the rows have the columns of every kind of result."""
    classes = list(hint.union_types) if isinstance(hint, typehints.UnionConstraint) else [hint]
    if all(is_class(cls, Tabular) for cls in classes):
        return sorted(classes, key=lambda cls: cls.__name__)
    if isinstance(hint, type) and hint not in (object, tuple):
        raise ValueError(f"{label} takes results, or (group, result) pairs, not {hint.__name__}")
    return list(_EVERY_RESULT)


class _Rows(beam.DoFn):
    def __init__(self, fields: dict[str, type], group: Columns, key: Columns) -> None:
        super().__init__()
        self._fields, self._group, self._key = fields, group, key

    def process(
        self,
        element: Any,
        window: BoundedWindow = beam.DoFn.WindowParam,
        pane: PaneInfo = beam.DoFn.PaneInfoParam,
    ) -> Iterator[Any]:
        is_pair = isinstance(element, tuple) and len(element) == 2
        group, result = element if is_pair else (None, element)
        if not isinstance(result, Tabular):
            raise ValueError(f"ToRows takes results, or (group, result) pairs, not {show(element)}")
        has_failed = tabular.has_failed(result)
        shared = self._group.cells(group) | {
            "pane": max(pane.index, 0),
            "status": str(Status.FAILED if has_failed else Status.OK),
        }
        if isinstance(window, IntervalWindow):
            shared["window_start"] = window.start.micros / 1e6
            shared["window_end"] = window.end.micros / 1e6
        rows = tabular.rows_of(result)
        if has_failed and not rows:
            rows = [{name: getattr(result, name, None) for name in ("bound", "complete")}]
        for rank, row in enumerate(rows, 1):
            yield self._row(shared, row, rank)

    def _row(self, shared: dict[str, object], row: dict[str, Any], rank: int) -> beam.Row:
        cells = {
            name: None if row.get(name) is None else kind(row[name])
            for name, kind in self._fields.items()
        } | shared
        if "status" in row:
            cells["status"] = row["status"]
        if row.get("fingerprint") is not None:
            cells |= self._key.cells(row["key"])
            cells |= {"rank": rank, "fingerprint": f"{row['fingerprint']:016x}"}
            if "value" in row and not (row["error"] or tabular.fits_float(row["value"])):
                cells["error"] = math.ulp(float(row["value"]))
        return beam.Row(**cells)
