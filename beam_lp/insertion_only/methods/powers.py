"""Sampling by f^p for p <= 1, where every dart is a draw."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.core.results import SampleResult, Status
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.rows import Rows, Totals
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.methods.window_bottom_k import Sliding


@dataclass(frozen=True, kw_only=True)
class Powers(SamplerState[SampleResult]):
    """A race of k darts. It rejects none, so it needs no counts and cannot fail."""

    bottom_k: BottomK | Sliding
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
        return isinstance(self.bottom_k, Sliding)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        return replace(self, bottom_k=self.bottom_k.add(rows, Totals.of(rows), random))

    def merge(self, other: Self) -> Self:
        assert isinstance(self.bottom_k, BottomK)
        assert isinstance(other.bottom_k, BottomK)
        return replace(self, bottom_k=self.bottom_k.merge(other.bottom_k, shared_keys=True))

    def rehashed(self, seed: int) -> Self | None:
        if not isinstance(self.bottom_k, BottomK) or not isinstance(
            self.bottom_k.process, ByWeight
        ):
            return None
        return replace(
            self,
            seed=seed,
            bottom_k=replace(self.bottom_k, arrivals=self.bottom_k.arrivals.hashed(seed)),
        )

    def result(self) -> SampleResult:
        drawn = self.bottom_k.earliest()
        if not len(drawn):
            return SampleResult(Status.EMPTY, (), self.replace)
        return samples.bounded_sample(
            drawn, *self.bottom_k.bounds(drawn), self.decimals, self.replace
        )
