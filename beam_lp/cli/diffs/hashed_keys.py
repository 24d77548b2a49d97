"""Keys that were compared by value went into the sketch as hashes. A second pass names them."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from beam_lp.cli.diffs import sides
from beam_lp.cli.diffs.sides import AFTER, BEFORE
from beam_lp.cli.groups import Groups
from beam_lp.cli.job import Job
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import Key
from beam_lp.core.protocols import empty_like
from beam_lp.core.results import Item
from beam_lp.files.compared_tables import reader_of
from beam_lp.files.inputs import Inputs
from beam_lp.reconciling import hints, near_rows
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.pairing import INPUT_CHANGED
from beam_lp.sketches.diff_sketch import DiffResult, DiffSketch

_ONLY_NULLS = 0  # The hash of such a row.

_Item = TypeVar("_Item", bound=Item)


class HashedKeys:
    """Names the keys of results from one first pass."""

    def __init__(self, job: Job, planned: Sequence[Inputs], comparison: Comparison) -> None:
        self._job, self._planned, self._comparison = job, planned, comparison
        self._request = planned[BEFORE].request
        self._rows: dict[int, pa.Table] = {}
        self._places: list[dict[Any, int]] = [{}, {}]  # By side and hash, a place in `_rows`.

    def result_of(self, total: DiffSketch) -> DiffResult:
        """It leaves out whatever turns out to be no difference."""
        counts_rows = self._request.key is None and self._request.delta is None
        if counts_rows:
            self._cancel_empty_lines(total)
        result = self._job.named(total.result())
        if self._comparison.has_tolerance and not result.complete:
            raise ValueError(
                "more rows differ than can be listed, so --tolerance cannot be applied: "
                "give --primary-key, or a larger --capacity"
            )
        self._find(result.changes)
        if self._comparison.has_tolerance:
            result = self._beyond_tolerance(empty_like(total)).result()
        if counts_rows:
            self._hint(result.changes)
        return self._named(result)

    def named_groups(self, groups: Groups) -> Groups:
        self._find([item for result in groups.values() for item in result.changes])
        return Groups({group: self._named(result) for group, result in groups.items()})

    def _cancel_empty_lines(self, total: DiffSketch) -> None:
        """A row of only nulls is an empty line in a CSV file, whose reader skips it."""
        before, after = (self._job.counts(inputs)["empty"] for inputs in self._planned)
        for item in total.result().changes if before or after else ():
            if item.key == _ONLY_NULLS and -after <= item.value <= before:
                total.update(_ONLY_NULLS, -item.value)

    def _find(self, items: Sequence[Item]) -> None:
        """Without amounts, a key that rose is on the side after, and one that fell on the other."""
        has_tolerance, readers = self._comparison.has_tolerance, {}
        for side, inputs in enumerate(self._planned):
            is_either = has_tolerance or self._request.delta is not None or self._request.is_signed
            keys = [item.key for item in items if is_either or _side_of(item) == side]
            hashes = np.array([key for key in keys if key is not None], np.int64).view(np.uint64)
            if inputs.sources and len(hashes):
                reader = reader_of(inputs, self._comparison, side)
                readers[side] = inputs, functools.partial(reader.named_rows, hashes=hashes)
        found = sides.found_rows(self._job, readers)
        self._rows = {side: rows for side, rows in found.items() if len(rows)}
        for side, rows in self._rows.items():
            self._places[side] = {key: place for place, key in enumerate(rows["hash"].to_pylist())}
        if has_tolerance:
            is_right = self._copies(AFTER) - self._copies(BEFORE) == sum(i.value for i in items)
        else:
            is_right = {i.key for i in items} <= {None, *self._places[BEFORE], *self._places[AFTER]}
        if not is_right:
            raise ValueError(INPUT_CHANGED)

    def _copies(self, side: int) -> int:
        return sum(self._rows[side]["copies"].to_pylist()) if side in self._rows else 0

    def _rows_of(self, side: int, keys: Iterable[object]) -> pa.Table:
        return self._rows[side].take([self._places[side][key] for key in keys])

    def _beyond_tolerance(self, sketch: DiffSketch) -> DiffSketch:
        """A sketch of the found rows that have no equal, and then no partner that is near."""
        rises = Counter[int]()
        for side, rows in self._rows.items():
            for key, copies in zip(
                rows["hash"].to_pylist(), rows["copies"].to_pylist(), strict=True
            ):
                rises[key] += copies if side == AFTER else -copies
        lost, gained = dict(-rises), dict(+rises)
        if lost and gained:
            old, new = (
                self._rows_of(side, copies).set_column(1, "copies", pa.array(copies.values()))
                for side, copies in enumerate((lost, gained))
            )
            left = near_rows.unpaired(self._comparison, old, new)
            lost = dict(zip(lost, left[BEFORE].tolist(), strict=True))
            gained = dict(zip(gained, left[AFTER].tolist(), strict=True))
        sketch.update_many(list(lost), [-copies for copies in lost.values()])
        sketch.update_many(list(gained), list(gained.values()))
        return sketch

    def _hint(self, items: Sequence[Item]) -> None:
        named = [item for item in items if item.key is not None]
        keys = [[item.key for item in named if _side_of(item) == side] for side in (BEFORE, AFTER)]
        if all(keys):
            lost, gained = (self._rows_of(side, keys[side]) for side in (BEFORE, AFTER))
            self._job.notes += hints.for_whole_rows(self._comparison, lost, gained)

    @functools.cached_property
    def _names(self) -> dict[int, list[tuple[Key, int]]]:
        """By side, each found row as a key, with that key's fingerprint."""
        names = {}
        for side, rows in self._rows.items():
            columns = [_key_parts(rows, each.name) for each in self._comparison.shown_columns]
            keys = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
            fingerprints = encode_keys(keys).fingerprints(self._comparison.seed).tolist()
            names[side] = list(zip(keys, fingerprints, strict=True))
        return names

    def _named(self, result: DiffResult) -> DiffResult:
        changes, largest = (
            tuple(sorted(map(self._named_item, items), key=_by_size))
            for items in (result.changes, result.largest)
        )
        if result.complete:
            largest = changes[: len(largest)]
        sample = tuple(map(self._named_item, result.sample))
        return replace(result, changes=changes, largest=largest, sample=sample)

    def _named_item(self, item: _Item) -> _Item:
        for side in (_side_of(item), 1 - _side_of(item)):
            if item.key in self._places[side]:
                key, fingerprint = self._names[side][self._places[side][item.key]]
                return replace(item, key=key, fingerprint=fingerprint)
        return item


def _side_of(item: Item) -> int:
    return AFTER if item.value > 0 else BEFORE


def _by_size(item: Item) -> tuple[float, int]:
    return -abs(item.value), item.fingerprint


def _key_parts(rows: pa.Table, name: str) -> list[Any]:
    cells = zip(rows[f"key {name}"].to_pylist(), rows[f"bytes {name}"].to_pylist(), strict=True)
    return [cell if is_bytes else (cell or b"").decode() for cell, is_bytes in cells]
