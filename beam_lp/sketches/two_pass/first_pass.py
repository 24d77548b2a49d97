"""The first of two passes: a plain count-sketch, which can rank any key but names none.

Its result is a `Shortlist` for the second pass. These sketches live for one job, and are not
stored. For a sample it holds each value times its weight, and for heavy hitters the value itself.
At p = 0 an `L0Sampler` of fingerprints takes its place, and the second pass only names keys.

With m = 1.5 k, or a little more for small k, a row has 16 m buckets. For heavy hitters m is 2 /
phi. At most one small key in 10^7 then has a median as large as a drawn key's, and the second pass
keeps 4 m + 4,096 keys to have room for those. Above p = 1.4 the small keys need more buckets, by
the formula of `beam_lp.sketches.lp_sampler` with S = 12 and ln(n / B) = 12: up to 156 m at p = 2.
The status is `failed` if a key that was evicted ranked high enough to belong in the result.

A wanted key is lost if over half of its rows read too low, and nothing would show that. One row
does so with a chance of at most 0.05, which the study `first_pass` checks. So the depth grows with
m until the chance of losing any key is under 10^-6: to 15 rows at k = 1, 17 at k = 100 and 25 at k
= 50,000. If those would exceed 2 GB, fewer are used, and a warning gives the chance.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_lp.core.parameters import Parameter, flag, power, whole
from beam_lp.core.results import KeyResult, SampleResult
from beam_lp.core.updates import Batch
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.counters import to_floats
from beam_lp.kernels.intrinsics import LANES
from beam_lp.kernels.variates import UNIT_BITS, UNWEIGHTED, weight_exponent, weights_of
from beam_lp.kernels.weighted_count_sketch import above_cutoff, add_weighted_rows
from beam_lp.sketches.linear import MAX_MEMORY, LinearSketch
from beam_lp.sketches.lp_sampler import MAX_K, buckets_per_key, contenders
from beam_lp.sketches.two_pass.second_pass import FinalResult, SecondPass, Shortlist
from beam_lp.tables import stable_counters
from beam_lp.tables.bit_testing import weighted_block
from beam_lp.tables.counters import Block, Shape, Table
from beam_lp.tables.heavy_threshold import HeavyThreshold
from beam_lp.tables.recovered_keys import ExactKeys, RecoveredKeys

_MIN_DEPTH, _MAX_DEPTH = 11, 63
# The chance that one row reads the last wanted key as too small to keep. The study `first_pass` of
# `make accuracy` measures it: it is largest near p = 1.4, where rows are narrowest for their noise.
_ROW_MISS = 0.05
_MISS = 1e-6  # The chance, for a whole result, that a wanted key is not kept.
_MAX_PACKED = 2_000_000_000  # A batch runner's limit on one element.
_BUCKETS_PER_KEY = 16  # Then a small key's median is that of a drawn one once in 10^7 keys.
_SIGNAL_TO_NOISE = 12
_KEPT_PER_KEY = 4
_KEPT_BESIDES = 4096  # Room for those small keys, in a stream of 10^10.


def _miss_chance(keys: int, depth: int) -> float:
    """That of any of so many keys. A row misses the j-th with j / keys of `_ROW_MISS`."""
    most = (depth + 1) // 2
    last = sum(
        math.comb(depth, rows) * _ROW_MISS**rows * (1 - _ROW_MISS) ** (depth - rows)
        for rows in range(most, depth + 1)
    )
    return keys * last / most


def _rows_block(depth: int, width: int, exponent: int) -> Block:
    return weighted_block(-(-depth * width // LANES), exponent)


@functools.lru_cache(maxsize=64)
def depth_for(keys: int, width: int, exponent: int) -> int:
    """The rows with which none of so many keys is missed, or as many as a worker can hold."""
    for depth in range(_MIN_DEPTH, _MAX_DEPTH, 2):
        deeper = _rows_block(depth + 2, width, exponent)
        fits = deeper.plane_packed < 0.99 * _MAX_PACKED and Shape(deeper).memory < 0.99 * MAX_MEMORY
        if _miss_chance(keys, depth) <= _MISS or not fits:
            return depth
    return _MAX_DEPTH


class _Ranking(NamedTuple):
    """Keeps the keys whose medians are largest."""

    values: Floats
    width: int
    depth: int
    limit: int
    seed: int
    decimals: int
    answer: Callable[[RecoveredKeys, bool], KeyResult]  # Also takes whether a key was dropped.

    def select(self, fingerprints: Words, cutoff: float) -> tuple[Ints, Floats]:
        return above_cutoff(
            self.values, fingerprints, np.uint64(self.seed), self.width, self.depth, cutoff
        )

    def finish(self, sums: SecondPass) -> KeyResult:
        found = ExactKeys(sums.values(), self.seed)
        found.hidden = max(sums.cutoff, 0.0) / 2**UNIT_BITS
        return self.answer(found, sums.cutoff >= 0)


class FirstPass(LinearSketch[Shortlist]):
    """What both first passes share."""

    __slots__ = ()
    _result_type = object

    p = Parameter[float]()
    width = Parameter[int]()
    depth = Parameter[int]()

    def __init__(
        self, keys: int, exponent: int, width: int | None, *others: Block, **parameters: Any
    ) -> None:
        per_key = max(float(buckets_per_key(parameters["p"], _SIGNAL_TO_NOISE)), _BUCKETS_PER_KEY)
        least = math.ceil(per_key * keys)  # With fewer, a result could be wrong and not fail.
        width = least if width is None else whole("width", width, least, 2**31)
        depth = depth_for(keys, width, exponent)
        shape = Shape(_rows_block(depth, width, exponent), *others)
        super().__init__(shape, width=width, depth=depth, **parameters)
        if (miss := _miss_chance(keys, depth)) > _MISS:
            warnings.warn(
                f"the first pass is as large as a worker can hold, so the chance that the exact "
                f"result lacks a key is up to {min(miss, 1):.1g}: ask for {self._smaller}",
                stacklevel=2,
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """The depth follows from the other parameters, and is no argument."""
        unpickle, (cls, parameters, *contents) = super().__reduce__()
        given = tuple((name, value) for name, value in parameters if name != "depth")
        return unpickle, (cls, given, *contents)

    def _add_rows(self, table: Table, fingerprints: Words, units: Ints, exponent: int) -> None:
        seed = np.uint64(self.seed)
        weights = weights_of(fingerprints, seed, exponent)
        add_weighted_rows(
            table.cells(0), fingerprints, units, *weights, seed, self.width, self.depth
        )

    def _shortlist(
        self,
        keys: int,
        answer_of: Callable[[Table | None], Callable[[RecoveredKeys, bool], KeyResult]],
    ) -> Shortlist:
        if (values := self._buffer.buffered_values(math.inf)) is not None:
            return FinalResult(answer_of(None)(ExactKeys(values, self.seed), False), self.decimals)
        limit = _KEPT_PER_KEY * keys + _KEPT_BESIDES
        with self._buffer.reading() as table:
            counters = to_floats(table.cells(0))
            return _Ranking(
                counters, self.width, self.depth, limit, self.seed, self.decimals, answer_of(table)
            )


class SamplePass(FirstPass):
    """Ranks keys by |value| times their weight, as LpSampler does."""

    __slots__ = ()
    _stored_name = "SamplePass"
    _smaller = "a lower `k` or `p`"

    k = Parameter[int]()
    replace = Parameter[bool]()

    def __init__(
        self, p: float, k: int, replace: bool, width: int | None, seed: int, decimals: int
    ) -> None:
        p, k, replace = power(p), whole("k", k, 1, MAX_K), flag("replace", replace)
        parameters = {"p": p, "k": k, "replace": replace, "seed": seed, "decimals": decimals}
        super().__init__(contenders(k), weight_exponent(p), width, **parameters)

    def _add(self, table: Table, batch: Batch) -> None:
        fingerprints = batch.keys.fingerprints(self.seed)
        self._add_rows(table, fingerprints, batch.units, weight_exponent(self.p))

    def result(self) -> Shortlist:
        answer = functools.partial(_sample, self.p, self.k, self.replace, self.seed, self.decimals)
        return self._shortlist(contenders(self.k), lambda table: answer)


def _sample(
    p: float,
    k: int,
    replace: bool,
    seed: int,
    decimals: int,
    found: RecoveredKeys,
    has_dropped: bool,
) -> SampleResult:
    return found.sample(p, k, replace, seed, decimals, slack=1.0)


class HeavyPass(FirstPass):
    """Ranks keys by |value|, and has light buckets for F_p."""

    __slots__ = ()
    _stored_name = "HeavyPass"
    _smaller = "a larger `phi`, or a lower `p`"

    def __init__(
        self, p: float, phi: float, failure: float, width: int | None, seed: int, decimals: int
    ) -> None:
        threshold = HeavyThreshold.checked(p, phi, failure)
        parameters = threshold._asdict() | {"seed": seed, "decimals": decimals}
        super().__init__(
            2 * threshold.sought, UNWEIGHTED, width, threshold.light_block(), **parameters
        )

    def _add(self, table: Table, batch: Batch) -> None:
        seed = self.seed
        fingerprints = batch.keys.fingerprints(seed)
        self._add_rows(table, fingerprints, batch.units, UNWEIGHTED)
        HeavyThreshold.of(self.parameters).add_light(
            table.cells(1), fingerprints, batch.units, seed
        )

    def result(self) -> Shortlist:
        threshold = HeavyThreshold.of(self._parameters)

        def answer_of(table: Table | None) -> Callable[[RecoveredKeys, bool], KeyResult]:
            light = stable_counters.bucket_masses(table.cells(1), threshold.p) if table else None
            return functools.partial(_heavy, threshold, light, self.decimals)

        return self._shortlist(2 * threshold.sought, answer_of)


def _heavy(
    threshold: HeavyThreshold,
    light: Floats | None,
    decimals: int,
    found: RecoveredKeys,
    has_dropped: bool,
) -> KeyResult:
    return threshold.choose(found, light if has_dropped else None, decimals)
