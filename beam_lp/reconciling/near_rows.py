"""Without a primary key: pairing the whole rows that differ by no more than their tolerances."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import tolerances
from beam_lp.reconciling.comparison import Column, Comparison

_MOST_PAIRS = 5_000_000
_MOST_COPIES = 2**31 - 1  # The flow's integers are no wider. Any more stay unpaired.


def unpaired(comparison: Comparison, lost: pa.Table, gained: pa.Table) -> tuple[Ints, Ints]:
    """Takes found rows, pairs as many copies as can be, and gives how many of each row are left."""
    from scipy import sparse  # Slow to import, and few jobs need it.

    old, new = _alike_but_for_numbers(comparison, lost, gained)
    for column in comparison.columns:
        if column.tolerance:
            is_near = _are_near(column, lost, old, gained, new)
            old, new = old[is_near], new[is_near]
    # A largest flow runs from a source, through the lost and then the gained rows, to a sink.
    copies = np.concatenate([rows["copies"].to_numpy() for rows in (lost, gained)])
    rows, source, sink = np.arange(len(copies)), len(copies), len(copies) + 1
    is_lost = rows < len(lost)
    tails = np.append(np.where(is_lost, source, rows), old)
    heads = np.append(np.where(is_lost, rows, sink), len(lost) + new)
    room = np.append(copies, copies[old]).clip(max=_MOST_COPIES).astype(np.int32)
    edges = tails.astype(np.int32), heads.astype(np.int32)
    graph = sparse.csr_matrix((room, edges), shape=(sink + 1, sink + 1))
    flow = sparse.csgraph.maximum_flow(graph, source, sink).flow
    left = copies - np.asarray(flow[tails[rows], heads[rows]]).ravel()
    return left[is_lost], left[~is_lost]


def _alike_but_for_numbers(
    comparison: Comparison, lost: pa.Table, gained: pa.Table
) -> tuple[Ints, Ints]:
    """The places of all pairs whose cells are equal wherever there is no tolerance."""
    old, new = (_exact_hashes(comparison, rows) for rows in (lost, gained))
    order = np.argsort(new, kind="stable")
    starts, ends = np.searchsorted(new[order], old), np.searchsorted(new[order], old, "right")
    if (counts := ends - starts).sum() > _MOST_PAIRS:
        raise ValueError(
            "too many rows differ only in numbers that have a tolerance, so they cannot be "
            "paired: give --primary-key"
        )
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(np.arange(len(old)), counts), order[np.repeat(starts, counts) + steps]


def _exact_hashes(comparison: Comparison, rows: pa.Table) -> NDArray[np.uint64]:
    hashes = np.zeros(len(rows), np.uint64)
    for column in comparison.columns:
        if not column.tolerance:
            hashes += rows[f"word {column.name}"].to_numpy()
    return hashes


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
