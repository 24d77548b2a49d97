"""Keys that were compared by value went into the sketch as hashes. A second pass names them."""

import functools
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
from beam_lp.core.results import Item
from beam_lp.files.compared_tables import reader_of
from beam_lp.files.inputs import Inputs
from beam_lp.reconciling import hints
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.near_rows import near_pairs
from beam_lp.sketches.diff_sketch import DiffResult, DiffSketch

_ONLY_NULLS = 0  # The hash of such a row.
_NO_TOLERANCE = (
    "--tolerance was not applied, since more rows differ than can be listed: "
    "give --primary-key, or a larger --capacity"
)

_Item = TypeVar("_Item", bound=Item)


class HashedKeys:
    """`comparison` loses its tolerances if they cannot be applied."""

    def __init__(self, job: Job, planned: Sequence[Inputs], comparison: Comparison) -> None:
        self._job, self._planned, self.comparison = job, planned, comparison
        self._request = planned[BEFORE].request
        self._rows: dict[int, pa.Table] = {}
        self._places: list[dict[Any, int]] = [{}, {}]  # By side and hash, a place in `_rows`.

    def result_of(self, total: DiffSketch) -> DiffResult:
        """It takes out of the sketch whatever turns out to be no difference."""
        counts_rows = self._request.key is None and self._request.delta is None
        if counts_rows:
            self._cancel_empty_lines(total)
        result = self._job.named(total.result())
        self._find(result.changes)
        if self.comparison.has_tolerance and result.complete:
            self._cancel_near_rows(total, result.changes)
            result = total.result()
        elif self.comparison.has_tolerance:
            self._job.notes.append(_NO_TOLERANCE)
            columns = [column._replace(tolerance=0.0) for column in self.comparison.columns]
            self.comparison = replace(self.comparison, columns=tuple(columns))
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
        readers, wanted = {}, {}
        for side, inputs in enumerate(self._planned):
            is_either = self._request.delta is not None
            keys = [item.key for item in items if is_either or _side_of(item) == side]
            signed = np.array([key for key in keys if key is not None], np.int64)
            if inputs.sources and len(signed):
                wanted[side] = np.unique(signed.view(np.uint64))
                reader = reader_of(inputs, self.comparison, side)
                readers[side] = inputs, functools.partial(reader.named_rows, hashes=wanted[side])
        self._rows = sides.found_rows(self._job, readers)
        for side, rows in self._rows.items():
            found = wanted[side][rows["entry"].to_numpy()].view(np.int64).tolist()
            self._places[side] = {key: place for place, key in enumerate(found)}
        if {item.key for item in items} - {None, *self._places[BEFORE], *self._places[AFTER]}:
            raise ValueError(
                "the second pass did not find the rows of the first: "
                "an input changed while it was read"
            )

    def _rows_of(self, side: int, keys: Iterable[object]) -> pa.Table:
        return self._rows[side].take([self._places[side][key] for key in keys])

    def _cancel_near_rows(self, total: DiffSketch, items: Sequence[Item]) -> None:
        copies: list[dict[Any, float]] = [
            {item.key: abs(item.value) for item in items if _side_of(item) == side}
            for side in (BEFORE, AFTER)
        ]
        while all(keys := [[key for key, count in each.items() if count] for each in copies]):
            lost, gained = (self._rows_of(side, keys[side]) for side in (BEFORE, AFTER))
            if not (pairs := near_pairs(self.comparison, lost, gained)):
                return
            for first, second in pairs:
                old, new = keys[BEFORE][first], keys[AFTER][second]
                count = min(copies[BEFORE][old], copies[AFTER][new])
                copies[BEFORE][old] -= count
                copies[AFTER][new] -= count
                total.update_many([old, new], [count, -count])

    def _hint(self, items: Sequence[Item]) -> None:
        named = [item for item in items if item.key is not None]
        keys = [[item.key for item in named if _side_of(item) == side] for side in (BEFORE, AFTER)]
        if all(keys):
            lost, gained = (self._rows_of(side, keys[side]) for side in (BEFORE, AFTER))
            self._job.notes += hints.for_whole_rows(self.comparison, lost, gained)

    @functools.cached_property
    def _names(self) -> dict[int, list[tuple[Key, int]]]:
        """By side, each found row as a key, with that key's fingerprint."""
        names = {}
        for side, rows in self._rows.items():
            if len(rows):
                columns = [_key_parts(rows, each.name) for each in self.comparison.shown_columns]
                keys = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
                fingerprints = encode_keys(keys).fingerprints(self.comparison.seed).tolist()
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
