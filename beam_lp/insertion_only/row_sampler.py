"""RowSampler: rows of a matrix that arrives cell by cell (JWZ Algorithm 3)."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
from scipy import sparse

from beam_lp.core.errors import UpdateError, show
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter, whole
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.rows import Groups, Rows, Totals
from beam_lp.insertion_only.methods.state import (
    MAX_K,
    MAX_RESERVOIRS,
    SamplerState,
    default_reservoirs,
)
from beam_lp.insertion_only.sampler import Sampler
from beam_lp.insertion_only.validators import MatrixValidator, no_fractions, no_negatives
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Custom

MAX_COLUMNS = 2**31 - 1
_CUSTOM_ACCEPTANCE = 1 / 64  # A guess, over that of the L2 norm: nothing is known of a user's G.


@dataclass(frozen=True, kw_only=True)
class _RowReservoirs(SamplerState[SampleResult]):
    """Reservoirs whose count is a vector: all of a row from the unit that was hit to the end.

    A dart's `place` is the column of that unit, and its `vector` is a row of `vectors`.
    """

    g: str | Custom
    k: int
    bottom_k: BottomK
    vectors: Any

    @property
    def size(self) -> int:
        return self.bottom_k.size

    @property
    def memory(self) -> int:
        return self.bottom_k.arrivals.memory + 12 * self.vectors.nnz

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        totals, held = Totals.of(rows), self.bottom_k.arrivals
        thrown = self.bottom_k.throw(rows, totals, random)
        wanted = [arrivals["fingerprint"] for arrivals in (held, thrown) if len(arrivals)]
        if not wanted:
            return self
        keys, vectors = Groups(np.concatenate(wanted)), [self.vectors]
        batch = self._matrix(rows, keys.find(totals.words)[totals.places], len(keys))
        if len(held):
            vectors = [self.vectors + batch[keys.find(held["fingerprint"])]]
        if len(thrown):
            columns, suffixes = _suffixes(batch, keys.find(thrown["fingerprint"]), thrown["count"])
            thrown = thrown.having(place=columns, vector=len(held) + np.arange(len(thrown)))
            vectors.append(suffixes)
        bottom_k = self.bottom_k.joined_by(thrown, totals)
        return replace(
            self,
            vectors=sparse.vstack(vectors, "csr")[bottom_k.arrivals["vector"]],
            bottom_k=replace(
                bottom_k,
                arrivals=bottom_k.arrivals.having(vector=np.arange(len(bottom_k.arrivals))),
            ),
        )

    def _matrix(self, rows: Rows, keys: Any, count: int) -> Any:
        """The batch's part of the wanted rows."""
        own = keys >= 0
        cells = (rows.weights[own], (keys[own], rows["place"][own]))
        return sparse.coo_array(cells, (count, self.vectors.shape[1])).tocsr()

    def acceptance(self, arrivals: Rows) -> Floats:
        """The probability of accepting each dart."""
        vectors, columns = self.vectors[arrivals["vector"]], arrivals["place"]
        if isinstance(self.g, Custom):
            steps = np.empty(len(arrivals))
            for dart, column in enumerate(columns.tolist()):
                after = vectors[[dart]].toarray()[0]
                before = after - (np.arange(len(after)) == column)
                steps[dart] = self.g._step(before, after)
            return steps / self.g.max_step
        squares = (vectors * vectors).sum(axis=1)
        rise = 2 * vectors[np.arange(len(arrivals)), columns] - 1
        return rise / (np.sqrt(squares) + np.sqrt(np.maximum(squares - rise, 0)))

    def result(self) -> SampleResult:
        arrivals = self.bottom_k.earliest()
        if not len(arrivals):
            return samples.EMPTY
        return samples.first_accepted(arrivals, self.k, self.acceptance, self.bottom_k.bounds)


