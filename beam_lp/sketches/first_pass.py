"""The first of two passes: a plain count-sketch, which can rank any key but names none.

Its result is a `Shortlist` for the second pass. These sketches live for one job, and are not
stored. docs/exact.md has the sizing argument.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.counters import to_floats
from beam_lp.kernels.intrinsics import LANES
from beam_lp.kernels.variates import UNIT_BITS, UNWEIGHTED, weight_exponent, weights_of
from beam_lp.kernels.weighted_rows import add_weighted_rows, stand_out
from beam_lp.sketches import stable_counters
from beam_lp.sketches.columns import Batch
from beam_lp.sketches.found import FoundKeys, KnownKeys
from beam_lp.sketches.heavy_rule import HeavyRule
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.lp_sampler import MAX_K, buckets_per_key, contenders
from beam_lp.sketches.parameters import flag, power, whole
from beam_lp.sketches.recovery import weighted_block
from beam_lp.sketches.results import KeyResult, SampleResult
from beam_lp.sketches.table import Block, Shape, Table
from beam_lp.sketches.tally import Settled, Shortlist, Tally

_DEPTH = 11
_BUCKETS_PER_KEY = 16  # Then a small key's median is that of a drawn one once in 10^7 keys.
_SIGNAL_TO_NOISE = 12
_KEPT_PER_KEY = 4
_KEPT_BESIDES = 4096  # Room for those small keys, in a stream of 10^10.


class _Ranking(NamedTuple):
    """Keeps the keys whose medians are largest."""

    values: Floats
    width: int
    limit: int
    seed: int
    decimals: int
    answer: Callable[[FoundKeys, bool], KeyResult]  # Also takes whether any key was let go.

    def select(self, fingerprints: Words, cutoff: float) -> tuple[Ints, Floats]:
        return stand_out(
            self.values, fingerprints, np.uint64(self.seed), self.width, _DEPTH, cutoff
        )

    def finish(self, tally: Tally) -> KeyResult:
        found = KnownKeys(tally.values(), self.seed)
        found.hidden = max(tally.cutoff, 0.0) / 2**UNIT_BITS
        return self.answer(found, tally.cutoff >= 0)


class FirstPass(LinearSketch[Shortlist]):
    """What both first passes share."""

    __slots__ = ()
    _result_type = object

    def __init__(
        self, keys: int, exponent: int, width: int | None, *others: Block, **parameters: Any
    ) -> None:
        per_key = max(float(buckets_per_key(parameters["p"], _SIGNAL_TO_NOISE)), _BUCKETS_PER_KEY)
        least = math.ceil(per_key * keys)  # With fewer, a result could be wrong and not fail.
        width = least if width is None else whole("width", width, least, 2**31)
        rows = weighted_block(-(-_DEPTH * width // LANES), exponent)
        super().__init__(Shape(rows, *others), width=width, **parameters)

    @staticmethod
    def _add_rows(
        parameters: Mapping[str, Any], table: Table, prints: Words, units: Ints, exponent: int
    ) -> None:
        seed, width = np.uint64(parameters["seed"]), parameters["width"]
        weights = weights_of(prints, seed, exponent)
        add_weighted_rows(table.cells(0), prints, units, *weights, seed, width, _DEPTH)

    def _shortlist(
        self, keys: int, answer_of: Callable[[Table | None], Callable[[FoundKeys, bool], KeyResult]]
    ) -> Shortlist:
        if (values := self._store.buffered_values(math.inf)) is not None:
            return Settled(answer_of(None)(KnownKeys(values, self.seed), False), self.decimals)
        limit = _KEPT_PER_KEY * keys + _KEPT_BESIDES
        with self._store.reading() as table:
            counters, width = to_floats(table.cells(0)), self._parameters["width"]
            return _Ranking(counters, width, limit, self.seed, self.decimals, answer_of(table))


class SamplePass(FirstPass):
    """Ranks keys by |value| times their weight, as LpSampler does."""

    __slots__ = ()
    _stored_name = "SamplePass"
    _smaller = "a lower k or p"

    def __init__(
        self, p: float, k: int, replace: bool, width: int | None, seed: int, decimals: int
    ) -> None:
        p, k, replace = power(p), whole("k", k, 1, MAX_K), flag("replace", replace)
        own = {"p": p, "k": k, "replace": replace, "seed": seed, "decimals": decimals}
        super().__init__(contenders(k), weight_exponent(p), width, **own)

    @staticmethod
    def _add(parameters: Mapping[str, Any], table: Table, batch: Batch) -> None:
        prints = batch.keys.fingerprints(parameters["seed"])
        FirstPass._add_rows(
            parameters, table, prints, batch.units, weight_exponent(parameters["p"])
        )

    def result(self) -> Shortlist:
        asked = [self._parameters[name] for name in ("p", "k", "replace", "seed", "decimals")]
        answer = functools.partial(_sample, asked)
        return self._shortlist(contenders(self._parameters["k"]), lambda table: answer)


def _sample(asked: list[Any], found: FoundKeys, let_go: bool) -> SampleResult:
    return found.sample(*asked, slack=1.0)  # type: ignore[misc]


class HeavyPass(FirstPass):
    """Ranks keys by |value|, and has light buckets for F_p."""

    __slots__ = ()
    _stored_name = "HeavyPass"
    _smaller = "a larger phi, or a lower p"

    def __init__(
        self, p: float, phi: float, failure: float, width: int | None, seed: int, decimals: int
    ) -> None:
        rule = HeavyRule.checked(p, phi, failure)
        own = rule._asdict() | {"seed": seed, "decimals": decimals}
        super().__init__(2 * rule.sought, UNWEIGHTED, width, rule.light_block(), **own)

    @staticmethod
    def _add(parameters: Mapping[str, Any], table: Table, batch: Batch) -> None:
        seed = parameters["seed"]
        prints = batch.keys.fingerprints(seed)
        FirstPass._add_rows(parameters, table, prints, batch.units, UNWEIGHTED)
        HeavyRule.of(parameters).add_light(table.cells(1), prints, batch.units, seed)

    def result(self) -> Shortlist:
        rule = HeavyRule.of(self._parameters)

        def answer_of(table: Table | None) -> Callable[[FoundKeys, bool], KeyResult]:
            light = stable_counters.bucket_masses(table.cells(1), rule.p) if table else None
            return functools.partial(_heavy, rule, light, self.decimals)

        return self._shortlist(2 * rule.sought, answer_of)


def _heavy(
    rule: HeavyRule, light: Floats | None, decimals: int, found: FoundKeys, let_go: bool
) -> KeyResult:
    return rule.choose(found, light if let_go else None, decimals)
