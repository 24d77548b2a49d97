"""TopKeySketch: the k keys of largest |net value|, and a bound on all others.

The table is that of the heavy hitters, and is peeled for as long as keys come out. Let z be sqrt(2
ln(6 width / failure)), so that no bucket's noise is likely to exceed z standard errors. The bound
is the larger of two sizes:

- For a key that was found and is not listed, it is the estimate plus z standard errors.
- A key that was not found is still in one bucket of each row. Let h be the root mean square of a
  row's fullest bucket, in the row where that is least. Noise that opposes the key over all 64
  counters can hide a factor of sqrt(1 + z^2 / 64), and the keys found in its bucket take a little
  of it with them. So the size is 1.1 h sqrt(1 + z^2 / 64). The 1.1 is a margin that is not derived,
  and the study `top` checks the whole.

A found key of under h is not listed, since larger ones may have been missed.
"""

import numpy as np

from beam_lp.core.parameters import Parameter, chance, key_limit, whole
from beam_lp.core.results import TopKeyResult
from beam_lp.core.updates import Batch
from beam_lp.kernels.bit_testing.adding import ROWS
from beam_lp.kernels.variates import UNWEIGHTED
from beam_lp.sketches.linear import LinearSketch, Result
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys, bit_testing_block
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.ranked_keys import RankedKeys
from beam_lp.tables.recovered_keys import ExactKeys

MAX_K = 10**5

# Peeling empties a table with up to 2.4 keys for each bucket of a row, and then all is exact. So
# the least width ranks 4,000 keys however even they are.
_LEAST_WIDTH, _BUCKETS_PER_KEY = 2048, 8
_MOST_FILLED = 0.97  # With more of its buckets filled, a table has too many keys to be emptied.


def default_width(k: int) -> int:
    return _LEAST_WIDTH + _BUCKETS_PER_KEY * k


class TopKeyTable(LinearSketch[Result]):
    """What `TopKeySketch` shares with the first of two passes."""

    __slots__ = ()
    _smaller = "a lower `k` or `width`"
    _least_repeats = 0.4

    k = Parameter[int]()
    failure = Parameter[float]()
    max_key_bytes = Parameter[int]()
    width = Parameter[int]()

    def __init__(
        self,
        k: int,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        k, max_key_bytes = whole("k", k, 1, MAX_K), key_limit(max_key_bytes)
        width = default_width(k) if width is None else whole("width", width, k, 2**31)
        parameters = {"k": k, "failure": chance(failure), "max_key_bytes": max_key_bytes}
        shape = Shape(bit_testing_block(width, UNWEIGHTED, max_key_bytes))
        super().__init__(shape, seed, decimals, **parameters, width=width)

    def _add(self, table: Table, batch: Batch) -> None:
        keys = KeyBits.of(batch.keys, self.seed, self.max_key_bytes)
        keys.add(table, 0, batch.units, self.seed, UNWEIGHTED)

    def _few(self, max_key_bytes: int) -> TopKeyResult | None:
        """The result, if the buffer has so few keys that a table would only give them back."""
        most = self.width // 2 if self.width >= _LEAST_WIDTH else 0
        if (values := self._buffer.buffered_values(most)) is None:
            return None
        found = ExactKeys(values, self.seed, max_key_bytes)
        return RankedKeys.of(found, self.width, self.failure).top(self.k, self.decimals)

    def _ranked(self, table: Table) -> RankedKeys:
        """Each key found lowers the bound, so peeling goes on while keys come easily."""
        planes, limit = table.blocks[0], ROWS * self.width
        may_empty = np.mean(planes[0].any(axis=(1, 2))) < _MOST_FILLED
        found = PeeledKeys(
            planes, self.seed, UNWEIGHTED, limit if may_empty else self.k, limit=limit
        )
        return RankedKeys.of(found, self.width, self.failure)


class TopKeySketch(TopKeyTable[TopKeyResult]):
    """Names the k keys of largest |net value|, with a `bound` on every key that it does not list.

    Up to 4,000 non-zero keys, values and bound are exact. With more, each value has an error, and
    the chance that some key which is not listed exceeds the bound is at most `failure`. Only keys
    that stand out from the rest can be found: where values are too even, the list is shorter or
    has failed, and `complete` is false. The cost of an update does not grow with k, and size does.
    It is a count-sketch (Charikar, Chen and Farach-Colton 2002) with bit testing.

    A key is found if it has over about 3 / sqrt(width) of the L2 norm of the small keys. The
    default width is 2,048 + 8 k, at which reading a full table takes 40 to 200 ms.

    Args:
        k: How many keys to list.
        failure: The chance that the bound is wrong.
        max_key_bytes: A longer key is found like any other, but comes back as None.
        width: Buckets in each row. Raise it if the result is not complete.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> sketch = TopKeySketch(k=2)
    >>> sketch.update_many(["a", "b", "c", "d", "d"], [3, -8, 2, 99, -99])
    >>> top = sketch.result()
    >>> [(item.key, item.value) for item in top.items], top.bound, top.complete
    ([('b', -8), ('a', 3)], 2, True)
    """

    __slots__ = ()
    _stored_name = "TopKeySketch"
    _result_type = TopKeyResult

    def result(self) -> TopKeyResult:
        """The largest keys, largest first."""
        if (few := self._few(self.max_key_bytes)) is not None:
            return few
        with self._buffer.reading() as table:
            return self._ranked(table).top(self.k, self.decimals)
