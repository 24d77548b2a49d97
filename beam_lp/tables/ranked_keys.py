"""Deciding which of the keys that were found are the k largest, and bounding all the others."""

import math
from typing import NamedTuple

import numpy as np

from beam_lp.core.deltas import from_units
from beam_lp.core.results import Status, TopKeyResult
from beam_lp.kernels.bit_testing.adding import ROWS
from beam_lp.kernels.intrinsics import LANES
from beam_lp.tables.recovered_keys import RecoveredKeys

# The keys found in a missed key's bucket have each taken a little of it with them.
_ABSORBED = 1.1


class RankedKeys(NamedTuple):
    """Keys in order of size. All sizes are in units, and all hold at once but for `failure`.

    Attributes:
        order: The keys of `found`, largest first.
        margins: By key, the most by which its value may be wrong.
        missed: The most that a key which was not found may have.
    """

    found: RecoveredKeys
    order: list[int]
    margins: list[int]
    missed: int

    @classmethod
    def of(cls, found: RecoveredKeys, width: int, failure: float) -> "RankedKeys":
        """For the keys of a bit-testing table with so many buckets a row."""
        # A sum of random signs exceeds so many deviations with a chance below failure / buckets.
        deviations = math.sqrt(2 * math.log(2 * ROWS * width / failure))
        # A missed key fills a bucket in every row, unless the noise there happens to oppose it.
        missed = found.hidden * _ABSORBED * math.sqrt(1 + deviations**2 / LANES)
        margins = [int(margin) for margin in np.ceil(deviations * found.errors).tolist()]
        order = found.largest_first(range(len(found.units)))
        return cls(found, order, margins, math.ceil(missed))

    def least(self, key: int) -> int:
        return abs(self.found.units[key]) - self.margins[key]

    def most(self, key: int) -> int:
        return abs(self.found.units[key]) + self.margins[key]

    def standing_out(self) -> list[int]:
        """A key below what may have been missed is there by chance, so it is not listed."""
        return [key for key in self.order if abs(self.found.units[key]) > self.found.hidden]

    def top(self, k: int, decimals: int) -> TopKeyResult:
        """The result."""
        listed = self.standing_out()[:k]
        bound = max([self.missed, *map(self.most, self.order[len(listed) :])])
        if not listed:
            status = Status.FAILED if bound else Status.EMPTY
            return TopKeyResult(status, (), from_units(bound, decimals), complete=not bound)
        is_complete = (len(listed) == k or not bound) and min(map(self.least, listed)) >= bound
        items = tuple(self.found.items_named_or_not(listed, decimals))
        return TopKeyResult(Status.OK, items, from_units(bound, decimals), is_complete)
