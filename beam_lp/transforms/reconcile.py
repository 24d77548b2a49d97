"""Reconcile: the rows and cells in which two tables differ, with no join."""

import operator
import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsSingleton
from apache_beam.transforms.window import GlobalWindows

from beam_lp.core.parameters import whole
from beam_lp.reconciling import pairing, remarks
from beam_lp.reconciling.comparison import SIDES, Comparison
from beam_lp.reconciling.matching import matched
from beam_lp.reconciling.results import DEFAULT_SAMPLE, ReconcileResult
from beam_lp.reconciling.settings import Names, Settings, Tolerance, key_names
from beam_lp.reconciling.table_sketch import DEFAULT_CAPACITY, TableSketch, listing_of, sketch_for
from beam_lp.transforms.base import TransformForm
from beam_lp.transforms.steps.combine import MergeFn, summed
from beam_lp.transforms.steps.found_rows import FoundRowsFn
from beam_lp.transforms.steps.second_pass import why_one_pass
from beam_lp.transforms.steps.table_parts import AsTableParts, Columns, joined_columns
from beam_lp.transforms.steps.table_passes import FindRows, SketchedRows, SketchRows


class Reconcile(TransformForm):
    """Tells which rows were added, removed and edited, and in which cells, as a `ReconcileResult`.

    Apply it to the pair (before, after), or to a dict with those names. Both must be bounded, and
    in the global window. An element is a row, such as a dict or a beam.Row, or many rows as an
    Arrow table or a DataFrame. Only sketches and the rows that differ are shuffled. Cells compare
    by value, as `beam_lp.reconciling.cells` describes.

    Batches are far faster than rows. The runner stores both inputs between the passes, compressed.
    The input is not read again if the sketch overflows: the result is then not complete, and its
    estimate tells what `capacity` to give. With a tolerance, allow for every row whose numbers
    differ at all.

    A dict may leave out a null, so a field that one side never has is null there, and shows as
    edits. Empty text is not null, so turn the empty cells of CSV into None. A nested value is one
    cell, and so is a named level of a pandas index. An unnamed level is not compared, and the text
    of a column that also has other types is read by value. `left_out` says so of both.

    Args:
        primary_key: A column's name, or a list of names.
        ignore: The columns to leave out.
        rename: By a column's name in one table, its name in the other.
        by_value: Whether to read text as numbers, times and so on, where neither table has a type.
        tolerance: Numbers so near are equal. Give one for all numeric columns, or a dict by column.
        capacity: How many differing rows must come back. Beyond that, the result has estimates.
        k: How many rows the result has as a uniform sample, if it cannot have all.
        seed: It decides the hashes, and so the sample.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     before = pipeline | "Before" >> beam.Create([{"id": 2, "city": "Lima", "tax": 7}])
    ...     after = pipeline | "After" >> beam.Create([{"id": 2, "city": "Pune", "tax": 7.0}])
    ...     _ = (
    ...         (before, after)
    ...         | Reconcile(primary_key="id")
    ...         | beam.Map(lambda result: print([(row.key, row.columns) for row in result.rows]))
    ...     )
    [('2', {'city': ('Lima', 'Pune')})]
    """

    def __init__(
        self,
        primary_key: Names,
        *,
        ignore: Names | None = None,
        rename: Mapping[str, str] | None = None,
        by_value: bool = False,
        tolerance: Tolerance = None,
        capacity: int = DEFAULT_CAPACITY,
        k: int = DEFAULT_SAMPLE,
        seed: int = 0,
    ) -> None:
        super().__init__()
        key = key_names(primary_key)
        self._settings = Settings.of(key, ignore, rename, by_value, tolerance)
        checked = TableSketch(key, dict.fromkeys(key, "text"), capacity, seed=seed)
        self._capacity, self._seed, self._k = (
            checked.capacity,
            checked.seed,
            whole("k", k, 1, 10**9),
        )

    def display_data(self) -> dict[str, object]:
        key = ", ".join(self._settings.primary_key)
        return {"primary_key": key, "capacity": self._capacity, "seed": str(self._seed)}

    def expand(self, inputs: Any) -> beam.PCollection:
        if isinstance(inputs, Mapping) and inputs.keys() == set(SIDES):
            inputs = inputs["before"], inputs["after"]
        self._check_pair(inputs, "before, after")
        parts, columns = {}, []
        for name, rows in zip(map(str.title, SIDES), inputs, strict=True):
            _check_is_table(rows)
            parts[name] = rows | f"Batch{name}" >> beam.ParDo(AsTableParts()).with_output_types(Any)
            columns.append(
                parts[name]
                | f"Columns{name}" >> beam.Map(operator.attrgetter("columns"))
                | f"Join{name}" >> beam.CombineGlobally(joined_columns)
            )
        match = beam.Map(_matched, AsSingleton(columns[1]), self._settings, self._seed)
        comparison = AsSingleton(columns[0] | "Match" >> match)
        # With a Flatten of the two, Beam's embedded runner would wait for the second pass forever.
        before, after = (
            rows
            | f"Sketch{name}" >> beam.ParDo(SketchRows(side, self._capacity), comparison)
            | f"Merge{name}" >> beam.CombineGlobally(MergeFn(None))
            for side, (name, rows) in enumerate(parts.items())
        )
        listed = before | "List" >> beam.Map(_listed, AsSingleton(after), comparison)
        found = [
            rows
            | f"Find{name}" >> beam.ParDo(FindRows(side), comparison, AsSingleton(listed))
            | f"Gather{name}" >> beam.CombineGlobally(FoundRowsFn())
            for side, (name, rows) in enumerate(parts.items())
        ]
        return listed | "Pair" >> beam.Map(_result, comparison, *map(AsSingleton, found), self._k)


def _check_is_table(rows: beam.PCollection) -> None:
    if reason := why_one_pass(rows):
        raise ValueError(f"Reconcile reads its input twice, and {reason}. See Diff.")
    if not isinstance(rows.windowing.windowfn, GlobalWindows):
        raise ValueError("Reconcile compares whole tables, so it needs the global window")


def _matched(before: Columns, after: Columns, settings: Settings, seed: int) -> Comparison:
    found = matched(before.in_order(), after.in_order(), settings)
    mixed = tuple(
        column.name
        for column in found.columns
        if before.has_mixed(column.names[0]) or after.has_mixed(column.names[1])
    )
    found = replace(found, ignored=(*found.ignored, *sorted(before.indexes | after.indexes)))
    return replace(found, seed=seed, kept_apart=frozenset(remarks.BLANKS), mixed=mixed)


def _listed(
    before: SketchedRows | None, after: SketchedRows | None, comparison: Comparison
) -> bytes:
    total = summed([None, before, after]) or SketchedRows(sketch_for(comparison, 1), set())
    return pickle.dumps((listing_of(total.sketch), remarks.phrases(total.remarks)))


def _result(
    listed: bytes, comparison: Comparison, before: pa.Table, after: pa.Table, k: int
) -> ReconcileResult:
    listing, left_out = pickle.loads(listed)
    differences = pairing.differences(comparison, listing, before, after)
    return pairing.result_of(comparison, differences, listing.rate, SIDES, k, left_out)
