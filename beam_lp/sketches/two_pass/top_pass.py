"""The first of two passes for the k largest keys. It finds candidates, and bounds all others."""

import sys
from typing import NamedTuple

import numpy as np

from beam_lp.core.parameters import whole
from beam_lp.core.results import TopKeyResult
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.sketches.top_key_sketch import MAX_K, TopKeyTable, default_width
from beam_lp.sketches.two_pass.second_pass import FinalResult, SecondPass, Shortlist, places_among
from beam_lp.tables.ranked_keys import RankedKeys
from beam_lp.tables.recovered_keys import ExactKeys

_WIDER = 4  # It has no planes for the keys' bytes, so it can afford more buckets.


class _Candidates(NamedTuple):
    """The keys whose exact values are wanted. No other has more units than `others`."""

    wanted: Words
    others: int
    hidden: float
    k: int
    seed: int
    decimals: int

    @property
    def limit(self) -> int:
        return len(self.wanted)

    def select(self, fingerprints: Words, cutoff: float) -> tuple[Ints, Floats]:
        return places_among(self.wanted, fingerprints)

    def finish(self, sums: SecondPass) -> TopKeyResult:
        found = ExactKeys(sums.values(), self.seed)
        found.hidden = self.hidden
        order = found.largest_first(range(len(found.units)))
        return RankedKeys(found, order, [0] * len(order), self.others).top(self.k, self.decimals)


class TopPass(TopKeyTable[Shortlist]):
    """A `TopKeySketch` that names no key."""

    __slots__ = ()
    _stored_name = "TopPass"
    _result_type = object

    def __init__(
        self,
        k: int,
        failure: float,
        width: int | None,
        seed: int,
        decimals: int,
        max_key_bytes: int = 0,
    ) -> None:
        width = _WIDER * default_width(whole("k", k, 1, MAX_K)) if width is None else width
        super().__init__(
            k, failure, max_key_bytes=max_key_bytes, width=width, seed=seed, decimals=decimals
        )

    def result(self) -> Shortlist:
        if (few := self._few(sys.maxsize)) is not None:
            return FinalResult(few, self.decimals)
        with self._buffer.reading() as table:
            ranked = self._ranked(table)
        if not (leading := ranked.standing_out()[: self.k + 1]):
            return FinalResult(ranked.top(self.k, self.decimals), self.decimals)
        # Whatever could be among the first k + 1, of which the last gives the bound.
        floor = max(min(map(ranked.least, leading)), 1)
        wanted = [key for key in ranked.order if ranked.most(key) >= floor]
        others = [most for most in map(ranked.most, ranked.order) if most < floor]
        fingerprints = np.sort(ranked.found.fingerprints[wanted])
        bound, hidden = max([ranked.missed, *others]), ranked.found.hidden
        return _Candidates(fingerprints, bound, hidden, self.k, self.seed, self.decimals)
