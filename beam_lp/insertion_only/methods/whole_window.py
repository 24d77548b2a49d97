"""A short window, held whole."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.rows import NO_ROWS, Rows, concat
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.measures import Measure


@dataclass(frozen=True, kw_only=True)
class WholeWindow(SamplerState[SampleResult]):
    """The window itself, for when it is smaller than the reservoirs that would stand in for it."""

    g: Measure
    k: int
    window: int
    rows: Rows = NO_ROWS

    slides = True

    @property
    def size(self) -> int:
        return self.window

    @property
    def memory(self) -> int:
        return self.rows.memory

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        return replace(self, rows=self._last(concat(self.rows, self._last(rows))))

    def result(self) -> SampleResult:
        return samples.draw_from_all(self.rows, self.g, self.k, self.result_generator())

    def _last(self, rows: Rows) -> Rows:
        return rows.take(np.arange(max(0, len(rows) - self.window), len(rows)))
