"""Without a primary key: pairing the whole rows that differ by no more than their tolerances."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import tolerances
from beam_lp.reconciling.comparison import Column, Comparison


def near_pairs(comparison: Comparison, lost: pa.Table, gained: pa.Table) -> list[tuple[int, int]]:
    """Takes found rows, and gives the places of pairs. No row is in two of them."""
    rough = [column for column in comparison.columns if column.tolerance]
    free = defaultdict(list)
    for row, rest in _in_order(comparison, gained, rough[0]):
        free[rest].append(row)
    pairs = []
    for row, rest in _in_order(comparison, lost, rough[0]):
        others = np.array(free[rest], np.int64)
        for column in rough:
            others = others[_are_near(column, lost, np.full(len(others), row), gained, others)]
        if len(others):
            free[rest].remove(others[0])
            pairs.append((row, int(others[0])))
    return pairs


def _in_order(comparison: Comparison, rows: pa.Table, by: Column) -> list[tuple[int, int]]:
    """Each row's place, and the hash of its cells that must be equal."""
    rests = np.zeros(len(rows), np.uint64)
    for column in comparison.columns:
        if not column.tolerance:
            rests += rows[f"word {column.name}"].to_numpy()
    order = np.argsort(rows[f"number {by.name}"].to_numpy(), kind="stable")
    return list(zip(order.tolist(), rests[order].tolist(), strict=True))


def _are_near(
    column: Column, lost: pa.Table, old: Ints, gained: pa.Table, new: Ints
) -> NDArray[np.bool_]:
    words, numbers, texts = (
        [table[f"{part} {column.name}"].take(rows) for table, rows in ((lost, old), (gained, new))]
        for part in ("word", "number", "text")
    )
    before, after = (each.to_numpy() for each in numbers)
    is_equal: NDArray[np.bool_] = words[0].to_numpy() == words[1].to_numpy()
    return is_equal | tolerances.are_within(column.tolerance, before, after, *texts)
