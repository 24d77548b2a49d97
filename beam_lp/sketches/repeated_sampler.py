"""What the papers' samplers share: many small tables, each of which gives one draw or fails.

Each is a count-sketch with bit testing and has a seed of its own. The sample is the first k that do
not fail, so draws are independent. `repetitions` is the least number for which fewer than k succeed
with a chance of at most `failure`. A table fails unless its value is within eps by four standard
errors.

An item's `probability` is its own |f|^p over the sum of that and an unbiased estimate for all other
keys. That estimate is the geometric mean of stable counters from which the drawn key has been
subtracted. Its deviation is 11% to 20% at k = 1, and 2% to 4% at k = 100, and is largest at p = 2.
"""

import abc
import bisect
import math
from collections.abc import Iterator
from itertools import islice

from beam_lp.core.parameters import Parameter, chance, key_limit, power, tolerance, whole
from beam_lp.core.results import SampleItem, SampleResult, Status
from beam_lp.core.updates import Batch
from beam_lp.kernels.compiler import Ints, Words
from beam_lp.kernels.intrinsics import LANES
from beam_lp.kernels.variates import weight_exponent
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import stable_counters
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys, bit_testing_block
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.recovered_keys import drawn

MAX_K = 10_000
MAX_REPETITIONS = 200_000
PEELED = 16  # Items taken out of a table, to quieten the largest one's buckets.

_SURE = 4  # A value must be within eps by so many standard errors.
_MAX_ERROR = 0.1  # With a larger one, a key might not be decoded.


def allowed_error(eps: float) -> float:
    """The largest standard error that a drawn value may have, as a share of it."""
    return min(eps, _MAX_ERROR) / _SURE


def signal_to_noise(eps: float) -> float:
    """What one counter needs for that. A value is the mean of 192."""
    return 1 / (3 * LANES * allowed_error(eps) ** 2)


def _least_repetitions(k: int, success: float, failure: float) -> int:
    from scipy.special import bdtr  # Slow to import, and not every job needs it.

    counts = range(k, 2**31)
    return counts[bisect.bisect(counts, False, key=lambda n: bdtr(k - 1, n, success) <= failure)]


def _table_seed(seed: int, repetition: int) -> int:
    return (seed + 1 + repetition) % 2**64


class RepeatedSampler(LinearSketch[SampleResult]):
    """k independent draws: the first k repetitions that do not fail.

    Block 0 has stable counters for F_p, and each other block is a repetition's bit-testing table.
    """

    __slots__ = ()
    _result_type = SampleResult
    _smaller = "a lower `k` or `p`, or a larger `eps`"
    _least_repeats = 0.02

    p = Parameter[float]()
    k = Parameter[int]()
    eps = Parameter[float]()
    failure = Parameter[float]()
    max_key_bytes = Parameter[int]()
    width = Parameter[int]()
    repetitions = Parameter[int]()

    def __init__(
        self,
        p: float,
        k: int = 1,
        eps: float = 0.1,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        width: int | None = None,
        repetitions: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        p, k, eps, failure = power(p), whole("k", k, 1, MAX_K), tolerance(eps), chance(failure)
        max_key_bytes = key_limit(max_key_bytes)
        width = self._default_width(p, eps) if width is None else whole("width", width, 1, 2**31)
        if repetitions is not None:
            repetitions = whole("repetitions", repetitions, k, MAX_REPETITIONS)
        elif (
            repetitions := _least_repetitions(k, self._success(p, eps), failure)
        ) > MAX_REPETITIONS:
            raise ValueError(
                f"the sampler would need {repetitions:,} repetitions, and the limit is "
                f"{MAX_REPETITIONS:,}: ask for {self._smaller}"
            )
        one_table = bit_testing_block(width, weight_exponent(p), max_key_bytes)
        # F_p is within about 12% at k = 1, and closer as the sample grows.
        counters = LANES * min(2 + k // 2, 64)
        shape = Shape(stable_counters.stable_block(counters, p), *[one_table] * repetitions)
        super().__init__(
            shape,
            seed,
            decimals,
            p=p,
            k=k,
            eps=eps,
            failure=failure,
            max_key_bytes=max_key_bytes,
            width=width,
            repetitions=repetitions,
        )

    @staticmethod
    @abc.abstractmethod
    def _default_width(p: float, eps: float) -> int:
        """The buckets in a row of one repetition's table."""

    @staticmethod
    @abc.abstractmethod
    def _success(p: float, eps: float) -> float:
        """A lower bound on the chance that one repetition gives a draw."""

    @staticmethod
    @abc.abstractmethod
    def _add_to(table: Table, block: int, keys: KeyBits, units: Ints, seed: int, p: float) -> None:
        """Adds a batch to one repetition, which has that seed."""

    @abc.abstractmethod
    def _draw(self, planes: Words, seed: int, moment: float) -> tuple[PeeledKeys, int] | None:
        """The keys of one repetition and which it draws, given F_p in units. None if it fails."""

    def _add(self, table: Table, batch: Batch) -> None:
        seed, p = self.seed, self.p
        keys = KeyBits.of(batch.keys, seed, self.max_key_bytes)
        stable_counters.add_to_all(table.cells(0), keys.fingerprints, batch.units, seed, p)
        for repetition in range(self.repetitions):
            self._add_to(table, 1 + repetition, keys, batch.units, _table_seed(seed, repetition), p)

    def result(self) -> SampleResult:
        """The draws. Their probabilities share the error of one set of counters for F_p."""
        with self._buffer.reading() as table:
            if (log_moment := stable_counters.log_moment(table.cells(0), self.p)) is None:
                return SampleResult(Status.EMPTY, (), True)
            items = tuple(islice(self._items(table, math.exp(log_moment)), self.k))
        if len(items) < self.k:
            return SampleResult(Status.FAILED, (), True)
        totals = [abs(item.value) ** self.p / item.probability for item in items]
        threshold = max(totals) / self.k
        return SampleResult(Status.OK, items, True, p=self.p, threshold=threshold, seed=self.seed)

    def _items(self, table: Table, moment: float) -> Iterator[SampleItem]:
        for repetition, planes in enumerate(table.blocks[1:]):
            if draw := self._draw(planes, _table_seed(self.seed, repetition), moment):
                found, key = draw
                for item in found.items([key], self.decimals) or ():
                    yield drawn(item, self._probability(table, item.fingerprint, found.units[key]))

    def _probability(self, table: Table, fingerprint: int, units: int) -> float:
        """Only the other keys' share of F_p is estimated, so this is at most 1 with no clamp."""
        mass = float(abs(units)) ** self.p
        others = stable_counters.moment_without(
            table.cells(0), fingerprint, units, self.seed, self.p
        )
        return mass / (mass + others)
