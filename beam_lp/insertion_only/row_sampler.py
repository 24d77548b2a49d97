"""RowSampler: rows of a matrix that arrives cell by cell (JWZ Algorithm 3)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter, whole
from beam_lp.core.table_input import add_table
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.row_reservoirs import RowReservoirs
from beam_lp.insertion_only.methods.state import MAX_K, MAX_RESERVOIRS, default_reservoirs
from beam_lp.insertion_only.sampler import Sampler
from beam_lp.insertion_only.validators import MatrixValidator, no_fractions, no_negatives
from beam_lp.measures import Custom, check_zero

MAX_COLUMNS = 2**31 - 1
_CUSTOM_ACCEPTANCE = 1 / 64  # A guess at the rate of acceptance: nothing is known of a user's G.
_ADVICE = "for signed or fractional cells and the L1 norm, use LpSampler on (row, column) keys"


class RowSampler(Sampler):
    """Draws k rows of a matrix independently, each with probability exactly G(row) over the sum.

    An update adds a whole number from 0 up to one cell. A row is named by any key, and a column by
    its number. Each reservoir holds the cells of one row that are not zero. For "l2" there are
    about k sqrt(columns) of them. Jayaram, Woodruff and Zhou (2022), Theorem 3.7.

    A draw's `value` is a lower bound on the sum of its row.

    For "l1" it holds k keys, and never fails. Here a `Custom` G of over 10^8 times `max_step` is an
    error.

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
            check_zero(g, np.zeros(columns))
            least = min(least, _CUSTOM_ACCEPTANCE)
        elif not isinstance(g, str) or g not in ("l1", "l2"):
            raise ValueError(f"g must be 'l1', 'l2' or a measures.Custom, not {show(g)}")
        state: Powers | RowReservoirs
        if g == "l1":  # Every step of the L1 norm is 1, so no arrival is rejected.
            state = Powers(bottom_k=BottomK(ByWeight(), k))
        else:
            bottom_k = BottomK(ByWeight(), reservoirs or default_reservoirs(k, least))
            state = RowReservoirs(g=g, k=k, bottom_k=bottom_k, vectors=csr_array((0, columns)))
        validator = MatrixValidator(
            0, no_negatives(_ADVICE), no_fractions(_ADVICE), columns=columns
        )
        parameters = {"g": g, "columns": columns, "k": k, "reservoirs": reservoirs}
        super().__init__(state, validator, seed, parameters)

    def update(self, row: Key, column: int, delta: Delta = 1) -> None:
        """Adds `delta` to a cell. A bad row, column or delta raises UpdateError."""
        self._buffer.update(row, delta, None, column)

    def update_many(self, rows: Column, columns: Column, deltas: "Column | None" = None) -> None:
        """Adds many updates: lists, or numpy or Arrow arrays. Deltas default to 1.

        If any is bad, UpdateError names it and none is added.
        """
        if columns is None:
            raise UpdateError("columns must be a list, or a numpy or Arrow array, not None")
        self._buffer.update_many(rows, deltas, None, columns)

    def update_table(  # type: ignore[override]
        self, table: object, row: str | Sequence[str], column: str, delta: str | None = None
    ) -> None:
        """Adds a table's rows as updates, as a sketch's `update_table` does. Each is a name."""
        if column is None:
            raise UpdateError("column must be a column's name, not None")
        add_table(self, table, row, {"columns": column, "deltas": delta})