def _suffixes(batch: Any, keys: Any, counts: Floats) -> tuple[Any, Any]:
    """For the last `counts` units of some rows, the column of the first, and their vectors.

    The order of a stream does not matter, so within a batch a row's units go by column.
    """
    owners = np.repeat(np.arange(batch.shape[0], dtype=np.uint64), np.diff(batch.indptr))
    cells = Totals(owners, batch.data)
    hit, within = cells.locate(cells.find(keys.astype(np.uint64)), counts - 1)
    columns, vectors = batch.indices[hit].astype(np.int64), batch[keys]
    edge, partial = (np.repeat(own, np.diff(vectors.indptr)) for own in (columns, within + 1))
    vectors.data = np.where(
        vectors.indices == edge, partial, vectors.data * (vectors.indices > edge)
    )
    vectors.eliminate_zeros()
    return columns, vectors


class RowSampler(Sampler):
    """Draws k rows of a matrix independently, each with probability exactly G(row) over the sum.

    An update adds a whole number from 0 up to one cell. A row is named by any key, and a column by
    its number. Each reservoir holds the cells of one row that are not zero. For "l2" there are
    about k sqrt(columns) of them. Jayaram, Woodruff and Zhou (2022), Theorem 3.7.

    A draw's `value` is a lower bound on the sum of its row.

    Args:
        g: "l1" or "l2", for that norm of a row. Or a `measures.Custom`, whose function gets a row
            as an array, and whose `max_step` bounds the effect of adding 1 to a cell.
        columns: The number of columns.
        k: The number of draws.
        seed: With a seed, the same calls give the same sample. By default it is a fresh one.
        reservoirs: How many candidates to hold. Raise it if the sampler fails.

    >>> sampler = RowSampler("l2", columns=3, k=2)
    >>> sampler.update("large", 2, 10**15)
    >>> sampler.update_many(["small", "small"], [0, 1])
    >>> [draw.key for draw in sampler.result().items]
    ['large', 'large']
    """

    g = Parameter[str | Custom]()
    columns = Parameter[int]()
    reservoirs = Parameter[int | None]()

    def __init__(
        self,
        g: str | Custom,
        columns: int,
        k: int = 1,
        seed: int | None = None,
        *,
        reservoirs: int | None = None,
    ) -> None:
        columns, k = whole("columns", columns, 1, MAX_COLUMNS), whole("k", k, 1, MAX_K)
        if reservoirs is not None:
            reservoirs = whole("reservoirs", reservoirs, k, MAX_RESERVOIRS)
        least = 1 / math.sqrt(columns)  # The L2 norm over the L1 norm.
        if isinstance(g, Custom):
            g._check_zero(np.zeros(columns))
            least = min(least, _CUSTOM_ACCEPTANCE)
        elif not isinstance(g, str) or g not in ("l1", "l2"):
            raise ValueError(f"g must be 'l1', 'l2' or a measures.Custom, not {show(g)}")
        engine: SamplerState[SampleResult] = Powers(
            bottom_k=BottomK(ByWeight(), k)
        )  # Every step of L1 is 1.
        if g != "l1":
            bottom_k = BottomK(ByWeight(), reservoirs or default_reservoirs(k, least))
            engine = _RowReservoirs(
                g=g, k=k, bottom_k=bottom_k, vectors=sparse.csr_array((0, columns))
            )
        advice = (
            "for signed or fractional cells and the L1 norm, use LpSampler on (row, column) keys"
        )
        rule = MatrixValidator(0, no_negatives(advice), no_fractions(advice), columns=columns)
        parameters = {"g": g, "columns": columns, "k": k, "reservoirs": reservoirs}
        super().__init__(engine, rule, seed, parameters)

    def update(self, row: Key, column: int, delta: int | float | Decimal = 1) -> None:
        """Adds `delta` to a cell. A bad row, column or delta raises UpdateError."""
        self._buffer.update(row, delta, None, column)

    def update_many(self, rows: Any, columns: Any, deltas: Any = None) -> None:
        """Adds many updates: lists, or numpy or Arrow arrays. Deltas default to 1.

        If any is bad, UpdateError names it and none is added.
        """
        if columns is None:
            raise UpdateError("columns must be a list, or a numpy or Arrow array, not None")
        self._buffer.update_many(rows, deltas, None, columns)
