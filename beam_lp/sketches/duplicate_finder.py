"""DuplicateFinder: ids that occur twice, or keys with a positive net value.

Subtract 1 from each id's count. If few counts are then non-zero, an IBLT gives them all. Otherwise
over 2/5 of the L1 mass is positive, and an L1 sample finds some of it. The sketch holds the stream
alone and `result` subtracts the ids, at about 60 ns each, so they are subtracted once however many
shards merge. A stream with no duplicate always gives `empty` if it has all n ids. With some
missing, it gives `failed` about once in 10^9 seeds.
"""

import functools
from typing import Any

import numpy as np

from beam_lp.core.parameters import Parameter, chance, key_limit, rarity, whole
from beam_lp.core.results import KeyResult, Status
from beam_lp.core.updates import Batch
from beam_lp.core.validator import Validator
from beam_lp.kernels.bit_testing.adding import MAX_BATCH
from beam_lp.kernels.variates import weight_exponent
from beam_lp.sketches import lp_sampler
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import iblt
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys, bit_testing_block
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.iblt import IbltKeys
from beam_lp.tables.recovered_keys import ExactKeys, RecoveredKeys

MAX_N = 10**11
MAX_MISSING = 10**6

_L1 = weight_exponent(1)
_EXACT_FAILURE = 1e-9
_SURE = 6  # Standard errors by which a sampled value must be positive.


@functools.lru_cache(maxsize=256)
def _sizes(missing: int, failure: float) -> tuple[int, int, int]:
    """The exact table's capacity and width, and the number of L1 draws.

    Beyond 5 * missing keys, over 2/5 of the L1 mass is positive, and (3/5)^1.5 is under 1/2.
    """
    capacity = 5 * missing + 100
    draws = 3 * rarity(failure) // 2 + 8
    return capacity, iblt.width_for(capacity, _EXACT_FAILURE), draws


class DuplicateFinder(LinearSketch[KeyResult]):
    """Finds ids of `range(n)` that occur more than once in a stream of at least n - missing ids.

    Each item is such an id with its count. The status is `empty` only if there is certainly none.
    If at most 5 * missing + 100 ids are absent or repeated, all duplicates are listed with exact
    counts; otherwise some are, with estimated counts, and `failed` has probability at most
    `failure`. Size grows with `missing`, not with n. `result` subtracts 1 from each id, which takes
    time in proportion to n, once in a process. Jowhari, Sağlam and Tardos (2011), Theorems 3 and 4.

    With `n=None` it takes any keys, subtracts nothing, and finds keys whose net value is positive.
    The net values must then be whole numbers that add to at least -missing.

    Args:
        n: The ids are 0 to n - 1, and any other key is an error. Or None, as above.
        missing: How many fewer than n ids the stream may have. It may have any number more.
        failure: The chance of the status `failed`.
        max_key_bytes: With `n=None`, a longer key is found like any other, but comes back as None.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> finder = DuplicateFinder(n=100_000)
    >>> finder.update_many(range(100_000))
    >>> finder.result().status == "empty"
    True
    >>> finder.update(4711)
    >>> [(item.key, item.value) for item in finder.result().items]
    [(4711, 2)]
    """

    __slots__ = ()
    _stored_name = "DuplicateFinder"
    _result_type = KeyResult
    _smaller = "a lower `missing`"

    n = Parameter[int | None]()
    missing = Parameter[int]()
    failure = Parameter[float]()
    max_key_bytes = Parameter[int]()

    def __init__(
        self,
        n: int | None,
        missing: int = 0,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        n = None if n is None else whole("n", n, 1, MAX_N)
        missing, failure = whole("missing", missing, 0, MAX_MISSING), chance(failure)
        max_key_bytes = key_limit(max_key_bytes)
        _, width, draws = _sizes(missing, failure)
        stored_key_bytes = max_key_bytes if n is None else 0
        shape = Shape(
            iblt.block(width, stored_key_bytes),
            bit_testing_block(_sampler_width(draws), _L1, stored_key_bytes),
        )
        super().__init__(
            shape,
            seed,
            decimals,
            n=n,
            missing=missing,
            failure=failure,
            max_key_bytes=max_key_bytes,
        )

    def _new_validator(self) -> Validator:
        if self.n is None:
            return Validator(self.decimals)
        refusal = f"an id must be an int from 0 to {self.n - 1:,}; for other keys, see n=None"
        return Validator(self.decimals, universe=self.n, if_outside=refusal, if_not_key=refusal)

    def _add(self, table: Table, batch: Batch) -> None:
        seed, width = self.seed, _sizes(self.missing, self.failure)[1]
        keys = KeyBits.of(batch.keys, seed, self.max_key_bytes)
        iblt.add(table, 0, keys, batch.units, seed, width)
        keys.add(table, 1, batch.units, seed, _L1)

    def result(self) -> KeyResult:
        """The duplicates found, most frequent first."""
        return self._search()[0]

    def _search(self) -> tuple[KeyResult, bool]:
        seed, once = self.seed, 0 if self.n is None else self._scale
        capacity, width, draws = _sizes(self.missing, self.failure)
        if (values := self._buffer.buffered_values(capacity)) is not None:
            return self._above(ExactKeys(values, seed, self.max_key_bytes), once)
        with self._buffer.reading() as table:
            found: RecoveredKeys = IbltKeys([table.blocks[0]], seed, width)
        if not found.hidden:  # The stream itself has few keys.
            return self._above(found, once)
        excess = self if self.n is None else self - _each_once(tuple(self._parameters.items()))
        with excess._buffer.reading() as table:
            found = IbltKeys([table.blocks[0]], seed, width)
            if found.hidden:
                found = PeeledKeys(table.blocks[1], seed, _L1, lp_sampler.contenders(draws))
            found.units = [units + once for units in found.units]  # Counts again.
            return self._above(found, once)

    def _above(self, found: RecoveredKeys, floor: int) -> tuple[KeyResult, bool]:
        margins = (_SURE * found.errors).tolist()
        wanted = [key for key, units in enumerate(found.units) if units - floor > margins[key]]
        readable = found.readable(wanted)  # The faintest of a sample may not be.
        complete = not found.hidden and len(readable) == len(wanted)
        if not readable:
            return KeyResult(Status.EMPTY if complete else Status.FAILED, ()), complete
        return found.listed(readable, self.decimals), complete


def _sampler_width(draws: int) -> int:
    return 3 * lp_sampler.contenders(draws)  # A little over LpSampler's width at p = 1.


@functools.lru_cache(maxsize=4)
def _each_once(parameters: tuple[tuple[str, Any], ...]) -> DuplicateFinder:
    """The sketch of every id once. No stored sketch holds it, so merging cannot repeat it."""
    finder = DuplicateFinder(**dict(parameters))
    assert finder.n is not None
    for start in range(0, finder.n, 16 * MAX_BATCH):
        ids = np.arange(start, min(start + 16 * MAX_BATCH, finder.n))
        finder.update_many(ids)
    return finder


def search(finder: DuplicateFinder) -> tuple[KeyResult, bool]:
    """Its result, and whether that is known to list every duplicate."""
    return finder._search()
