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

    race: BottomK | Sliding
    replace: bool = True
    decimals: int = 0

    @property
    def size(self) -> int:
        return self.race.size

    @property
    def memory(self) -> int:
        return self.race.darts.memory

    @property
    def slides(self) -> bool:
        return isinstance(self.race, Sliding)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        return replace(self, race=self.race.add(rows, Totals.of(rows), random))

    def merge(self, other: Self) -> Self:
        assert isinstance(self.race, BottomK)
        assert isinstance(other.race, BottomK)
        return replace(self, race=self.race.merge(other.race, shared_keys=True))

    def rehashed(self, seed: int) -> Self | None:
        if not isinstance(self.race, BottomK) or not isinstance(self.race.thrower, ByWeight):
            return None
        return replace(self, seed=seed, race=replace(self.race, darts=self.race.darts.hashed(seed)))

    def result(self) -> SampleResult:
        drawn = self.race.earliest()
        if not len(drawn):
            return SampleResult(Status.EMPTY, (), self.replace)
        return samples.bounded_sample(drawn, *self.race.bounds(drawn), self.decimals, self.replace)
