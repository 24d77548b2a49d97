"""Reservoir sampling with rejection for the rows of a matrix (JWZ Algorithm 3)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.rows import Groups, Rows, Totals
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.measures import Custom, checked_step


@dataclass(frozen=True, kw_only=True)
class RowReservoirs(SamplerState[SampleResult]):
    """Reservoirs whose count is a vector: all of a row from the unit that was hit to the end.

    An arrival's `place` is the column of that unit, and its `vector` is a row of `vectors`.
    """

    g: str | Custom
    k: int
    bottom_k: BottomK
    vectors: sparse.csr_array

    @property
    def size(self) -> int:
        return self.bottom_k.size

    @property
    def memory(self) -> int:
        return self.bottom_k.arrivals.memory + 12 * self.vectors.nnz

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        totals, held = Totals.of(rows), self.bottom_k.arrivals
        new = self.bottom_k.generate(rows, totals, random)
        wanted = [arrivals["fingerprint"] for arrivals in (held, new) if len(arrivals)]
        if not wanted:
            return self
        keys, vectors = Groups(np.concatenate(wanted)), [self.vectors]
        batch = self._matrix(rows, keys.find(totals.words)[totals.row_groups], len(keys))
        if len(held):
            vectors = [self.vectors + batch[keys.find(held["fingerprint"])]]
        if len(new):
            columns, suffixes = _suffixes(batch, keys.find(new["fingerprint"]), new["count"])
            new = new.assign(place=columns, vector=len(held) + np.arange(len(new)))
            vectors.append(suffixes)
        bottom_k = self.bottom_k.with_arrivals(new, totals)
        kept = sparse.vstack(vectors, "csr")[bottom_k.arrivals["vector"]]
        renumbered = bottom_k.arrivals.assign(vector=np.arange(len(bottom_k.arrivals)))
        return replace(self, vectors=kept, bottom_k=replace(bottom_k, arrivals=renumbered))

    def _matrix(self, rows: Rows, keys: Ints, count: int) -> sparse.csr_array:
        """The batch's part of the wanted rows."""
        wanted = keys >= 0
        cells = (rows.weights[wanted], (keys[wanted], rows["place"][wanted]))
        return sparse.coo_array(cells, (count, self.vectors.shape[1])).tocsr()

    def acceptance(self, arrivals: Rows) -> Floats:
        """The probability of accepting each arrival."""
        vectors, columns = self.vectors[arrivals["vector"]], arrivals["place"]
        if isinstance(self.g, Custom):
            steps = np.empty(len(arrivals))
            for arrival, column in enumerate(columns.tolist()):
                after = vectors[[arrival]].toarray()[0]
                before = after - (np.arange(len(after)) == column)
                steps[arrival] = checked_step(self.g, before, after)
            return steps / self.g.max_step
        squares = (vectors * vectors).sum(axis=1)
        rise = 2 * vectors[np.arange(len(arrivals)), columns] - 1
        return rise / (np.sqrt(squares) + np.sqrt(np.maximum(squares - rise, 0)))

    def result(self) -> SampleResult:
        if not len(self.bottom_k.arrivals):
            return samples.EMPTY
        return samples.first_accepted(self.bottom_k, self.k, self.acceptance)


def _suffixes(batch: sparse.csr_array, keys: Ints, counts: Floats) -> tuple[Ints, sparse.csr_array]:
    """For the last `counts` units of some rows, the column of the first, and their vectors.

    The order of a stream does not matter, so within a batch a row's units go by column.
    """
    owners = np.repeat(np.arange(batch.shape[0], dtype=np.uint64), np.diff(batch.indptr))
    cells = Totals(owners, batch.data)
    hit, within = cells.locate(cells.find(keys.astype(np.uint64)), counts - 1)
    columns, vectors = batch.indices[hit].astype(np.int64), batch[keys]
    edge, partial = (np.repeat(values, np.diff(vectors.indptr)) for values in (columns, within + 1))
    later = np.where(vectors.indices > edge, vectors.data, 0)
    vectors.data = np.where(vectors.indices == edge, partial, later)
    vectors.eliminate_zeros()
    return columns, vectors
