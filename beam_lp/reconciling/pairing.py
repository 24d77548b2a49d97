"""Pairing a listing's entries by key, and comparing the cells of the rows that were found."""

import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.kernels.cells import numbers
from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import estimates, text_cells, tolerances
from beam_lp.reconciling.comparison import EMPTY_STRUCT, SIDES, Column, Comparison
from beam_lp.reconciling.entries import key_texts
from beam_lp.reconciling.listing import Listing
from beam_lp.reconciling.results import CHANGES, ReconcileResult
from beam_lp.reconciling.row_hashes import NULL_KEY

NO_ROWS = pa.table({"entry": pa.array([], pa.int64()), "copies": pa.array([], pa.int64())})
INPUT_CHANGED = (
    "the second pass did not find the rows of the first: an input changed while it was read"
)

_NEVER_ADDED = (
    "the change feed takes out a row that it never put in, so it does not add up to a table: it "
    "must begin with a snapshot, and lack no message"
)
_ADDED, _REMOVED, _EDITED, _REPEATED, _NULL_KEY = range(len(CHANGES))
_TEXT = pa.large_string()


class _Side:
    """What the second pass found on one side, by entry. `found` is None for a stored sketch."""

    def __init__(self, found: pa.Table | None, size: int) -> None:
        self.is_data, self._found = found is not None, NO_ROWS if found is None else found
        entries = self._found["entry"].to_numpy()
        self._places = np.full(2 * size + 1, -1)  # The last stands for no entry.
        self._places[entries] = np.arange(len(entries))
        copies = np.append(self._found["copies"].to_numpy(), 0)[self._places]
        self.copies, self.cancelled = copies[:size], copies[size:-1]

    def cells(self, name: str, entries: Ints, kind: pa.DataType) -> pa.Array:
        if not len(self._found):
            return pa.nulls(len(entries), kind)
        places = self._places[entries]
        return self._found[name].take(pa.array(places, mask=places < 0)).combine_chunks()


def differences(
    comparison: Comparison, listing: Listing, before: pa.Table | None, after: pa.Table | None
) -> pa.Table:
    """The table that `ReconcileResult.differences` describes, in the order of the keys' hashes.

    A side is what `found_rows.summed` gave, NO_ROWS if that was nothing, or None for a sketch.
    """
    sides = [_Side(found, len(listing.keys)) for found in (before, after)]
    _check_all_found(listing, sides)
    copies = _copies_by_key(listing, sides)
    changes = np.select(
        [listing.keys & NULL_KEY > 0, np.maximum(*copies) > 1, copies[0] == 0, copies[1] == 0],
        [_NULL_KEY, _REPEATED, _ADDED, _REMOVED],
        _EDITED,
    )
    # The two entries of an edited row are neighbours, and make one row.
    is_second = np.append(False, listing.keys[1:] == listing.keys[:-1])[: len(changes)]
    firsts = np.flatnonzero(~(is_second & (changes == _EDITED)))
    changes, is_loss = changes[firsts], listing.counts[firsts] < 0
    partners = np.where(changes == _EDITED, firsts + 1, -1)
    entries = np.where(is_loss, firsts, partners), np.where(is_loss, partners, firsts)

    texts = [
        {each.name: side.cells(f"text {each.name}", rows, _TEXT) for each in comparison.columns}
        for side, rows in zip(sides, entries, strict=True)
    ]
    has_cells = [side.is_data & (rows >= 0) for side, rows in zip(sides, entries, strict=True)]
    is_compared = has_cells[0] & has_cells[1]
    others = comparison.other_columns
    is_edited = np.zeros((len(firsts), len(others)), bool)
    for place, column in enumerate(others if is_compared.any() else []):
        is_edited[:, place] = is_compared & _differs(column, sides, entries, texts)
    table = {
        "change": pa.array(CHANGES).take(changes),
        "key": _keys(comparison, [listing.names[n] for n in firsts.tolist()], texts, has_cells),
        "edited": _lists(is_edited, [column.name for column in others], is_compared),
        **{SIDES[side]: _struct(texts[side], has_cells[side]) for side in (0, 1)},
        **{f"copies_{SIDES[side]}": copies[side][firsts] for side in (0, 1)},
        "fingerprint": listing.keys[firsts],
    }
    return pa.table(table).filter(pa.array(~is_compared | is_edited.any(axis=1)))


def _check_all_found(listing: Listing, sides: list[_Side]) -> None:
    before, after = sides
    if any((side.copies < 0).any() or (side.cancelled < 0).any() for side in sides):
        raise ValueError(_NEVER_ADDED)
    is_right = np.ones(len(listing.keys), bool)
    if before.is_data and after.is_data:
        is_right = after.copies - before.copies == listing.counts
    elif before.is_data or after.is_data:
        is_right = (
            after.copies >= listing.counts if after.is_data else before.copies >= -listing.counts
        )
    if not is_right.all():
        raise ValueError(INPUT_CHANGED)


def _copies_by_key(listing: Listing, sides: list[_Side]) -> tuple[Ints, Ints]:
    """For each entry, the rows that have its key. Of two sketches, only those that differ show."""
    groups = np.unique(listing.keys, return_inverse=True)[1]

    def total(counts: Ints) -> Ints:
        return np.bincount(groups, counts).astype(np.int64)[groups]

    lost, gained = total(np.maximum(-listing.counts, 0)), total(np.maximum(listing.counts, 0))
    shared = np.zeros(len(groups), np.int64)
    for side, differing in zip(sides, (lost, gained), strict=True):
        if side.is_data:
            shared = total(side.copies + side.cancelled) - differing
    return lost + shared, gained + shared


