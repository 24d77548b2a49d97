"""Sampling by f^p for p <= 1, where every arrival is a draw."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.core.results import SampleResult, Status
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.rows import Rows, Totals
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.methods.window_bottom_k import WindowBottomK


@dataclass(frozen=True, kw_only=True)
class Powers(SamplerState[SampleResult]):
    """The first k arrivals. It rejects none, so it needs no counts and cannot fail."""

    bottom_k: BottomK | WindowBottomK
    replace: bool = True
    decimals: int = 0

    @property
    def size(self) -> int:
        return self.bottom_k.size

    @property
    def memory(self) -> int:
        return self.bottom_k.arrivals.memory

    @property
    def slides(self) -> bool:
        return isinstance(self.bottom_k, WindowBottomK)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        return replace(self, bottom_k=self.bottom_k.add(rows, Totals.of(rows), random))

    def merge(self, other: Self) -> Self:
        assert isinstance(self.bottom_k, BottomK)
        assert isinstance(other.bottom_k, BottomK)
        return replace(self, bottom_k=self.bottom_k.merge(other.bottom_k, shared_keys=True))

    def rehashed(self, seed: int) -> Self | None:
        old = self.bottom_k
        if not isinstance(old, BottomK) or not isinstance(old.process, ByWeight):
            return None
        bottom_k = replace(old, arrivals=old.arrivals.fingerprinted(seed))
        return replace(self, seed=seed, bottom_k=bottom_k)

    def result(self) -> SampleResult:
        drawn = self.bottom_k.earliest()
        if not len(drawn):
            return SampleResult(Status.EMPTY, (), self.replace)
        least, more = self.bottom_k.bounds(drawn)
        return samples.bounded_sample(drawn, least, more, self.decimals, self.replace)
