"""A comparison by primary key beyond its capacity: its estimates, intervals and sample."""

from collections import Counter

import numpy as np
import pyarrow as pa
from scipy import stats

from beam_lp.reconciling import pairing
from beam_lp.reconciling.arrow_rows import named_cells
from beam_lp.reconciling.comparison import SIDES
from beam_lp.reconciling.found_rows import RowFinder
from beam_lp.reconciling.table_sketch import TableSketch, comparison_of, listing_of

SEEDS, PARTS = 400, 20


def tables(size):
    """A tenth of the ids are added, a fifth removed, and the rest edited: one in five in `rare`."""
    ids = np.arange(size)
    before = pa.record_batch({"id": ids, "always": ids * 0, "rare": ids * 0})
    after = pa.record_batch({"id": ids, "always": ids * 0 + 1, "rare": (ids % 5 == 0) * 1})
    return before[size // 10 :], after.filter(ids < size - size // 5)


def reconciled(sides, seed):
    sketch = TableSketch("id", sides[0].schema, max_key_bytes=0, seed=seed)
    for table, count in zip(sides, (-1, 1), strict=True):
        sketch.update_rows(table, count)
    comparison, listing = comparison_of(sketch), listing_of(sketch)
    finder = RowFinder(comparison, listing)
    found = [finder.found_in(named_cells(table, comparison)) for table in sides]
    differences = pairing.differences(comparison, listing, *found)
    return pairing.result_of(comparison, differences, listing.rate, SIDES, 20)


def study(size):
    """TableSketch beyond its capacity.

    The default sketch runs over 400 seeds. A tenth of the differing rows are added, a fifth are
    removed, and the rest are edited. The four figures in a cell are for those three counts, and for
    the share of a column that is edited in one row of five. About 20 intervals of each may miss,
    and by chance up to 29 in 49 of 50 cases. The half-width is that of the edited rows' interval.
    The p-value is of a chi-squared test that the sampled rows are uniform over 20 ranges of ids.
    """
    sides = tables(size)
    results = [reconciled(sides, seed) for seed in range(SEEDS)]
    truths = [size // 10, size // 5, size * 7 // 10, 0.2]
    figures = [(each.added, each.removed, each.edited, each.shares["rare"]) for each in results]
    misses, means = [], []
    for truth, found in zip(truths, zip(*figures, strict=True), strict=True):
        misses.append(sum(not each.lower <= truth <= each.upper for each in found))
        means.append(np.mean([each.value for each in found]) / truth)
    width = np.mean([(each.edited.upper - each.edited.lower) / 2 for each in results]) / truths[2]
    drawn = Counter(int(row.key) * PARTS // size for each in results for row in each.rows)
    uniform = stats.chisquare([drawn[part] for part in range(PARTS)]).pvalue
    listed = " / ".join(map(str, misses)), " / ".join(f"{mean:.3f}" for mean in means)
    return f"{size:,}", *listed, f"{width:.1%}", f"{uniform:.2f}"


STUDIES = {
    "reconcile": (
        study,
        ["differing rows", "intervals that miss", "mean over truth", "half-width", "p-value"],
        [(size,) for size in (10_000, 30_000, 200_000)],
    )
}