def _differs(
    column: Column, sides: list[_Side], entries: tuple[Ints, Ints], texts: list[dict[str, pa.Array]]
) -> NDArray[np.bool_]:
    def both(part: str, kind: pa.DataType, blank: float) -> list[Any]:
        pairs = zip(sides, entries, strict=True)
        found = [side.cells(f"{part} {column.name}", rows, kind) for side, rows in pairs]
        return [cells.fill_null(blank).to_numpy() for cells in found]

    differs: NDArray[np.bool_] = np.not_equal(*both("word", pa.uint64(), 0))
    if column.tolerance:
        rows = np.flatnonzero(differs)
        old, new = (values[rows] for values in both("number", pa.float64(), math.nan))
        spelled = [side[column.name].take(rows) for side in texts]
        differs[rows] = ~tolerances.are_within(column.tolerance, old, new, *spelled)
    return differs


def _struct(fields: dict[str, pa.Array], is_valid: NDArray[np.bool_]) -> pa.Array:
    return pa.StructArray.from_arrays(list(fields.values()), list(fields), mask=pa.array(~is_valid))


def _lists(is_in: NDArray[np.bool_], names: list[str], is_valid: NDArray[np.bool_]) -> pa.Array:
    offsets = np.append(0, np.cumsum(is_in.sum(axis=1)))
    items = pa.array(names, pa.string()).take(np.nonzero(is_in)[1])
    return pa.LargeListArray.from_arrays(offsets, items, mask=pa.array(~is_valid))


def _keys(
    comparison: Comparison,
    names: list[bytes],
    texts: list[dict[str, pa.Array]],
    has_cells: list[NDArray[np.bool_]],
) -> pa.Array:
    """As the table before spells them, or else the table after, or else the sketch."""
    columns, is_named = comparison.key_columns, has_cells[0] | has_cells[1]
    rows = np.flatnonzero(~is_named)
    stored = [key_texts(names[row], columns) for row in rows.tolist()]
    fields = {}
    for place, column in enumerate(columns):
        part = pc.if_else(has_cells[0], texts[0][column.name], texts[1][column.name])
        from_sketch = pa.array([key and key[place] for key in stored], _TEXT)
        fields[column.name] = pc.replace_with_mask(part, pa.array(~is_named), from_sketch)
    is_named[rows] = [key is not None for key in stored]
    return _struct(fields, is_named)


def _by_key(table: pa.Table) -> pa.Table:
    """Keys that are numbers come in the order of their values. Ties keep their order."""
    order = []
    for part in table["key"].combine_chunks().flatten():
        values = text_cells.rough_numbers(part, numbers.POINT, may_be_padded=True)
        order += [pa.array(values, mask=np.isnan(values)), part]
    names = list(map(str, range(len(order))))
    keys = [(name, "ascending") for name in names]
    return table.take(pc.sort_indices(pa.table(order, names=names), keys))


def result_of(
    comparison: Comparison,
    table: pa.Table,
    rate: float,
    sides_with_cells: Collection[str],
    k: int,
    left_out: Iterable[str] = (),
) -> ReconcileResult:
    """From the differences of a listing that has each key with the chance `rate`."""
    hashes = table["fingerprint"].to_numpy()
    distinct, firsts = np.unique(hashes, return_index=True)
    changes = pc.index_in(table["change"], pa.array(CHANGES)).to_numpy()
    counts = np.bincount(changes[firsts], minlength=len(CHANGES)).tolist()
    edits = {}
    if len(sides_with_cells) == len(SIDES):
        found = pc.value_counts(pc.list_flatten(table["edited"])).to_pylist()
        edits = {each["values"]: each["counts"] for each in found}
    edits = dict(sorted(edits.items(), key=lambda pair: (-pair[1], pair[0])))
    if rate < 1:  # The smallest hashes are a uniform sample, whichever level overflowed.
        for column in comparison.other_columns if len(sides_with_cells) == len(SIDES) else []:
            if column.kind != EMPTY_STRUCT:
                edits.setdefault(column.name, 0)
        table = table.filter(pa.array(np.isin(hashes, distinct[:k])))
    return ReconcileResult(
        rate == 1,
        added=estimates.count(counts[_ADDED], rate),
        removed=estimates.count(counts[_REMOVED], rate),
        edited=estimates.count(counts[_EDITED], rate),
        repeated=estimates.count(counts[_REPEATED], rate),
        null_key=estimates.count(counts[_NULL_KEY], rate),
        differing=estimates.count(len(firsts), rate),
        edits={name: estimates.count(found, rate) for name, found in edits.items()},
        shares={name: estimates.share(n, counts[_EDITED], rate) for name, n in edits.items()},
        differences=_by_key(table).combine_chunks() if len(table) else table,
        primary_key=comparison.primary_key,
        cells=tuple(sides_with_cells),
        added_columns=comparison.added,
        dropped_columns=comparison.dropped,
        retyped_columns=dict(comparison.retyped),
        left_out=tuple(sorted({*left_out, *comparison.left_out()})),
        _structs=tuple(each.name for each in comparison.columns if each.kind == EMPTY_STRUCT),
    )
