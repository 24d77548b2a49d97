"""L0Sampler: k keys drawn uniformly from those whose net value is not zero.

Level j takes one key in 2^(j+1), chosen by the key's exponential rank, into an IBLT. Levels are
read from the emptiest on, until they have given more than k keys, or a few more for up to 16 draws
with replacement. The k keys of least rank are the sample. Whether a table can be read does not
depend on which keys are in it, so the sample is exactly uniform.
"""

import functools
import math

import numpy as np

from beam_lp.core.parameters import Parameter, chance, flag, key_limit, rarity, whole
from beam_lp.core.results import SampleResult
from beam_lp.core.updates import Batch
from beam_lp.kernels.subsampling import levels_of
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.lp_sampler import MAX_K
from beam_lp.tables import iblt
from beam_lp.tables.bit_testing import KeyBits
from beam_lp.tables.bottom_k import rank_depth
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.iblt import IbltKeys
from beam_lp.tables.recovered_keys import ExactKeys

_FEW_DRAWS = 16  # With more, the times of the draws alone give the number of keys well enough.


@functools.lru_cache(maxsize=256)
def _sizes(k: int, failure: float) -> tuple[int, int]:
    """The number of levels, which reach to 2^45 keys, and the width of each one's table.

    A level is needed if those above it have at most k keys. It has as many as they do, on average,
    so it exceeds k by a deviation of sqrt(2k). The tables' own failures are rarer by far, so that a
    sample of at most k keys is as good as sure.
    """
    squared_deviations = 2 * rarity(failure)
    capacity = k + math.isqrt(2 * k * squared_deviations) + squared_deviations // 2
    return 47 - k.bit_length(), iblt.width_for(capacity, failure / 1024)


class L0Sampler(LinearSketch[SampleResult]):
    """Draws k keys uniformly from those whose net value is not zero, with exact values.

    The draws are exactly uniform, whatever the values, and a key that has cancelled is never drawn.
    It fails with probability at most `failure`. An update touches four buckets; size grows with k
    and the logarithm of the key count. Jowhari, Sağlam and Tardos (2011), Theorem 2.

    Args:
        k: The number of draws.
        failure: The chance of the status `failed`.
        replace: Whether draws are independent, so that a key may be drawn again.
        max_key_bytes: A longer key is sampled like any other, but comes back as None.
        seed: Sketches must share it to be merged. The same seed draws the same keys.
        decimals: Deltas are rounded to this many places.

    >>> sampler = L0Sampler(k=3)
    >>> sampler.update_many(range(100_000), [10**9] * 100_000)
    >>> sampler.update_many(range(100_000), [-(10**9)] * 99_000 + [0.5 - 10**9] * 1000)
    >>> [(item.key >= 99_000, item.value) for item in sampler.result().items]
    [(True, 0.5), (True, 0.5), (True, 0.5)]
    """

    __slots__ = ()
    _stored_name = "L0Sampler"
    _result_type = SampleResult
    _smaller = "a lower `k`"

    k = Parameter[int]()
    failure = Parameter[float]()
    replace = Parameter[bool]()
    max_key_bytes = Parameter[int]()

    def __init__(
        self,
        k: int,
        failure: float = 0.05,
        *,
        replace: bool = False,
        max_key_bytes: int = 64,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        k, failure = whole("k", k, 1, MAX_K), chance(failure)
        max_key_bytes, (levels, width) = key_limit(max_key_bytes), _sizes(k, failure)
        block = iblt.block(width, max_key_bytes, levels)
        shape = Shape(block._replace(typical_bytes=5))  # Half of the levels stay empty.
        super().__init__(
            shape,
            seed,
            decimals,
            k=k,
            failure=failure,
            replace=flag("replace", replace),
            max_key_bytes=max_key_bytes,
        )

    def _add(self, table: Table, batch: Batch) -> None:
        seed, (levels, width) = self.seed, _sizes(self.k, self.failure)
        keys = KeyBits.of(batch.keys, seed, self.max_key_bytes)
        key_levels = levels_of(keys.fingerprints, np.uint64(seed), levels)
        iblt.add(table, 0, keys, batch.units, seed, width, key_levels)

    def result(self) -> SampleResult:
        """The sample, in the order drawn."""
        k, seed = self.k, self.seed
        asked = 0, k, self.replace, seed, self.decimals
        enough = rank_depth(k) - 1 if self.replace and k <= _FEW_DRAWS else k
        if (values := self._buffer.buffered_values(k)) is not None:
            return ExactKeys(values, seed, self.max_key_bytes).sample(*asked)
        levels, width = _sizes(k, self.failure)
        with self._buffer.reading() as table:
            earliest_first = np.split(table.blocks[0], levels, axis=1)[::-1]
            return IbltKeys(earliest_first, seed, width, enough).sample(*asked)
